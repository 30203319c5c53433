"""Kernels, and runs put through them in blocks."""

import numpy as np
import pytest

from seedbeam.io.archive.processing import Processing
from seedbeam.io.errors import UsageError
from seedbeam.io.reprocess.blocks import Block
from seedbeam.io.reprocess.filtering import filter_blocks
from seedbeam.io.reprocess.fir import design, longest_reach
from seedbeam.io.reprocess.spectra import backward, forward
from support.motion import BAND, GAIN, RATE, counts, misfit, obspy_motion, sensor


def filtered(samples, processing, cuts=(), taper=400):
    fir = design(sensor(), RATE, processing, longest_reach(processing, RATE, len(samples)))
    clock = np.zeros(1, int)
    parts = np.split(samples.astype(float), cuts)
    blocks = (Block(part, RATE, 1, clock, clock, clock) for part in parts)
    return np.concatenate([block.samples for block in filter_blocks(blocks, fir, taper)])


@pytest.mark.parametrize(
    ("output", "name"), [("displacement", "DISP"), ("velocity", "VEL"), ("acceleration", "ACC")]
)
def test_each_output_agrees_with_obspy(output, name):
    samples = counts(3000)
    theirs = obspy_motion(samples, RATE, sensor(), name, pre_filt=BAND, water_level=None)
    assert misfit(filtered(samples, Processing.parse(output, BAND)), theirs, 0.6) < 1e-3


@pytest.mark.parametrize("level", [6, 20])
def test_a_water_level_is_obspys(level):
    samples, band = counts(3000), (0.005, 0.01, 6, 8)
    theirs = obspy_motion(samples, RATE, sensor(), "VEL", pre_filt=band, water_level=level)
    assert misfit(filtered(samples, Processing.parse("velocity", band, level)), theirs, 0.6) < 3e-3


@pytest.mark.parametrize("band", [BAND, None])
def test_where_blocks_are_cut_does_not_show(band):
    samples, processing = counts(60_000), Processing.parse("displacement", band)
    cuts = np.sort(np.random.default_rng(0).choice(len(samples) - 1, 40, replace=False)) + 1
    assert misfit(filtered(samples, processing, cuts), filtered(samples, processing)) < 1e-9


@pytest.mark.parametrize("size", [4, 256, 1 << 15])
def test_a_product_of_spectra_is_a_convolution(size):
    first, second = np.random.default_rng(size).normal(size=(2, size // 2))
    product = backward(forward(first, size) * forward(second, size), size)
    assert np.allclose(product[:-1], np.convolve(first, second))


def test_an_offset_leaves_nothing_even_at_the_ends():
    motion = filtered(np.full(5000, 8_000_000), Processing.parse("displacement", BAND))
    assert np.abs(motion).max() < 1e-6 / GAIN


@pytest.mark.parametrize("count", [1, 2, 3, 127, 128, 129, 257])
def test_the_shortest_runs_keep_their_length(count):
    motion = filtered(counts(20)[:count], Processing.parse("velocity", BAND))
    assert len(motion) == count
    assert np.isfinite(motion).all()


def test_a_narrower_ramp_gets_a_longer_kernel():
    wide, narrow = (Processing.parse("velocity", (f, 2 * f, 6, 8)) for f in (0.1, 0.005))
    short, long = (
        design(sensor(), RATE, each, longest_reach(each, RATE)) for each in (wide, narrow)
    )
    assert short.settled
    assert long.settled
    assert long.reach >= 16 * short.reach


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pre_filter": "1,2,3"}, "four frequencies"),
        ({"pre_filter": "a,b,c,d"}, "four frequencies"),
        ({"pre_filter": "2,1,3,4"}, "must rise"),
        ({"pre_filter": "-1,1,3,4"}, "must rise"),
        ({"pre_filter": "1,2,3,nan"}, "must rise"),
        ({"water_level": float("nan")}, "decibels"),
        ({"water_level": 60, "sensitivity_only": True}, "no meaning"),
        ({"decimate": 0}, "--decimate is 0"),
        ({"decimate": 2, "resample": 5}, "both set the sample rate"),
        ({"resample": 0}, "--resample is 0"),
        ({"resample": float("nan")}, "--resample is nan"),
        ({"fill_gaps": -1}, "--fill-gaps is -1"),
        ({"trust": "me"}, "choose from stages, sensitivity"),
        ({"output": "pascals"}, "native, counts"),
        ({"output": "counts", "sensitivity_only": True}, "removes no response"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        Processing.parse(**{"output": "velocity"} | options)


def test_the_water_level_is_60_only_without_a_pre_filter():
    assert Processing.parse("velocity").water_level == 60
    assert Processing.parse("velocity", BAND).water_level is None
