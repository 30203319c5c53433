"""A response as StationXML's Response element."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, repeat
from typing import TypeVar

from ..metadata import model
from ..response.portable import portable, wrap_phase
from . import vocabulary
from .markup import number, parent, text, units

_Number = TypeVar("_Number", float, complex)


@lru_cache(maxsize=256)
def response_markup(given: model.Response, sample_rate: float | None) -> str:
    """The Response element."""
    response = portable(given, sample_rate)
    ends = _ends(response.input_units, response.output_units)
    overall = ""
    if response.polynomial:
        overall = parent("InstrumentPolynomial", ends, *_polynomial(response.polynomial))
    elif response.sensitivity:
        overall = parent("InstrumentSensitivity", _gain(response.sensitivity), ends)
    return parent("Response", overall, *map(_stage, response.stages))


@lru_cache(maxsize=1024)
def _stage(stage: model.Stage) -> str:
    parts = []
    if stage.filter:
        tag, body = _filter(stage.filter)
        ends = _ends(stage.input_units, stage.output_units)
        parts.append(parent(tag, ends, *body, name=stage.name or None))
    if stage.decimation:
        parts.append(_decimation(stage.decimation))
    if stage.gain:
        parts.append(parent("StageGain", _gain(stage.gain)))
    return parent("Stage", *parts, number=str(max(stage.number, 0)))


def _filter(kind: model.Filter) -> tuple[str, Iterator[str]]:
    match kind:
        case model.PolesZeros():
            return "PolesZeros", _poles_zeros(kind)
        case model.Coefficients():
            return "Coefficients", _coefficients(kind)
        case model.Fir():
            return "FIR", _fir(kind)
        case model.ResponseList():
            return "ResponseList", _response_list(kind)
        case model.Polynomial():
            return "Polynomial", _polynomial(kind)
    raise TypeError(f"StationXML has no element for {type(kind).__name__}")


def _poles_zeros(kind: model.PolesZeros) -> Iterator[str]:
    yield text("PzTransferFunctionType", vocabulary.ROOT_TRANSFERS[kind.transfer])
    yield number("NormalizationFactor", kind.normalization_factor)
    yield number("NormalizationFrequency", kind.normalization_frequency)
    groups = (("Zero", kind.zeros, kind.zero_errors), ("Pole", kind.poles, kind.pole_errors))
    for tag, roots, errors in groups:
        for index, (root, error) in enumerate(_with_errors(roots, errors)):
            real = number("Real", root.real, error.real)
            yield parent(tag, real, number("Imaginary", root.imag, error.imag), number=str(index))


def _coefficients(kind: model.Coefficients) -> Iterator[str]:
    yield text("CfTransferFunctionType", vocabulary.COEFFICIENT_TRANSFERS[kind.transfer])
    yield from _numbers("Numerator", kind.numerators, kind.numerator_errors)
    yield from _numbers("Denominator", kind.denominators, kind.denominator_errors)


def _fir(kind: model.Fir) -> Iterator[str]:
    yield text("Symmetry", vocabulary.SYMMETRIES[kind.symmetry])
    yield from _numbers("NumeratorCoefficient", kind.coefficients, ())


def _response_list(kind: model.ResponseList) -> Iterator[str]:
    frequencies = _numbers("Frequency", kind.frequencies, ())
    amplitudes = _numbers("Amplitude", kind.amplitudes, kind.amplitude_errors)
    angles = [wrap_phase(phase) if math.isfinite(phase) else 0.0 for phase in kind.phases]
    phases = _numbers("Phase", angles, kind.phase_errors)
    for row in zip(frequencies, amplitudes, phases, strict=True):
        yield parent("ResponseListElement", *row)


def _polynomial(kind: model.Polynomial) -> Iterator[str]:
    yield text("ApproximationType", "MACLAURIN")
    for tag, field in vocabulary.POLYNOMIAL_FIELDS.items():
        yield number(tag, getattr(kind, field))
    yield from _numbers("Coefficient", kind.coefficients or (0.0,), kind.coefficient_errors)


def _decimation(step: model.Decimation) -> str:
    return parent(
        "Decimation",
        number("InputSampleRate", step.input_rate),
        text("Factor", str(step.factor)),
        text("Offset", str(step.offset)),
        number("Delay", step.delay),
        number("Correction", step.correction),
    )


def _gain(gain: model.Gain) -> str:
    return number("Value", gain.value) + number("Frequency", gain.frequency)


def _ends(taken: model.Units, given: model.Units) -> str:
    return units("InputUnits", taken) + units("OutputUnits", given)


def _numbers(tag: str, values: Sequence[float], errors: Sequence[float]) -> Iterator[str]:
    return (number(tag, value, error) for value, error in _with_errors(values, errors))


def _with_errors(
    values: Sequence[_Number], errors: Sequence[_Number]
) -> Iterator[tuple[_Number, _Number]]:
    return zip(values, chain(errors, repeat(0.0)), strict=False)
