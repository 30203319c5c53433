from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from scipy import signal

from seedbeam.io.errors import ResponseError
from seedbeam.io.metadata.model import (
    Coefficients,
    Decimation,
    Fir,
    Gain,
    GenericResponse,
    PolesZeros,
    Polynomial,
    Response,
    ResponseList,
    Stage,
    Symmetry,
    Transfer,
    Units,
)
from seedbeam.io.response.evaluation import apply_polynomial, evaluate
from seedbeam.io.response.filters import transfer
from seedbeam.io.response.summary import summarise
from support.responses import (
    AVERAGER,
    DIGITISER,
    SEISMOMETER,
    assert_same_response,
    channel,
    evalresp,
    obspy_responses,
    stationxml,
    worked_example,
)

FREQUENCIES = np.geomspace(0.01, 9, 50)
ONE_HERTZ = np.array([1.0])


def alone(kind, gain=1.0, **fields):
    return channel(Stage(1, kind, Units("PA"), Units("COUNTS"), Gain(gain, 1.0), **fields))


def measuring(unit):
    return worked_example(replace(SEISMOMETER, input_units=Units(unit)))


def test_the_worked_example_comes_out_to_its_printed_digits():
    assert round(abs(transfer(SEISMOMETER.filter, ONE_HERTZ)[0]), 5) == 0.11368
    averaged = transfer(AVERAGER.filter, ONE_HERTZ, 40.0)[0]
    assert (round(averaged.real, 6), round(averaged.imag, 5)) == (0.996925, -0.07846)
    assert round(abs(transfer(Fir(Symmetry.EVEN, (1.0,)), ONE_HERTZ, 40.0)[0]), 4) == 1.9938
    assert f"{summarise(worked_example(sensitivity=None)).sensitivity:.5E}" == "1.25439E+08"
    assert abs(evaluate(worked_example(), 1.0)) == pytest.approx(1.25439e8, rel=1e-5)


@pytest.mark.parametrize("gain_frequency", [0.0, 1.0])
@pytest.mark.parametrize(
    "kind",
    [
        Fir(Symmetry.ODD, (0.1, 0.2, 0.4)),
        Fir(Symmetry.EVEN, (0.2, 0.5)),
        Fir(Symmetry.NONE, (0.6, 0.3, 0.1)),
        Fir(Symmetry.NONE, (-6.0, -3.0, -1.0)),
        Coefficients(Transfer.DIGITAL, (1.0, 2.0, 1.0)),
        Coefficients(Transfer.DIGITAL, (0.2, 0.1), (1.0, -0.7)),
        PolesZeros(Transfer.DIGITAL, 0.3, 1.0, (-0.5 + 0j,), (0.5 + 0.1j, 0.5 - 0.1j)),
        PolesZeros(Transfer.HERTZ, -5.0, 1.0, (), (-5 + 0j,)),
        ResponseList((0.0, 1.0, 3.0, 6.0, 10.0), (1, 2, 3, 2, 1), (0, -10, -40, -70, -90)),
    ],
    ids=repr,
)
def test_each_kind_of_stage_agrees_with_evalresp(kind, gain_frequency):
    epoch = worked_example(third=replace(AVERAGER, filter=kind, gain=Gain(2.0, gain_frequency)))
    (judge,) = obspy_responses(BytesIO(stationxml(epoch))).values()
    for output in ("DISP", "VEL", "ACC", "DEF"):
        expected = evalresp(judge, FREQUENCIES, output)
        assert_same_response(evaluate(epoch, FREQUENCIES, output), expected, output)


@pytest.mark.parametrize(("variable", "turn"), [(Transfer.RADIANS, 2 * np.pi), (Transfer.HERTZ, 1)])
def test_analogue_coefficients_run_from_the_lowest_power(variable, turn):
    epoch = alone(Coefficients(variable, (0.0, 3.0), (5.0, 2.0, 1.0)))
    _, expected = signal.freqs([3, 0], [1, 2, 5], FREQUENCIES * turn)
    np.testing.assert_allclose(evaluate(epoch, FREQUENCIES), expected)


def test_a_long_filter_on_a_large_grid_agrees_with_the_direct_sum():
    weights = signal.firwin(301, 0.2) * np.linspace(0.9, 1.1, 301)
    grid = np.fft.rfftfreq(100_001, 1 / 70)
    _, expected = signal.freqz(weights, worN=grid, fs=40)
    epoch = alone(Fir(Symmetry.NONE, tuple(weights)), decimation=Decimation(40.0))
    np.testing.assert_allclose(evaluate(epoch, grid), expected, rtol=0, atol=1e-12)


