/* CRC-32C on x86-64: by the CRC instruction, and by folding with carry-less multiplies.
 *
 * A carry-less product with a 32-bit constant, read as 128 reflected bits, gains a factor of x^33.
 * So the constant that moves data on by n bits is x^(n - 33).
 */
#ifdef __x86_64__
#include "crc32c.h"
#include "x86.h"

enum { FEWEST_WORDS = 4, MOST_WORDS = 256, BLOCK = 64, STRIDE = 4 * BLOCK };
/* Each of the ROUNDS folds FOLDED bytes, and gives each stream STREAMED words. */
enum { ROUNDS = 32, FOLDED = 128, STREAMED = 5, STREAM = ROUNDS * STREAMED };
enum { MIXED_BYTES = ROUNDS * FOLDED + 3 * 8 * STREAM };

#define WIDE_MULTIPLY __attribute__((target("avx2,sse4.2,pclmul,vpclmulqdq")))

static uint32_t past_words[2 * MOST_WORDS + 1]; /* moves data on by that many 8-byte words */

__attribute__((constructor)) static void fill_constants(void)
{
    uint32_t one_word = sb_crc32c_power(64);
    past_words[1] = sb_crc32c_power(64 - 33);
    for (size_t words = 2; words <= 2 * MOST_WORDS; words++)
        past_words[words] = sb_crc32c_multiply(past_words[words - 1], one_word);
}

SB_AVX2 static inline uint32_t one_stream(uint64_t state, const uint8_t *bytes, size_t length)
{
    for (; length >= 8; bytes += 8, length -= 8)
        state = _mm_crc32_u64(state, sb_load64(bytes));
    for (; length; bytes++, length--)
        state = _mm_crc32_u8((uint32_t)state, *bytes);
    return (uint32_t)state;
}

SB_AVX2 uint32_t sb_crc32c_serial(uint32_t state, const uint8_t *bytes, size_t length)
{
    return one_stream(state, bytes, length);
}

SB_AVX2 static inline uint64_t moved_on(uint64_t state, size_t words)
{
    __m128i product = _mm_clmulepi64_si128(_mm_cvtsi64_si128((long long)state),
                                           _mm_cvtsi64_si128(past_words[words]), 0);
    return _mm_crc32_u64(0, (uint64_t)_mm_cvtsi128_si64(product));
}

/* The instruction takes three cycles but can start on each, so three streams run side by side. */
SB_AVX2 static uint32_t three_streams(uint32_t state, const uint8_t *bytes, size_t length)
{
    size_t words;
    while ((words = sb_least(length / 24, MOST_WORDS)) >= FEWEST_WORDS) {
        uint64_t first = state, second = 0, third = 0;
        for (size_t i = 0; i < words; i++) {
            first = _mm_crc32_u64(first, sb_load64(bytes + 8 * i));
            second = _mm_crc32_u64(second, sb_load64(bytes + 8 * (words + i)));
            third = _mm_crc32_u64(third, sb_load64(bytes + 8 * (2 * words + i)));
        }
        state = (uint32_t)(moved_on(first, 2 * words) ^ moved_on(second, words) ^ third);
        bytes += 24 * words;
        length -= 24 * words;
    }
    return one_stream(state, bytes, length);
}

/* Constants for both halves of a 128-bit lane. The low half is earlier, so it goes further. */
SB_AVX2 static inline __m128i lane_past(size_t bytes)
{
    return _mm_set_epi64x(past_words[bytes / 8], past_words[bytes / 8 + 1]);
}

SB_AVX2 static inline __m128i fold_lane(__m128i lane, size_t bytes)
{
    return _mm_clmulepi64_si128(lane, lane_past(bytes), 0x00) ^
           _mm_clmulepi64_si128(lane, lane_past(bytes), 0x11);
}

SB_AVX2 static inline uint64_t reduce_lane(__m128i lane)
{
    uint64_t state = _mm_crc32_u64(0, (uint64_t)_mm_extract_epi64(lane, 0));
    return _mm_crc32_u64(state, (uint64_t)_mm_extract_epi64(lane, 1));
}

WIDE_MULTIPLY static inline __m256i fold256(__m256i block, size_t bytes, __m256i onto)
{
    __m256i constants = _mm256_broadcastsi128_si256(lane_past(bytes));
    return _mm256_clmulepi64_epi128(block, constants, 0x00) ^
           _mm256_clmulepi64_epi128(block, constants, 0x11) ^ onto;
}

