"""The scale of a response: its curve, its polynomial and its stage 0 against each other."""

import math
from dataclasses import replace

import numpy as np
import pytest

from seedbeam.io.metadata.model import (
    Coefficients,
    Gain,
    Polynomial,
    Response,
    Stage,
    Transfer,
    Units,
)
from seedbeam.io.problems import Code
from seedbeam.io.response.checks import check_epoch
from seedbeam.io.response.evaluation import apply_polynomial, evaluate
from seedbeam.io.response.gains import curve_ratio
from seedbeam.io.response.summary import summarise
from seedbeam.io.sources.metadata import parse_metadata
from support import volumes
from support.responses import (
    AVERAGER,
    COUNTS,
    DIGITISER,
    SEISMOMETER,
    VOLTS,
    channel,
    stationxml,
    worked_example,
)

THOUSAND = replace(DIGITISER, gain=Gain(1000.0, 1.0), decimation=None)


def codes(epoch):
    return [problem.code for problem in check_epoch(epoch)]


def exported(epoch):
    return next(parse_metadata(stationxml(epoch), "export").channels())


def overall(value, unit, first="M/S", frequency=1.0):
    sensor = Stage(1, Coefficients(Transfer.RADIANS), Units(first), VOLTS, Gain(4e5, 1.0))
    return channel(response=Response((sensor, THOUSAND), Gain(value, frequency), None, Units(unit)))


def polynomial(gain, series=None, terms=(0.0, 0.05), sensitivity=None):
    sensor = Stage(1, Polynomial(terms), Units("M"), VOLTS, gain and Gain(gain, 1.0))
    stage_zero = sensitivity and Gain(sensitivity, 1.0), series and Polynomial(series)
    return channel(response=Response((sensor, THOUSAND), *stage_zero, Units("M"), COUNTS))


def test_an_unscaled_filter_is_named_though_the_gains_agree():
    iir = Coefficients(Transfer.DIGITAL, (1.0, 2.0, 1.0), (1.0, -1.6, 0.7))
    epoch = worked_example(third=replace(AVERAGER, filter=iir))
    z = np.exp(-2j * np.pi / 40)
    assert curve_ratio(epoch) == pytest.approx(abs((1 + z) ** 2 / (1 - 1.6 * z + 0.7 * z**2)), 1e-4)
    (problem,) = check_epoch(epoch)
    assert (problem.code, "stage 3" in problem.message) == (Code.CURVE_MISMATCH, True)


def test_the_ratio_is_of_magnitudes_and_needs_something_to_compare():
    assert curve_ratio(worked_example(sensitivity=-1.25439e5)) == pytest.approx(1000, 1e-4)
    assert curve_ratio(overall(4e5, "M/S", frequency=50.0)) == pytest.approx(1000)
    curved = polynomial(None, (0.0, 5e-5, 1e-6), (0.0, 0.05, 1.0))
    assert [*map(curve_ratio, (worked_example(sensitivity=None), curved))] == pytest.approx(
        [1, 1], 0.01
    )
    assert curve_ratio(channel(sensitivity=5.0)) is curve_ratio(channel()) is None


@pytest.mark.parametrize("transfer", [Transfer.RADIANS, Transfer.HERTZ])
def test_a_fir_filter_that_is_typed_analogue_is_read_as_digital(transfer):
    epoch = worked_example(
        third=replace(AVERAGER, filter=replace(AVERAGER.filter, transfer=transfer))
    )
    assert codes(epoch) == [Code.FIR_TYPED_ANALOGUE]
    assert summarise(epoch).response_id == summarise(worked_example()).response_id


def test_an_analogue_differentiator_stays_analogue():
    stage = replace(SEISMOMETER, filter=Coefficients(Transfer.HERTZ, (0.0, 1.0)))
    assert evaluate(channel(stage), 2.0) == pytest.approx(300j)


@pytest.mark.parametrize(
    ("epoch", "expected"),
    [
        (overall(0.4, "nm/s"), 4e8),
        (overall(4e17, "M/S", "NM/S"), 4e17),
        (overall(4e10, "hPa", "Pa"), 4e8),
        (overall(4e8 * math.tau, "M"), 4e8),
    ],
)
def test_stage_zero_is_scaled_by_its_own_unit(epoch, expected):
    for each in (epoch, exported(epoch)):
        assert (summarise(each).sensitivity, curve_ratio(each)) == pytest.approx((expected, 1))
        assert codes(each) == []


def test_the_same_number_in_two_units_is_a_mismatch():
    assert curve_ratio(overall(4e8, "nm/s")) == pytest.approx(1e-9)
    assert codes(overall(4e8, "nm/s")) == [Code.SENSITIVITY_MISMATCH]


@pytest.mark.parametrize(("stated", "expected"), [(1e3, [Code.BROKEN_UNIT_CHAIN]), (1e-6, [])])
def test_the_gains_tell_the_unit_of_stage_zero_in_seed_where_it_has_none(stated, expected):
    stages = [volumes.poles_zeros(), volumes.gain(1, 1e3), volumes.gain(0, stated)]
    identifier = volumes.channel().replace(b"~001", b"~009", 1)
    dictionary = [*volumes.dictionary(), volumes.unit(9, "NM/S")]
    volume = volumes.volume([volumes.station(), identifier, *stages], abbreviations=dictionary)
    (epoch,) = parse_metadata(volume, "volume").channels()
    assert (summarise(epoch).sensitivity, codes(epoch)) == (pytest.approx(1e3), expected)


@pytest.mark.parametrize(
    ("epoch", "slope", "expected"),
    [
        (polynomial(20.0, (0.0, 5e-5)), 2e4, []),
        (polynomial(20.0, sensitivity=2e4), 2e4, []),
        (polynomial(20.0), 2e4, [Code.INCOMPLETE_RESPONSE]),
        (polynomial(20.0, (0.0, 2.5e-6)), 4e5, []),
        (polynomial(3.0), 6e4, []),
    ],
)
def test_the_gain_of_a_polynomial_counts_once(epoch, slope, expected):
    assert codes(epoch) == expected
    for each in (epoch, exported(epoch)):
        assert (summarise(each).sensitivity, evaluate(each, 0.5)) == pytest.approx((slope, slope))
        assert apply_polynomial(each, slope) == pytest.approx(1)


@pytest.mark.parametrize(
    "epoch",
    [
        polynomial(None, (0.0, 5e-4)),
        polynomial(None, (3.0, 5e-5)),
        polynomial(None, (0.0, 5e-5), sensitivity=7e4),
        polynomial(None, (0.0, 5e-5, 1e-3), (0.0, 0.05, 1.0)),
    ],
)
def test_an_overall_polynomial_is_compared_with_the_stages_and_the_sensitivity(epoch):
    assert codes(epoch) == [Code.POLYNOMIAL_MISMATCH]
