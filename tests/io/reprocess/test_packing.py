"""Records of the output keep their sources' clocks, and say which samples were made up."""

from dataclasses import replace

import numpy as np
import pytest

from seedbeam.io.reprocess.blocks import Span
from seedbeam.io.reprocess.gaps import GapFiller
from seedbeam.io.reprocess.packing import pack
from seedbeam.io.times import SECOND
from support.judge import judge
from support.motion import BHZ, MIDNIGHT, at, block_of, times_of

ALWAYS = Span(0, 1 << 62)


def packed(*blocks):
    return judge(b"".join(pack(block, BHZ, {}).buffer.tobytes() for block in blocks))


@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.parametrize("bounds", [(0.4, 0.4), (-0.5, 0.5), (0, 0.01), (-0.5, -0.45)])
def test_each_sample_keeps_its_time_and_no_tear_grows_to_a_gap(bounds, factor):
    block = block_of(np.arange(20_000, dtype="f4"), 0.1, MIDNIGHT, record=100)
    tears = np.random.default_rng(0).uniform(*bounds, 200) * block.period
    block = replace(block, starts=block.starts + np.cumsum(tears.astype(int)))
    parts = (block.part(*ends).every(factor, 0) for ends in [(0, 5001), (5001, 20_000)])
    records, period = packed(*parts), 10 * SECOND * factor
    times = np.concatenate([r.start + np.arange(len(r.samples)) * period for r in records])
    assert np.abs(times - times_of(block)[::factor]).max() <= 0.05 * period
    assert np.abs(np.diff(times) - period).max() <= period / 2


def test_a_steady_clock_gives_full_records():
    records = packed(block_of(np.ones(5000, "f4"), 3, MIDNIGHT, record=100))
    assert len(records) == 5


def filled(gap, longest=1.0, dtype="f8", span=ALWAYS, least=1):
    """A line of 100 a second at 10 Hz, with a gap of some seconds after its first second."""
    before = block_of(np.arange(0, 100, 10).astype(dtype), 10, MIDNIGHT)
    after = block_of((before.samples + 100 + 100 * gap).astype(dtype), 10, at(1 + gap))
    blocks = [replace(before, position=0), replace(after, position=10)]
    return list(GapFiller(longest, None, span, least).fill(blocks))


@pytest.mark.parametrize(("gap", "count"), [(0.06, 1), (0.1, 1), (0.34, 3), (0.37, 4), (1, 10)])
@pytest.mark.parametrize("dtype", ["i4", "f4"])
def test_a_gap_is_filled_on_the_beat_and_no_recorded_sample_moves(gap, count, dtype):
    _, made, after = filled(gap, dtype=dtype)
    assert (made.made_up, made.samples.dtype, made.time(0)) == (True, dtype, at(1))
    assert np.allclose(made.samples, 100 + 10 * np.arange(count))
    assert (after.made_up, after.position, after.time(0)) == (False, 10 + count, at(1 + gap))
    (record,) = packed(made)
    assert record.extra["SEED"]["Processing"]["FilledSamples"] == count
    assert record.extra["FDSN"]["Flags"]["MissingData"]
    assert packed(after)[0].extra == {"SEED": {"Processing": {}}}


def test_a_longer_gap_stays_and_a_tear_is_no_gap():
    assert [each is None for each in filled(1.1)] == [False, True, False]
    assert [each.made_up for each in filled(0.04)] == [False, False]


def test_only_the_made_up_samples_within_the_span_are_written():
    blocks = filled(1, span=Span(at(1.25), at(1.6)))
    assert [(len(b.samples), b.position) for b in blocks[1:4]] == [(3, None), (3, 13), (4, None)]


def test_a_gap_shorter_than_a_period_of_the_output_still_shows():
    assert sum(len(each.samples) for each in filled(0.1, least=5) if each.made_up) == 5
