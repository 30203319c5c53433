"""The report's totals and strips, against counting the samples."""

from dataclasses import replace

import numpy as np
import pytest

from seedbeam.io import spool
from seedbeam.io.index.spans import sweep
from seedbeam.io.index.tables import EARLIEST, EXTENTS, LATEST
from seedbeam.io.report import availability
from seedbeam.io.report.availability import Cell, read_channels
from seedbeam.io.times import SECOND
from support import indexes
from support.indexes import extent, write_index


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr(indexes, "TABLES", [replace(EXTENTS, row_group_rows=4)])
    monkeypatch.setattr(spool, "HELD_ROWS", 1)
    monkeypatch.setattr(spool, "_READ_ROWS", 1)
    monkeypatch.setattr("seedbeam.io.index.spans._SPOOL_SCALE", 4)


def count_runs(mask):
    return int(np.count_nonzero(np.diff(mask, prepend=False, append=False))) // 2


def cells(channel):
    return np.repeat(channel.strip[::2], channel.strip[1::2])


@pytest.mark.parametrize("seed", range(8))
def test_totals_do_not_depend_on_where_parts_and_row_groups_end(seed, tmp_path, small_steps):
    random = np.random.default_rng(seed)
    held, rows = np.zeros((2, 2, 500), int), []
    for station, version, start, length in random.integers(0, (2, 2, 460, 30), (90, 4)).tolist():
        held[station, version, start : start + length + 1] += 1
        rows.append(extent(f"XX.S{station}..BHZ", start, start + length, version=version + 1))
    channels = read_channels(write_index(tmp_path, extents=rows, parts=1 + seed % 3), None)
    for channel, versions in zip(channels, held, strict=True):
        first, *_, last = np.flatnonzero(versions.any(0))
        absent = ~versions.any(0)[first:last]
        assert (channel.first, channel.last) == (first * SECOND, last * SECOND)
        assert (channel.gaps, channel.missing) == (count_runs(absent), absent.sum())
        assert channel.overlaps == sum(count_runs(each > 1) for each in versions)


def test_a_step_holds_few_of_the_extents(tmp_path, small_steps):
    rows = [extent("XX.A..BHZ", 10 * index, 10 * index + 5) for index in range(100)]
    steps = list(sweep(write_index(tmp_path, extents=rows, parts=2), None))
    assert max(len(step.extents) for step in steps) <= 12
    assert sum(len(step.gaps) for step in steps) == 99


def test_a_strip_shows_where_each_thing_is(tmp_path):
    spans = [(0, 2005, "r"), (4005, 7005, "r"), (6005, 8005, "r"), (8006, 10_000, None)]
    rows = [extent("XX.A..BHZ", start, end, response=name) for start, end, name in spans]
    (channel,) = read_channels(write_index(tmp_path, extents=rows), None)
    where = {flag: np.flatnonzero(cells(channel) & flag).tolist() for flag in Cell}
    assert where[Cell.DATA] == [*range(201), *range(400, 1000)]
    assert where[Cell.GAP] == [*range(200, 401)]
    assert where[Cell.MOSTLY_GAP] == [*range(201, 400)]
    assert where[Cell.OVERLAP] == [*range(600, 701)]
    assert where[Cell.NO_RESPONSE] == [*range(800, 1000)]


def test_a_minute_a_day_is_told_from_a_minute_lost_a_day(tmp_path):
    days = range(0, 3000 * 86_400, 86_400)
    rows = [extent("XX.A..BHZ", day, day + 60) for day in days]
    rows += [extent("XX.B..BHZ", day, day + 86_340) for day in days]
    sparse, dense = read_channels(write_index(tmp_path, extents=rows), None)
    assert all(cells(sparse) & Cell.MOSTLY_GAP)
    assert not any(cells(dense) & Cell.MOSTLY_GAP)


def test_logs_single_samples_and_the_ends_of_time_are_taken(tmp_path):
    rows = [extent("XX.A..LOG", time, time, rate=0) for time in (0, 5000)]
    rows += [extent("XX.B..BHZ", 7, 7), extent("XX.B..BHZ", 900, 900, rate=0)]
    rows += [
        extent("XX.C..BHZ", 0, 0) | {"start_time": time, "end_time": time}
        for time in (EARLIEST, LATEST)
    ]
    log, single, wide = read_channels(write_index(tmp_path, extents=rows), None)
    assert (log.gaps, log.lacks_response, np.count_nonzero(cells(log))) == (0, False, 2)
    assert (single.first, single.last, single.seconds) == (7 * SECOND, 7 * SECOND, 1)
    assert (wide.gaps, wide.missing) == (1, pytest.approx(2**64 / SECOND))


def test_channels_that_are_not_drawn_are_still_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(availability, "MOST_DRAWN", 1)
    rows = [extent(f"XX.{name}..BHZ", start, start + 5) for name in "AB" for start in (0, 10)]
    channels = read_channels(write_index(tmp_path, extents=rows), None)
    assert [(each.gaps, bool(each.strip)) for each in channels] == [(1, True), (1, False)]
