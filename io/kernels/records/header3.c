/* The fixed header of a miniSEED 3 record, which is little-endian.
 *
 *   0 "MS", 3      10 day       15 encoding        32 publication version
 *   3 flags        12 hour      16 rate            33 length of the source id
 *   4 nanosecond   13 minute    24 sample count    34 length of the extra headers
 *   8 year         14 second    28 CRC             36 length of the payload
 */
#include <math.h>

#include "bytes.h"
#include "calendar.h"
#include "samples.h"
#include "scan.h"

size_t sb_length3(const uint8_t *record)
{
    return (size_t)SB_HEADER3 + record[33] + sb_u16(record + 34, true) + sb_u32(record + 36, true);
}

bool sb_is_header3(sb_window *window, size_t at)
{
    if (!sb_has(window, at, SB_HEADER3))
        return false;
    const uint8_t *header = window->bytes + at;
    unsigned day = sb_u16(header + 10, true);
    return memcmp(header, "MS\3", 3) == 0 && sb_u32(header + 4, true) < SB_SECOND && day >= 1 &&
           day <= 366 && header[12] <= 23 && header[13] <= 59 && header[14] <= 60;
}

static bool has_right_crc(const uint8_t *record, size_t length)
{
    uint8_t header[32] = {0};
    memcpy(header, record, 28);
    uint32_t crc = sb_crc32c(sb_crc32c(0, header, 32), record + 32, length - 32);
    return crc == sb_u32(record + 28, true);
}

/* Enough of JSON to keep a flagged leap second from looking like a tear in the index. */
static int8_t flagged_leap_second(const uint8_t *extra, size_t length)
{
    static const char key[] = "LeapSecond\":";
    const uint8_t *end = extra + length, *at = extra;
    for (; (at = memchr(at, 'L', (size_t)(end - at))) != NULL; at++) {
        if ((size_t)(end - at) < sizeof key || memcmp(at, key, sizeof key - 1) != 0)
            continue;
        const uint8_t *value = at + sizeof key - 1;
        while (value + 1 < end && *value == ' ')
            value++;
        return *value == '-' ? -1 : *value == '1';
    }
    return 0;
}

/* The record is whole, and the row has its offset and length. */
void sb_read_header3(const uint8_t *record, sb_row *row)
{
    int year = sb_u16(record + 8, true);
    if (!has_right_crc(record, row->length))
        row->fault = SB_FAULT_BAD_CRC;
    else if (year < SB_FIRST_YEAR || year > SB_LAST_YEAR)
        row->fault = SB_FAULT_BAD_TIME;
    if (row->fault)
        return;
    row->kind = SB_RECORD3;
    row->flags = record[3];
    row->start = sb_time(year, sb_u16(record + 10, true), record + 12) + sb_u32(record + 4, true);
    row->second_60 = record[14] == 60;
    if (sb_u16(record + 10, true) == 366 && sb_days_before(year + 1) - sb_days_before(year) < 366)
        row->notes |= SB_NOTE(TIME_CARRIED);
    row->encoding = record[15];
    memcpy(&row->rate, record + 16, sizeof row->rate);
    if (!isfinite(row->rate))
        row->notes |= SB_NOTE(INVALID_RATE);
    row->sample_count = sb_u32(record + 24, true);
    row->publication_version = record[32];
    row->extra_offset = row->offset + SB_HEADER3 + record[33];
    row->extra_length = sb_u16(record + 34, true);
    row->payload_offset = row->extra_offset + row->extra_length;
    row->payload_length = sb_u32(record + 36, true);
    row->little_header = true;
    row->little_payload = row->encoding <= SB_FLOAT64;
    row->leap_second = flagged_leap_second(record + SB_HEADER3 + record[33], row->extra_length);
}
