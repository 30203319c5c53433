/* Join records into gap-free runs, and runs into longer ones. */
#ifndef SEEDBEAM_RUNS_H
#define SEEDBEAM_RUNS_H

#include "row.h"
#include "total.h"

#define SB_RUN_FIELDS(X)                                                                           \
    X(int64_t, start, "i8")                                                                        \
    X(int64_t, end, "i8")         /* the last sample */                                            \
    X(int64_t, due, "i8")         /* when the next sample is due, leap seconds aside */            \
    X(int64_t, leap, "i8")        /* how much earlier a leap second may make it */                 \
    X(int64_t, offset, "i8")                                                                       \
    X(int64_t, end_offset, "i8")                                                                   \
    X(int64_t, sample_count, "i8")                                                                 \
    X(int64_t, record_count, "i8")                                                                 \
    X(int64_t, counted, "i8")                                                                      \
    X(double, rate, "f8")         /* in hertz, of the first record; 0 if no time series */         \
    X(double, last_rate, "f8")                                                                     \
    X(double, min, "f8")                                                                           \
    X(double, max, "f8")                                                                           \
    X(double, mean, "f8")                                                                          \
    X(double, rms, "f8")                                                                           \
    X(sb_total, sum, "V48")                                                                        \
    X(sb_total, sum_squares, "V48")                                                                \
    X(uint32_t, series, "u4")                                                                      \
    X(uint32_t, publication_version, "u4")

typedef struct { SB_RUN_FIELDS(SB_MEMBER) } sb_run;

typedef struct {
    double time_tolerance; /* in seconds; if negative, half a sample */
    double rate_tolerance; /* relative to the run's first record */
    const int64_t *leap_seconds;
    size_t leap_second_count;
    size_t series_count;
} sb_run_rules;

/* Each returns the number of runs, or -1 if memory ran out or a series is out of range. */
ptrdiff_t sb_find_runs(const sb_run_rules *rules, const sb_row *rows, size_t count, sb_run *runs);
ptrdiff_t sb_merge_runs(const sb_run_rules *rules, sb_run *runs, size_t count);

/* A row's samples per second, or 0 if it holds no time series. */
double sb_hertz(const sb_row *row);

/* The time of the sample at an index, in a row that holds a time series. */
int64_t sb_sample_time(const sb_row *row, double index);

#endif
