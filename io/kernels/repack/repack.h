/* Merge and split miniSEED 3 records into full ones.
 *
 * Records are taken one at a time, and all that is pending lives in the repacker. So what comes
 * out, and its order, do not depend on how the input was cut into batches.
 */
#ifndef SEEDBEAM_REPACK_H
#define SEEDBEAM_REPACK_H

#include "records/row.h"

typedef struct {
    int wanted;           /* the encoding to write, or SB_TEXT for each record's own */
    size_t record_length; /* the most bytes in a record */
    double shift;         /* the nanoseconds by which a sample's time may move */
} sb_repack_rules;

/* Memory that grows at its end. */
typedef struct {
    uint8_t *bytes;
    size_t size, room;
} sb_heap;

typedef struct {
    sb_repack_rules rules;
    sb_heap lanes;       /* one for each series */
    sb_heap scratch;     /* the encoder's */
    size_t held;         /* the bytes that all lanes have taken */
    sb_heap bytes, rows; /* the output: extra headers and payloads, and rows that point at them */
} sb_repacker;

typedef enum {
    SB_REPACKED,
    SB_REPACK_NO_MEMORY,
    SB_REPACK_BAD_ROW,
    SB_REPACK_UNPROVEN,
} sb_repacked;

/* Where a row's payload lies, and its extra headers: in `edited` if it has a template. */
typedef struct {
    const uint8_t *buffer, *edited;
    size_t buffer_size, edited_size;
} sb_repack_input;

/* Take one record, whose samples are to go into payloads of `capacity` bytes. With a capacity of 0
 * it goes out as it is, after those before it in its series. */
sb_repacked sb_repack(sb_repacker *repacker, const sb_repack_input *input, const sb_row *row,
                      size_t capacity);

/* Write all that is pending, series by series. */
sb_repacked sb_repack_flush(sb_repacker *repacker);

void sb_repack_release(sb_repacker *repacker);

#endif
