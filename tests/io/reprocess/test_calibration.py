"""What an epoch makes of its counts: units, polynomials and contradictory gains."""

from dataclasses import replace

import numpy as np
import pytest

from seedbeam.io.archive.processing import Processing
from seedbeam.io.metadata.model import (
    Coefficients,
    Decimation,
    Gain,
    Polynomial,
    Response,
    Stage,
    Transfer,
    Units,
)
from seedbeam.io.problems import Code
from seedbeam.io.reprocess.calibration import calibrate
from seedbeam.io.reprocess.filtering import filter_blocks
from seedbeam.io.reprocess.fir import design, longest_reach
from support.motion import BAND, GAIN, MIDNIGHT, RATE, block_of, contradictory, sensor
from support.responses import COUNTS, VOLTS, channel

SINE = np.sin(2 * np.pi * np.arange(4000) / RATE)


def corrected(epoch, samples, output="native", **options):
    calibration = calibrate([epoch], 0, Processing.parse(output, **options))
    processing = calibration.filtering
    fir = design(epoch, RATE, processing, longest_reach(processing, RATE, len(samples)))
    blocks = filter_blocks([calibration.prepared(block_of(samples, RATE, MIDNIGHT))], fir, 0)
    return calibration, np.concatenate([block.samples for block in blocks])


def amplitude(values):
    return np.sqrt(2) * values[1000:3000].std()


@pytest.mark.parametrize("options", [{"pre_filter": BAND}, {"sensitivity_only": True}])
@pytest.mark.parametrize(
    ("given", "unit", "size"),
    [
        *((name, name, 1) for name in ("PA", "hPa", "nrad/s", "M/M", "V")),
        *(("nm/s", "M/S", 1e-9), ("cm/s**2", "M/S**2", 1e-2)),
    ],
)
def test_native_output_is_in_the_unit_that_it_names(given, unit, size, options):
    calibration, values = corrected(sensor(units=given), 3 * GAIN * SINE, **options)
    assert calibration.header["Unit"] == calibration.joined["input_units"] == unit
    assert amplitude(values) == pytest.approx(3 * size, rel=1e-3)


@pytest.mark.parametrize("coefficients", [(600.0, 100.0), (12.5, 14.0, 4.0)])
def test_a_polynomial_is_applied_with_its_offset(coefficients):
    volts = Units("V")
    epoch = channel(
        Stage(1, Polynomial(coefficients=coefficients), Units("degC"), volts),
        Stage(2, None, volts, COUNTS, Gain(50.0, 0.0)),
    )
    calibration, values = corrected(epoch, 50 * SINE)
    assert np.allclose(values, np.polyval(coefficients[::-1], SINE))
    assert (calibration.unit, calibration.header["Removed"]) == ("degC", "polynomial")
    assert "--output native" in calibrate([epoch], 0, Processing.parse("velocity")).predicate


@pytest.mark.parametrize("options", [{"pre_filter": BAND}, {"sensitivity_only": True}])
@pytest.mark.parametrize("factor", [1e13, 2.1, 0.45])
def test_a_disputed_gain_is_refused_unless_one_side_is_trusted(factor, options):
    epoch = contradictory(factor)
    fault = calibrate([epoch], 0, Processing.parse("velocity", **options))
    assert (fault.code, bool(fault.doubts)) == (Code.DISPUTED_GAIN, True)
    for trust, expected in {"sensitivity": 1, "stages": 1 / factor}.items():
        calibration, values = corrected(epoch, GAIN * SINE, "velocity", trust=trust, **options)
        assert amplitude(values) / expected == pytest.approx(1, rel=1e-3)
        assert (calibration.header["Trusted"], calibration.doubts) == (trust, fault.doubts)


def test_a_lesser_disagreement_is_a_warning_whatever_is_trusted():
    calibration, values = corrected(
        contradictory(1.5), GAIN * SINE, pre_filter=BAND, trust="sensitivity"
    )
    assert amplitude(values) == pytest.approx(1 / 1.5, rel=1e-3)
    assert calibration.doubts


def test_only_unfiltered_counts_keep_their_response():
    plain = Processing.parse("counts", fill_gaps=1)
    kept, lost = (calibrate([sensor()], 0, p).joined for p in (plain, replace(plain, resample=5)))
    assert kept["response_id"]
    assert lost == {"response_id": None, "sensitivity": GAIN, "input_units": "M/S"}


SENSOR = Stage(1, Coefficients(Transfer.RADIANS), Units("M/S"), VOLTS, Gain(1e3, 1.0))
DIGITISER = Stage(
    2, Coefficients(Transfer.DIGITAL), VOLTS, COUNTS, Gain(4e5, 1.0), Decimation(RATE)
)
EITHER_WAY = [{"pre_filter": BAND}, {"sensitivity_only": True}]


def described(*stages, sensitivity=None, frequency=1.0, series=None, gives=""):
    overall = None if sensitivity is None else Gain(sensitivity, frequency)
    polynomial = series and Polynomial(series)
    return channel(response=Response(stages, overall, polynomial, output_units=Units(gives)))


def refusal(epoch, **options):
    return calibrate([epoch], 0, Processing.parse("native", **options)).code