/* MIXED_BYTES at once. Multiplies fold the first part while three streams take the rest, since
 * the two use different units of the processor. */
WIDE_MULTIPLY static uint32_t fold_beside_streams(uint32_t state, const uint8_t *bytes)
{
    const uint8_t *rest = bytes + ROUNDS * FOLDED;
    uint64_t streams[3] = {0};
    __m256i blocks[4];
    for (size_t i = 0; i < 4; i++)
        blocks[i] = sb_load256(bytes + 32 * i);
    blocks[0] ^= _mm256_setr_epi32((int)state, 0, 0, 0, 0, 0, 0, 0);
    for (size_t round = 0; round < ROUNDS; round++, bytes += FOLDED) {
#pragma GCC unroll 5
        for (size_t step = 0, word = round * STREAMED; step < STREAMED; step++, word++)
            for (size_t i = 0; i < 3; i++)
                streams[i] = _mm_crc32_u64(streams[i], sb_load64(rest + 8 * (i * STREAM + word)));
        for (size_t i = 0; i < 4 && round + 1 < ROUNDS; i++)
            blocks[i] = fold256(blocks[i], FOLDED, sb_load256(bytes + FOLDED + 32 * i));
    }
    __m256i all = fold256(fold256(blocks[0], 64, blocks[2]), 32, fold256(blocks[1], 64, blocks[3]));
    __m128i lane = fold_lane(_mm256_castsi256_si128(all), 16) ^ _mm256_extracti128_si256(all, 1);
    return (uint32_t)(moved_on(reduce_lane(lane), 3 * STREAM) ^ moved_on(streams[0], 2 * STREAM) ^
                      moved_on(streams[1], STREAM) ^ streams[2]);
}

SB_AVX2 uint32_t sb_crc32c_mixed(uint32_t state, const uint8_t *bytes, size_t length)
{
    if (length >= MIXED_BYTES && __builtin_cpu_supports("vpclmulqdq"))
        for (; length >= MIXED_BYTES; bytes += MIXED_BYTES, length -= MIXED_BYTES)
            state = fold_beside_streams(state, bytes);
    return three_streams(state, bytes, length);
}

SB_AVX512 static inline __m512i fold(__m512i block, __m512i constants, __m512i onto)
{
    return _mm512_clmulepi64_epi128(block, constants, 0x00) ^
           _mm512_clmulepi64_epi128(block, constants, 0x11) ^ onto;
}

SB_AVX512 static inline uint32_t reduce(__m512i block)
{
    __m128i lane = fold_lane(_mm512_extracti32x4_epi32(block, 0), 48) ^
                   fold_lane(_mm512_extracti32x4_epi32(block, 1), 32) ^
                   fold_lane(_mm512_extracti32x4_epi32(block, 2), 16) ^
                   _mm512_extracti32x4_epi32(block, 3);
    return (uint32_t)reduce_lane(lane);
}

SB_AVX512 uint32_t sb_crc32c_folding(uint32_t state, const uint8_t *bytes, size_t length)
{
    if (length < STRIDE)
        return three_streams(state, bytes, length);
    __m512i far = _mm512_broadcast_i32x4(lane_past(STRIDE));
    __m512i near = _mm512_broadcast_i32x4(lane_past(BLOCK));
    __m512i blocks[4];
    for (size_t i = 0; i < 4; i++)
        blocks[i] = _mm512_loadu_si512(bytes + i * BLOCK);
    blocks[0] ^= _mm512_maskz_set1_epi32(1, (int)state);
    for (bytes += STRIDE, length -= STRIDE; length >= STRIDE; bytes += STRIDE, length -= STRIDE)
        for (size_t i = 0; i < 4; i++)
            blocks[i] = fold(blocks[i], far, _mm512_loadu_si512(bytes + i * BLOCK));
    __m512i block = blocks[0];
    for (size_t i = 1; i < 4; i++)
        block = fold(block, near, blocks[i]);
    for (; length >= BLOCK; bytes += BLOCK, length -= BLOCK)
        block = fold(block, near, _mm512_loadu_si512(bytes));
    return one_stream(reduce(block), bytes, length);
}
#endif
