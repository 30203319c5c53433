/* The path for x86-64 with AVX2 and SSE4.2. */
#ifdef __x86_64__
#include "x86.h"

static bool supported(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("sse4.2") &&
           __builtin_cpu_supports("pclmul");
}

SB_AVX2 static inline void unpack_word(const sb_packing *packing, uint32_t word, int32_t *to)
{
    __m256i raised = _mm256_sllv_epi32(_mm256_set1_epi32((int)word), sb_load256(packing->left));
    __m256i right = _mm256_set1_epi32(packing->right);
    _mm256_storeu_si256((__m256i *)to, _mm256_srav_epi32(raised, right));
}

/* Byte-swap eight words, and find where in the format each one's packing lies. */
SB_AVX2 static inline void look_up(const uint8_t *bytes, uint32_t nibbles, uint32_t *words,
                                   uint32_t *offsets)
{
    __m256i swapped =
        _mm256_shuffle_epi8(sb_load256(bytes), _mm256_broadcastsi128_si256(SB_BYTE_SWAP));
    __m256i nibble = _mm256_srlv_epi32(_mm256_set1_epi32((int)nibbles),
                                       _mm256_setr_epi32(12, 10, 8, 6, 4, 2, 0, 0));
    nibble = _mm256_blend_epi32(nibble, _mm256_set1_epi32((int)(nibbles << 2)), 0x80);
    __m256i kind = (nibble & _mm256_set1_epi32(12)) | _mm256_srli_epi32(swapped, 30);
    _mm256_storeu_si256((__m256i *)words, swapped);
    _mm256_storeu_si256((__m256i *)offsets,
                        _mm256_mullo_epi16(kind, _mm256_set1_epi32(sizeof(sb_packing))));
}

SB_AVX2 static inline bool unpack_frame(const sb_steim_format *format, const uint8_t *frame,
                                        uint32_t nibbles, int32_t **end)
{
    uint32_t words[SB_FRAME_WORDS], offsets[SB_FRAME_WORDS];
    look_up(frame, nibbles >> 16, words, offsets);
    look_up(frame + 32, nibbles, words + 8, offsets + 8);
    /* Reloading from memory is cheaper than the lane extractions that compilers would choose. */
    __asm__("" : "+m"(words), "+m"(offsets));
#pragma GCC unroll 15
    for (size_t i = 1; i < SB_FRAME_WORDS; i++) {
        const sb_packing *packing = (const void *)((const char *)format->packings + offsets[i]);
        if (packing->undefined)
            return false;
        unpack_word(packing, words[i], *end);
        *end += packing->count;
    }
    return true;
}

SB_AVX2 sb_steim_result sb_unpack_avx2(const sb_steim_format *format, const uint8_t *frames,
                                       size_t frame_count, size_t count, int32_t *differences)
{
    return sb_unpack_frames(format, frames, frame_count, count, differences, unpack_frame);
}

SB_AVX2 static void integrate(int32_t *values, size_t count)
{
    __m256i carry = _mm256_setzero_si256();
    for (size_t i = 0; i < count; i += 8) {
        sb_prefetch_next(values + i, count);
        __m256i sums = sb_running_sums_avx2(sb_load256(values + i));
        _mm256_storeu_si256((__m256i *)(values + i), _mm256_add_epi32(sums, carry));
        carry = _mm256_add_epi32(carry, _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(7)));
    }
}

SB_AVX2 static sb_totals total(const uint8_t *samples, size_t count)
{
    return sb_total_samples(samples, count);
}

SB_AVX2 static sb_encoded pack(const sb_steim_layouts *format, const int32_t *samples,
                               size_t count, uint8_t *frames, size_t frame_count)
{
    return sb_pack_frames(format, samples, count, frames, frame_count, sb_pack_word_avx2);
}

const sb_path sb_avx2 = {
    .name = "avx2",
    .supported = supported,
    .crc32c = sb_crc32c_streams,
    .unpack = sb_unpack_avx2,
    .integrate = integrate,
    .total = total,
    .pack = pack,
    .prove = sb_prove_avx2,
};
#endif
