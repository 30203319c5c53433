/* Year and day of year, to and from days since 1970. */
#ifndef SEEDBEAM_CALENDAR_H
#define SEEDBEAM_CALENDAR_H

#include "row.h"

#define SB_SECOND INT64_C(1000000000)
#define SB_DAY (86400 * SB_SECOND)

static inline int64_t sb_days_before(int year)
{
    int past = year - 1;
    return 365 * past + past / 4 - past / 100 + past / 400 - 719162;
}

static inline int64_t sb_day_of(int64_t time)
{
    return time / SB_DAY - (time % SB_DAY < 0);
}

static inline int sb_year_of(int64_t day)
{
    int year = 1971 + (int)(day * 400 / 146097);
    while (sb_days_before(year) > day)
        year--;
    return year;
}

static inline bool sb_is_in_range(int64_t time)
{
    return time >= sb_days_before(SB_FIRST_YEAR) * SB_DAY &&
           time < sb_days_before(SB_LAST_YEAR + 1) * SB_DAY;
}

/* `clock` points at the hour, minute and second. */
static inline int64_t sb_time(int year, int day, const uint8_t *clock)
{
    int64_t seconds = clock[0] * 3600 + clock[1] * 60 + clock[2];
    return (sb_days_before(year) + day - 1) * SB_DAY + seconds * SB_SECOND;
}

#endif
