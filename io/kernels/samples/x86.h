/* What the AVX2 and AVX-512 paths share. A Steim word's lanes fill just 256 bits on both. */
#ifndef SEEDBEAM_X86_H
#define SEEDBEAM_X86_H

#include <immintrin.h>

#include "paths.h"

#define SB_AVX2 __attribute__((target("avx2,sse4.2,pclmul")))
#define SB_AVX512                                                                                 \
    __attribute__((target("avx2,sse4.2,pclmul,avx512f,avx512bw,avx512vl,vpclmulqdq")))

/* The shuffle that reverses each of four words. */
#define SB_BYTE_SWAP _mm_setr_epi8(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12)

SB_AVX2 uint32_t sb_crc32c_serial(uint32_t state, const uint8_t *bytes, size_t length);
SB_AVX2 uint32_t sb_crc32c_mixed(uint32_t state, const uint8_t *bytes, size_t length);
SB_AVX512 uint32_t sb_crc32c_folding(uint32_t state, const uint8_t *bytes, size_t length);

/* See sb_path. */
SB_AVX2 sb_steim_result sb_decode_avx2(const sb_steim_format *format, const uint8_t *frames,
                                       size_t frame_count, size_t count, int32_t *samples);
SB_AVX2 bool sb_prove_avx2(const sb_steim_format *format, const uint8_t *frames,
                           size_t frame_count, size_t count, sb_proof *proof);

SB_AVX2 static inline __m256i sb_load256(const void *from)
{
    return _mm256_loadu_si256(from);
}

SB_AVX2 static inline __m256i sb_running_sums_avx2(__m256i sums)
{
    sums = _mm256_add_epi32(sums, _mm256_slli_si256(sums, 4));
    sums = _mm256_add_epi32(sums, _mm256_slli_si256(sums, 8));
    __m256i halves = _mm256_shuffle_epi32(sums, 0xFF);
    return _mm256_add_epi32(sums, _mm256_permute2x128_si256(halves, halves, 0x08));
}

SB_AVX2 static inline uint32_t sb_pack_word_avx2(const sb_layout *layout,
                                                 const int32_t *differences)
{
    __m256i fields = _mm256_sllv_epi32(sb_load256(differences) & sb_load256(layout->mask),
                                       sb_load256(layout->shift));
    __m128i four = _mm256_castsi256_si128(fields) | _mm256_extracti128_si256(fields, 1);
    uint64_t two = (uint64_t)_mm_cvtsi128_si64(four | _mm_unpackhi_epi64(four, four));
    return (uint32_t)(two | two >> 32);
}

#endif
