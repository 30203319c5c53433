/* A second reading of the fixed header, and of blockettes 100 and 1001 (SEED 2.4, chapter 8). */
#include <math.h>
#include <string.h>

#include "compare.h"

enum { ACTUAL_RATE = 100, DATA_EXTENSION = 1001, BLOCKETTE_BYTES_READ = 8 };
enum { SECOND = 1000000000, TICK = 100000, CORRECTION_APPLIED = 0x02, LAST_MINUTE = 1439 };

typedef struct {
    const uint8_t *bytes;
    size_t size;
    bool little;
} record;

static inline uint32_t field(const record *r, size_t at, size_t width)
{
    return sb_number(r->bytes + at, width, r->little);
}

/* The offset of the first blockette of a type, or 0. */
static size_t find_blockette(const record *r, int count, uint32_t type)
{
    size_t at = field(r, 46, 2);
    for (; count > 0 && at + BLOCKETTE_BYTES_READ <= r->size; count--, at = field(r, at + 2, 2))
        if (field(r, at, 2) == type)
            return at;
    return 0;
}

static int64_t since_new_year(const record *r, size_t extension)
{
    int64_t minute = field(r, 24, 1) * 60 + field(r, 25, 1), second = field(r, 26, 1);
    int64_t correction = field(r, 36, 1) & CORRECTION_APPLIED ? 0 : (int32_t)field(r, 40, 4);
    int64_t microseconds = extension ? (int8_t)field(r, extension + 5, 1) : 0;
    int64_t past = (field(r, 28, 2) + correction) * TICK + microseconds * 1000;
    /* A time that corrections carry out of a leap second has spent that second. */
    second -= second == 60 && minute == LAST_MINUTE && past >= SECOND;
    return ((((int64_t)field(r, 22, 2) - 1) * 1440 + minute) * 60 + second) * SECOND + past;
}

/* A negative factor or multiplier divides. */
static double factor(int16_t stored, double for_zero)
{
    return stored > 0 ? stored : stored < 0 ? -1.0 / stored : for_zero;
}

/* Whether blockette 100's rate is within a tenth of the nominal one, or rounds to it. */
static bool is_plausible(double actual, double nominal)
{
    double apart = fabs(actual - nominal);
    if (nominal == 0)
        return actual >= 0x1p-30 && actual <= 0x1p30;
    return apart <= nominal / 10 || (apart < 1 && actual >= 1 && nominal >= 1);
}

static double hertz(const record *r, size_t actual_rate)
{
    double nominal = factor((int16_t)field(r, 32, 2), 0) * factor((int16_t)field(r, 34, 2), 1);
    uint32_t bits = actual_rate ? field(r, actual_rate + 4, 4) : 0;
    float actual;
    memcpy(&actual, &bits, sizeof actual);
    return is_plausible(actual, nominal) ? actual : nominal;
}

bool sb_reread(const sb_records *records, const sb_row *row, const sb_calendar years,
               sb_header *header)
{
    *header = (sb_header){row->start, row->payload_offset,
                          row->rate < 0 ? -1 / row->rate : row->rate, row->sample_count};
    if (row->kind != SB_RECORD2 || row->notes & SB_NOTE(REENCODED))
        return true;
    if (!sb_is_inside(records, row->offset, SB_HEADER2))
        return false;
    record r = {records->bytes + row->offset, records->size - (size_t)row->offset,
                row->little_header};
    uint32_t year = field(&r, 20, 2);
    if (year > SB_LAST_YEAR)
        return false;
    int64_t since = since_new_year(&r, find_blockette(&r, row->blockette_count, DATA_EXTENSION));
    header->hertz = hertz(&r, find_blockette(&r, row->blockette_count, ACTUAL_RATE));
    header->sample_count = field(&r, 30, 2);
    if (header->sample_count != 0)
        header->payload_offset = row->offset + field(&r, 44, 2);
    return !__builtin_add_overflow(years[year], since, &header->start);
}
