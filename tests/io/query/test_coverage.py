"""Coverage, merged gaps and windows, judged by a grid of seconds."""

import random
from itertools import pairwise

import pytest

from seedbeam.io import open_archive
from seedbeam.io.errors import UsageError
from seedbeam.io.times import SECOND
from support.indexes import extent, write_index

DAY = 86_400


def seconds(table):
    starts, ends = (table[name].cast("int64").to_pylist() for name in ("start_time", "end_time"))
    return [(start / SECOND, end / SECOND) for start, end in zip(starts, ends, strict=True)]


def shares(table):
    return table["coverage"].to_pylist()


def test_coverage_counts_each_period_once_whatever_its_quality_or_rate(tmp_path):
    chance, rows, covered = random.Random(0), [], set()
    for _ in range(25):
        first, count, period = (
            chance.randrange(0, 900, 4),
            chance.randint(1, 12),
            chance.choice([1, 4]),
        )
        last, version = first + (count - 1) * period, chance.choice([1, 2])
        rows.append(extent("XX.A..BHZ", first, last, rate=1 / period, version=version))
        covered.update(range(first, last + period))
    write_index(tmp_path, extents=rows, parts=2)
    windows = sorted(
        {(n := chance.randrange(-50, 950), n + chance.randint(1, 300)) for _ in rows * 4}
    )
    bulk = [("XX", "A", "", "BHZ", start * SECOND, end * SECOND) for start, end in windows]
    found = open_archive(tmp_path).coverage(windows=bulk)
    assert seconds(found) == windows
    assert shares(found) == [len(covered & {*range(a, b)}) / (b - a) for a, b in windows]


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    spans = [(0, 9), (15, 19), (40, 49), (50 * DAY, 50 * DAY + 9), (900 * DAY, 900 * DAY + 9)]
    rows = [extent("XX.A..BHZ", *span) for span in spans]
    rows += [extent("XX.B..BHZ", 0, 9), extent("XX.A..LOG", 5, 5, rate=0)]
    write_index(dest := tmp_path_factory.mktemp("gappy"), extents=rows, parts=3)
    return open_archive(dest)


def test_a_channel_with_nothing_in_the_window_has_a_coverage_of_0(gappy):
    assert shares(gappy.coverage((), 45 * SECOND, 55 * SECOND)) == [0.5, 0]
    assert shares(gappy.coverage("XX.B..BHZ", 2000 * DAY * SECOND)) == [0]
    assert shares(gappy.coverage("XX.B..BHZ", "0001-01-01", "1970-01-01")) == [0]


def test_an_open_window_ends_with_the_channels_data(gappy):
    found = gappy.coverage(end=20 * SECOND)
    assert (seconds(found), shares(found)) == ([(0, 20), (0, 20)], [0.75, 0.5])
    assert (seconds(found := gappy.coverage("XX.B")), shares(found)) == ([(0, 10)], [1])
    assert gappy.coverage(windows=["XX B * * 1600-01-01 2599-12-31T23:59:59"]) == found


@pytest.mark.parametrize(("merge_gaps", "merged"), [(5.9, False), (6, True)])
def test_gaps_are_merged_by_the_time_between_their_samples(gappy, merge_gaps, merged):
    def view(name, start=0, end=30):
        method = getattr(gappy, name)
        return method("XX.A..BHZ", start * SECOND, end * SECOND, merge_gaps=merge_gaps)

    assert seconds(view("spans")) == ([(0, 19)] if merged else [(0, 9), (15, 19)])
    assert seconds(view("spans", 12, 13)) == [(12, 13)] * merged
    assert view("extent")["span_count"].to_pylist() == [2 - merged]
    assert seconds(view("gaps")) == [(9, 15)] * (not merged) + [(19, 30)]
    assert shares(view("coverage")) == [(20 if merged else 15) / 30]


@pytest.mark.parametrize("merge_gaps", [-1, float("nan"), float("inf")])
def test_merge_gaps_must_be_seconds(gappy, merge_gaps):
    with pytest.raises(UsageError, match="--merge-gaps must be"):
        gappy.spans(merge_gaps=merge_gaps)


@pytest.mark.parametrize("select", ["XX.A..BHZ", "XX.*..BHZ"])
def test_a_gap_is_found_however_far_its_samples_are(gappy, select):
    for first, last in pairwise([1, 2, 25, 26, 400, 401]):
        found = gappy.gaps(select, first * DAY * SECOND, last * DAY * SECOND)
        cut = [(26, 50), (50 + 9 / DAY, 400)] if first == 26 else [(first, last)]
        assert seconds(found) == [pytest.approx((a * DAY, b * DAY), abs=1e-3) for a, b in cut]


def test_each_view_is_cut_to_the_windows_with_their_ends(gappy):
    times = [(2, 5), (4, 15), (30, 35)]
    bulk = [("XX", "A", "--", "BHZ", a * SECOND, b * SECOND) for a, b in times]
    assert seconds(gappy.spans(windows=bulk)) == [(2, 9), (15, 15)]
    assert seconds(gappy.gaps(windows=bulk)) == [(9, 15), (30, 35)]
    assert seconds(gappy.extent(start=3 * SECOND, windows=bulk)) == [(3, 15)]
    assert seconds(gappy.overlaps(windows=bulk)) == []
