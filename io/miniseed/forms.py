"""Forms: extra headers with a blank for each plain value of a record's blockettes.

Mapping a chain of blockettes takes a hundred microseconds, and a timing channel has a new chain in
every record. But few chains differ in shape. So one of each shape is mapped, with stand-ins for the
values that the kernel can print, and the others only fill in its blanks.
"""

import re
from binascii import b2a_base64
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernels import _native
from .blockettes import Blockette, field_places
from .extra_headers import DECISIVE_KEYS, ExtraHeaders

#: For each blockette its type, its bytes, and each field as JSON if the kernel could print it.
Values = list[Any]

_PLACES = [
    place._replace(kind="RAW") if place.key in DECISIVE_KEYS else place for place in field_places()
]
_KEYS = {place.type: [each.key for each in _PLACES if each.type == place.type] for place in _PLACES}
#: The layouts, as the kernel takes them.
FIELDS = np.array(
    [(*place[:3], _native.FIELD_KINDS.split().index(place.kind)) for place in _PLACES], np.uint16
)

# A stand-in is a lone surrogate, which is in no decoded text, and the position of its value.
_FIELD, _BYTES = "\ud804", "\ud805"
_STAND_IN = re.compile(rb'"\\ud80([45])(\d+)"')


def with_stand_ins(values: Values) -> Iterator[tuple[Blockette, str, dict[str, str]]]:
    """The blockettes, as `ExtraHeaders.add_blockettes` takes them."""
    at = 0
    while at < len(values):
        blockette = Blockette(values[at], values[at + 1])
        keys = _KEYS.get(blockette.type, ())
        plain = {key: f"{_FIELD}{n}" for n, key in enumerate(keys, at + 2) if values[n]}
        yield blockette, f"{_BYTES}{at + 1}", plain
        at += 2 + len(keys)


class Form:
    """The headers of all chains of one shape, made from those of one with its stand-ins."""

    __slots__ = ("_kept", "_positions", "_text", "has_implausible_period")

    def __init__(self, headers: ExtraHeaders) -> None:
        parts = _STAND_IN.split(headers.template().replace(b"%", b"%%"))
        self._text = b"%b".join(parts[::3])
        self._positions = list(map(int, parts[2::3]))
        self._kept = [
            n for n, kind in zip(self._positions, parts[1::3], strict=True) if kind == b"5"
        ]
        self.has_implausible_period = headers.has_implausible_period

    def filled(self, values: Values) -> bytes:
        """The template for one chain. Its `values` are used up."""
        for at in self._kept:
            values[at] = b'"%b"' % b2a_base64(values[at], newline=False)
        return self._text % tuple(map(values.__getitem__, self._positions))