def peak(epoch, **options):
    """With its sign: what becomes of a sine of 4e8 counts."""
    _, values = corrected(epoch, 4e8 * SINE, **options)
    return 2 * np.mean((values * SINE)[1000:3000])


@pytest.mark.parametrize("options", [*EITHER_WAY, {"trust": "stages"}])
@pytest.mark.parametrize(
    "epoch",
    [
        described(SENSOR, sensitivity=1e3, gives="V"),
        described(SENSOR, gives="COUNTS"),
        described(replace(SENSOR, output_units=Units("mV")), Stage(2, gain=Gain(10.0, 1.0))),
        described(SENSOR, replace(DIGITISER, gain=None)),
    ],
)
def test_a_response_that_stops_short_of_counts_is_not_applied(epoch, options):
    assert refusal(epoch, **options) is Code.UNUSABLE_RESPONSE


@pytest.mark.parametrize(
    "epoch",
    [
        *(
            described(SENSOR, replace(DIGITISER, output_units=Units(name), decimation=None))
            for name in ("COUNT", "DU", "digital counts", "bits")
        ),
        described(SENSOR, replace(DIGITISER, output_units=VOLTS)),
        described(SENSOR, Stage(2, gain=DIGITISER.gain), sensitivity=4e8, gives="V"),
        described(replace(SENSOR, gain=Gain(4e8, 1.0)), sensitivity=4e8, gives="V"),
        described(
            replace(SENSOR, input_units=Units("PA"), gain=Gain(4e8, 1.0)),
            sensitivity=4e8,
            gives="count",
        ),
    ],
)
def test_a_loose_label_for_counts_does_no_harm(epoch):
    assert peak(epoch, pre_filter=BAND) == pytest.approx(1, rel=1e-3)


def test_a_sensitivity_may_hold_the_digitiser_that_the_stages_lack():
    epoch = described(SENSOR, sensitivity=4e8, gives="V")
    assert refusal(epoch) is Code.DISPUTED_GAIN
    assert refusal(epoch, trust="stages") is Code.UNUSABLE_RESPONSE
    assert peak(epoch, pre_filter=BAND, trust="sensitivity") == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("options", EITHER_WAY)
@pytest.mark.parametrize(("stages", "stated"), [(1, -10), (-1, 10), (-1, -10), (1, -1)])
def test_the_side_that_is_trusted_gives_the_sign_too(stages, stated, options):
    first = replace(SENSOR, gain=Gain(stages * 1e3, 1.0))
    epoch = described(first, DIGITISER, sensitivity=stated * 4e8)
    for trust, gain in {"stages": stages, "sensitivity": stated}.items():
        assert peak(epoch, trust=trust, **options) == pytest.approx(1 / gain, rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "stage_zero", "by_stage_zero"),
    [
        ((0, 1, 0.01), {"series": (0, 2.5e-3, 6.25e-8)}, 11000),
        ((0, 1, 0.01), {"series": (0, 2.5e-6, 6.25e-11)}, 11),
        ((0, 1, 0.01), {"sensitivity": 4e8}, 1e-3 + 1e-8),
        ((5, 2), {"series": (5, 5e-6), "sensitivity": 2e8}, 5.002),
    ],
)
def test_a_polynomial_that_is_far_off_is_disputed(terms, stage_zero, by_stage_zero):
    thermometer = Stage(1, Polynomial(terms), Units("degC"), VOLTS)
    epoch = described(thermometer, DIGITISER, **stage_zero)
    assert refusal(epoch) is Code.DISPUTED_GAIN
    for trust, expected in {"stages": sum(terms), "sensitivity": by_stage_zero}.items():
        assert corrected(epoch, np.full(9, 4e5), trust=trust)[1] == pytest.approx(expected)


def test_beside_a_curved_polynomial_the_sensitivity_may_be_the_digitisers():
    thermometer = Stage(1, Polynomial((0, 50, 1)), Units("degC"), VOLTS)
    epoch = described(thermometer, DIGITISER, sensitivity=4e5)
    calibration, values = corrected(epoch, np.full(9, 4e5))
    assert (calibration.doubts, values[0]) == ((), pytest.approx(51))


@pytest.mark.parametrize(("stated", "frequency"), [(None, 1.0), (0.0, 1.0), (4e8, RATE / 2)])
def test_an_unscaled_filter_is_disputed_where_stage_zero_cannot_show_it(stated, frequency):
    def with_filter(scale):
        iir = Coefficients(Transfer.DIGITAL, (scale, 2 * scale, scale), (1.0, -0.2))
        third = Stage(3, iir, COUNTS, COUNTS, Gain(1.0, frequency), Decimation(RATE))
        return described(SENSOR, DIGITISER, third, sensitivity=stated, frequency=frequency)

    assert refusal(with_filter(1.0)) is Code.DISPUTED_GAIN
    calibration, values = corrected(
        with_filter(1.0), 4e8 * SINE, pre_filter=BAND, trust="sensitivity"
    )
    assert amplitude(values) == pytest.approx(1, rel=1e-3)
    assert [doubt.code for doubt in calibration.doubts] == [Code.CURVE_MISMATCH]
    assert calibrate([with_filter(0.2)], 0, Processing.parse("native")).doubts == ()
