/* The fixed header of a SEED data record and its chain of blockettes (SEED 2.4, chapter 8).
 *
 *   0 sequence number    20 year       30 sample count      39 blockette count
 *   6 data quality       22 day        32 rate factor       40 time correction
 *   8 station            24 hour       34 rate multiplier   44 data offset
 *  13 location           25 minute     36 activity flags    46 first blockette
 *  15 channel            26 second     37 I/O flags
 *  18 network            28 fraction   38 quality flags
 */
#include <math.h>
#include <stdlib.h>

#include "bytes.h"
#include "calendar.h"
#include "samples.h"
#include "scan.h"

enum { TICK = 100000, CORRECTION_APPLIED = 0x02, SHORTEST_EXPONENT = 6, LONGEST_EXPONENT = 20 };
enum { BEAM_DELAY = 405, OPAQUE_DATA = 2000, SHORTEST_OPAQUE_DATA = 15 };

static int publication_version(uint8_t quality)
{
    static const uint8_t versions[256] = {['R'] = 1, ['D'] = 2, ['Q'] = 3, ['M'] = 4};
    return versions[quality];
}

static bool has_date(const uint8_t *header, bool little)
{
    unsigned year = sb_u16(header + 20, little), day = sb_u16(header + 22, little);
    return year >= SB_FIRST_YEAR && year <= SB_LAST_YEAR && day >= 1 && day <= 366;
}

/* The offset of a blockette 1000 that lies inside the record that it describes, or 0. */
static size_t find_1000(sb_window *window, size_t at, bool little)
{
    const uint8_t *record = window->bytes + at;
    size_t offset = sb_u16(record + 46, little);
    for (int step = 0; step < SB_MAX_BLOCKETTES; step++) {
        if (offset < SB_HEADER2 || !sb_has(window, at + offset, 8))
            return 0;
        if (sb_u16(record + offset, little) == 1000) {
            int exponent = record[offset + 6];
            bool sane = exponent >= SHORTEST_EXPONENT && exponent <= LONGEST_EXPONENT;
            return sane && offset + 8 <= (size_t)1 << exponent ? offset : 0;
        }
        offset = sb_u16(record + offset + 2, little);
    }
    return 0;
}

static int plausibility(sb_window *window, size_t at, bool little)
{
    const uint8_t *header = window->bytes + at;
    return 4 * (find_1000(window, at, little) != 0) + (sb_u16(header + 28, little) <= 10000) +
           (sb_u16(header + 44, little) <= 1024) + (sb_u16(header + 46, little) <= 256) +
           (sb_u16(header + 20, little) >= 1900);
}

/* Some dates, such as day 1 of 2056, are valid in both byte orders; other fields decide then. */
static bool is_little(sb_window *window, size_t at)
{
    const uint8_t *header = window->bytes + at;
    bool little = has_date(header, true);
    if (little && has_date(header, false))
        return plausibility(window, at, true) > plausibility(window, at, false);
    return little;
}

static bool has_plain_codes(const uint8_t *header)
{
    bool plain = header[8] >= ' ' && header[15] >= ' ';
    for (int i = 8; i < 20; i++)
        plain &= header[i] == 0 || (header[i] >= ' ' && header[i] <= '~');
    return plain;
}

static inline bool has_data_prefix(sb_window *window, size_t at)
{
    if (!sb_has(window, at, SB_HEADER2))
        return false;
    const uint8_t *header = window->bytes + at;
    if (!publication_version(header[6]) || (header[7] != ' ' && header[7] != '*' && header[7]))
        return false;
    for (int i = 0; i < 6; i++)
        if ((header[i] < '0' || header[i] > '9') && header[i] != ' ' && header[i])
            return false;
    return true;
}

bool sb_is_header2(sb_window *window, size_t at)
{
    if (!has_data_prefix(window, at))
        return false;
    const uint8_t *header = window->bytes + at;
    if (header[24] > 23 || header[25] > 59 || header[26] > 60)
        return false;
    if (!has_date(header, false) && !has_date(header, true))
        return false;
    return has_plain_codes(header) || find_1000(window, at, is_little(window, at));
}

static size_t length_in_order(sb_window *window, size_t at, bool little)
{
    size_t offset = find_1000(window, at, little);
    return offset != 0 ? (size_t)1 << window->bytes[at + offset + 6] : 0;
}

