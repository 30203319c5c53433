/* Cut miniSEED 3 records to a window of time, at the sample. */
#ifndef SEEDBEAM_WINDOW_H
#define SEEDBEAM_WINDOW_H

#include "records/row.h"

/* The samples of a record that lie in a window: `count` of them, from the one at `first`. */
typedef struct {
    uint32_t first, count;
    bool touches; /* a record without samples, or that cannot be decoded, is kept whole or not */
} sb_share;

/* The window runs from `start` to before `end`. Leap seconds are not counted. */
sb_share sb_share_of(const sb_row *row, int64_t start, int64_t end);

typedef enum { SB_TRIMMED, SB_TRIM_NO_MEMORY, SB_TRIM_BAD_PAYLOAD } sb_trimmed;

/* Encode a share of the samples anew into `out`, which has room for sb_payload_bound of them, and
 * give the row their start, count, encoding and length. The new payload is decoded again. */
sb_trimmed sb_trim(sb_row *row, const uint8_t *payload, sb_share share, uint8_t *out);

#endif
