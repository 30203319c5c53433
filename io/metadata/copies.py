"""Whether two epochs are copies of one, and what the copies say together.

Copies differ by rounding, since SEED has six digits where StationXML has any number; by spelling;
and by what they leave out. RESP has no coordinates, and StationXML may have no stages.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import lru_cache
from itertools import product
from typing import Any, TypeVar

from . import model
from .model import ChannelEpoch, Response, Stage, Units, taps
from .units import conversion, parse_unit

_Value = TypeVar("_Value")

#: How far rounding moves a number of six digits, and one of five, with room for a product of them.
_SIX_DIGITS, _FIVE_DIGITS = 2e-5, 1e-4
#: A sensitivity is seldom exactly the product of the gains, as their frequencies differ.
_PRODUCT = 1e-2


def _within(absolute: float, relative: float = 0.0) -> Callable[[float, float], bool]:
    return lambda first, second: math.isclose(first, second, rel_tol=relative, abs_tol=absolute)


def _same_bearing(first: float, second: float) -> bool:
    return abs((first - second + 180) % 360 - 180) <= 0.051


def differences(first: ChannelEpoch, second: ChannelEpoch) -> list[str]:
    """The fields that both epochs state, and about which they disagree. Remarks do not count."""
    return [
        name
        for name, same in _FACTS.items()
        if not _unless_absent(same, getattr(first, name), getattr(second, name))
    ]


def stated(epoch: ChannelEpoch) -> frozenset[str]:
    """The names of what an epoch states, among all that a copy can leave out."""
    response = epoch.response or Response()
    parts = {name: getattr(epoch, name) for name in _FACTS} | {"stages": response.stages or None}
    parts["stage 0"] = response.sensitivity or response.polynomial
    return frozenset(name for name, part in parts.items() if part is not None)


def is_whole(epoch: ChannelEpoch) -> bool:
    """Whether an epoch leaves out nothing that one which it overrides could supply."""
    return stated(epoch) >= {*_FACTS, "stages"}


def merged(first: ChannelEpoch, second: ChannelEpoch) -> ChannelEpoch:
    """The fuller of two copies, with what only the other states. Their order does not matter."""
    if all(getattr(first, name) == getattr(second, name) for name in _FACTS):
        return _filled(first, second)
    return _filled(*sorted((first, second), key=_fullness, reverse=True))


def supplemented(newer: ChannelEpoch, older: ChannelEpoch) -> ChannelEpoch:
    """An epoch that overrides another, with the numbers that it leaves out taken from that one.

    Its response stands, unless it is a copy of the older response without the stages.
    """
    absent = {name: getattr(older, name) for name in _FACTS if getattr(newer, name) is None}
    is_lesser = "stages" in stated(older) - stated(newer) or newer.response == Response()
    if is_lesser and "response" not in differences(newer, older):
        absent["response"] = _with_stage_zero(older.response, newer.response)
    return replace(newer, **absent)


def _filled(epoch: ChannelEpoch, other: ChannelEpoch) -> ChannelEpoch:
    empty = ChannelEpoch(epoch.codes)
    names = (*_FACTS, *_REMARKS)
    absent = {n: getattr(other, n) for n in names if getattr(epoch, n) == getattr(empty, n)}
    absent["response"] = _with_stage_zero(epoch.response, other.response)
    return replace(epoch, **absent)


def _with_stage_zero(response: Response | None, copy: Response | None) -> Response | None:
    """A response, with the sensitivity or the overall polynomial that only its copy states."""
    if response is None or copy is None or not (copy.sensitivity or copy.polynomial):
        return response or copy
    if not (response.sensitivity or response.polynomial):
        return replace(copy, stages=response.stages or copy.stages)
    if _unit_factor(response, copy) != 1:  # The two parts of a stage 0 share one unit.
        return response
    return replace(
        response,
        sensitivity=response.sensitivity or copy.sensitivity,
        polynomial=response.polynomial or copy.polynomial,
    )


def _fullness(epoch: ChannelEpoch) -> tuple[object, ...]:
    """More stages, then more digits. The text itself settles a tie, whichever copy came first."""
    response = epoch.response or Response()
    overall = _numbers(response.sensitivity) + _numbers(response.polynomial)
    digits = sum(map(_stage_digits, response.stages)), _digits(overall)
    place = repr([getattr(epoch, name) for name in _FACTS if name != "response"])
    stages = [_stage_text(stage) for stage in response.stages]
    return len(stages), digits, len(stated(epoch)), len(place), place, repr(overall), stages


@lru_cache(maxsize=8192)
def _stage_digits(stage: Stage) -> int:
    return _digits(_numbers(stage.gain) + _numbers(stage.decimation) + _numbers(stage.filter))


_stage_text = lru_cache(maxsize=1024)(repr)


def _digits(numbers: Sequence[complex]) -> int:
    return sum(len(repr(number)) for number in numbers)


def _numbers(part: model.Filter | model.Gain | model.Decimation | None) -> tuple[complex, ...]:
    if isinstance(part, model.Gain | model.Decimation):
        return astuple(part)
    return taps(part) or model.filter_numbers(part)


def _unless_absent(
    same: Callable[[_Value, _Value], bool], first: _Value | None, second: _Value | None
) -> bool:
    return first is None or second is None or first == second or same(first, second)


def _same_response(first: Response, second: Response) -> bool:
    if first.fault or second.fault:
        return bool(first.fault and second.fault)
    if first.stages and second.stages:
        ours, theirs = list(_steps(first)), list(_steps(second))
        if len(ours) != len(theirs) or not all(map(_same_stage, ours, theirs)):
            return False
    return _same_overall(first, second)


def _steps(response: Response) -> Iterator[Stage]:
    """The stages as StationXML has them, where the gain of a polynomial is a stage of its own."""
    for stage in response.stages:
        yield stage
        has_gain = stage.gain is not None and stage.gain.value not in (0, 1)
        if isinstance(stage.filter, model.Polynomial) and (has_gain or stage.decimation):
            yield Stage(stage.number, gain=stage.gain, decimation=stage.decimation)


def _same_overall(first: Response, second: Response) -> bool:
    """Whether stage 0 is the same. A copy that has nothing else must fit the other's stages."""
    factor = _unit_factor(first, second)
    if first.polynomial and second.polynomial:
        return factor == 1 and _same_filter(first.polynomial, second.polynomial)
    if first.sensitivity and second.sensitivity:
        scaled = replace(second.sensitivity, value=second.sensitivity.value * (factor or 0.0))
        return _same_gain(first.sensitivity, scaled)
    totals = [_total(response) for response in (first, second)]
    if (first.stages and second.stages) or totals[0] is None or totals[1] is None:
        return True
    return math.isclose(totals[0], totals[1] * (factor or 0.0), rel_tol=_PRODUCT)