/* The length that a header declares, or 0. */
size_t sb_length2(sb_window *window, size_t at)
{
    return length_in_order(window, at, is_little(window, at));
}

/* The same, where only an impossible time keeps these bytes from being a header. */
size_t sb_undated_length(sb_window *window, size_t at)
{
    if (!has_data_prefix(window, at) || !has_plain_codes(window->bytes + at))
        return 0;
    size_t length = length_in_order(window, at, false);
    return length != 0 ? length : length_in_order(window, at, true);
}

static int32_t sequence_number(const uint8_t *header)
{
    int32_t number = 0;
    bool any = false;
    for (int i = 0; i < 6; i++)
        if (header[i] >= '0') {
            number = number * 10 + header[i] - '0';
            any = true;
        }
    return any ? number : -1;
}

static double rate_or_period(double samples, double seconds)
{
    return samples >= seconds ? samples / seconds : -seconds / samples;
}

static double nominal_rate(int factor, int multiplier)
{
    if (factor == 0)
        return 0;
    double samples = (factor > 0 ? factor : 1) * (multiplier > 0 ? multiplier : 1);
    double seconds = (factor < 0 ? -factor : 1) * (multiplier < 0 ? -multiplier : 1);
    return rate_or_period(samples, seconds);
}

/* `past` is the time since the whole second of the header, which corrections may leave. */
static void set_start(const uint8_t *header, int microseconds, sb_row *row)
{
    int year = sb_u16(header + 20, row->little_header);
    int day = sb_u16(header + 22, row->little_header);
    int64_t ticks = sb_u16(header + 28, row->little_header);
    if (ticks > 10000 || sb_days_before(year) + day > sb_days_before(year + 1))
        row->notes |= SB_NOTE(TIME_CARRIED);
    if (!(header[36] & CORRECTION_APPLIED))
        ticks += row->correction;
    int64_t past = ticks * TICK + microseconds * 1000;
    bool leaping = header[26] == 60;
    row->start = sb_time(year, day, header + 24) + past;
    row->second_60 = leaping && past >= 0 && past < SB_SECOND;
    if (leaping && past >= SB_SECOND && header[24] == 23 && header[25] == 59)
        row->start -= SB_SECOND;
    if (!sb_is_in_range(row->start - (row->second_60 ? SB_SECOND : 0)))
        row->fault = SB_FAULT_BAD_TIME;
}

/* What changes from record to record. `extension` is the offset of blockette 1001, or 0. */
void sb_read_what_varies(const uint8_t *record, size_t extension, sb_row *row)
{
    row->sequence = sequence_number(record);
    row->sample_count = sb_u16(record + 30, row->little_header);
    if (extension != 0)
        row->timing_quality = record[extension + 4];
    set_start(record, extension != 0 ? (int8_t)record[extension + 5] : 0, row);
}

/* Reads all that sb_read_blockettes needs. The length stays 0 if the record declares none. */
void sb_read_header2(sb_window *window, size_t at, sb_row *row)
{
    const uint8_t *header = window->bytes + at;
    bool little = is_little(window, at);
    row->kind = SB_RECORD2;
    row->little_header = row->little_payload = little;
    row->publication_version = (uint8_t)publication_version(header[6]);
    row->sample_count = sb_u16(header + 30, little);
    row->rate = nominal_rate((int16_t)sb_u16(header + 32, little),
                             (int16_t)sb_u16(header + 34, little));
    row->flags = (header[36] & 0x01) | (header[38] & 0x80) >> 6 | (header[37] & 0x20) >> 3;
    row->leap_second = header[36] & 0x10 ? 1 : header[36] & 0x20 ? -1 : 0;
    row->correction = (int32_t)sb_u32(header + 40, little);

    size_t offset = find_1000(window, at, little);
    if (offset == 0) {
        row->notes |= SB_NOTE(NO_BLOCKETTE_1000);
        row->encoding = SB_NO_ENCODING;
        return;
    }
    const uint8_t *blockette = header + offset;
    row->encoding = blockette[4];
    row->length = (uint32_t)1 << blockette[6];
    if (blockette[5] <= 1)
        row->little_payload = blockette[5] == 0;
    else
        row->notes |= SB_NOTE(INVALID_WORD_ORDER);
}

