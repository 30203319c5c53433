"""Responses, from a channel's blockettes 53 to 62 and the dictionary entries that they cite."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import StrEnum
from itertools import chain
from typing import Any, TypeVar

from ..errors import FormatError
from ..seed.blockettes import Blockette
from ..seed.outline import RESPONSES, UNITS, Dictionary
from . import model
from .units import conversion

_Letter = TypeVar("_Letter", bound=StrEnum)
_Value = TypeVar("_Value")
_Parts = list[Blockette]

_DECIMATION, _GAIN, _REFERENCE = 57, 58, 60
#: The channel blockette that each dictionary blockette stands for.
_STANDS_FOR = {41: 61, 42: 62, 43: 53, 44: 54, 45: 55, 46: 56, 47: 57, 48: 58, 49: 62}
#: These two may describe, beside an exact filter, the same stage again.
_APPROXIMATE = frozenset({55, 56})


class ResponseReader:
    """Assembles responses under one dictionary. Identical blockettes give one shared object."""

    def __init__(self, dictionary: Dictionary) -> None:
        #: Unit codes that were cited and are not defined, with the first blockette to cite each.
        self.undefined_units: dict[int, Blockette] = {}
        self._dictionary = dictionary
        self._units: dict[int | None, model.Units] = {}
        self._stages: dict[tuple[int, ...], model.Stage] = {}
        self._responses: dict[tuple[object, ...], model.Response] = {}

    def units(self, blockette: Blockette, field: str) -> model.Units:
        """The units that a field cites. Code 0 is the manual's way to cite none."""
        code = blockette.fields.get(field)
        if code not in self._units:
            entry = self._dictionary.fields(UNITS, code)
            if code and not entry:
                self.undefined_units[code] = blockette
            self._units[code] = model.Units(
                entry.get("unit_name", ""), entry.get("unit_description", "")
            )
        return self._units[code]

    def read(self, parts: _Parts, signal_units: model.Units) -> model.Response:
        """A channel's response. If it cannot be assembled, it holds only the `fault`."""
        key = (signal_units.name, signal_units.description, *[id(part.fields) for part in parts])
        response = self._responses.get(key)
        if response is None:
            try:
                response = self._responses[key] = self._assemble(parts, signal_units)
            except FormatError as error:
                return model.Response(input_units=signal_units, fault=str(error))
        return response

    def _assemble(self, parts: _Parts, signal_units: model.Units) -> model.Response:
        by_number: dict[int, _Parts] = {}
        for number, part in self._numbered(parts):
            by_number.setdefault(number, []).append(part)
        overall = self._stage(0, by_number.pop(0, []))
        stages = tuple(self._stage(number, by_number[number]) for number in sorted(by_number))
        outputs = (stage.output_units for stage in reversed(stages) if stage.filter)
        if isinstance(overall.filter, model.Polynomial):
            units = overall.input_units, overall.output_units
            return model.Response(stages, overall.gain, overall.filter, *units)
        if overall.filter:
            if stages:
                raise FormatError("stage 0 holds a filter, which only a numbered stage can")
            # The manual lets a response that is not cascaded stand whole in stage 0.
            stages = (replace(overall, number=1),)
        output_units = next(outputs, overall.output_units)
        return _relabelled(model.Response(stages, overall.gain, None, signal_units, output_units))

    def _numbered(self, parts: _Parts) -> Iterator[tuple[int, Blockette]]:
        for part in parts:
            if part.fault:
                raise FormatError(part.fault)
            if part.type != _REFERENCE:
                yield _required(part, "stage_sequence_number"), part
                continue
            numbers = _column([part], "stage_sequence_number")
            for number, keys in zip(numbers, part.fields["response_lookup_key"], strict=True):
                yield from ((number, entry) for key in keys for entry in self._entry(part, key))

    def _entry(self, reference: Blockette, key: int | None) -> _Parts:
        parts = self._dictionary.parts(RESPONSES, key)
        if not parts:
            raise FormatError(f"{reference} cites response {key}, which is not in the dictionary")
        for part in parts:
            if part.fault:
                raise FormatError(part.fault)
        return parts

    def _stage(self, number: int, parts: _Parts) -> model.Stage:
        key = (number, *[id(part.fields) for part in parts])
        if key not in self._stages:
            self._stages[key] = self._new_stage(number, parts)
        return self._stages[key]

    def _new_stage(self, number: int, parts: _Parts) -> model.Stage:
        kinds: dict[int, _Parts] = {}
        for part in parts:
            kinds.setdefault(_STANDS_FOR.get(part.type, part.type), []).append(part)
        gain = _only(kinds.pop(_GAIN, []), _gain)
        decimation = _only(kinds.pop(_DECIMATION, []), _decimation)
        if not kinds:
            return model.Stage(number, gain=gain, decimation=decimation)
        kind, *others = sorted(kinds.keys() - _APPROXIMATE) or [min(kinds)]
        first = kinds[kind][0]
        if others:
            raise FormatError(f"stage {number} has two filters: {first} and {kinds[others[0]][0]}")
        return model.Stage(
            number,
            _FILTERS[kind](kinds[kind]),
            self.units(first, "signal_input_units"),
            self.units(first, "signal_output_units"),
            gain,
            decimation,
            first.fields.get("response_name", ""),
        )