def _unit_factor(first: Response, second: Response) -> float | None:
    """What brings the second stage 0 to the first one's unit. None if they measure other things.

    Health channels are labelled loosely, so the unit of stage 1 may stand in for that of stage 0.
    """
    pairs = product(_measured(first), _measured(second))
    factors = [conversion(ours, theirs) for ours, theirs in pairs] or [1.0]
    return next(filter(None, factors), None)


def _measured(response: Response) -> list[str]:
    taken = [stage.input_units.name for stage in response.stages if stage.input_units.name]
    return list(filter(None, [response.input_units.name, *taken[:1]]))


def _total(response: Response) -> float | None:
    """Counts for each input unit, by stage 0 or else by the gains of the stages."""
    if response.sensitivity:
        return response.sensitivity.value
    if response.polynomial:
        slope = sum(response.polynomial.coefficients[1:2])
        return 1 / slope if slope else math.inf
    gains = [stage.gain.value for stage in response.stages if stage.gain]
    return math.prod(gains) if gains else None


@lru_cache(maxsize=8192)
def _same_stage(first: Stage, second: Stage) -> bool:
    is_plain = _is_unity(first.filter) and _is_unity(second.filter)
    return (
        (is_plain or _same_filter(first.filter, second.filter))
        and _unless_absent(_same_value if is_plain else _same_gain, first.gain, second.gain)
        and _unless_absent(_same_decimation, first.decimation, second.decimation)
        and _same_units(first.input_units, second.input_units)
        and _same_units(first.output_units, second.output_units)
    )


def _is_unity(kind: model.Filter | None) -> bool:
    """StationXML needs a filter to name a stage's units, so it may hold one that does nothing."""
    return _numbers(kind) in ((), (1.0,))


def _same_units(first: Units, second: Units) -> bool:
    return not (first.name and second.name) or parse_unit(first.name) == parse_unit(second.name)


def _same_value(first: model.Gain, second: model.Gain) -> bool:
    return _close([first.value], [second.value])


def _same_gain(first: model.Gain, second: model.Gain) -> bool:
    return _close(astuple(first), astuple(second))


def _same_decimation(first: model.Decimation, second: model.Decimation) -> bool:
    return _close(astuple(first), astuple(second), _FIVE_DIGITS)


def _same_filter(first: model.Filter | None, second: model.Filter | None) -> bool:
    if taps(first) or taps(second):
        return _close(taps(first), taps(second))
    if type(first) is not type(second) or _shape(first) != _shape(second):
        return False
    if isinstance(first, model.PolesZeros) and isinstance(second, model.PolesZeros):
        return _close(list(_in_order(first)), list(_in_order(second)))
    return _close(_numbers(first), _numbers(second))


def _shape(kind: model.Filter | None) -> tuple[object, ...]:
    match kind:
        case model.PolesZeros(transfer=transfer, zeros=above) | model.Coefficients(transfer, above):
            return transfer, len(above)
    return ()


def _in_order(kind: model.PolesZeros) -> Iterator[complex]:
    """The order of roots means nothing. They are sorted by their values as SEED rounds them."""
    yield from (kind.normalization_factor, kind.normalization_frequency)
    for roots in (kind.zeros, kind.poles):
        yield from sorted(roots, key=lambda z: (float(f"{z.real:.5e}"), float(f"{z.imag:.5e}")))


def _close(first: Sequence[complex], second: Sequence[complex], by: float = _SIX_DIGITS) -> bool:
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(cmath.isclose(a, b, rel_tol=by) for a, b in pairs)


#: What copies must agree about, each within the rounding of its field in SEED's blockette 52.
_FACTS: dict[str, Callable[[Any, Any], bool]] = {
    "latitude": _within(1.1e-6),
    "longitude": _within(1.1e-6),
    "elevation": _within(0.051),
    "depth": _within(0.051, 5e-4),
    "azimuth": _same_bearing,
    "dip": _within(0.051),
    "sample_rate": _within(0.0, _FIVE_DIGITS),
    "response": _same_response,
}
_REMARKS = ("clock_drift", "flags", "description", "calibration_units", "sensor", "data_logger")
