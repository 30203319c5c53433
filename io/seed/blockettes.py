"""One engine that reads any control blockette from its declared layout."""

import math
import operator
import re
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from ..times import format_time
from .fields import VARIABLE, Field, FieldList, Repeat, to_integer, to_real, to_time
from .layouts import BLOCKETTE_TYPES

#: The bytes of type and length with which every blockette starts.
HEAD_LENGTH = 7

Fields = Mapping[str, Any]

_GBK_FIELD = re.compile(r"(?:[\x81-\xfe].|[^~\x81-\xfe])*+(?=~)", re.DOTALL)
# Accented Latin letters come alone or in pairs inside words; Chinese bytes come in longer runs.
_LOOKS_CHINESE = re.compile(rb"[\x80-\xff]{4}|[\x81-\x9f]|(?<![A-Za-z])[\x80-\xff]{2}(?![a-z])")
EXPECTED: dict[object, str] = {
    to_integer: "a whole number",
    to_real: "a number",
    to_time: "a time",
}


class Fault(NamedTuple):
    """What is wrong, and how many bytes into the blockette."""

    position: int
    cause: str


class Content(NamedTuple):
    """What a blockette's bytes say, and how many of them its fields take up."""

    fields: Fields
    length: int
    fault: Fault | None = None


class Blockette(NamedTuple):
    """A control blockette at `offset` in its source.

    Times are nanoseconds, a blank field is None, and a repeated field is a tuple. Identical
    blockettes share one `fields`. Where there is a `fault`, the unreadable fields are absent.
    """

    type: int
    offset: int
    fields: Fields
    fault: str | None = None

    @property
    def name(self) -> str:
        known = BLOCKETTE_TYPES.get(self.type)
        return known.name if known else "Unknown"

    def as_json(self) -> dict[str, Any]:
        """The blockette as plain values, with times in ISO 8601."""
        known = BLOCKETTE_TYPES.get(self.type)
        times = {f.name for f in _flatten(known.layout if known else ()) if f.convert is to_time}
        fields = {k: _show_time(v) if k in times else v for k, v in self.fields.items()}
        shown = {"type": self.type, "name": self.name, "offset": self.offset, "fields": fields}
        return shown | ({"fault": self.fault} if self.fault else {})

    def __str__(self) -> str:
        return f"blockette {self.type} at byte {self.offset}"


def read_content(blockette_type: int, raw: bytes) -> Content:
    """Read a whole blockette. One of an unknown type is kept as the single field `content`."""
    known = BLOCKETTE_TYPES.get(blockette_type)
    if known is None:
        return Content({"content": raw[HEAD_LENGTH:].decode("latin-1")}, len(raw))
    if raw.isascii():
        return _read_plain(blockette_type, raw) or _Reader(raw, "ascii").read(known.layout)
    # No field names the encoding, and it decides which tildes end a field: the best fit wins.
    legacy = ("gbk", "latin-1") if _LOOKS_CHINESE.search(raw) else ("latin-1", "gbk")
    readings = [_Reader(raw, encoding).read(known.layout) for encoding in ("utf-8", *legacy)]
    return min(readings, key=lambda reading: (reading.fault is not None, -reading.length))


def value_count(fields: Fields) -> int:
    """How many values a blockette has, with each of a repeated field's."""
    return len(fields) + sum([len(value) for value in fields.values() if type(value) is tuple])


class _Compiled(NamedTuple):
    pattern: re.Pattern[str]
    names: tuple[str, ...]
    converters: tuple[Callable[[str], object], ...]


@cache
def _compile(blockette_type: int) -> _Compiled | None:
    """A layout that repeats nothing, as one expression that cuts all its fields at once."""
    layout = BLOCKETTE_TYPES[blockette_type].layout
    fields = [item for item in layout if isinstance(item, Field)]
    if len(fields) < len(layout):
        return None
    cuts = (f"(.{{{field.width}}})" if field.width else "([^~]*)~" for field in fields)
    return _Compiled(
        re.compile("".join(cuts), re.DOTALL),
        tuple(field.name for field in fields),
        tuple(field.convert for field in fields),
    )


