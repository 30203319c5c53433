"""Segments follow the clock of their records."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from seedbeam.io.miniseed.build import build_records
from seedbeam.io.miniseed.records import gather
from seedbeam.io.times import SECOND, parse_time
from seedbeam.io.waveforms.segments import to_segments

START, PERIOD = parse_time("2020-03-01"), 10 * SECOND


def drifting(tears, size=100):
    """Records at 0.1 Hz, each some periods later than due, and the time of each sample.

    Sample n has the value n.
    """
    late = np.rint(np.cumsum([0, *tears]) * PERIOD).astype(np.int64)
    times = START + np.arange(len(late) * size) * PERIOD + late.repeat(size)
    values = np.arange(len(times), dtype=np.int32).reshape(-1, size)
    name = "FDSN:XX_TEST__V_H_Z"
    starts = times[::size].tolist()
    parts = [build_records(own, name, at, 0.1) for own, at in zip(values, starts, strict=True)]
    return gather(parts), times


def assert_true(segments, times):
    for each in segments:
        assert np.abs(each.times().astype(np.int64) - times[each.samples]).max() <= PERIOD / 2
    for before, after in pairwise(segments):
        assert after.samples[0] == before.samples[-1] + 1
        period = SECOND / before.sample_rate
        assert abs(after.start_time - before.end_time - period) <= PERIOD / 2 + 2


@pytest.mark.parametrize("tear", [0.4, -0.4, 0.01])
def test_a_steady_drift_gives_one_segment_at_the_true_rate(tear):
    records, times = drifting([tear] * 85)
    (segment,) = to_segments([records])
    assert segment.sample_rate == pytest.approx(10 / (100 + tear), rel=1e-9)
    assert segment.samples.tolist() == list(range(8600))
    assert_true([segment], times)


def test_jitter_leaves_the_nominal_rate():
    (segment,) = to_segments([drifting([0.4, -0.4] * 20)[0]])
    assert segment.sample_rate == 0.1


@pytest.mark.parametrize("size", [1, 2, 50])
@pytest.mark.parametrize("seed", range(3))
def test_a_wandering_clock_is_followed_without_a_gap(seed, size):
    tears = np.random.default_rng(seed).uniform(-0.5, 0.5, 150)
    records, times = drifting([*tears, 0.5, 0.5, 0.5], size)
    segments = to_segments([records])
    assert sum(len(each.samples) for each in segments) == len(times)
    assert len(segments) < len(records) / 2
    assert_true(segments, times)


def test_windows_that_adjoin_share_out_the_samples():
    records, times = drifting([0.3] * 20 + [-0.45] * 20)
    edges = [None, *(START + n * 7777 * SECOND for n in range(1, 6)), None]
    windows = [to_segments([records], start, end) for start, end in pairwise(edges)]
    assert [v for window in windows for s in window for v in s.samples] == list(range(len(times)))
    for window in windows:
        assert_true(window, times)


def test_actual_rates_that_differ_a_little_are_followed():
    records, _ = drifting([0] * 199)
    rows = records.rows.copy()
    rows["rate"][1:] = -10.0009
    period = round(10.0009 * SECOND)
    times = START + np.append(np.arange(100) * PERIOD, 100 * PERIOD + np.arange(19900) * period)
    rows["start"] = times[::100]
    assert_true(to_segments([replace(records, rows=rows)]), times)
