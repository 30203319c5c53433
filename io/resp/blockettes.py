"""The blockettes of a RESP file, with the fields that they have in a SEED volume."""

import re
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader
from typing import Any

from ..errors import FormatError
from ..metadata.model import Units
from ..seed.blockettes import EXPECTED, Blockette, Fields
from ..seed.fields import Field, Repeat, to_code, to_integer, to_real, to_time
from ..seed.layouts import BLOCKETTE_TYPES
from ..seed.limits import RESP_LINES
from .text import GARBLED, Paragraph, paragraphs

STATION, CHANNEL, REFERENCE = 50, 52, 60

_DICTIONARY = range(41, 50)
_READ = frozenset({GARBLED, *_DICTIONARY, STATION, CHANNEL, *range(53, 59), REFERENCE, 61, 62})
_STAGE = "stage_sequence_number"
_WIDEST_VALUE = 100
_UNITS = frozenset({"signal_input_units", "signal_output_units", "units_of_signal_response"})
#: What blockettes 50 and 52 must have, and what else is read of them. Lookup codes mean nothing
#: without their volume's dictionary.
_IDENTIFYING = frozenset({"station_call_letters", "channel_identifier", "start_date", "end_date"})
_DESCRIBING = frozenset(
    {"network_code", "location_identifier", "units_of_signal_response", "sample_rate"}
    | {"latitude", "longitude", "elevation", "local_depth", "azimuth", "dip"}
)
#: The fields of a response that writers leave out.
_OMITTED = frozenset({"response_lookup_key", "response_name"})
_NO_END = re.compile(r"no\s+end(ing)?\s+time|\(null\)|$", re.IGNORECASE)
_NO_UNITS = re.compile(r"no\s+abbreviation|-|$", re.IGNORECASE)
_DESCRIPTION = re.compile(r"\s-(?:\s|$)")


class RespBlockette(Blockette):
    """A blockette whose `offset` is the number of its first line. Units are spelled out in it."""

    def __str__(self) -> str:
        return f"blockette {self.type} at line {self.offset}"


def read_blockettes(stream: BufferedReader) -> Iterator[RespBlockette]:
    """The blockettes that name channels and describe responses. One that is wrong has a `fault`.

    Blockette 60 is not among them: it only gives its stage to the blockettes 41 to 49 after it.
    """
    known: dict[tuple[object, ...], Fields] = {}
    stage, lines = None, 0
    for paragraph in (each for each in paragraphs(stream) if each.type in _READ):
        found = RespBlockette(paragraph.type, paragraph.line, {})
        stage = stage if paragraph.type in _DICTIONARY else None
        key = (paragraph.type, stage, *paragraph.entries)
        if key not in known:
            RESP_LINES.check(lines := lines + len(paragraph.entries), stream.tell())
        try:
            if paragraph.type == REFERENCE:
                stage = _referenced_stage(paragraph)
                continue
            if key not in known:
                known[key] = _fields(paragraph, stage)
            yield found._replace(fields=known[key])
        except FormatError as error:
            place = f"line {paragraph.line}" if paragraph.type == GARBLED else found
            yield found._replace(fault=f"{place} {error}")


def _referenced_stage(paragraph: Paragraph) -> int | None:
    field = Field(4, _STAGE, 2, to_integer)
    lines = (text for number, text in paragraph.entries if number == field.number)
    return next((_value(field, text) for text in lines), None)


def _fields(paragraph: Paragraph, stage: int | None) -> Fields:
    if paragraph.type == GARBLED:
        raise FormatError(f"is garbled: {paragraph.entries[0][1][:40]!r}")
    lines: dict[int, list[str]] = {}
    for number, text in paragraph.entries:
        lines.setdefault(number, []).append(text)
    fields: dict[str, Any] = {}
    for item in BLOCKETTE_TYPES[paragraph.type].layout:
        if isinstance(item, Repeat):
            fields |= _columns(item, lines)
        elif item.number in lines and _is_read(paragraph.type, item):
            fields[item.name] = _value(item, lines[item.number][0])
        elif _is_required(paragraph.type, item):
            raise FormatError(f"has no field {item.number} ({item.name})")
    if paragraph.type in _DICTIONARY:
        if stage is None:
            raise FormatError("follows no blockette 60 that gives its stage")
        fields[_STAGE] = stage
    return fields


def _is_read(kind: int, field: Field) -> bool:
    if kind == STATION:
        return field.name in ("station_call_letters", *_DESCRIBING)
    return kind != CHANNEL or field.name in _IDENTIFYING | _DESCRIBING


def _is_required(kind: int, field: Field) -> bool:
    return _is_read(kind, field) and field.name not in _OMITTED | _DESCRIBING


def _columns(group: Repeat, lines: dict[int, list[str]]) -> dict[str, Any]:
    """A count and its rows. A gain's history of calibrations, which has times, is not read."""
    members = [member for member in group.members if isinstance(member, Field)]
    if any(member.convert is to_time for member in members):
        return {}
    if group.count.number not in lines:
        raise FormatError(f"has no field {group.count.number} ({group.count.name})")
    count = _value(group.count, lines[group.count.number][0])
    rows = [_row(members, text) for text in lines.get(members[0].number, [])]
    if len(rows) != count and not (group.continued and rows):
        raise FormatError(f"has {count} for {group.count.name}, but lists {len(rows)}")
    columns = {field.name: tuple(row[at] for row in rows) for at, field in enumerate(members)}
    return {group.count.name: count, **columns}


def _row(members: list[Field], text: str) -> list[Any]:
    words = text.split()
    numbers = words[1:] if words and words[0].isdecimal() else words  # The first is an index.
    if len(numbers) != len(members):
        names = ", ".join(member.name for member in members)
        raise FormatError(f"has the row {' '.join(words)[:80]!r}, which is not an index, {names}")
    return list(map(_converted, members, numbers))


def _value(field: Field, text: str) -> Any:
    _, colon, value = (part.strip() for part in text.partition(":"))
    if not colon:
        raise FormatError(f"has no colon after the label of field {field.number} ({field.name})")
    if field.name in _UNITS:
        return _units(value)
    if field.convert is to_time:
        return None if _NO_END.match(value) else _converted(field, value)
    first, second, *_ = *value.split(), "", ""
    if field.convert is to_code:
        return "" if first == "??" else first
    if field.convert not in (to_integer, to_real):
        return value.removesuffix("~")
    # A unit may follow a number. More digits would be a part of it, as in `1 500` or `1.5 E+03`.
    if re.match(r"[ED]?[-+.,]?\d", second, re.IGNORECASE):
        raise _wrong(field, value)
    return _converted(field, first)


def _units(value: str) -> Units:
    """`M/S - Velocity in Meters Per Second`, where the description may be missing."""
    if _NO_UNITS.match(value):
        return Units()
    parts = _DESCRIPTION.split(value, 1) if _DESCRIPTION.search(value) else value.split(None, 1)
    return Units(parts[0].strip().upper(), "".join(parts[1:]).strip())


def _converted(field: Field, text: str) -> Any:
    with suppress(ValueError, OverflowError):
        if len(text) <= _WIDEST_VALUE:
            return field.convert(text)
    raise _wrong(field, text)


def _wrong(field: Field, text: str) -> FormatError:
    expected = "a time such as 2020,061,12:00:00" if field.convert is to_time else None
    return FormatError(
        f"has {text[:40]!r} in field {field.number} ({field.name}), "
        f"which is not {expected or EXPECTED[field.convert]}"
    )
