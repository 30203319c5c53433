"""The blockettes that a record's extra headers stand for, and their places in the record."""

import base64
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ..errors import UsageError
from ..miniseed.blockettes import (
    IN_FIXED_HEADER,
    LAYOUTS,
    Blockette,
    Headers,
    build_blockette,
    map_blockette,
)
from ..times import parse_time
from .remaining import RemainingHeaders

#: The bytes of a miniSEED 2 record before its first blockette.
FIXED_HEADER_2 = 48
_ABORT, _TIMING = 395, 500
_KEPT = ("SEED", "Blockettes")
_LISTS = list(dict.fromkeys(layout.path for layout in LAYOUTS.values()))
#: A blockette's stored offset is followed only so far, lest a wrong one should swell the record.
_MOST_PADDING = 256


class BlocketteChain:
    """Takes all that becomes a blockette out of some headers, and notes what is not held."""

    def __init__(self, headers: RemainingHeaders) -> None:
        self._headers = headers
        listed = headers.take(_KEPT, list) or []
        #: The bytes of a kept blockette cannot be swapped, so its record takes their order.
        is_little = any(isinstance(each, dict) and each.get("LittleEndian") for each in listed)
        self.order = "<" if is_little else ">"
        kept = list(self._kept(listed))
        #: Those of the types that the writer makes from the record itself. A reader that met one
        #: would take it for the truth, though the record contradicts it.
        self.overruled = [each for each in kept if each.type in IN_FIXED_HEADER]
        self.blockettes = self._merged([each for each in kept if each.type not in IN_FIXED_HEADER])

    def _kept(self, listed: list[Any]) -> Iterator[Blockette]:
        for each in listed:
            with suppress(TypeError, KeyError, ValueError, struct.error):
                data = base64.b64decode(each["Data"], validate=True)
                number, _ = struct.unpack_from(f"{self.order}HH", data)
                if number == each["Type"] != 0:
                    yield Blockette(number, data)
                    continue
            self._headers.lose(_KEPT)

    def _merged(self, kept: list[Blockette]) -> list[Blockette]:
        """A kept blockette of a type that is mapped stands in for the item that was made of it."""
        paths = sorted(_LISTS, key=lambda path: self._headers.place("FDSN", path[0]))
        lists = {path: self._items(path) for path in paths}
        chain: list[Blockette] = []
        matched = set()
        for blockette in kept:
            if blockette.type in LAYOUTS:
                matched.add(path := LAYOUTS[blockette.type].path)
                item = map_blockette(blockette, self.order)[0]
                if item in (items := lists[path]):
                    chain += self._built(path, items[: items.index(item)])
                    del items[: items.index(item) + 1]
            chain.append(blockette)
        first = [p for p in paths if p not in matched and kept and not _next(kept[-1], self.order)]
        before = [each for path in first for each in self._built(path, lists.pop(path))]
        return before + chain + [each for pair in lists.items() for each in self._built(*pair)]

    def _items(self, path: tuple[str, str]) -> list[Headers]:
        listed = self._headers.take(("FDSN", *path), list) or []
        items = [each for each in listed if isinstance(each, dict)]
        if len(items) < len(listed):
            self._headers.lose(("FDSN", *path))
        if items and path == LAYOUTS[_TIMING].path:
            model = self._headers.take(("FDSN", "Clock", "Model"), str)
            models = self._headers.take(("SEED", "ClockModels"), list) or []
            for item, own in zip(items, [*models, *[model] * len(items)], strict=False):
                item.update({"ClockModel": own} if own else {})
        return items

    def _built(self, path: tuple[str, str], items: list[Headers]) -> Iterator[Blockette]:
        for item in items:
            numbers = [_number(path, item)]
            if "EndTime" in item and LAYOUTS[_ABORT].path == path and numbers != [_ABORT]:
                numbers.append(_ABORT)
            built = [build_blockette(number, item, self.order) for number in numbers]
            held = [map_blockette(each, self.order)[0] for each in built]
            for key, value in item.items():
                if not any(_is_same(key, value, each.get(key)) for each in held):
                    self._headers.lose(("FDSN", *path, key))
            yield from built


def _number(path: tuple[str, str], item: Headers) -> int:
    """The type of blockette that an item names, or else the generic one of its list."""
    numbers = {each.fixed.get("Type"): n for n, each in LAYOUTS.items() if each.path == path}
    named = "ABORT" if item.keys() == {"EndTime"} else str(item.get("Type")).upper()
    return numbers.get(named) or numbers.get("GENERIC") or numbers[None]


def _is_same(key: str, given: Any, held: Any) -> bool:
    if held is None:
        return given in (None, False, "")
    if key.endswith("Time") and isinstance(given, str):
        with suppress(UsageError):
            return parse_time(given) == parse_time(held)
    return bool(given == held or (key == "Type" and str(given).upper() == held))


def _next(blockette: Blockette, order: str) -> int:
    offset: int = struct.unpack_from(f"{order}H", blockette.data, 2)[0]
    return offset


def link(blockettes: Sequence[Blockette], order: str) -> bytes:
    """The blockettes as they follow the fixed header, each with the offset of the next.

    A kept one has its old offset among its bytes. Where that can stay, it does, and so the
    blockette comes back unchanged. Raises `struct.error` if an offset is out of reach.
    """
    chain = b""
    for count, blockette in enumerate(blockettes, 1):
        end, old = FIXED_HEADER_2 + len(chain) + len(blockette.data), _next(blockette, order)
        following = old if end <= old <= end + _MOST_PADDING else end + -end % 4
        if count == len(blockettes):
            following = 0
        chain += blockette.data[:2] + struct.pack(f"{order}H", following) + blockette.data[4:]
        chain += bytes(max(0, following - end))
    return chain
