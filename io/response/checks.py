"""What can be wrong with a response, as warnings."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise, zip_longest

import numpy as np

from ..metadata.lookup import describe
from ..metadata.model import (
    ChannelEpoch,
    Coefficients,
    PolesZeros,
    Response,
    Stage,
    Transfer,
)
from ..metadata.units import parse_unit
from ..problems import Code, Problem
from .cascade import cascade, curved_polynomial, magnitude
from .completion import (
    complete,
    gains_agree,
    input_units,
    reference_frequency,
    stated_gain,
    written_gain,
)
from .gains import bare_epoch, curve_ratio, filter_excesses, passes, series_of_stages, stated_gains
from .summary import summarise

_RATE_TOLERANCE = 1e-3
_NORMALIZATION_TOLERANCE = 0.05
_UNIT_CIRCLE = 1 + 1e-4  # SEED's six digits can round a pole on the circle to just outside it.
_MOST_ROOTS = 64

_OF_THE_SCALE = {Code.SENSITIVITY_MISMATCH, Code.POLYNOMIAL_MISMATCH, Code.WRONG_NORMALIZATION}

_Findings = Iterator[tuple[Code, str]]


def rates_agree(first: float, second: float) -> bool:
    """Whether two sample rates are the same but for rounding and a clock's drift.

    Slow channels are written with as few as three digits: 0.00333 Hz for a period of 300 s.
    """
    rounded_alike = first < 1 and f"{first:.3g}" == f"{second:.3g}"
    return rounded_alike or math.isclose(first, second, rel_tol=_RATE_TOLERANCE)


def check_epoch(epoch: ChannelEpoch) -> list[Problem]:
    """Everything doubtful about an epoch's response. Each distinct response is examined once."""
    return [
        Problem(code, f"{describe(epoch)}: {message}", source_id=epoch.codes.source_id)
        for code, message in _examine(epoch.response or Response(), epoch.sample_rate)
    ]


@lru_cache(maxsize=4096)
def _examine(given: Response, sample_rate: float | None) -> tuple[tuple[Code, str], ...]:
    epoch = bare_epoch(given, sample_rate)
    if fault := summarise(epoch).fault:
        is_log = not sample_rate and not given.stages and not given.fault
        return () if is_log else ((Code.NO_USABLE_RESPONSE, fault),)
    response, inferences = complete(given, sample_rate)
    findings = list(inferences)
    if not response.stages and not response.polynomial:
        findings.append((Code.INCOMPLETE_RESPONSE, "there is only stage 0, so it is taken as flat"))
    findings += [*_units(response), *_decimation(response, sample_rate), *_gains(epoch, response)]
    findings += [*_polarity(epoch, response), *_polynomials(epoch, response)]
    for stage in response.stages:
        findings += [*_normalization(stage), *_stability(stage)]
    return (*findings, *_curve(epoch, response, {code for code, _ in findings}))


def _units(response: Response) -> _Findings:
    for before, after in pairwise(response.stages):
        given, taken = before.output_units.name, after.input_units.name
        if given and taken and parse_unit(given) != parse_unit(taken):
            message = f"stage {before.number} gives {given}, but stage {after.number} takes {taken}"
            yield Code.BROKEN_UNIT_CHAIN, message
    # Health channels are labelled loosely, so the channel's own unit counts only for ground motion.
    names = (response.channel_units.name or response.input_units.name, input_units(response).name)
    own, first = map(parse_unit, names)
    if own.name and own != first and (own.derivative, first.derivative) != (None, None):
        yield Code.BROKEN_UNIT_CHAIN, f"the channel measures {names[0]}, stage 1 takes {names[1]}"


def _decimation(response: Response, sample_rate: float | None) -> _Findings:
    steps = [(s.number, s.decimation) for s in response.stages if s.decimation]
    steps = [(number, step) for number, step in steps if step.input_rate > 0]
    takers = [(f"stage {number} takes", step.input_rate) for number, step in steps[1:]]
    takers.append(("the channel's rate is", sample_rate or 0.0))
    for (number, step), (taker, taken) in zip(steps, takers, strict=False):
        if step.factor < 1:
            yield Code.BROKEN_DECIMATION_CHAIN, f"stage {number} decimates by {step.factor}"
        elif taken and not rates_agree(given := step.input_rate / step.factor, taken):
            message = f"stage {number} gives {given:g} Hz, but {taker} {taken:g} Hz"
            yield Code.BROKEN_DECIMATION_CHAIN, message


def _gains(epoch: ChannelEpoch, response: Response) -> _Findings:
    stated = response.sensitivity
    if stated is None or response.polynomial or curved_polynomial(response):
        return
    terms = cascade(epoch).terms
    product = math.prod(term.gain for term in terms)
    signed = math.copysign(product, math.prod(term.scale for term in terms))
    readings = [product, signed]
    if not passes(epoch, stated.frequency):
        readings.append(written_gain(response))
    if not any(gains_agree(value, stated.value) for value in readings):
        message = (
            f"the stage gains come to {product:.6g} at {stated.frequency:g} Hz, "
            f"but stage 0 says {stated.value:.6g}"
        )
        yield Code.SENSITIVITY_MISMATCH, message