def _relabelled(response: model.Response) -> model.Response:
    """A channel may be labelled in volts while stage 1 and stage 0 are both in millivolts."""
    if not (response.stages and response.sensitivity):
        return response
    taken, stated = response.stages[0].input_units, abs(response.sensitivity.value)
    factor = conversion(taken.name, response.input_units.name) or 1.0
    product = abs(math.prod(stage.gain.value for stage in response.stages if stage.gain))
    if factor == 1 or not stated / 2 < product < stated * 2:
        return response
    return replace(response, input_units=taken, channel_units=response.input_units)


def _required(part: Blockette, name: str) -> Any:
    if part.fields[name] is None:
        raise FormatError(f"{part} has no value for {name}")
    return part.fields[name]


def _letter(part: Blockette, name: str, letters: type[_Letter]) -> _Letter:
    try:
        return letters(part.fields[name].upper())
    except ValueError:
        known = ", ".join(letters)
        raise FormatError(f"{part} has {name} {part.fields[name]!r}, not one of {known}") from None


def _column(parts: _Parts, name: str) -> tuple[Any, ...]:
    """A repeated field, joined over the blockettes that a long response is split into."""
    for part in parts:
        if None in part.fields[name]:
            raise FormatError(f"{part} has no value for a {name}")
    return tuple(chain.from_iterable(part.fields[name] for part in parts))


def _errors(parts: _Parts, name: str) -> tuple[float, ...]:
    errors = tuple(error or 0.0 for part in parts for error in part.fields[name])
    return errors if any(errors) else ()


def _only(parts: _Parts, read: Callable[[Blockette], _Value]) -> _Value | None:
    """The value of something that a stage has once, though a writer may have repeated it."""
    return _agreed(parts, read) if parts else None


def _agreed(parts: _Parts, read: Callable[[Blockette], _Value]) -> _Value:
    value = read(parts[0])
    for part in parts[1:]:
        if read(part) != value:
            raise FormatError(f"{parts[0]} and {part} are for the same stage, and disagree")
    return value


def _gain(part: Blockette) -> model.Gain:
    return model.Gain(_required(part, "sensitivity"), part.fields["frequency"] or 0.0)


def _decimation(part: Blockette) -> model.Decimation:
    return model.Decimation(
        _required(part, "input_sample_rate"),
        _required(part, "decimation_factor"),
        part.fields["decimation_offset"] or 0,
        part.fields["estimated_delay"] or 0.0,
        part.fields["correction_applied"] or 0.0,
    )


def _roots(part: Blockette, kind: str) -> tuple[complex, ...]:
    return tuple(
        map(complex, _column([part], f"real_{kind}"), _column([part], f"imaginary_{kind}"))
    )


def _root_errors(part: Blockette, kind: str) -> tuple[complex, ...]:
    columns = part.fields[f"real_{kind}_error"], part.fields[f"imaginary_{kind}_error"]
    errors = tuple(complex(x or 0.0, y or 0.0) for x, y in zip(*columns, strict=True))
    return errors if any(errors) else ()


def _poles_zeros(part: Blockette) -> model.PolesZeros:
    return model.PolesZeros(
        _letter(part, "response_type", model.Transfer),
        _required(part, "a0_normalization_factor"),
        part.fields["normalization_frequency"] or 0.0,
        _roots(part, "zero"),
        _roots(part, "pole"),
        _root_errors(part, "zero"),
        _root_errors(part, "pole"),
    )


def _coefficients(parts: _Parts) -> model.Coefficients:
    return model.Coefficients(
        _agreed(parts, lambda part: _letter(part, "response_type", model.Transfer)),
        _column(parts, "numerator_coefficient"),
        _column(parts, "denominator_coefficient"),
        _errors(parts, "numerator_error"),
        _errors(parts, "denominator_error"),
    )


def _fir(parts: _Parts) -> model.Fir:
    """In a split filter, writers count either each blockette's coefficients or all of them."""
    coefficients = _column(parts, "fir_coefficient")
    counts = [part.fields["number_of_coefficients"] or 0 for part in parts]
    if len(coefficients) not in (sum(counts), counts[0]):
        raise FormatError(f"{parts[0]} counts {counts[0]} coefficients, not {len(coefficients)}")
    return model.Fir(
        _agreed(parts, lambda part: _letter(part, "symmetry_code", model.Symmetry)), coefficients
    )


def _response_list(parts: _Parts) -> model.ResponseList:
    return model.ResponseList(
        _column(parts, "frequency"),
        _column(parts, "amplitude"),
        _column(parts, "phase_angle"),
        _errors(parts, "amplitude_error"),
        _errors(parts, "phase_error"),
    )


def _generic_response(parts: _Parts) -> model.GenericResponse:
    return model.GenericResponse(_column(parts, "corner_frequency"), _column(parts, "corner_slope"))


def _polynomial(part: Blockette) -> model.Polynomial:
    fields = part.fields
    per_hertz = math.tau if fields["valid_frequency_units"] == "A" else 1.0
    return model.Polynomial(
        _column([part], "polynomial_coefficient"),
        (fields["lower_valid_frequency_bound"] or 0.0) / per_hertz,
        (fields["upper_valid_frequency_bound"] or 0.0) / per_hertz,
        fields["lower_bound_of_approximation"] or 0.0,
        fields["upper_bound_of_approximation"] or 0.0,
        fields["maximum_absolute_error"] or 0.0,
        _errors([part], "polynomial_coefficient_error"),
    )


_FILTERS: dict[int, Callable[[_Parts], model.Filter]] = {
    53: lambda parts: _agreed(parts, _poles_zeros),
    54: _coefficients,
    55: _response_list,
    56: _generic_response,
    61: _fir,
    62: lambda parts: _agreed(parts, _polynomial),
}
