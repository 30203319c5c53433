/* Compare records with those that were made from them.
 *
 * These kernels check the conversion, so they share none of its code for headers, times, byte
 * order or Steim words. They believe the scan about where a record is, and how it is encoded.
 */
#ifndef SEEDBEAM_COMPARE_H
#define SEEDBEAM_COMPARE_H

#include "../records/row.h"

typedef struct {
    const uint8_t *bytes;
    size_t size;
    const sb_row *rows;
    size_t count;
} sb_records;

/* The nanoseconds from 1970 to the start of each year, from year 0 to SB_LAST_YEAR. */
typedef int64_t sb_calendar[SB_LAST_YEAR + 1];

/* The number that some bytes spell. */
static inline uint32_t sb_number(const uint8_t *at, size_t width, bool little)
{
    uint32_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | at[little ? width - 1 - i : i];
    return value;
}

static inline bool sb_is_inside(const sb_records *records, int64_t offset, size_t length)
{
    return (uint64_t)offset <= records->size && length <= records->size - (size_t)offset;
}

/* reread.c */
typedef struct {
    int64_t start, payload_offset;
    double hertz;
    uint32_t sample_count;
} sb_header;

/* What a record's own bytes say, if it is miniSEED 2 as it was found; and else what its row says.
 * False if the row leads outside the bytes or the calendar. */
bool sb_reread(const sb_records *records, const sb_row *row, const sb_calendar years,
               sb_header *header);

/* verbatim.c */
typedef struct {
    sb_records source, data; /* equally many */
    const int64_t *years;
    /* Whether the source's scan decoded Steim frames. If not, it has yet to be shown that they are
     * what their header says, and only a copy that proved itself shows that. */
    bool source_is_decoded;
} sb_pairs;

typedef struct {
    size_t records, samples; /* the characters of a log are no samples */
} sb_tally;

/* Clear the mark of each pair unless the record of the data has the version, start, rate, count and
 * payload bytes of its original, and so its samples. A pair without a mark may yet be equal. */
sb_tally sb_keep_verbatim(const sb_pairs *pairs, bool *marks);

/* The first miniSEED 3 record whose CRC is wrong, or else the count. The CRC is taken in one
 * stream, without the folding that the kernels which wrote and scanned the record share. */
size_t sb_find_wrong_crc(const sb_records *records);

#endif
