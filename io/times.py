"""Times as integer nanoseconds since 1970 that, like POSIX times, do not count leap seconds."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta

from .errors import UsageError

MICROSECOND, SECOND = 1_000, 1_000_000_000
DAY = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS_WITH_JUNE_LEAP = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_YEARS_WITH_DECEMBER_LEAP = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)

#: The midnight that follows each leap second.
LEAP_SECONDS = tuple(
    sorted(
        calendar.timegm((year, month, 1, 0, 0, 0)) * SECOND
        for year, month in [(year, 7) for year in _YEARS_WITH_JUNE_LEAP]
        + [(year + 1, 1) for year in _YEARS_WITH_DECEMBER_LEAP]
    )
)

_TYPED_TIME = re.compile(
    r"""(?: (?P<year>\d{4}) [,.-] (?P<day>\d{3}) | (?P<seed_year>\d{4}) , (?P<seed_day>\d{1,2})
          | (?P<y>\d{4}) [-/] (?P<m>\d\d?) [-/] (?P<d>\d\d?) | (?P<compact>\d{8}) )
        (?: [T\s,]+ (?P<hour>\d\d?) (?: [:,]? (?P<minute>\d\d)
            (?: [:,]? (?P<second>\d\d) (?: [.,] (?P<fraction>\d{1,9}) )? )? )? )?
        \s* (?: Z | UTC | (?P<sign>[+-]) (?P<zone_hour>\d\d) (?: :? (?P<zone_minute>\d\d) )? )?""",
    re.VERBOSE | re.IGNORECASE,
)
_YEAR_OR_MONTH = re.compile(r"(\d{4})(?:[-/](\d\d?))?")
#: SEED's year, day and hour, or ObsPy's year, month and day. SEED would write day 2 as 002.
_TWO_READINGS = re.compile(
    r"\d{4},(?:0?[1-9]|1[0-2]),\s*(?:0?[1-9]|[12]\d|3[01])(?![\d:])|\d{4},0\d\Z"
)


def from_day_of_year(
    year: int, day: int, hour: int = 0, minute: int = 0, second: int = 0, nanosecond: int = 0
) -> int:
    """Join SEED's calendar fields. A field that is too large carries into the next."""
    days = date(year, 1, 1).toordinal() - _EPOCH.toordinal() + day - 1
    return days * DAY + (hour * 3600 + minute * 60 + second) * SECOND + nanosecond


def to_datetime(time: int) -> datetime:
    """The same instant, cut to the microsecond."""
    return _EPOCH + timedelta(microseconds=time // 1000)


def format_time(time: int) -> str:
    """ISO 8601 in UTC, with six decimals, or nine where they are needed."""
    nanoseconds = f"{time % 1000:03}" if time % 1000 else ""
    return f"{to_datetime(time).isoformat(timespec='microseconds')[:26]}{nanoseconds}Z"


def parse_time(text: str) -> int:
    """Read a time as people type it. Without a zone it is UTC. A year or a month is its start."""
    typed = text.strip()
    if part := _YEAR_OR_MONTH.fullmatch(typed):
        typed = f"{part[1]}-{part[2] or 1}-1"
    match = _TYPED_TIME.fullmatch(typed)
    try:
        if _TWO_READINGS.match(typed):
            raise ValueError("a month or a day of the year may follow the year")
        if match is None:
            raise ValueError("not a known form")
        return _midnight(match) + _time_of_day(match)
    except ValueError as error:
        raise UsageError(
            f"{text!r} is not a time ({error}); write 2020-03-01, 2020-03-01T12:30:00Z or 2020,061"
        ) from None


def _midnight(match: re.Match[str]) -> int:
    if match["year"] or match["seed_year"]:
        year, day = int(match["year"] or match["seed_year"]), int(match["day"] or match["seed_day"])
        if not 1 <= day <= 365 + calendar.isleap(year):
            raise ValueError(f"{year} has no day {day}")
        return from_day_of_year(year, day)
    if match["compact"]:
        given = date.fromisoformat(match["compact"])
    else:
        given = date(int(match["y"]), int(match["m"]), int(match["d"]))
    return (given.toordinal() - _EPOCH.toordinal()) * DAY


def _time_of_day(match: re.Match[str]) -> int:
    names = ("hour", "minute", "second", "zone_hour", "zone_minute")
    hour, minute, second, zone_hour, zone_minute = (int(match[name] or 0) for name in names)
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60 or zone_hour > 23:
        raise ValueError("no such time of day")
    zone = (zone_hour * 3600 + zone_minute * 60) * (-1 if match["sign"] == "-" else 1)
    fraction = int((match["fraction"] or "").ljust(9, "0"))
    return (hour * 3600 + minute * 60 + second - zone) * SECOND + fraction
