/* The layout of the fixed header is in records/header2.c. Blockettes 1000 and 1001 follow it:
 *
 *  48 type    52 encoding      54 record length      56 type    60 timing quality    63 frames
 *  50 next    53 word order                          58 next    61 microseconds
 */
#include "mseed2.h"
#include "records/bytes.h"
#include "records/calendar.h"
#include "records/scan.h"
#include "samples.h"

enum { CORRECTION_APPLIED = 0x02, WIDEST_SAMPLE = 8, LAST_TICK = 9999, AFTER_1001 = 64 };
enum { TICK = 100000 };

static void put16(uint8_t *at, uint64_t value, bool little)
{
    SB_STORE(at, uint16_t, little ? value : __builtin_bswap16((uint16_t)value));
}

static bool is_framed(const sb_row *row)
{
    return row->encoding == SB_STEIM1 || row->encoding == SB_STEIM2 || row->encoding == SB_STEIM3;
}

static size_t round_up(size_t size, size_t unit)
{
    return (size + unit - 1) / unit * unit;
}

sb_likeness sb_adapt_row(sb_row *row)
{
    int64_t rest = (row->start % 1000 + 1000) % 1000;
    if (rest != 0)
        row->start += rest < 500 ? -rest : 1000 - rest;
    /* A start that is rounded out of second 60 is the midnight after it. */
    if (row->second_60 && rest >= 500 && row->start % SB_SECOND == 0) {
        row->start -= SB_SECOND;
        row->second_60 = false;
    }
    /* Readers would refuse the whole file for samples in an encoding that SEED does not have. */
    if (row->encoding == SB_OPAQUE)
        row->sample_count = 0;
    return (sb_likeness){row->rate,  row->series,            row->publication_version,
                         row->flags, row->start % TICK != 0, row->sample_count != 0};
}

size_t sb_data_offset(const sb_prototype *prototype, const sb_row *row, size_t length)
{
    size_t offset = round_up(prototype->length, SB_FRAME_BYTES);
    if (offset + row->payload_length > length && !is_framed(row))
        offset = round_up(prototype->length, WIDEST_SAMPLE);
    bool fits = offset + row->payload_length <= length && offset <= UINT16_MAX;
    return fits && row->sample_count <= UINT16_MAX ? offset : 0;
}

/* Returns the microseconds for blockette 1001: from -50 to 49 as SEED recommends, or up to 99
 * where rounding up would name the next second. */
static int put_start(uint8_t *header, const sb_row *row)
{
    int64_t time = row->start - (row->second_60 ? SB_SECOND : 0), day = sb_day_of(time);
    uint64_t of_day = (uint64_t)(time - day * SB_DAY);
    uint32_t seconds = (uint32_t)(of_day / SB_SECOND);
    int microseconds = (int)(of_day % SB_SECOND / 1000), year = sb_year_of(day);
    int ticks = (microseconds + 50) / 100 > LAST_TICK ? LAST_TICK : (microseconds + 50) / 100;
    put16(header + 20, (uint64_t)year, row->little_header);
    put16(header + 22, (uint64_t)(day - sb_days_before(year) + 1), row->little_header);
    header[24] = (uint8_t)(seconds / 3600);
    header[25] = (uint8_t)(seconds / 60 % 60);
    header[26] = (uint8_t)(seconds % 60 + row->second_60);
    put16(header + 28, (uint64_t)ticks, row->little_header);
    return microseconds - 100 * ticks;
}

static void put_numbers(uint8_t *header, const sb_row *row, const sb_style *style)
{
    uint32_t sequence = (uint32_t)row->sequence, correction = (uint32_t)row->correction;
    for (int i = 5; style->has_sequence && i >= 0; i--, sequence /= 10)
        header[i] = (uint8_t)('0' + sequence % 10);
    if (style->has_correction && correction != 0) {
        SB_STORE(header + 40, uint32_t,
                 row->little_header ? correction : __builtin_bswap32(correction));
        header[36] |= CORRECTION_APPLIED;
    }
}

static void put_extension(uint8_t *header, const sb_row *row, const sb_style *style,
                          int microseconds)
{
    size_t frames = is_framed(row) ? row->payload_length / SB_FRAME_BYTES : 0;
    if (style->has_timing_quality)
        header[60] = row->timing_quality;
    header[61] = (uint8_t)microseconds;
    header[63] = frames <= UINT8_MAX ? (uint8_t)frames : 0;
}

/* Plain samples take the header's byte order. Steim frames stay big-endian. */
static void put_payload(uint8_t *out, const uint8_t *payload, const sb_row *row)
{
    size_t width = sb_sample_width(row->encoding), swapped = 0;
    if (width > 1 && !row->little_header) {
        swapped = row->payload_length / width * width;
        sb_swap(out, payload, swapped / width, width);
    }
    memcpy(out + swapped, payload + swapped, row->payload_length - swapped);
}

void sb_write_record2(const sb_prototype *prototype, const sb_row *row, const uint8_t *payload,
                      uint8_t *record, size_t length)
{
    size_t offset = sb_data_offset(prototype, row, length), end = offset + row->payload_length;
    sb_style style;
    memcpy(&style, &row->style, sizeof style);
    memcpy(record, prototype->bytes, prototype->length);
    memset(record + prototype->length, 0, offset - prototype->length);
    put_payload(record + offset, payload, row);
    memset(record + end, 0, length - end);

    int microseconds = put_start(record, row);
    put_numbers(record, row, &style);
    put16(record + 30, row->sample_count, row->little_header);
    put16(record + 44, row->payload_length ? offset : 0, row->little_header);
    if (row->sample_count != 0)
        record[52] = row->encoding;
    record[53] = !row->little_header || is_framed(row);
    record[54] = (uint8_t)__builtin_ctzll(length);
    if (prototype->length >= AFTER_1001 && sb_u16(record + 56, row->little_header) == 1001)
        put_extension(record, row, &style, microseconds);
}
