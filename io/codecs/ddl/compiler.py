"""From the family and keys of a blockette 30 to a decoder."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from ...errors import FormatError
from ..decoder import Decoder
from ..encodings import Encoding
from ..usnsn import USNSN_DECODER
from ..words import stored_as
from .difference_keys import compile_differences
from .differences import DifferenceFormat
from .fixed import FixedFormat, compile_gain_ranged, compile_integers
from .standard import STANDARD, USNSN
from .syntax import Key, parse_keys
from .values import Value

Format = FixedFormat | DifferenceFormat

_BINARY_FAMILIES: dict[int, Callable[[list[Key]], Format]] = {
    0: compile_integers,
    1: compile_gain_ranged,
    50: compile_differences,
}
_BYTE_FAMILIES = {80: Encoding.TEXT, 81: Encoding.TEXT, 90: Encoding.OPAQUE, 91: Encoding.TEXT}
_STORED_TYPES = {Encoding.INT32: "i4", Encoding.FLOAT32: "f4", Encoding.FLOAT64: "f8"}


def compile_description(family: int, keys: Sequence[str]) -> Decoder:
    """The decoder for a description. `FormatError` names the key and field at fault."""
    return _compile(family, tuple(keys))


def interpret(family: int, keys: Sequence[str]) -> Format:
    """A binary format exactly as its keys have it, with no kernel put in its place."""
    if family not in _BINARY_FAMILIES:
        known = ", ".join(map(str, [*_BINARY_FAMILIES, *_BYTE_FAMILIES]))
        raise FormatError(f"family {family} is not one of {known}")
    parsed = parse_keys(tuple(keys))
    # Real volumes file Steim's keys under family 0. No other family has an F in its first key.
    if parsed and any(current.letter == "F" for current in parsed[0]):
        return compile_differences(parsed)
    return _BINARY_FAMILIES[family](parsed)


@lru_cache(maxsize=256)
def _compile(family: int, keys: tuple[str, ...]) -> Decoder:
    if family in _BYTE_FAMILIES:
        encoding = _BYTE_FAMILIES[family]
        return Decoder(encoding.name.lower(), stored_as("u1"), kernel_encoding=encoding)
    described = interpret(family, keys)
    meaning = _meaning(described)
    if meaning in _known_formats():
        return _known_formats()[meaning]
    channels = described.multiplexing.channels if isinstance(described, FixedFormat) else 1
    return Decoder(f"ddl:{family}:{'~'.join(keys)}", described, channels=channels)


@cache
def _known_formats() -> dict[Hashable, Decoder]:
    known = {_meaning(interpret(usnsn.family, usnsn.keys)): USNSN_DECODER for usnsn in USNSN}
    for encoding, standard in STANDARD.items():
        for order, description in ((">", standard), ("<", standard.little_endian())):
            described = interpret(description.family, description.keys)
            stored = _STORED_TYPES.get(encoding)
            decoder = Decoder(
                encoding.name.lower(),
                stored_as(order + stored) if stored else described,
                kernel_encoding=encoding,
                big_endian=order == ">",
            )
            known |= {_meaning(variant): decoder for variant in _variants(described)}
    return known


def _variants(described: Format) -> Iterator[Format]:
    """The language leaves a hidden bit's binary point open, so IEEE's bias has three spellings."""
    yield described
    if isinstance(described, FixedFormat) and (power := described.gain.power):
        for shift in (0, 1, 1 + len(described.samples[0].mantissa.weights)):
            for zero in ((0,), (0, 0)):
                moved = power._replace(intercept=power.intercept - shift)
                yield replace(described, gain=replace(described.gain, power=moved, zero=zero))


def _meaning(described: Format) -> Hashable:
    """What two spellings of one format have in common."""
    if isinstance(described, DifferenceFormat):
        return _scheme_meaning(described)
    gain = described.gain
    rules = (gain.table, gain.power, bool(gain.hidden_bit), gain.zero)
    size, rest = divmod(described.bits, len(described.samples))
    units = {
        (_moved(mantissa, -slot * size), code and _moved(code, -slot * size))
        for slot, (mantissa, code) in enumerate(described.samples)
    }
    return described.multiplexing, size, rest, frozenset(units), rules


def _moved(value: Value, bits: int) -> Value:
    weights = tuple((bit + bits, weight) for bit, weight in value.weights)
    sign_bit = None if value.sign_bit is None else value.sign_bit + bits
    return replace(value, weights=weights, sign_bit=sign_bit)


def _scheme_meaning(scheme: DifferenceFormat) -> Hashable:
    """Sub-codes that only skip their word are left out: Steim-2 does not use them."""
    constants = [
        frozenset((order, _modulo_word(value)) for order, value in given.items())
        for given in (scheme.forward, scheme.reverse)
    ]
    actions = frozenset(
        (code, action.sub_code, choice, leaf.bits, leaf.differences)
        for code, action in scheme.actions.items()
        for choice, leaf in [(None, action), *action.choices.items()]
        if leaf.differences or choice is None or leaf.bits != action.bits
    )
    blocks = scheme.trailer_bits and (scheme.block_frames, scheme.trailer_bits)
    return tuple(constants), scheme.sample_type is np.int32, scheme.control, actions, blocks


def _modulo_word(value: Value) -> Value:
    """Real volumes leave the C2 off a constant, which changes nothing where sums wrap."""
    return replace(value, weights=tuple((bit, w % (1 << 32)) for bit, w in value.weights))