/* What a walk along the chain has found. */
typedef struct {
    uint16_t visited[SB_MAX_BLOCKETTES];
    const uint8_t *rate, *data_only, *extension;
    size_t header_end, payload_end;
} chain;

static size_t least_length(unsigned type)
{
    return type == 100 || type == 1000 || type == 1001 ? 8 : 4;
}

/* As in miniseed/blockettes.py. 0 for a type that is not defined, or has no fixed length. */
static size_t fixed_length(unsigned type)
{
    static const struct { uint16_t type, length; } blockettes[] = {
        {100, 12}, {200, 52}, {201, 60}, {300, 60},  {310, 60}, {320, 64},
        {390, 28}, {395, 16}, {400, 16}, {500, 200}, {1000, 8}, {1001, 8}};
    for (size_t i = 0; i < sizeof blockettes / sizeof *blockettes; i++)
        if (blockettes[i].type == type)
            return blockettes[i].length;
    return 0;
}

static bool is_defined(unsigned type)
{
    return fixed_length(type) != 0 || type == BEAM_DELAY || type == OPAQUE_DATA;
}

/* By its type or its own word, within `room` bytes or beyond. 0 if neither tells. */
size_t sb_blockette_length(const uint8_t *blockette, size_t room, bool little)
{
    unsigned type = sb_u16(blockette, little);
    if (type != OPAQUE_DATA || room < SHORTEST_OPAQUE_DATA)
        return fixed_length(type);
    size_t declared = sb_u16(blockette + 4, little);
    return declared >= SHORTEST_OPAQUE_DATA ? declared : 0;
}

/* An offset into the samples is believed only if a defined blockette lies there. */
static bool can_follow(const uint8_t *record, const sb_row *row, const chain *found, size_t offset,
                       size_t data_offset)
{
    if (offset < SB_HEADER2 || offset + 4 > row->length ||
        row->blockette_count == SB_MAX_BLOCKETTES)
        return false;
    for (int i = 0; i < row->blockette_count; i++)
        if (abs(found->visited[i] - (int)offset) < 4)
            return false;
    unsigned type = sb_u16(record + offset, row->little_header);
    return type != 0 && offset + least_length(type) <= row->length &&
           (offset < data_offset || is_defined(type));
}

static void walk(const uint8_t *record, sb_row *row, chain *found, size_t data_offset)
{
    size_t offset = sb_u16(record + 46, row->little_header);
    for (; offset != 0; offset = sb_u16(record + offset + 2, row->little_header)) {
        if (!can_follow(record, row, found, offset, data_offset)) {
            row->notes |= SB_NOTE(BROKEN_CHAIN);
            return;
        }
        found->visited[row->blockette_count++] = (uint16_t)offset;
        unsigned type = sb_u16(record + offset, row->little_header);
        const uint8_t **first = type == 100    ? &found->rate
                                : type == 1000 ? &found->data_only
                                : type == 1001 ? &found->extension
                                               : NULL;
        if (first != NULL && *first == NULL)
            *first = record + offset;
        else
            row->notes |= SB_NOTE(MORE_BLOCKETTES);
        if (offset >= data_offset && offset < found->payload_end)
            found->payload_end = offset;
        if (offset < data_offset && offset + least_length(type) > found->header_end)
            found->header_end = offset + least_length(type);
    }
    if (row->blockette_count != record[39])
        row->notes |= SB_NOTE(WRONG_BLOCKETTE_COUNT);
}

/* No clock is a tenth off, but a writer may round the nominal rate to whole hertz. Without a
 * nominal rate, any is believed that the header's factor and multiplier could reach. */
static bool is_plausible_rate(double actual, double rate)
{
    double nominal = rate < 0 ? -1 / rate : rate, difference = fabs(actual - nominal);
    if (nominal == 0)
        return actual >= 0x1p-30 && actual <= 0x1p30;
    return difference <= nominal / 10 || (difference < 1 && actual >= 1 && nominal >= 1);
}

