"""Where extents begin and end, and their statistics."""

import math
from fractions import Fraction

import numpy as np
import pytest

from seedbeam.io.archive.settings import Settings
from seedbeam.io.times import parse_time
from support.archives import convert
from support.judge import judge
from support.records import FLOAT32, FLOAT64, TEXT, b100, record, series


def counts(tmp_path, *records, **options):
    return [row["sample_count"] for row in convert(tmp_path, b"".join(records), **options).extents]


def at(second, ticks=0, **options):
    return record(time=(2020, 61, 0, 0, second, ticks), **options)


@pytest.mark.parametrize(
    ("second", "ticks", "expected"),
    [(10, 0, [20]), (10, 5000, [20]), (10, 5001, [10, 10]), (9, 5000, [20]), (9, 4999, [10, 10])],
)
def test_a_tear_of_more_than_half_a_sample_ends_an_extent(tmp_path, second, ticks, expected):
    assert counts(tmp_path, at(0), at(second, ticks)) == expected


def test_the_tolerance_can_be_given_in_seconds(tmp_path):
    assert counts(tmp_path, at(0), at(12), at(25), settings=Settings(time_tolerance=2)) == [20, 10]


@pytest.mark.parametrize("split_size", [None, 512])
def test_a_creeping_rate_is_judged_against_the_first_record(tmp_path, split_size):
    records = [at(10 * i, after=[b100(1 + 6e-5 * i)]) for i in range(4)]
    assert counts(tmp_path, *records, split_size=split_size) == [20, 20]


def test_versions_are_never_merged_and_do_not_break_each_other(tmp_path):
    records = at(0), at(10, quality=b"Q"), at(10), at(20, quality=b"Q")
    extents = convert(tmp_path, b"".join(records)).extents
    assert [(e["publication_version"], e["sample_count"]) for e in extents] == [(2, 20), (3, 20)]


def test_interleaved_channels_span_from_their_first_record_to_their_last(tmp_path):
    north, east = series(3, codes="XX.A..BHN"), series(3, codes="XX.A..BHE")
    result = convert(tmp_path, b"".join(n + e for n, e in zip(north, east, strict=True)))
    for extent in result.extents:
        held = judge(result.data[extent["byte_offset"] :][: extent["byte_length"]])
        assert [each.source_id == extent["source_id"] for each in held] == [1, 0, 1, 0, 1]
    assert [extent["channel"] for extent in result.extents] == ["BHE", "BHN"]


def test_records_without_a_time_series_are_indexed_and_break_nothing(tmp_path):
    log = record(b"hello", encoding=TEXT, rate=(0, 0), codes="XX.TEST..LOG")
    extents = convert(tmp_path, at(0) + at(3, samples=()) + log + at(10)).extents
    found = [(e["channel"], e["sample_rate"], e["sample_count"], e["max"]) for e in extents]
    assert found == [("BHZ", 1, 20, 9), ("BHZ", 0, 0, None), ("LOG", 0, 5, None)]


@pytest.mark.parametrize(
    ("times", "flags", "end"),
    [
        ([(2016, 366, 23, 59, 55), (2017, 1, 0, 0, 4)], 0, "2017-01-01T00:00:13"),
        ([(2016, 366, 23, 59, 55), (2017, 1, 0, 0, 5)], 0, "2017-01-01T00:00:14"),
        (
            [(2016, 366, 23, 59, 50), (2016, 366, 23, 59, 60), (2017, 1, 0, 0, 9)],
            0,
            "2017-01-01T00:00:18",
        ),
        ([(2016, 366, 23, 59, 51), (2017, 1, 0, 0, 0)], 0, "2017-01-01T00:00:09"),
        ([(2016, 366, 23, 59, 55)], 0, "2017-01-01T00:00:03"),
        ([(2030, 181, 23, 59, 55), (2030, 182, 0, 0, 4)], 0x10, "2030-07-01T00:00:13"),
        ([(2030, 181, 23, 59, 55), (2030, 182, 0, 0, 6)], 0x20, "2030-07-01T00:00:15"),
    ],
)
def test_a_leap_second_is_no_gap_or_overlap(tmp_path, times, flags, end):
    first, *others = ((*time, 0) for time in times)
    source = record(time=first, flags=(flags, 0, 0)) + b"".join(record(time=t) for t in others)
    result = convert(tmp_path, source)
    for (extent,) in (result.extents, convert(tmp_path, result.data).extents):
        assert extent["end_time"] == parse_time(end)


def test_the_same_overlap_on_an_ordinary_day_is_one(tmp_path):
    records = record(time=(2015, 365, 23, 59, 55, 0)), record(time=(2016, 1, 0, 0, 4, 0))
    assert counts(tmp_path, *records) == [10, 10]


def test_statistics_hold_at_the_limits_of_32_bits(tmp_path):
    samples = [2**31 - 1] * 9 + [-(2**31)]
    (extent,) = convert(tmp_path, at(0, samples=samples) + at(10, samples=samples)).extents
    assert (extent["min"], extent["max"], extent["mean"]) == (
        -(2**31),
        2**31 - 1,
        sum(samples) / 10,
    )
    assert extent["rms"] == pytest.approx(math.sqrt(sum(x * x for x in samples) / 10), rel=1e-15)


def test_statistics_leave_out_nans(tmp_path):
    (extent,) = convert(tmp_path, at(0, samples=[3, math.nan, -4], encoding=FLOAT32)).extents
    assert [extent[name] for name in ("min", "max", "mean", "rms")] == [-4, 3, -0.5, 12.5**0.5]


def test_sums_of_floats_do_not_depend_on_the_split(tmp_path):
    random = np.random.default_rng(1)
    values = random.normal(size=40) * 10.0 ** random.integers(-30, 30, 40)
    source = b"".join(at(i, samples=[value], encoding=FLOAT64) for i, value in enumerate(values))
    means = {
        convert(tmp_path, source, split_size=size).extents[0]["mean"] for size in (None, 700, 3000)
    }
    assert list(means) == [pytest.approx(float(sum(map(Fraction, values)) / 40), rel=1e-15)]
