/* Half a Steim frame in AVX2 vectors, one word to a lane. */
#ifndef SEEDBEAM_STEIM_WORDS_AVX2_H
#define SEEDBEAM_STEIM_WORDS_AVX2_H

#include "x86.h"

typedef int32_t lanes __attribute__((vector_size(32)));

typedef struct {
    lanes bits; /* the differences still to be read, the next one highest, then zeros */
    lanes counts, widths;
} eight_words;

#define LANEWISE(operation, a, b) ((lanes)_mm256_##operation((__m256i)(a), (__m256i)(b)))
#define PLUS(a, b) LANEWISE(add_epi32, a, b) /* these two wrap, which C's operators may not */
#define MINUS(a, b) LANEWISE(sub_epi32, a, b)
#define EACH(value) ((lanes)_mm256_set1_epi32((int)(value)))

SB_AVX2 static inline bool any(lanes mask)
{
    return _mm256_movemask_epi8((__m256i)mask) != 0;
}

SB_AVX2 static inline lanes look_up(const uint8_t table[16], lanes kinds)
{
    __m256i entries = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table));
    return LANEWISE(shuffle_epi8, entries, kinds | EACH(0x80808000));
}

SB_AVX2 static inline lanes spare_bits(lanes counts, lanes widths)
{
    return 32 - LANEWISE(mullo_epi16, counts, widths);
}

/* `nibbles` has those of these words in its highest 16 bits. An undefined word has width 0. */
SB_AVX2 static inline eight_words read_words(const sb_steim_format *format, const uint8_t *bytes,
                                             uint32_t nibbles)
{
    __m256i swap = _mm256_broadcastsi128_si256(SB_BYTE_SWAP);
    lanes words = LANEWISE(shuffle_epi8, sb_load256(bytes), swap);
    lanes shifts = {28, 26, 24, 22, 20, 18, 16, 14};
    lanes kinds = (LANEWISE(srlv_epi32, EACH(nibbles), shifts) & 12) |
                  (lanes)_mm256_srli_epi32((__m256i)words, 30);
    lanes counts = look_up(format->counts, kinds), widths = look_up(format->widths, kinds);
    return (eight_words){LANEWISE(sllv_epi32, words, spare_bits(counts, widths)), counts, widths};
}

SB_AVX2 static inline lanes running_sums(lanes values)
{
    return (lanes)sb_running_sums_avx2((__m256i)values);
}

SB_AVX2 static inline lanes next_differences(eight_words *words)
{
    lanes differences = LANEWISE(srav_epi32, words->bits, 32 - words->widths);
    words->bits = LANEWISE(sllv_epi32, words->bits, words->widths);
    return differences;
}

#endif
