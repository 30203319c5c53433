"""A response as a product of scaled and shifted filters, by evalresp's conventions."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import ResponseError
from ..metadata import model
from ..metadata.model import filter_numbers, taps
from ..metadata.units import Unit, parse_unit
from .completion import complete, input_units, reference_frequency
from .filters import needs_rate, transfer

_FIR_SUM_TOLERANCE = 0.02
_HIGH_PASS_SUM = 1e-4


@dataclass(frozen=True, slots=True)
class Term:
    """One stage: `scale` times its filter, advanced by `shift` seconds.

    `gain` is the stage's stated gain, moved to the response's reference frequency.
    """

    scale: float
    gain: float
    filter: model.Filter | None = None
    input_rate: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True, slots=True)
class Cascade:
    """The terms of a response, and the unit of its input."""

    terms: tuple[Term, ...]
    unit: Unit


def cascade(epoch: model.ChannelEpoch) -> Cascade:
    """Prepare an epoch's response for evaluation, or raise ResponseError with the reason."""
    return _cascade(epoch.response or model.Response(), epoch.sample_rate)


def curved_polynomial(response: model.Response) -> model.Polynomial | None:
    """The polynomial, if there is one, that keeps a response from being linear."""
    kinds = (response.polynomial, *(stage.filter for stage in response.stages))
    return next(
        (k for k in kinds if isinstance(k, model.Polynomial) and any(k.coefficients[2:])), None
    )


def magnitude(kind: model.Filter, frequency: float, input_rate: float) -> float:
    """The modulus of a filter's transfer function at one frequency."""
    with np.errstate(all="ignore"):
        return float(abs(transfer(kind, np.array([frequency]), input_rate)[0]))


@lru_cache(maxsize=4096)
def _cascade(given: model.Response, sample_rate: float | None) -> Cascade:
    if given.fault:
        raise ResponseError(given.fault)
    if curve := curved_polynomial(given):
        raise ResponseError(
            f"the response is a polynomial of degree {len(curve.coefficients) - 1}, "
            "which is not linear and so has no frequency response"
        )
    response = complete(given, sample_rate).response
    reference = reference_frequency(response)
    terms = tuple(_term(stage, reference) for stage in response.stages or [_stage_zero(response)])
    return Cascade(terms, parse_unit(input_units(response).name))


def _stage_zero(response: model.Response) -> model.Stage:
    if response.polynomial:
        return model.Stage(0, response.polynomial)
    if response.sensitivity:
        return model.Stage(0, gain=response.sensitivity)
    raise ResponseError("the metadata give no response stages and no sensitivity")


@lru_cache(maxsize=8192)
def _term(stage: model.Stage, reference: float) -> Term:
    if fault := _fault(stage):
        raise ResponseError(f"stage {stage.number} {fault}")
    kind, gain = stage.filter, stage.gain or model.Gain(1.0, reference)
    if isinstance(kind, model.Polynomial):
        slope = (gain.value or 1.0) / kind.coefficients[1]
        return Term(slope, slope)
    if kind is None or (
        isinstance(kind, model.Fir | model.Coefficients) and not filter_numbers(kind)
    ):
        return Term(gain.value, gain.value)
    if isinstance(kind, model.ResponseList):
        return Term(gain.value, gain.value * magnitude(kind, reference, 1.0), kind)
    rate = stage.decimation.input_rate if stage.decimation and needs_rate(kind) else 1.0
    scale, moved = _scale(kind, gain, rate, reference)
    return Term(scale, moved, kind, rate, _shift(stage, rate))


def _scale(
    kind: model.Filter, gain: model.Gain, rate: float, reference: float
) -> tuple[float, float]:
    """The factor of a filter, and its gain at the reference frequency.

    evalresp trusts a filter's own normalisation only where all its frequencies are stage 0's.
    Otherwise it makes the filter's modulus 1 at the frequency of the stage's gain.
    """
    stated = kind.normalization_factor if isinstance(kind, model.PolesZeros) else 1 / _fir_sum(kind)
    normalised_at = (
        kind.normalization_frequency if isinstance(kind, model.PolesZeros) else reference
    )
    if gain.frequency == normalised_at == reference and not isinstance(kind, model.GenericResponse):
        return gain.value * stated, gain.value
    at_gain = magnitude(kind, gain.frequency, rate)
    if not 0 < at_gain < math.inf:  # A band-pass with its gain at 0 Hz: only A0 can scale it.
        return gain.value * stated, gain.value
    moved = gain.value * magnitude(kind, reference, rate) / at_gain
    return gain.value / at_gain * (math.copysign(1, stated) if taps(kind) else 1), moved


def _fir_sum(kind: model.Filter) -> float:
    """What evalresp divides a FIR filter by, if it is written in full and far from 1 at 0 Hz."""
    if isinstance(kind, model.Fir) and kind.symmetry is not model.Symmetry.NONE:
        return 1.0
    weights = taps(kind)
    total = sum(weights)
    high_pass = abs(total) <= _HIGH_PASS_SUM * sum(map(abs, weights))
    return 1.0 if high_pass or abs(total - 1) <= _FIR_SUM_TOLERANCE else total


def _shift(stage: model.Stage, rate: float) -> float:
    """evalresp gives a symmetric FIR filter no delay, and applies the correction to other FIRs."""
    weights = taps(stage.filter)
    if not weights or stage.decimation is None:
        return 0.0
    if weights == weights[::-1]:
        return (len(weights) - 1) / 2 / rate
    return stage.decimation.correction


def _fault(stage: model.Stage) -> str:
    kind = stage.filter
    if not all(map(cmath.isfinite, filter_numbers(kind))):
        return "holds a number that is not finite"
    if isinstance(kind, model.Polynomial):
        return "" if any(kind.coefficients[1:]) else "is a polynomial that is constant"
    if stage.gain and not 0 < abs(stage.gain.value) < math.inf:
        return f"has a gain of {stage.gain.value:g}"
    if needs_rate(kind) and not (stage.decimation and stage.decimation.input_rate > 0):
        return "is digital, but neither it, its neighbours nor the channel has a sample rate"
    if isinstance(kind, model.ResponseList) and not kind.frequencies:
        return "is a response list with no entries"
    return ""
