"""What an epoch makes of its counts: units, polynomials and contradictory gains."""

from dataclasses import replace

import numpy as np
import pytest

from seedbeam.io.archive.processing import Processing
from seedbeam.io.metadata.model import Gain, Polynomial, Stage, Units
from seedbeam.io.problems import Code
from seedbeam.io.reprocess.calibration import calibrate
from seedbeam.io.reprocess.filtering import filter_blocks
from seedbeam.io.reprocess.fir import design, longest_reach
from support.motion import BAND, GAIN, MIDNIGHT, RATE, block_of, contradictory, sensor
from support.responses import COUNTS, channel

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
