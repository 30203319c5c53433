"""Availability as text, CSV or JSON, with the columns of fdsnws-availability."""

import csv
import io
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from ..source_id import QUALITIES
from ..text import printable
from ..times import format_time

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 10_000
_TIME_WIDTH = len(format_time(0))


class OutputField(NamedTuple):
    """A column's heading, its key in JSON, and how it is made from a column of the table."""

    heading: str
    key: str
    column: str
    value: Callable[[Any], Any] = lambda value: value
    width: int = 0


def _rounded_share(share: float) -> float:
    """Only a window that lacks nothing shows 1, and only an empty one 0."""
    return min(float(f"{share:.9g}"), 1 if share == 1 else 0.999_999_999)


FIELDS = (
    OutputField("Network", "network", "network", width=8),
    OutputField("Station", "station", "station"),
    OutputField("Location", "location", "location"),
    OutputField("Channel", "channel", "channel"),
    OutputField("Quality", "quality", "publication_version", lambda n: QUALITIES.get(n, str(n))),
    OutputField("SampleRate", "samplerate", "sample_rate", lambda rate: float(f"{rate:.9g}")),
    OutputField("Earliest", "earliest", "start_time", format_time, _TIME_WIDTH),
    OutputField("Latest", "latest", "end_time", format_time, _TIME_WIDTH),
    OutputField("TimeSpans", "timespanCount", "span_count"),
    OutputField("Coverage", "coverage", "coverage", _rounded_share),
)


def as_text(table: pa.Table) -> Iterator[str]:
    """Columns parted by spaces, under a heading that begins with `#`. An empty code is `--`."""
    fields = _fields(table)
    widths = [max(field.width, len(field.heading)) for field in fields]

    def line(cells: list[str]) -> str:
        return " ".join(map(str.ljust, cells, widths)).rstrip() + "\n"

    yield line(["#" + fields[0].heading, *(field.heading for field in fields[1:])])
    for rows in _rows(table):
        yield "".join(line([_word(str(value)) for value in row]) for row in rows)


def as_csv(table: pa.Table) -> Iterator[str]:
    """CSV in which no cell is a formula."""
    yield ",".join(field.heading for field in _fields(table)) + "\n"
    for rows in _rows(table):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        yield text.getvalue()


def as_json(table: pa.Table) -> Iterator[str]:
    """A list of objects, one to a line."""
    keys = [field.key for field in _fields(table)]
    yield "["
    for index, rows in enumerate(_rows(table)):
        objects = (json.dumps(dict(zip(keys, row, strict=True))) for row in rows)
        yield (",\n" if index else "") + ",\n".join(objects)
    yield "]\n"


FORMATS = {"text": as_text, "csv": as_csv, "json": as_json}


def _fields(table: pa.Table) -> list[OutputField]:
    return [field for field in FIELDS if field.column in table.column_names]


def _rows(table: pa.Table) -> Iterator[Iterator[tuple[Any, ...]]]:
    for first in range(0, len(table), _ROWS_AT_ONCE):
        part = table.slice(first, _ROWS_AT_ONCE)
        columns = (map(field.value, _values(part[field.column])) for field in _fields(table))
        yield zip(*columns, strict=True)


def _values(column: pa.ChunkedArray) -> list[Any]:
    """NumPy gives times as whole nanoseconds, which Python's own type cannot hold."""
    values: list[Any] = column.to_numpy().tolist()
    return values


def _word(text: str) -> str:
    return printable(text).replace(" ", r"\x20") or "--"


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
