/* Extra headers often differ from record to record in nothing but the sequence number. */
#ifndef SEEDBEAM_SEQUENCE_H
#define SEEDBEAM_SEQUENCE_H

#include "records/row.h"

/* Where the digits of a sequence number lie in the extra headers. Both are 0 if there is none. */
typedef struct {
    size_t start, stop;
} sb_digits;

sb_digits sb_find_sequence(const uint8_t *extra, size_t length);

/* Set each row's `sequence`, and give rows whose extra headers are otherwise equal the same
 * `template`. Fill `firsts` with the first row of each, and return their number, or -1 if memory
 * ran out. The rows' extra headers lie inside the buffer. */
ptrdiff_t sb_label_headers(const uint8_t *buffer, sb_row *rows, size_t count, uint32_t *firsts);

#endif
