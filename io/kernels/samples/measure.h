/* From exact totals to statistics. */
#ifndef SEEDBEAM_MEASURE_H
#define SEEDBEAM_MEASURE_H

#include "paths.h"

static inline bool sb_squares_may_wrap(sb_totals totals, size_t count)
{
    int64_t peak = totals.max > -(int64_t)totals.min ? totals.max : -(int64_t)totals.min;
    uint64_t bound;
    return __builtin_mul_overflow((uint64_t)(peak * peak), (uint64_t)count, &bound);
}

static inline sb_stats sb_round_totals(sb_totals totals, size_t count)
{
    return (sb_stats){totals.min, totals.max, (double)totals.sum, (double)totals.squares,
                      (uint32_t)count};
}

#endif
