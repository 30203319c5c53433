import numpy as np
import pytest

from seedbeam.io.index.spans import (
    SPAN,
    as_spans,
    find_gaps,
    find_overlaps,
    merge_spans,
    summarise_spans,
)
from seedbeam.io.index.tables import EXTENTS
from seedbeam.io.times import SECOND


def extents(*rows):
    """From (start, end[, rate[, version[, source id]]]), with times in seconds."""
    full = [(*row, *(1.0, 1, "A")[len(row) - 2 :]) for row in rows]
    table = EXTENTS.from_rows(
        dict(zip(SPAN, (name, version, rate, round(a * SECOND), round(b * SECOND)), strict=True))
        for a, b, rate, version, name in full
    )
    return as_spans(table)


def times(table, name="A"):
    columns = (table[column].cast("int64").to_numpy() / SECOND for column in SPAN[3:])
    names = table["source_id"].to_pylist()
    return [(a, b) for each, a, b in zip(names, *columns, strict=True) if each == name]


def runs(mask):
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))


@pytest.mark.parametrize("seed", range(20))
def test_every_view_agrees_with_counting_the_samples(seed):
    random = np.random.default_rng(seed)
    rows = [
        (start, start + int(random.integers(25)), 1.0, 1, random.choice(["C", "A", "B"]))
        for start in random.integers(0, 300, 60).tolist()
    ]
    table = extents(*rows)
    for name in "ABC":
        held = np.zeros(400, int)
        for start, end, *_ in (row for row in rows if row[4] == name):
            held[start : end + 1] += 1
        spans = runs(held > 0)
        assert times(merge_spans(table), name) == spans
        assert times(find_overlaps(table), name) == runs(held > 1)
        assert times(find_gaps(table), name) == [
            (spans[i][1], spans[i + 1][0]) for i in range(len(spans) - 1)
        ]
        summary = summarise_spans(merge_spans(table))
        assert times(summary, name) == [(spans[0][0], spans[-1][1])]
        assert summary["span_count"]["ABC".index(name)].as_py() == len(spans)


@pytest.mark.parametrize(
    ("start", "tolerance", "gaps", "overlaps"),
    [(10.5, None, 0, 0), (10.51, None, 1, 0), (9.5, None, 0, 0), (9.49, None, 0, 1), (12, 2, 0, 0)],
)
def test_a_tear_counts_beyond_the_tolerance(start, tolerance, gaps, overlaps):
    table = extents((0, 9), (start, 20))
    assert len(merge_spans(table, tolerance)) == 1 + gaps
    assert len(find_gaps(table, tolerance)) == gaps
    assert len(find_overlaps(table, tolerance)) == overlaps


def test_another_version_or_rate_is_another_span_but_fills_a_gap():
    table = extents((0, 9), (10, 19, 1.0, 4), (20, 29.5, 2.0), (30, 39), (40, 49, 1.00001))
    assert times(merge_spans(table)) == [(0, 9), (10, 19), (20, 29.5), (30, 49)]
    assert times(find_gaps(table)) == []


def test_rows_without_a_time_series_have_no_gaps_and_fill_none():
    table = extents((0, 9), (12, 12, 0.0), (12, 12, 0.0), (90, 90, 0.0), (20, 29))
    assert times(merge_spans(table)) == [(0, 9), (12, 90), (20, 29)]
    assert times(find_gaps(table)) == [(9, 20)]
    assert times(find_overlaps(table)) == []


def test_times_five_centuries_apart_have_a_gap():
    assert times(find_gaps(extents((-8e9, -8e9), (9e9, 9e9)))) == [(-8e9, 9e9)]


@pytest.mark.parametrize("view", [merge_spans, summarise_spans, find_gaps, find_overlaps])
def test_no_extents_give_no_rows(view):
    assert view(extents()).select(SPAN).equals(extents().select(SPAN))
