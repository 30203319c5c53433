/* The per-sample kernels. Each has a portable path and vector paths with identical results. */
#ifndef SEEDBEAM_SAMPLES_H
#define SEEDBEAM_SAMPLES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SB_TEXT = 0,
    SB_INT16 = 1,
    SB_INT32 = 3,
    SB_FLOAT32 = 4,
    SB_FLOAT64 = 5,
    SB_STEIM1 = 10,
    SB_STEIM2 = 11,
    SB_STEIM3 = 19,
    SB_OPAQUE = 100,
};

enum {
    SB_FRAME_BYTES = 64,
    SB_FRAME_SAMPLES = 105, /* the most that one frame can hold */
    SB_SLACK = 256,         /* samples that a decoder may scribble on past those asked for */
};

/* CRC-32C, continued from `crc` (0 to begin). */
uint32_t sb_crc32c(uint32_t crc, const uint8_t *bytes, size_t length);

/* NaNs are left out. With no sample counted, min and max are NaN and the sums are 0. */
typedef struct {
    double min, max, sum, sum_squares;
    uint32_t counted;
} sb_stats;

/* Statistics of `count` unaligned little-endian SB_INT16, SB_INT32, SB_FLOAT32 or SB_FLOAT64. */
void sb_measure(int encoding, const uint8_t *samples, size_t count, sb_stats *stats);

/* Copy `count` words of `width` bytes (2, 4 or 8), reversing each. */
void sb_swap(uint8_t *to, const uint8_t *from, size_t count, size_t width);

typedef enum {
    SB_STEIM_PROVEN,   /* all samples are there, and the last equals the stored one */
    SB_STEIM_MISMATCH, /* all samples are there, but the last differs from the stored one */
    SB_STEIM_SHORT,    /* the frames hold fewer samples */
    SB_STEIM_INVALID,  /* a word that is needed has an undefined sub-code */
} sb_steim_verdict;

typedef struct {
    sb_steim_verdict verdict;
    size_t frames; /* how many the samples take up; set if they are all there */
} sb_steim_result;

/* Decode `count` (> 0) samples of big-endian SB_STEIM1 or SB_STEIM2. `samples` has room for
 * count + SB_SLACK. Sums wrap at 32 bits. Words after the last sample are not judged. */
sb_steim_result sb_steim_decode(int encoding, const uint8_t *frames, size_t frame_count,
                                size_t count, int32_t *samples);

/* The same verdict, with the statistics that sb_measure would give. `scratch` is sized like
 * `samples` above, and its content is unspecified afterwards. */
sb_steim_result sb_steim_check(int encoding, const uint8_t *frames, size_t frame_count,
                               size_t count, int32_t *scratch, sb_stats *stats);

/* Rewrite little-endian Steim frames as big-endian ones, word by word as the nibbles say. */
void sb_steim_swap(int encoding, uint8_t *to, const uint8_t *from, size_t frame_count);

#endif
