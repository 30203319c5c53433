/* Steim frames (SEED manual, appendix B), and the walk over them that every path shares.
 *
 *   word 0       sixteen 2-bit nibbles, the highest for word 0 itself
 *   words 1, 2   in the first frame only: the first sample and the last
 *   the others   differences, the earliest in the highest bits
 */
#ifndef SEEDBEAM_STEIM_H
#define SEEDBEAM_STEIM_H

#include "../samples.h"
#include "words.h"

enum {
    SB_FRAME_WORDS = 16,
    SB_FIRST_SAMPLE_AT = 4,
    SB_LAST_SAMPLE_AT = 8,
    SB_LEADING_WORDS = 3, /* of the first frame, which hold no differences */
    SB_FULLEST = 7,       /* the most differences in a word */
    SB_LANES = 8,         /* that, rounded up to fill vectors */
};

#define SB_EACH_LANE(F, n, bits)                                                                  \
    {F(n, bits, 0), F(n, bits, 1), F(n, bits, 2), F(n, bits, 3),                                  \
     F(n, bits, 4), F(n, bits, 5), F(n, bits, 6), F(n, bits, 7)}

/* One way to fill a word. Difference i is (word << left[i]) >> right, with the sign kept. */
typedef struct {
    _Alignas(64) int32_t left[SB_LANES];
    int32_t right;
    bool undefined;
    size_t count;
} sb_packing;

/* Each is indexed by 4 * nibble + the word's top two bits (Steim-2's "dnib"). */
typedef struct {
    sb_packing packings[16];
    uint8_t counts[16], widths[16]; /* the same facts, for looking up a whole frame at once */
} sb_steim_format;

static inline unsigned sb_nibble(uint32_t nibbles, size_t word)
{
    return nibbles >> (30 - 2 * word) & 3;
}

/* A mask for the nibbles of those words of a frame that may hold differences. */
static inline uint32_t sb_data_nibbles(size_t frame)
{
    return UINT32_MAX >> 2 * (frame ? 1 : SB_LEADING_WORDS);
}

/* Write all SB_LANES lanes of one word. */
typedef void sb_word_unpacker(const sb_packing *packing, uint32_t word, int32_t *differences);

/* Replace values by their running sum. There is room to round `count` up to SB_LANES. */
typedef void sb_integrator(int32_t *values, size_t count);

/* Append a frame's differences at `*end` and advance it, scribbling on up to SB_LANES more.
 * Stop and return false at an undefined word. */
SB_TEMPLATE bool sb_unpack_words(const sb_steim_format *format, const uint8_t *frame,
                                 uint32_t nibbles, int32_t **end, sb_word_unpacker *unpack)
{
    for (size_t i = 1; i < SB_FRAME_WORDS; i++) {
        uint32_t word = sb_load_big32(frame + 4 * i);
        const sb_packing *packing = &format->packings[4 * sb_nibble(nibbles, i) + (word >> 30)];
        if (packing->undefined)
            return false;
        unpack(packing, word, *end);
        *end += packing->count;
    }
    return true;
}

/* Decode whole frames until `count` samples are there, which it calls SB_STEIM_PROVEN: the last
 * sample is for the caller to compare. */
SB_TEMPLATE sb_steim_result sb_decode_frames(const sb_steim_format *format, const uint8_t *frames,
                                             size_t frame_count, size_t count, int32_t *samples,
                                             sb_word_unpacker *unpack, sb_integrator *integrate)
{
    int32_t *end = samples;
    for (size_t i = 0; i < frame_count; i++) {
        const uint8_t *frame = frames + i * SB_FRAME_BYTES;
        uint32_t nibbles = sb_load_big32(frame) & sb_data_nibbles(i);
        bool defined = sb_unpack_words(format, frame, nibbles, &end, unpack);
        if ((size_t)(end - samples) >= count) {
            /* The first difference leads from the previous record, so the stored sample stands. */
            samples[0] = (int32_t)sb_load_big32(frames + SB_FIRST_SAMPLE_AT);
            integrate(samples, count);
            return (sb_steim_result){SB_STEIM_PROVEN, i + 1};
        }
        if (!defined)
            return (sb_steim_result){SB_STEIM_INVALID, 0};
    }
    return (sb_steim_result){SB_STEIM_SHORT, 0};
}

#endif
