/* A path is one instruction set's version of the innermost loops. All else is shared. */
#ifndef SEEDBEAM_PATHS_H
#define SEEDBEAM_PATHS_H

#include "steim_encode.h"

/* The sum of squares wraps at 64 bits; the extremes tell the caller whether it can have. */
typedef struct {
    int32_t min, max;
    int64_t sum;
    uint64_t squares;
} sb_totals;

#define SB_NO_TOTALS ((sb_totals){.min = INT32_MAX, .max = INT32_MIN})

typedef struct {
    size_t frames;
    sb_totals totals;
} sb_proof;

typedef struct {
    const char *name;
    bool (*supported)(void);
    /* Advance the bare CRC register, with no inversion before or after. */
    uint32_t (*crc32c)(uint32_t state, const uint8_t *bytes, size_t length);
    /* The same from byte to byte in one stream, by which the quick way is checked. */
    uint32_t (*serial_crc32c)(uint32_t state, const uint8_t *bytes, size_t length);
    /* See sb_decode_frames. */
    sb_steim_result (*decode)(const sb_steim_format *format, const uint8_t *frames,
                              size_t frame_count, size_t count, int32_t *samples);
    /* Totals of unaligned 32-bit samples. */
    sb_totals (*total)(const uint8_t *samples, size_t count);
    /* See sb_pack_frames. */
    sb_encoded (*pack)(const sb_steim_layouts *format, const int32_t *samples, size_t count,
                       uint8_t *frames, size_t frame_count);
    /* Optional: a short cut to the totals of ordinary, SB_STEIM_PROVEN frames. False says
     * nothing about the frames, only that they must be decoded. */
    bool (*prove)(const sb_steim_format *format, const uint8_t *frames, size_t frame_count,
                  size_t count, sb_proof *proof);
} sb_path;

extern const sb_path sb_portable, sb_avx2, sb_avx512, sb_neon;

/* The path in use: the portable one until sb_use_path chooses another. */
extern const sb_path *_Atomic sb_active;

/* The paths that this processor can run, slowest first; NULL after the last. */
const sb_path *sb_available_path(size_t index);

/* Use the named path, or the fastest if `name` is empty. False if it is not available. */
bool sb_use_path(const char *name);

/* Compilers vectorise this with whatever instruction set they inline it into. */
static inline sb_totals sb_total_samples(const uint8_t *samples, size_t count)
{
    sb_totals totals = SB_NO_TOTALS;
    for (size_t i = 0; i < count; i++) {
        int32_t sample = (int32_t)sb_load32(samples + 4 * i);
        totals.min = sample < totals.min ? sample : totals.min;
        totals.max = sample > totals.max ? sample : totals.max;
        totals.sum += sample;
        totals.squares += (uint64_t)((int64_t)sample * sample);
    }
    return totals;
}

#endif
