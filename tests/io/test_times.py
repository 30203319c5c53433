import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.times import LEAP_SECONDS, format_time, parse_time


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2020-03-01", "2020-03-01T00:00:00.000000Z"),
        ("2013", "2013-01-01T00:00:00.000000Z"),
        ("2013-02", "2013-02-01T00:00:00.000000Z"),
        ("2020,003,01", "2020-01-03T01:00:00.000000Z"),
        ("2020,3,01:30", "2020-01-03T01:30:00.000000Z"),
        ("2020,061", "2020-03-01T00:00:00.000000Z"),
        ("2020,61,12:30", "2020-03-01T12:30:00.000000Z"),
        (" 2020-03-01 12:30:05.25 ", "2020-03-01T12:30:05.250000Z"),
        ("20200301T123005Z", "2020-03-01T12:30:05.000000Z"),
        ("2020-03-01T01:00:00+02:00", "2020-02-29T23:00:00.000000Z"),
        ("1969-12-31T23:59:59.123456789Z", "1969-12-31T23:59:59.123456789Z"),
    ],
)
def test_times_are_read_as_people_type_them(typed, meant):
    assert format_time(parse_time(typed)) == meant


@pytest.mark.parametrize(
    "typed",
    [
        "",
        "2013-13",
        "2013,02",
        "2020,03,01",
        "2020,3,1,12,00",
        "01/02/2020",
        "2021,366",
        "2020-02-30",
        "2020-03-01T25:00",
    ],
)
def test_a_mistyped_time_says_what_is_expected(typed):
    with pytest.raises(UsageError, match="write 2020-03-01"):
        parse_time(typed)


def test_the_leap_table_has_all_27_seconds():
    assert len(LEAP_SECONDS) == 27
    assert LEAP_SECONDS[0] == parse_time("1972-07-01")
    assert LEAP_SECONDS[-1] == parse_time("2017-01-01")