def _curve(epoch: ChannelEpoch, response: Response, found: set[Code]) -> _Findings:
    """Gains can agree with stage 0 while a filter scales the curve. One fault gets one warning."""
    ratio = curve_ratio(epoch)
    if ratio is None or gains_agree(ratio, 1) or curved_polynomial(response):
        return
    excesses = zip(response.stages, filter_excesses(epoch, response), strict=True)
    unscaled = [stage for stage, excess in excesses if not gains_agree(excess, 1)]
    if found & _OF_THE_SCALE and all(isinstance(stage.filter, PolesZeros) for stage in unscaled):
        return
    frequency, has_stage_zero = reference_frequency(response), stated_gain(response)
    where = f"at {frequency:g} Hz " if has_stage_zero and passes(epoch, frequency) else ""
    stated = "stage 0 says" if has_stage_zero else "the gains of its stages say"
    message = f"{where}the response is {ratio:.4g} times what {stated}"
    causes = (f"; the filter of stage {stage.number} is not scaled to 1" for stage in unscaled)
    yield Code.CURVE_MISMATCH, message + "".join(causes)


def _polynomials(epoch: ChannelEpoch, response: Response) -> _Findings:
    """Compare a polynomial with the sensitivity, and an overall one with the stages."""
    if not (response.polynomial or curved_polynomial(response)):
        return
    gains = stated_gains(epoch)
    slope, overall = gains.polynomial or gains.stages, gains.sensitivity
    if slope and overall and response.sensitivity and not gains_agree(slope, overall):
        message = f"the polynomial comes to a gain of {slope:.6g}, but the sensitivity is"
        yield Code.POLYNOMIAL_MISMATCH, f"{message} {overall:.6g}"
    if not (response.polynomial and response.stages):
        return
    terms = zip_longest(response.polynomial.coefficients, series_of_stages(response), fillvalue=0.0)
    for power, (given, needed) in enumerate(terms):
        if not gains_agree(needed, given):
            message = f"the overall polynomial has {given:.6g} for power {power}"
            yield Code.POLYNOMIAL_MISMATCH, f"{message}, but the stages come to {needed:.6g}"
            return


def _polarity(epoch: ChannelEpoch, response: Response) -> _Findings:
    if curved_polynomial(response):
        return
    for stage, term in zip(response.stages, cascade(epoch).terms, strict=False):
        negative = isinstance(stage.filter, PolesZeros) and stage.filter.normalization_factor < 0
        if negative and stage.gain and term.scale * stage.gain.value > 0:
            message = (
                f"stage {stage.number} has a negative A0, whose sign is dropped, as evalresp drops "
                "it, because the frequencies of A0, the gain and stage 0 are not the same"
            )
            yield Code.WRONG_NORMALIZATION, message


def _normalization(stage: Stage) -> _Findings:
    kind = stage.filter
    if not isinstance(kind, PolesZeros):
        return
    rate = stage.decimation.input_rate if stage.decimation else 0.0
    modulus = magnitude(kind, kind.normalization_frequency, rate or 1.0)
    if not abs(abs(kind.normalization_factor) * modulus - 1) <= _NORMALIZATION_TOLERANCE:
        needed = f"need {1 / modulus:.6g}" if 0 < modulus < math.inf else "cannot be normalised"
        message = (
            f"stage {stage.number} has A0 = {kind.normalization_factor:.6g}, "
            f"but its poles and zeros {needed} at {kind.normalization_frequency:g} Hz"
        )
        yield Code.WRONG_NORMALIZATION, message


def _stability(stage: Stage) -> _Findings:
    kind = stage.filter
    if not isinstance(kind, PolesZeros | Coefficients):
        return
    for pole in _poles(kind):
        digital = kind.transfer is Transfer.DIGITAL
        if abs(pole) > _UNIT_CIRCLE if digital else pole.real > 1e-9 * abs(pole):
            where = "outside the unit circle" if digital else "in the right half-plane"
            yield Code.UNSTABLE_POLE, f"stage {stage.number} has a pole {where}, at {pole:.6g}"
            return


def _poles(kind: PolesZeros | Coefficients) -> tuple[complex, ...]:
    if isinstance(kind, PolesZeros):
        return kind.poles
    if not 1 < len(kind.denominators) <= _MOST_ROOTS or not np.isfinite(kind.denominators).all():
        return ()
    highest_first = kind.denominators[:: 1 if kind.transfer is Transfer.DIGITAL else -1]
    return tuple(map(complex, np.roots(highest_first)))