static void set_actual_rate(const uint8_t *blockette, sb_row *row)
{
    double rate = sb_f32(blockette + 4, row->little_header);
    if (rate == 0)
        row->notes |= row->rate != 0 ? SB_NOTE(INVALID_RATE) : 0;
    else if (!isfinite(rate) || rate < 0)
        row->notes |= SB_NOTE(INVALID_RATE) | SB_NOTE(MORE_BLOCKETTES);
    else if (!is_plausible_rate(rate, row->rate))
        row->notes |= SB_NOTE(IMPLAUSIBLE_RATE) | SB_NOTE(MORE_BLOCKETTES);
    else
        row->rate = rate_or_period(rate, 1);
}

static void set_style(const uint8_t *record, const chain *found, sb_row *row)
{
    bool has_rate_flags = found->rate != NULL && found->rate + 8 < record + row->length;
    sb_style style = {
        .activity_flags = record[36],
        .io_flags = record[37],
        .quality_flags = record[38],
        .rate_flags = has_rate_flags ? found->rate[8] : 0,
        .data_quality = record[6],
        .has_sequence = row->sequence >= 0,
        .has_timing_quality = found->extension != NULL,
        .has_correction = row->correction != 0,
    };
    memcpy(&row->style, &style, sizeof style);
}

static bool is_padding(const uint8_t *bytes, size_t length)
{
    return length == 0 || memcmp(bytes, bytes + 1, length - 1) == 0;
}

/* Where the last blockette ends. One of unknown length takes the rest of the record. */
static size_t chain_end(const uint8_t *record, const chain *found, const sb_row *row)
{
    size_t last = 0;
    for (int i = 0; i < row->blockette_count; i++)
        last = found->visited[i] > last ? found->visited[i] : last;
    if (last == 0)
        return SB_HEADER2;
    size_t length = sb_blockette_length(record + last, row->length - last, row->little_header);
    return length != 0 ? last + length : row->length;
}

/* Without a count no encoding can prove itself, so whatever is not padding is kept as opaque. */
static void set_uncounted_payload(const uint8_t *record, size_t offset, sb_row *row)
{
    if (offset >= row->length || is_padding(record + offset, row->length - offset))
        return;
    row->encoding = SB_OPAQUE;
    row->payload_offset = row->offset + (int64_t)offset;
    row->payload_length = (uint32_t)(row->length - offset);
    row->notes |= SB_NOTE(PAYLOAD_WITHOUT_SAMPLES);
}

static void set_payload(const uint8_t *record, const chain *found, sb_row *row)
{
    size_t offset = sb_u16(record + 44, row->little_header);
    if (row->sample_count == 0) {
        size_t end = offset != 0 ? chain_end(record, found, row) : row->length;
        row->encoding = SB_TEXT;
        set_uncounted_payload(record, offset > end ? offset : end, row);
    } else if (offset >= found->header_end && offset < found->payload_end) {
        row->payload_offset = row->offset + (int64_t)offset;
        row->payload_length = (uint32_t)(found->payload_end - offset);
    } else {
        row->fault = SB_FAULT_BAD_DATA_OFFSET;
    }
}

/* Nothing is unusual, the blockettes lie apart and before the samples, and no time of day could
 * speak for the other byte order. */
static bool is_precedent(const uint8_t *record, const chain *found, const sb_row *row)
{
    size_t end = SB_HEADER2;
    if (row->notes || row->fault || has_date(record, !row->little_header))
        return false;
    for (int i = 0; i < row->blockette_count; i++) {
        if (found->visited[i] < end)
            return false;
        end = found->visited[i];
        end += fixed_length(sb_u16(record + end, row->little_header));
    }
    return end <= sb_u16(record + 44, row->little_header);
}

/* Completes a row whose length is settled. */
sb_header_layout sb_read_blockettes(const uint8_t *record, sb_row *row)
{
    chain found;
    found.rate = found.data_only = found.extension = NULL;
    found.header_end = SB_HEADER2;
    found.payload_end = row->length;
    size_t data_offset = sb_u16(record + 44, row->little_header);
    walk(record, row, &found, row->sample_count && data_offset ? data_offset : row->length);
    if (found.rate != NULL)
        set_actual_rate(found.rate, row);
    size_t extension = found.extension != NULL ? (size_t)(found.extension - record) : 0;
    sb_read_what_varies(record, extension, row);
    set_style(record, &found, row);
    set_payload(record, &found, row);
    return (sb_header_layout){found.header_end, extension, is_precedent(record, &found, row)};
}
