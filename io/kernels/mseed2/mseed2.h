/* Write rows of miniSEED 3 as miniSEED 2. Python builds one header, the prototype, for all the
 * records that are alike, and these kernels fill in what differs from record to record. */
#ifndef SEEDBEAM_MSEED2_H
#define SEEDBEAM_MSEED2_H

#include "records/row.h"

/* A fixed header and its blockettes. Blockette 1000 comes first, and 1001, if any, second. */
typedef struct {
    const uint8_t *bytes;
    size_t length;
} sb_prototype;

/* Move the sequence number, timing quality and time correction from a row's extra headers into the
 * row, whose style then says which it has. Copy the text to `out`, with 0 for each number that was
 * moved, and return its length, which is no greater than before. */
size_t sb_lift_numbers(const uint8_t *extra, sb_row *row, uint8_t *out);

/* What else records must have in common to share a prototype. It has no padding. */
typedef struct {
    double rate;
    uint32_t series;
    uint8_t publication_version, flags;
    bool has_microseconds, has_samples;
} sb_likeness;

/* Round a row's start to the microsecond, drop an opaque payload's count, and give its likeness. */
sb_likeness sb_adapt_row(sb_row *row);

/* Where the payload begins in a record of `length` bytes, or 0 if the record cannot hold it. */
size_t sb_data_offset(const sb_prototype *prototype, const sb_row *row, size_t length);

/* Write a record for which sb_data_offset found room. The start is whole microseconds. */
void sb_write_record2(const sb_prototype *prototype, const sb_row *row, const uint8_t *payload,
                      uint8_t *record, size_t length);

#endif
