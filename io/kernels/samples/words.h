/* Unaligned loads and stores, and other small things that the sample kernels share. */
#ifndef SEEDBEAM_WORDS_H
#define SEEDBEAM_WORDS_H

#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernels need a little-endian processor"
#endif

/* For code that each path compiles anew, with its own instruction set. */
#define SB_TEMPLATE static inline __attribute__((always_inline))

static inline uint32_t sb_load32(const uint8_t *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

static inline uint64_t sb_load64(const uint8_t *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

static inline uint32_t sb_load_big32(const uint8_t *bytes)
{
    return __builtin_bswap32(sb_load32(bytes));
}

static inline void sb_store_big32(uint8_t *bytes, uint32_t word)
{
    word = __builtin_bswap32(word);
    memcpy(bytes, &word, sizeof word);
}

static inline void sb_widen(int32_t *to, const uint8_t *from, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        int16_t sample;
        memcpy(&sample, from + 2 * i, sizeof sample);
        to[i] = sample;
    }
}

static inline size_t sb_least(size_t a, size_t b)
{
    return a < b ? a : b;
}

#endif