def _read_plain(blockette_type: int, raw: bytes) -> Content | None:
    """The fast way, for a blockette that has every field and no fault."""
    compiled = _compile(blockette_type)
    match = compiled.pattern.fullmatch(raw.decode(), HEAD_LENGTH) if compiled else None
    if not compiled or not match:
        return None
    values = map(operator.call, compiled.converters, match.groups())
    try:
        return Content(dict(zip(compiled.names, values, strict=True)), len(raw))
    except ValueError:
        return None


class _LostError(Exception):
    """The place of the next field cannot be known."""


class _Reader:
    """A cursor over one blockette, held as Latin-1 so that positions count bytes."""

    def __init__(self, raw: bytes, encoding: str) -> None:
        self._raw = raw
        self._text = raw.decode("latin-1")
        self._encoding = encoding
        self._position = HEAD_LENGTH
        self._fault: Fault | None = None

    def read(self, layout: FieldList) -> Content:
        fields: dict[str, Any] = {}
        with suppress(_LostError):
            self._read_into(fields, layout)
        return Content(fields, min(self._position, len(self._raw)), self._fault)

    def _read_into(self, fields: dict[str, Any], layout: FieldList) -> None:
        for item in layout:
            if isinstance(item, Repeat):
                self._read_repeat(fields, item)
            elif item.optional and not self._text[self._position :].strip(" \0\r\n"):
                fields[item.name] = None
            else:
                self._read_field(fields, item)

    def _read_field(self, fields: dict[str, Any], field: Field) -> None:
        start = self._position
        end = self._position = start + field.width
        if field.width == VARIABLE:
            end = self._terminator(field, start)
            self._position = end + 1
        elif end > len(self._text) and not field.optional:
            self._note(field, start, "is cut off by the end of the blockette")
            raise _LostError
        raw = self._text[start:end]
        try:
            if field.width == VARIABLE and not raw.isascii():
                raw = self._raw[start:end].decode(self._encoding)
            fields[field.name] = field.convert(raw)
        except ValueError:
            expected = EXPECTED.get(field.convert, "text")
            self._note(field, start, f"holds {raw[:40]!r}, which is not {expected}")

    def _terminator(self, field: Field, start: int) -> int:
        if self._encoding == "gbk":
            match = _GBK_FIELD.match(self._text, start)
            end = match.end() if match else -1
        else:
            end = self._text.find("~", start)
        if end < 0:
            self._note(field, start, "has no closing tilde")
            raise _LostError
        return end

    def _read_repeat(self, fields: dict[str, Any], group: Repeat) -> None:
        start = self._position
        self._read_field(fields, group.count)
        count = fields.get(group.count.name, -1) or 0
        if count < 0:
            self._note(group.count, start, "is not a count")
            raise _LostError
        members = list(_flatten(group.members))
        if group.continued:
            count = min(count, math.ceil((len(self._raw) - self._position) / members[0].width))
        columns = self._numeric_columns(members, count) or self._columns(group, members, count)
        fields.update(zip((member.name for member in members), columns, strict=True))

    def _numeric_columns(self, members: list[Field], count: int) -> list[tuple[Any, ...]] | None:
        """Coefficients in bulk, where every one is a plain number."""
        width, total = members[0].width, count * len(members)
        if any(member.convert is not to_real or member.width != width for member in members):
            return None
        if self._position + total * width > len(self._raw):
            return None
        try:
            cells = struct.unpack_from(f"{width}s" * total, self._raw, self._position)
            values = tuple(map(float, cells))
        except ValueError:
            return None
        if not math.isfinite(sum(values)):
            return None
        self._position += total * width
        return [values[column :: len(members)] for column in range(len(members))]

    def _columns(self, group: Repeat, members: list[Field], count: int) -> list[tuple[Any, ...]]:
        rows: list[dict[str, Any]] = []
        for _ in range(count):
            rows.append({})
            self._read_into(rows[-1], group.members)
        return [tuple(row.get(member.name) for row in rows) for member in members]

    def _note(self, field: Field, position: int, cause: str) -> None:
        self._fault = self._fault or Fault(position, f"field {field.number} ({field.name}) {cause}")


def _flatten(layout: FieldList) -> Iterator[Field]:
    for item in layout:
        if isinstance(item, Repeat):
            yield item.count
            yield from _flatten(item.members)
        else:
            yield item


def _show_time(value: int | tuple[int | None, ...] | None) -> object:
    if isinstance(value, tuple):
        return [_show_time(time) for time in value]
    return None if value is None else format_time(value)
