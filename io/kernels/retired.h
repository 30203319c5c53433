/* Kernels for the encodings that miniSEED 3 has retired. */
#ifndef SEEDBEAM_RETIRED_H
#define SEEDBEAM_RETIRED_H

#include <stddef.h>
#include <stdint.h>

typedef enum {
    SB_USNSN_PROVEN,           /* every back pointer holds, and the trailer if there is one */
    SB_USNSN_UNCHECKED,        /* the payload has no back pointer */
    SB_USNSN_BAD_BACK_POINTER, /* all samples are there, as with the next */
    SB_USNSN_BAD_TRAILER,
    SB_USNSN_BAD_COUNT, /* the samples are unspecified, as with the next */
    SB_USNSN_SHORT,
} sb_usnsn_outcome;

/* Decode `count` samples from a payload that runs to its record's end. Sums wrap at 32 bits. */
sb_usnsn_outcome sb_usnsn_decode(const uint8_t *payload, size_t length, size_t count,
                                 int32_t *samples, size_t *used);

enum { SB_WORD_COUNT = 1 << 16 };

/* Replace `count` big-endian 16-bit words by their entries in a table of SB_WORD_COUNT items,
 * each of `width` bytes (2, 4 or 8). */
void sb_translate_words(const uint8_t *words, size_t count, const uint8_t *table, size_t width,
                        uint8_t *items);

#endif
