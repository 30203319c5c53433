"""A response in the form that StationXML can hold, and the identifier of that form."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import astuple, replace
from functools import lru_cache

import numpy as np

from ..metadata import model
from ..metadata.units import parse_unit
from .cascade import magnitude
from .completion import complete, input_units, output_units, reference_frequency
from .filters import transfer

_GENERIC_GRID = [float(f"{10 ** (step / 40):.4g}") for step in range(-240, 161)]


@lru_cache(maxsize=4096)
def portable(given: model.Response, sample_rate: float | None) -> model.Response:
    """The same response within StationXML's rules, which are narrower than SEED's.

    Every stage has a gain, except a polynomial, which has neither gain nor decimation. There are
    no generic responses, and stage 0 is a sensitivity or a polynomial but not both.
    """
    response = complete(given, sample_rate).response
    reference = reference_frequency(response)
    stages = [part for stage in response.stages for part in _parts(stage, reference)]
    if len(stages) > len(response.stages):
        stages = [replace(stage, number=number) for number, stage in enumerate(stages, 1)]
    return replace(
        response,
        stages=tuple(stages),
        sensitivity=None if response.polynomial else response.sensitivity,
        input_units=input_units(response),
        output_units=output_units(response),
    )


def identify(given: model.Response, sample_rate: float | None) -> str:
    """A digest of the numbers and the input unit that decide a response, and of its rate.

    Names, descriptions, uncertainties and the spelling of the unit do not count.
    """
    response = portable(given, sample_rate)
    overall = astuple(response.sensitivity) if response.sensitivity else ()
    unit = parse_unit(response.input_units.name)
    head = _digest(unit.name, (unit.size, sample_rate or 0.0), overall)
    parts = [head, _filter_digest(response.polynomial), *map(_stage_digest, response.stages)]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:24]


def _parts(stage: model.Stage, reference: float) -> Iterator[model.Stage]:
    if isinstance(stage.filter, model.GenericResponse) and stage.gain:
        yield replace(stage, filter=_tabulate(stage.filter, stage.gain.frequency))
    elif isinstance(stage.filter, model.Polynomial):
        yield replace(stage, gain=None, decimation=None)
        gain = stage.gain if stage.gain and stage.gain.value else model.Gain(1.0, reference)
        if gain.value != 1 or stage.decimation:
            unity = model.Coefficients(model.Transfer.DIGITAL) if stage.decimation else None
            units = stage.output_units
            yield model.Stage(stage.number, unity, units, units, gain, stage.decimation)
    else:
        yield stage


def _tabulate(kind: model.GenericResponse, gain_frequency: float) -> model.ResponseList:
    with np.errstate(all="ignore"):
        amplitudes = abs(transfer(kind, np.array(_GENERIC_GRID)))
        amplitudes /= magnitude(kind, gain_frequency, 1.0) or 1.0
    rounded = tuple(float(f"{amplitude:.6g}") for amplitude in amplitudes)
    return model.ResponseList(tuple(_GENERIC_GRID), rounded, (0.0,) * len(rounded))


@lru_cache(maxsize=8192)
def _stage_digest(stage: model.Stage) -> bytes:
    numbers = (astuple(part) if part else () for part in (stage.gain, stage.decimation))
    return _filter_digest(stage.filter) + _digest("stage", *numbers)


def _filter_digest(kind: model.Filter | None) -> bytes:
    match kind:
        case model.PolesZeros():
            normalisation = (kind.normalization_factor, kind.normalization_frequency)
            return _digest(f"roots {kind.transfer}", normalisation, kind.zeros, kind.poles)
        case model.Coefficients():
            return _digest(f"ratio {kind.transfer}", kind.numerators, kind.denominators)
        case model.Fir():
            return _digest(f"fir {kind.symmetry}", kind.coefficients)
        case model.ResponseList():
            return _digest("list", kind.frequencies, kind.amplitudes, map(wrap_phase, kind.phases))
        case model.Polynomial():
            return _digest("polynomial", kind.coefficients)
    return _digest("gain")


def wrap_phase(degrees: float) -> float:
    """The same angle within the turn either way that StationXML allows."""
    return degrees if abs(degrees) <= 360 else degrees % 360


def _digest(label: str, *lists: Iterable[complex]) -> bytes:
    digest = hashlib.sha256(label.encode(errors="replace") + b"\0")
    for numbers in lists:
        array = (np.array(list(numbers), np.complex128) + 0j).astype("<c16")  # -0.0 becomes 0.0
        digest.update(len(array).to_bytes(8, "little") + array.tobytes())
    return digest.digest()
