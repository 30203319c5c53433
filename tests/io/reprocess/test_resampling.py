"""The grid, and series put on it: judged by the formulas of their signals."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from seedbeam.io.archive.processing import Processing
from seedbeam.io.reprocess.blocks import Span
from seedbeam.io.reprocess.filtering import filter_blocks
from seedbeam.io.reprocess.fir import design, longest_reach
from seedbeam.io.reprocess.grid import LONGEST_KERNEL, Grid, interpolator
from seedbeam.io.reprocess.resampling import Resampler
from seedbeam.io.times import SECOND, parse_time
from support.motion import MIDNIGHT, block_of, sensor, times_of

ALWAYS = Span(0, 1 << 62)
RATES = [
    *((100, 20), (100, 40), (100, 90), (100, 1), (20, 20), (19.9999, 20)),
    *((20.0001, 20), (40, 100), (0.1, 1), (1, 0.1), (50, 3), (20, 1 / 3)),
]


def resampled(blocks, hertz, span=ALWAYS):
    """The times and the values."""
    processing, rate = Processing.parse("counts", resample=hertz), blocks[0].rate
    fir = design(sensor(), rate, processing, longest_reach(processing, rate))
    resampler = Resampler(Grid.of(hertz), interpolator(rate, hertz), span)
    output = list(resampler.resample(filter_blocks(blocks, fir, None)))
    return np.concatenate([*map(times_of, output)]), np.concatenate([b.samples for b in output])


def sine(times, hertz):
    return np.sin(2 * np.pi * hertz * (times - MIDNIGHT) / SECOND + 1)


def tone(hertz, rate, new_rate, **clock):
    count = round(500 * max(rate / new_rate, 2))
    block = block_of(np.zeros(count), rate, MIDNIGHT + 3_141_593, **clock)
    stretch = 1 + clock.get("tear", 0) / clock.get("record", 1)
    true_times = block.starts[0] - MIDNIGHT + np.arange(count) * block.period * stretch
    return replace(block, samples=np.sin(2 * np.pi * hertz * true_times / SECOND + 1))


def middle(values):
    return values[len(values) // 4 : -len(values) // 4]


@pytest.mark.parametrize(("rate", "new_rate"), RATES)
def test_sines_in_the_passband_agree_with_their_formula(rate, new_rate):
    for share in (0.01, 0.33, 0.71, 0.8):
        hertz = share * min(rate, new_rate) / 2
        times, values = resampled([tone(hertz, rate, new_rate)], new_rate)
        assert np.abs(middle(values - sine(times, hertz))).max() < 2e-5
    assert interpolator(rate, new_rate).reach <= LONGEST_KERNEL


@pytest.mark.parametrize(("rate", "new_rate"), [(a, b) for a, b in RATES if a > 1.01 * b])
def test_aliases_are_down_by_100_decibels(rate, new_rate):
    for hertz in np.geomspace(new_rate / 2, 0.999 * rate / 2, 5):
        _, values = resampled([tone(hertz, rate, new_rate)], new_rate)
        assert np.abs(middle(values)).max() < 1e-5


def test_a_higher_rate_gets_no_images():
    times, values = resampled([tone(19, 40, 100)], 100)
    seconds = 2 * np.pi * 19 * (middle(times) - MIDNIGHT) / SECOND
    _, (left,), *_ = np.linalg.lstsq(np.c_[np.sin(seconds), np.cos(seconds)], middle(values))
    assert np.sqrt(left / len(seconds)) < 1e-5


@pytest.mark.parametrize("tear", [-0.4, 0.002, 0.4])
def test_a_drifting_clock_puts_samples_at_their_true_times(tear):
    times, values = resampled([tone(0.03, 0.1, 0.1, record=100, tear=tear)], 0.1)
    assert set(np.diff(times)) == {10 * SECOND}
    assert np.abs(middle(values - sine(times, 0.03))).max() < 2e-5


@pytest.mark.parametrize(("rate", "new_rate"), [(100, 40), (20, 20), (1, 7)])
def test_blocks_and_spans_leave_no_seams(rate, new_rate):
    random = np.random.default_rng(1)
    whole = block_of(random.normal(size=20_000), rate, MIDNIGHT + 7, record=412, tear=0.1)
    cuts = [0, 1, 2, *np.sort(random.choice(19_000, 30, replace=False)) + 3, 20_000]
    blocks = [whole.part(*ends) for ends in pairwise(cuts)]
    border = whole.time(9_000)
    halves = (resampled(blocks, new_rate, Span(*ends)) for ends in [(0, border), (border, 1 << 62)])
    times, values = map(np.concatenate, zip(*halves, strict=True))
    expected = resampled([whole], new_rate)
    assert np.abs(times - expected[0]).max() <= 1
    assert np.abs(values - expected[1]).max() < 1e-9


def test_a_record_that_an_overlap_has_cut_is_spread_alike_in_any_blocks():
    noise = np.random.default_rng(3).normal(size=1000)
    first = block_of(noise[:220], 20, MIDNIGHT)
    rest = block_of(noise, 20, MIDNIGHT + 10 * SECOND, record=400, tear=0.3).part(20, 1000)
    _, values = resampled([first, rest.part(0, 100), rest.part(100, 980)], 20)
    assert np.abs(values - resampled([first, rest], 20)[1]).max() < 1e-9


def test_samples_on_the_grid_stay_as_they_are():
    samples = np.random.default_rng(2).integers(-5, 5, 1000)
    times, values = resampled([block_of(samples, 20, MIDNIGHT)], 20)
    assert (times[0], values.tolist()) == (MIDNIGHT, samples.tolist())


@pytest.mark.parametrize("count", [1, 2, 3, 50, 1000])
@pytest.mark.parametrize("new_rate", [5, 50])
def test_a_line_is_kept_up_to_the_ends_of_any_run(count, new_rate):
    times, values = resampled([block_of(1e6 + np.arange(count), 20, MIDNIGHT)], new_rate)
    assert len(times) == (count - 1) * new_rate // 20 + 1
    assert np.abs(values - 1e6 - (times - MIDNIGHT) * 20 / SECOND).max() < 1e-3


def test_the_grid_passes_over_a_leap_second():
    midnight = parse_time("2017-01-01")
    block = block_of(np.arange(2000.0), 20, midnight - 53 * SECOND, record=200)
    block = replace(block, starts=block.starts - SECOND * (block.starts > midnight))
    times, values = resampled([block], 20)
    assert set(np.diff(times)) == {SECOND // 20}
    assert values.tolist() == [*range(1060), *range(1080, 2000)]


@pytest.mark.parametrize("year", ["1931", "2024", "2200"])
@pytest.mark.parametrize("rate", ["3", "19.9999", "1/3", "1024", "0.1", "0.0001"])
def test_the_grid_is_exact_decades_from_1970(year, rate):
    grid, period = Grid.of(float(Fraction(rate))), SECOND / Fraction(rate)
    start = parse_time(f"{year}-06-01T01:02:03.456")
    first, steps = grid.indices(Span(start, start + 10**14)).start, np.array([0, 1, 2, 54_321])
    exact = [(first + step) * period for step in steps.tolist()]
    times = grid.times(first, steps)
    assert exact[0] - period < start <= times[0]
    assert all(2 * abs(a - b) <= 1 for a, b in zip(times.tolist(), exact, strict=True))
    assert grid.nearest(times + 3).tolist() == times.tolist()