def test_a_generic_response_follows_its_slopes():
    epoch = alone(GenericResponse((0.01, 0.1, 10.0), (20.0, 0.0, -40.0)), gain=5.0)
    np.testing.assert_allclose(evaluate(epoch, [0.001, 0.05, 1, 100]), [0.5, 2.5, 5, 0.05])


def test_a_listed_phase_is_followed_through_its_wrap():
    epoch = alone(ResponseList((1, 2, 3, 4), (1, 1, 1, 1), (-150, -170, 170, 150)))
    assert evaluate(epoch, 2.5) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("M/S/S", 1), ("nm/s**2", 1e9), ("CM/(SEC**2)", 1e2), ("µm/s^2", 1e6), ("Gal", 1e2)],
)
def test_ground_motion_is_in_metres_however_it_is_spelled(unit, factor):
    expected = factor * evaluate(worked_example(), FREQUENCIES, "velocity")
    np.testing.assert_allclose(evaluate(measuring(unit), FREQUENCIES, "velocity"), expected)
    summary = summarise(measuring(unit))
    assert (summary.input_units, summary.sensitivity) == (
        "M/S**2",
        pytest.approx(1.25439e8 * factor),
    )


@pytest.mark.parametrize("unit", ["PA", "RAD/S", "M/M", "MM/HOUR", ""])
def test_what_is_not_ground_translation_is_never_differentiated(unit):
    assert evaluate(measuring(unit), 1.0) == evaluate(worked_example(), 1.0)
    with pytest.raises(ResponseError, match="not ground translation"):
        evaluate(measuring(unit), 1.0, "velocity")


def test_integration_gives_zero_at_zero_hertz():
    assert evaluate(measuring("M"), 0.0, "acceleration") == 0


def test_a_digital_stage_takes_a_missing_rate_from_its_neighbours():
    epoch = worked_example(third=replace(AVERAGER, decimation=None))
    assert_same_response(evaluate(epoch, FREQUENCIES), evaluate(worked_example(), FREQUENCIES))


def test_a_polynomial_is_evaluated_on_counts_and_by_frequency_only_if_linear():
    assert evaluate(alone(Polynomial((7.0, 0.1))), 0.3) == pytest.approx(10)
    sensor = Stage(1, Polynomial((1.0, 2.0, 3.0)), Units("C"), Units("V"))
    curved = channel(sensor, replace(DIGITISER, gain=Gain(10.0, 0.0)))
    np.testing.assert_allclose(apply_polynomial(curved, [0, 20]), [1, 17])
    assert summarise(curved).response_id
    with pytest.raises(ResponseError, match="polynomial of degree 2"):
        evaluate(curved, 1.0)


@pytest.mark.parametrize(
    ("epoch", "reason"),
    [
        (channel(), "no response stages"),
        (channel(response=Response(fault="stage 2 is cut short")), "stage 2 is cut short"),
        (alone(None, gain=0.0), "stage 1 has a gain of 0"),
        (alone(Fir(Symmetry.NONE, (1.0, np.nan))), "not finite"),
        (alone(PolesZeros(Transfer.HERTZ, 0.0, 1.0)), "zero at every frequency"),
        (channel(replace(AVERAGER, decimation=None), sample_rate=None), "has a sample rate"),
    ],
)
def test_an_unusable_response_has_a_reason_and_no_id(epoch, reason):
    assert reason in summarise(epoch).fault
    assert summarise(epoch).response_id is None


def test_the_id_follows_the_numbers_and_the_rate_but_not_the_names():
    original = summarise(worked_example()).response_id
    renamed = replace(SEISMOMETER, name="other", input_units=Units("m/s/s", "acceleration"))
    assert summarise(worked_example(renamed)).response_id == original
    others = [
        worked_example(replace(SEISMOMETER, gain=Gain(150.001, 1.0))),
        worked_example(sample_rate=40.0),
        measuring("NM/S**2"),
        measuring("M/S"),
    ]
    assert len({original, *(summarise(epoch).response_id for epoch in others)}) == 5


def test_the_id_is_the_same_in_every_process():
    assert summarise(worked_example()).response_id == "7bc313df382d478bdb2f7f31"


def test_the_table_has_200_log_spaced_frequencies_up_to_nyquist():
    curve = summarise(worked_example()).curve
    np.testing.assert_allclose(curve.frequency, np.logspace(-3, 1, 200))
    values = curve.amplitude * np.exp(1j * curve.phase)
    np.testing.assert_allclose(values, evaluate(worked_example(), curve.frequency))
