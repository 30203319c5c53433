/* Statistics. Integer sums are exact and rounded once; float sums have one fixed order. */
#include "measure.h"

#include <math.h>

typedef unsigned __int128 uint128;

enum { WIDENED_SAMPLES = 1024 };

static const sb_stats NO_STATS = {.min = NAN, .max = NAN};

static double wide_squares(const uint8_t *samples, size_t count)
{
    uint128 squares = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t sample = (int32_t)sb_load32(samples + 4 * i);
        squares += (uint64_t)(sample * sample);
    }
    return (double)squares;
}

static sb_stats measure_int32(const uint8_t *samples, size_t count)
{
    sb_totals totals = sb_active->total(samples, count);
    sb_stats stats = sb_round_totals(totals, count);
    if (sb_squares_may_wrap(totals, count))
        stats.sum_squares = wide_squares(samples, count);
    return stats;
}

static sb_totals total_int16(const uint8_t *samples, size_t count)
{
    int32_t widened[WIDENED_SAMPLES];
    sb_widen(widened, samples, count);
    return sb_active->total((const uint8_t *)widened, count);
}

static sb_stats measure_int16(const uint8_t *samples, size_t count)
{
    sb_totals all = SB_NO_TOTALS;
    for (size_t done = 0; done < count; done += WIDENED_SAMPLES) {
        sb_totals part = total_int16(samples + 2 * done, sb_least(count - done, WIDENED_SAMPLES));
        all.min = part.min < all.min ? part.min : all.min;
        all.max = part.max > all.max ? part.max : all.max;
        all.sum += part.sum;
        all.squares += part.squares;
    }
    return sb_round_totals(all, count);
}

SB_TEMPLATE void add_float(sb_stats *stats, const uint8_t *bytes, size_t width)
{
    union {
        float narrow;
        double wide;
    } stored;
    memcpy(&stored, bytes, width);
    double sample = width == sizeof(float) ? stored.narrow : stored.wide;
    if (isnan(sample))
        return;
    stats->min = sample < stats->min ? sample : stats->min;
    stats->max = sample > stats->max ? sample : stats->max;
    stats->sum += sample;
    stats->sum_squares += sample * sample;
    stats->counted++;
}

SB_TEMPLATE sb_stats measure_floats(const uint8_t *samples, size_t count, size_t width)
{
    sb_stats stats = {.min = INFINITY, .max = -INFINITY};
    for (size_t i = 0; i < count; i++)
        add_float(&stats, samples + i * width, width);
    /* Infinities of both signs add up to a NaN whose sign depends on the processor. */
    if (isnan(stats.sum))
        stats.sum = NAN;
    return stats.counted ? stats : NO_STATS;
}

void sb_measure(int encoding, const uint8_t *samples, size_t count, sb_stats *stats)
{
    if (count == 0)
        *stats = NO_STATS;
    else if (encoding == SB_INT32)
        *stats = measure_int32(samples, count);
    else if (encoding == SB_INT16)
        *stats = measure_int16(samples, count);
    else if (encoding == SB_FLOAT32)
        *stats = measure_floats(samples, count, sizeof(float));
    else
        *stats = measure_floats(samples, count, sizeof(double));
}
