/* Sums across and along sixteen 32-bit lanes. */
#ifndef SEEDBEAM_AVX512_H
#define SEEDBEAM_AVX512_H

#include "x86.h"

/* See sb_path. */
SB_AVX512 bool sb_prove_avx512(const sb_steim_format *format, const uint8_t *frames,
                               size_t frame_count, size_t count, sb_proof *proof);

SB_AVX512 static inline __m512i sb_running_sums(__m512i values)
{
    __m512i zero = _mm512_setzero_si512();
    values = _mm512_add_epi32(values, _mm512_alignr_epi32(values, zero, 16 - 1));
    values = _mm512_add_epi32(values, _mm512_alignr_epi32(values, zero, 16 - 2));
    values = _mm512_add_epi32(values, _mm512_alignr_epi32(values, zero, 16 - 4));
    return _mm512_add_epi32(values, _mm512_alignr_epi32(values, zero, 16 - 8));
}

/* Lane `index`, in every lane. */
SB_AVX512 static inline __m512i sb_spread(__m512i values, int index)
{
    return _mm512_permutexvar_epi32(_mm512_set1_epi32(index), values);
}

/* Add the sixteen products of `a` and `b` to eight 64-bit sums. */
SB_AVX512 static inline __m512i sb_add_products(__m512i sums, __m512i a, __m512i b)
{
    __m512i odd = _mm512_mul_epi32(_mm512_srli_epi64(a, 32), _mm512_srli_epi64(b, 32));
    return _mm512_add_epi64(sums, _mm512_add_epi64(_mm512_mul_epi32(a, b), odd));
}

/* sb_totals, lane by lane. */
typedef struct {
    __m512i min, max, sum, squares;
} sb_lane_totals;

SB_AVX512 static inline sb_lane_totals sb_no_lane_totals(void)
{
    return (sb_lane_totals){.min = _mm512_set1_epi32(INT32_MAX),
                            .max = _mm512_set1_epi32(INT32_MIN)};
}

/* _mm512_reduce_add_epi64 adds as signed numbers, which must not wrap. */
SB_AVX512 static inline uint64_t sb_add_across(__m512i lanes)
{
    __m256i four =
        _mm256_add_epi64(_mm512_castsi512_si256(lanes), _mm512_extracti64x4_epi64(lanes, 1));
    __m128i two = _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
    return (uint64_t)_mm_extract_epi64(two, 0) + (uint64_t)_mm_extract_epi64(two, 1);
}

SB_AVX512 static inline sb_totals sb_join_lanes(sb_lane_totals lanes)
{
    return (sb_totals){_mm512_reduce_min_epi32(lanes.min), _mm512_reduce_max_epi32(lanes.max),
                       (int64_t)sb_add_across(lanes.sum), sb_add_across(lanes.squares)};
}

#endif
