"""Decoders by encoding code and by name."""

import re
from dataclasses import replace
from functools import cache

from ..errors import FormatError, UsageError
from .ddl.compiler import compile_description
from .ddl.fixed import compile_gain_ranged, compile_integers
from .ddl.standard import STANDARD, Description
from .ddl.syntax import parse_keys
from .decoder import Decoder
from .encodings import Encoding
from .sdac import GEOTECH_CODES, LOW_TWO_BITS, ShiftedWords
from .usnsn import USNSN_DECODER

_INT24 = Description(0, "M0~W3 D C2")
_SRO = Description(1, "M0~W2 D0-11 C2~D12-15~E2:0:-1:10")
_SANDIA_GAINS = "P0:#0,1:#3,2:#5,3:#7"

_RETIRED = {
    Encoding.INT24: _INT24,
    Encoding.GEOSCOPE24: _INT24,
    Encoding.GEOSCOPE16_3: Description(1, "M0~W2 D0-11 A-2048~D12-14~E2:0:-1"),
    Encoding.GEOSCOPE16_4: Description(1, "M0~W2 D0-11 A-2048~D12-15~E2:0:-1"),
    Encoding.CDSN: Description(1, "M0~W2 D0-13 A-8191~D14-15~P0:#0,1:#2,2:#4,3:#7"),
    Encoding.GRAEFENBERG: Description(1, "M0~W2 D4-15 C2~D0-3~E2:0:-1:10"),
    Encoding.SRO: _SRO,
    Encoding.DWWSSN: STANDARD[Encoding.INT16],
}

#: The survey of report SDAC-TR-80-3 (1981).
_SURVEYED = {
    "sdac-12": Description(0, "M0~B12 D C2"),
    "sdac-14": Description(0, "M0~W2 D2-15 C2"),
    "sdac-16": STANDARD[Encoding.INT16],
    "lasa-10": Description(1, "M0~B10 D2-9 C2~D0-1~E4"),
    "geotech-12-4": _SRO,
    "geotech-12-4-scale0": Description(1, "M0~W2 D0-11 C2~D12-15~E2:0:-1"),
    "sandia-14-2": Description(1, f"M0~W2 D0-13 C2~D14-15~{_SANDIA_GAINS}"),
    "sandia-14-2-gain-low": Description(1, f"M0~W2 D2-15 C2~D0-1~{_SANDIA_GAINS}"),
    "aftac-13-3": Description(1, "M0~W2 D0-12 C2~D13-15~E4"),
}
_STATUS_RULES = {
    "sdac-14": LOW_TWO_BITS,
    "geotech-12-4": GEOTECH_CODES,
    "geotech-12-4-scale0": GEOTECH_CODES,
}
_GAINS_FIRST = {"sdac-16-8": False, "sdac-16-8-gains-first": True}


def _name_of(encoding: Encoding) -> str:
    return encoding.name.lower().replace("_", "-")


_DESCRIBED = {_name_of(code): text for code, text in (STANDARD | _RETIRED).items()} | _SURVEYED
_TYPED = re.compile(r"ddl:([0-9]{1,3})(?::(.*))?", re.DOTALL)

NAMES = (*_DESCRIBED, *_GAINS_FIRST, USNSN_DECODER.name)


def decoder_for(encoding: int) -> Decoder | None:
    """The decoder of a retired encoding, or None for any code that has no such definition."""
    if encoding in _RETIRED or encoding == Encoding.USNSN:
        return named_decoder(_name_of(Encoding(encoding)))
    return None


def is_description(name: str) -> bool:
    """Whether this is a typed description, and not one of `NAMES`."""
    return bool(_TYPED.fullmatch(name))


def named_decoder(name: str) -> Decoder:
    """The decoder of one of `NAMES`, or of a description typed as `ddl:FAMILY:KEY~KEY~...`."""
    if typed := _TYPED.fullmatch(name):
        keys = typed[2].removesuffix("~").split("~") if typed[2] else []
        try:
            return compile_description(int(typed[1]), keys)
        except FormatError as error:
            raise UsageError(f"{name!r} is not a usable description: {error}") from None
    spelling = name.lower().replace("_", "-")
    if spelling not in NAMES:
        raise UsageError(
            f"{name!r} is not an encoding; choose from {', '.join(NAMES)}, "
            "or describe it as ddl:FAMILY:KEY~KEY~..."
        )
    return _build(spelling)


@cache
def _build(name: str) -> Decoder:
    if name == USNSN_DECODER.name:
        return USNSN_DECODER
    if name in _GAINS_FIRST:
        big, little = (ShiftedWords(order, _GAINS_FIRST[name]) for order in (True, False))
        return Decoder(name, big, little, big_endian=None)
    description = _DESCRIBED[name]
    if name in _STATUS_RULES:
        return _with_status(name, description)
    decoder = compile_description(description.family, description.keys)
    swapped = compile_description(description.family, description.little_endian().keys)
    return replace(decoder, name=name, read_little_endian=swapped.read, big_endian=None)


def _with_status(name: str, description: Description) -> Decoder:
    compile_keys = compile_gain_ranged if description.family else compile_integers
    values = compile_keys(parse_keys(description.keys)).word_values()
    big, little = (_STATUS_RULES[name].reader(values, order) for order in (True, False))
    return Decoder(name, big, little, big_endian=None)
