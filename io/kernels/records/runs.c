#include <stdlib.h>

#include "calendar.h"
#include "runs.h"
#include "samples.h"

/* Times beyond this are clamped, so that a wild rate cannot overflow them. */
#define LATEST (sb_days_before(SB_LAST_YEAR + 2) * SB_DAY)

/* The runs so far. Those that may still grow are chained by series, one for each version. */
typedef struct {
    const sb_run_rules *rules;
    sb_run *runs;
    size_t count;
    uint32_t *heads, *links; /* an index plus one */
} builder;

double sb_hertz(const sb_row *row)
{
    if (row->sample_count == 0 || row->encoding == SB_TEXT || row->encoding == SB_OPAQUE)
        return 0;
    double rate = row->rate < 0 ? -1 / row->rate : row->rate;
    return isfinite(rate) ? rate : 0;
}

int64_t sb_sample_time(const sb_row *row, double index)
{
    double elapsed = row->rate < 0 ? index * -row->rate * 1e9 : index / row->rate * 1e9;
    if (elapsed >= 0x1p63 || (double)row->start + elapsed >= (double)LATEST)
        return LATEST;
    return row->start + (int64_t)(elapsed + 0.5);
}

/* The midnight after a leap second that the record touches, or 0. */
static int64_t leap_second_within(const sb_run_rules *rules, const sb_row *row, int64_t due)
{
    int64_t from = row->start - (row->second_60 ? SB_SECOND : 0);
    for (size_t i = rules->leap_second_count; i-- > 0 && rules->leap_seconds[i] > from;)
        if (rules->leap_seconds[i] <= due)
            return rules->leap_seconds[i];
    return 0;
}

/* Some clocks follow a leap second at once, some flag it later and some ignore it. So the next
 * record may come a second early, but need not. */
static void allow_for_leap_second(const sb_run_rules *rules, const sb_row *row, sb_run *run)
{
    int64_t midnight = leap_second_within(rules, row, run->due);
    if (midnight == 0 && row->leap_second == 0 && !row->second_60)
        return;
    run->leap = midnight == 0 && row->leap_second < 0 ? -SB_SECOND : SB_SECOND;
    if (midnight == 0 && row->leap_second != 0)
        midnight = (sb_day_of(row->start - (row->second_60 ? SB_SECOND : 0)) + 1) * SB_DAY;
    if (midnight != 0 && run->end >= midnight)
        run->end = run->end - run->leap > run->start ? run->end - run->leap : run->start;
}

static void set_run(const sb_run_rules *rules, const sb_row *row, sb_run *run)
{
    run->start = run->end = run->due = row->start;
    run->leap = 0;
    run->offset = row->offset;
    run->end_offset = row->offset + row->length;
    run->sample_count = row->sample_count;
    run->record_count = 1;
    run->counted = row->counted;
    run->rate = run->last_rate = sb_hertz(row);
    run->min = row->counted ? row->min : INFINITY;
    run->max = row->counted ? row->max : -INFINITY;
    run->sum = sb_total_of(row->sum);
    run->sum_squares = sb_total_of(row->sum_squares);
    run->series = row->series;
    run->publication_version = row->publication_version;
    if (run->rate == 0)
        return;
    run->end = sb_sample_time(row, row->sample_count - 1);
    run->due = sb_sample_time(row, row->sample_count);
    allow_for_leap_second(rules, row, run);
}

static double distance(int64_t a, int64_t b)
{
    return (double)(a > b ? (uint64_t)a - (uint64_t)b : (uint64_t)b - (uint64_t)a);
}

static bool continues(const sb_run_rules *rules, const sb_run *run, const sb_run *next)
{
    double tolerance =
        rules->time_tolerance < 0 ? 0.5e9 / run->last_rate : rules->time_tolerance * 1e9;
    return fabs(next->rate - run->rate) <= rules->rate_tolerance * run->rate &&
           (distance(next->start, run->due) <= tolerance ||
            distance(next->start, run->due - run->leap) <= tolerance);
}

static void extend(sb_run *run, const sb_run *next)
{
    run->end = next->end;
    run->due = next->due;
    run->leap = next->leap;
    run->last_rate = next->last_rate;
    run->end_offset = next->end_offset;
    run->sample_count += next->sample_count;
    run->record_count += next->record_count;
    run->counted += next->counted;
    run->min = next->min < run->min ? next->min : run->min;
    run->max = next->max > run->max ? next->max : run->max;
    sb_total_add(&run->sum, &next->sum);
    sb_total_add(&run->sum_squares, &next->sum_squares);
}

static bool add(builder *b, const sb_run *next)
{
    if (next->series >= b->rules->series_count)
        return false;
    if (next->rate != 0) {
        uint32_t *link = &b->heads[next->series];
        while (*link && b->runs[*link - 1].publication_version != next->publication_version)
            link = &b->links[*link - 1];
        if (*link && continues(b->rules, &b->runs[*link - 1], next)) {
            extend(&b->runs[*link - 1], next);
            return true;
        }
        b->links[b->count] = *link ? b->links[*link - 1] : 0;
        *link = (uint32_t)b->count + 1;
    }
    memmove(&b->runs[b->count++], next, sizeof *next);
    return true;
}

static bool begin(builder *b, size_t capacity)
{
    b->heads = calloc(b->rules->series_count + capacity + 1, sizeof *b->heads);
    b->links = b->heads != NULL ? b->heads + b->rules->series_count : NULL;
    return b->heads != NULL;
}

static ptrdiff_t finish(builder *b, bool sound)
{
    free(b->heads);
    for (sb_run *run = b->runs; run < b->runs + b->count; run++) {
        double counted = run->counted ? (double)run->counted : 1;
        run->mean = sb_total_value(&run->sum) / counted;
        run->rms = sqrt(sb_total_value(&run->sum_squares) / counted);
    }
    return sound ? (ptrdiff_t)b->count : -1;
}

ptrdiff_t sb_find_runs(const sb_run_rules *rules, const sb_row *rows, size_t count, sb_run *runs)
{
    builder b = {.rules = rules, .runs = runs};
    bool sound = begin(&b, count);
    sb_run run = {0};
    for (size_t i = 0; sound && i < count; i++) {
        set_run(rules, &rows[i], &run);
        sound = add(&b, &run);
    }
    return finish(&b, sound);
}

ptrdiff_t sb_merge_runs(const sb_run_rules *rules, sb_run *runs, size_t count)
{
    builder b = {.rules = rules, .runs = runs};
    bool sound = begin(&b, count);
    for (size_t i = 0; sound && i < count; i++)
        sound = add(&b, &runs[i]);
    return finish(&b, sound);
}
