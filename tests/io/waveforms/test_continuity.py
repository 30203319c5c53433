"""The Python rules for continuity and for a sample's time, against the C kernel's."""

import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.index.rows import extent_rows
from seedbeam.io.index.spans import as_spans, find_gaps, find_overlaps
from seedbeam.io.miniseed.records import ROW, Records, hertz
from seedbeam.io.miniseed.runs import Runs
from seedbeam.io.miniseed.timing import elapsed, last_sample_times, sample_times, samples_before
from seedbeam.io.query.fetching import Extent
from seedbeam.io.reprocess.slices import ExtentSlice, runs_of
from seedbeam.io.times import SECOND, parse_time
from seedbeam.io.waveforms.continuity import find_record_runs, merge_runs

LEAP, ORDINARY = parse_time("2017-01-01"), parse_time("2030-07-01")
RATES = st.sampled_from([1.0, 3.0, 20.0, 19.99991, 100.0, 1024.0, 0.1, 1 / 3, -10.0, -300.0])
TOLERANCES = st.sampled_from([None, 0.0, 0.001, 0.3, 2.0])


def records(*rows):
    """From (start, rate, sample count[, leap second flag[, whether it starts at second 60]])."""
    table = np.zeros(len(rows), ROW)
    table["encoding"] = Encoding.INT32
    for row, values in zip(table, rows, strict=True):
        names = ("start", "rate", "sample_count", "leap_second", "second_60")
        for name, value in zip(names, values, strict=False):
            row[name] = value
    return Records(np.empty(0, np.uint8), table, ["FDSN:XX_TEST__B_H_Z"])


def kernel(*rows, tolerance=None):
    return Runs.find(records(*rows), tolerance).merged(tolerance)


@st.composite
def pairs(draw, flags, margins, drifts):
    """A record near a midnight, one that comes about when due or a second off, and a tolerance."""
    rate, count, tolerance = draw(RATES), draw(st.integers(1, 3000)), draw(TOLERANCES)
    midnight, period = draw(st.sampled_from([LEAP, LEAP, ORDINARY])), SECOND / hertz(rate)
    before = draw(st.integers(-2, count + 2) | st.integers(count - 2, count + 1))
    start = midnight - round((before + draw(st.sampled_from([0, 0.25]))) * period)
    second_60 = midnight == LEAP and 0 <= start - midnight < SECOND and draw(st.booleans())
    # Such a record may be the rest of one that was cut at midnight, which the kernel cannot know.
    assume(second_60 or not 0 <= start - LEAP <= period)
    allowed = period / 2 if tolerance is None else tolerance * SECOND
    jitter = draw(st.sampled_from([0, 1, -1])) * (round(allowed) + draw(st.sampled_from(margins)))
    tear = draw(st.sampled_from([0, -1, 1, -2, 2])) * SECOND + jitter
    later = start + round(count * period) + tear
    assume(later > start + (0 if second_60 else SECOND))
    first = (start, rate, count, draw(st.sampled_from(flags)), second_60)
    return first, (later, rate * draw(st.sampled_from(drifts)), 5000), tolerance


@settings(max_examples=500)
@given(pairs(flags=[0, 1, -1], margins=[-1, 0, 1], drifts=[1, 1, 1.00009, 0.99989]))
def test_records_of_two_files_are_merged_as_the_kernel_merges_those_of_one(pair):
    *rows, tolerance = pair
    runs = [run for row in rows[::-1] for run in find_record_runs(records(row), tolerance)]
    ours = [(run.start, run.end) for run in merge_runs(runs, tolerance)]
    assert sorted(ours) == sorted(
        kernel(*rows, tolerance=tolerance).rows[["start", "end"]].tolist()
    )


@settings(max_examples=400)
@given(pairs(flags=[0], margins=[-5, 5], drifts=[1]))
def test_extents_of_two_files_have_a_tear_only_where_the_kernel_finds_one(pair):
    *rows, tolerance = pair
    runs = [kernel(row, tolerance=tolerance) for row in rows]
    first = runs[0].rows[0]
    is_whole = len(kernel(*rows, tolerance=tolerance).rows) == 1
    # The index cannot tell how a record of under a second lies in a leap second.
    assume(is_whole or first["end"] > first["start"] or not first["leap"])
    assume(is_whole or not 0 <= first["end"] - LEAP < SECOND)

    spans = as_spans(extent_rows(runs, ["a", "b"], ["a", "b"]))
    assert (
        len(find_gaps(spans, tolerance)) + len(find_overlaps(spans, tolerance)) == 0
    ) == is_whole

    slices = [
        ExtentSlice("", Extent("", 1, rate, start, end, 1, 0, 0), count, start, end + 1)
        for each in runs
        for rate, start, end, count in each.rows[["rate", "start", "end", "sample_count"]].tolist()
    ]
    assert (len(list(runs_of(slices, tolerance, None))) == 1) == is_whole


def test_a_record_at_second_60_comes_before_those_of_the_next_day():
    rows = [(LEAP + SECOND // 5, 10.0, 50), (LEAP + SECOND // 2, 10.0, 7, 0, True)]
    runs = [run for row in rows for run in find_record_runs(records(row))]
    assert [run.start for run in merge_runs(runs, None)] == [LEAP + SECOND // 2]


def test_a_missing_second_soon_after_a_leap_second_is_a_gap():
    for step in (0, SECOND):
        rows = [(LEAP + (10 * i - 5) * SECOND - step * (i > 0), 1.0, 10) for i in range(4)]
        runs = [kernel(*rows), kernel((rows[-1][0] + 11 * SECOND, 1.0, 10))]
        assert len(find_gaps(as_spans(extent_rows(runs, ["a", "b"], ["a", "b"])))) == 1


@settings(max_examples=300)
@given(
    st.integers(parse_time("1700-01-01"), parse_time("2260-12-31")),
    RATES | st.floats(1e-300, 1e12) | st.floats(-1e300, -1e-6),
    st.integers(1, 2**32 - 1),
)
@example(ORDINARY, 1024.0, 2)
def test_sample_times_are_the_kernels_to_the_nanosecond(start, rate, count):
    (run,) = kernel((start, rate, count)).rows
    assert sample_times(start, rate, count) == run["due"]
    assert 0 <= last_sample_times(records((start, rate, count)).rows)[0] - run["end"] <= run["leap"]


@given(RATES, st.integers(0, 2999), st.integers(-1, 1))
def test_the_sample_at_a_time_is_the_one_that_the_kernel_puts_there(rate, index, shift):
    time = kernel((ORDINARY, rate, index + 1)).rows["end"][0]
    assert samples_before(ORDINARY, rate, 3000, time + shift) == index + (shift > 0)
    assert abs(ORDINARY + elapsed(index, rate) - time) <= 1
