/* Unaligned loads and stores in a stated byte order. */
#ifndef SEEDBEAM_BYTES_H
#define SEEDBEAM_BYTES_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernels need a little-endian processor"
#endif

static inline uint16_t sb_u16(const uint8_t *at, bool little)
{
    uint16_t value;
    memcpy(&value, at, sizeof value);
    return little ? value : __builtin_bswap16(value);
}

static inline uint32_t sb_u32(const uint8_t *at, bool little)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return little ? value : __builtin_bswap32(value);
}

static inline float sb_f32(const uint8_t *at, bool little)
{
    uint32_t bits = sb_u32(at, little);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#define SB_STORE(at, type, value) memcpy((at), &(type){(type)(value)}, sizeof(type))

#endif
