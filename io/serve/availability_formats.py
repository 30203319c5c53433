"""The four formats of fdsnws-availability. Each writes the columns that a table has."""

import json
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, groupby
from operator import itemgetter
from typing import Any, NamedTuple

import pyarrow as pa

from ..query.formats import FIELDS, OutputField
from ..source_id import Codes
from ..text import printable
from ..times import MICROSECOND, format_time

_ROWS_AT_ONCE = 2_000
_KNOWN = {field.key: field for field in FIELDS}


def _whole_second(nanoseconds: int) -> str:
    return format_time(nanoseconds)[:19] + "Z"


#: Times have six decimals, and are rounded outwards so that they take in the first and last sample.
_FIELDS = (
    *(_KNOWN[key] for key in (*Codes._fields, "quality", "samplerate")),
    _KNOWN["earliest"]._replace(value=lambda at: format_time(at - at % MICROSECOND)),
    _KNOWN["latest"]._replace(value=lambda at: format_time(at + -at % MICROSECOND)),
    OutputField("Updated", "updated", "updated", _whole_second, len(_whole_second(0))),
    _KNOWN["timespanCount"],
    OutputField("Restriction", "restriction", "restriction"),
)
#: GeoCSV's unit and type, for the fields that are not plain text.
_GEOCSV_KINDS = {
    "samplerate": ("hertz", "float"),
    "timespanCount": ("unitless", "integer"),
    **dict.fromkeys(("earliest", "latest", "updated"), ("ISO_8601", "datetime")),
}


def _as_text(table: pa.Table) -> Iterator[str]:
    fields = _fields(table)
    widths = [max(field.width, len(field.heading)) for field in fields]
    headings = ["#" + fields[0].heading, *(field.heading for field in fields[1:])]
    words = ([_cell(value, " ") or "--" for value in row.values()] for row in _rows(table))
    for cells in chain([headings], words):
        yield " ".join(map(str.ljust, cells, widths)).rstrip() + "\n"


def _as_geocsv(table: pa.Table) -> Iterator[str]:
    fields = _fields(table)
    units, types = zip(
        *(_GEOCSV_KINDS.get(f.key, ("unitless", "string")) for f in fields), strict=True
    )
    yield "#dataset: GeoCSV 2.0\n#delimiter: |\n"
    yield f"#field_unit: {'|'.join(units)}\n#field_type: {'|'.join(types)}\n"
    yield "|".join(field.heading for field in fields) + "\n"
    for row in _rows(table):
        yield "|".join(_cell(value, '|"=+@') for value in row.values()) + "\n"


def _as_json(table: pa.Table) -> Iterator[str]:
    yield f'{{"created": "{_whole_second(time.time_ns())}", "version": 1.0, "datasources": ['
    sources = _rows(table) if "span_count" in table.column_names else _with_timespans(table)
    for number, source in enumerate(sources):
        yield ("," if number else "") + "\n" + json.dumps(source)
    yield "\n]}\n"


def _as_request(table: pa.Table) -> Iterator[str]:
    """A character that a request cannot spell is asked for as `?`."""
    for row in _rows(table):
        codes = (re.sub(r"[^\w%-]", "?", row[name]) or "--" for name in Codes._fields)
        yield " ".join([*codes, row["earliest"], row["latest"]]) + "\n"


class Format(NamedTuple):
    """A format's media type, and the function that yields its text."""

    media_type: str
    write: Callable[[pa.Table], Iterator[str]]


FORMATS = {
    "text": Format("text/plain", _as_text),
    "geocsv": Format("text/csv", _as_geocsv),
    "json": Format("application/json", _as_json),
    "request": Format("text/plain", _as_request),
}


def _with_timespans(table: pa.Table) -> Iterator[dict[str, Any]]:
    """The spans of each channel, quality and rate as one object."""
    for _, rows in groupby(_rows(table), itemgetter(*Codes._fields)):
        spans = defaultdict(list)
        for row in rows:
            times = [row.pop("earliest"), row.pop("latest")]
            spans[tuple(row.items())].append(times)
        yield from (dict(source, timespans=times) for source, times in spans.items())


def _fields(table: pa.Table) -> list[OutputField]:
    return [field for field in _FIELDS if field.column in table.column_names]


def _rows(table: pa.Table) -> Iterator[dict[str, Any]]:
    """NumPy gives times as whole nanoseconds, which Python's own type cannot hold."""
    fields = _fields(table)
    for first in range(0, len(table), _ROWS_AT_ONCE):
        part = table.slice(first, _ROWS_AT_ONCE)
        columns = (map(field.value, part[field.column].to_numpy().tolist()) for field in fields)
        for values in zip(*columns, strict=True):
            yield {field.key: value for field, value in zip(fields, values, strict=True)}


def _cell(value: Any, special: str) -> str:
    """Codes come from files. Characters that would part cells or start a formula are escaped."""
    if not isinstance(value, str):
        return str(value)
    return printable(value).translate({ord(each): rf"\x{ord(each):02x}" for each in special})
