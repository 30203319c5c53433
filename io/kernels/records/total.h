/* A sum that does not depend on the order or grouping of its terms, so that the statistics of an
 * extent are the same however its file was split.
 *
 * Each term is cut at fixed multiples of 32 bits, and the cuts are added as integers without
 * carries. The four highest bins are kept: that is exact for integer samples. */
#ifndef SEEDBEAM_TOTAL_H
#define SEEDBEAM_TOTAL_H

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { SB_BINS = 4, SB_BIN_BITS = 32, SB_LOWEST_BIT = -1088 };

typedef struct {
    int64_t top; /* bins[i] counts units of 2^(32 * (top - i) + SB_LOWEST_BIT) */
    int64_t bins[SB_BINS];
    double not_finite;
} sb_total;

static inline sb_total sb_total_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    int exponent = bits >> 52 & 0x7ff;
    if (exponent == 0x7ff)
        return (sb_total){.not_finite = value};
    uint64_t mantissa = (bits & ((UINT64_C(1) << 52) - 1)) | (uint64_t)(exponent != 0) << 52;
    int position = (exponent != 0 ? exponent : 1) - 1075 - SB_LOWEST_BIT;
    int shift = position % SB_BIN_BITS;
    int64_t sign = bits >> 63 ? -1 : 1;
    uint64_t upper = mantissa >> (SB_BIN_BITS - shift);
    return (sb_total){
        .top = position / SB_BIN_BITS + 2,
        .bins = {sign * (int64_t)(upper >> SB_BIN_BITS), sign * (uint32_t)upper,
                 sign * (uint32_t)(mantissa << shift)},
    };
}

static inline void sb_total_add(sb_total *total, const sb_total *more)
{
    if (more->top > total->top) {
        int64_t rise = more->top - total->top;
        for (int i = SB_BINS - 1; i >= 0; i--)
            total->bins[i] = i >= rise ? total->bins[i - rise] : 0;
        total->top = more->top;
    }
    for (int64_t drop = total->top - more->top, i = drop; i < SB_BINS; i++)
        total->bins[i] += more->bins[i - drop];
    total->not_finite += more->not_finite;
}

static inline double sb_total_value(const sb_total *total)
{
    double value = 0;
    for (int i = 0; i < SB_BINS; i++)
        value = value * 0x1p32 + (double)total->bins[i];
    int lowest = SB_BIN_BITS * ((int)total->top - SB_BINS + 1) + SB_LOWEST_BIT;
    return ldexp(value, lowest) + total->not_finite;
}

#endif
