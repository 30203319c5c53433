"""A stream of DA records, read in bounded memory with every byte accounted for."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple, Protocol

from ..errors import FormatError
from .records import FILLER, MAGIC, MAX_RECORD_BYTES, Dialect, Record, parse_record, starts_record
from .segments import Joiner, Segment

_DEFAULT_DIALECT = Dialect()
_LOOK_AHEAD = 2 * MAX_RECORD_BYTES  # a record, and another that starts inside it
_WINDOW = 2 * _LOOK_AHEAD
_FILLER_RUN = re.compile(b"[%s]*" % FILLER)


class Readable(Protocol):
    """A source of bytes. A read of 0 is its end."""

    def readinto(self, buffer: memoryview, /) -> int: ...


class Use(Enum):
    """What became of some bytes."""

    RECORD = auto()
    FILLER = auto()
    DAMAGED = auto()


class Span(NamedTuple):
    """Bytes of the input. Those that are damaged come with their content and the cause."""

    use: Use
    offset: int
    length: int
    cause: str = ""
    data: bytes = b""


def looks_like_da(head: bytes, dialect: Dialect = _DEFAULT_DIALECT) -> bool:
    """Whether a file starts with a DA record, or its head has two in a row after other bytes."""
    if starts_record(head, 0, dialect):
        return True
    start = _next_record(head, 0, len(head), dialect)
    try:
        end = start + parse_record(head, start, dialect).length
    except FormatError:
        return False
    return starts_record(head, _after_filler(head, end, len(head)), dialect)


def read_da(
    source: Readable, network: str = "", dialect: Dialect = _DEFAULT_DIALECT
) -> Iterator[Segment | Span]:
    """The segments of the input, among spans that cover all of it in order."""
    joiner = Joiner(network, dialect.big_endian)
    for span, record in _scan(source, dialect):
        yield span
        for station in record.stations if record else ():
            yield from joiner.add(station)
    yield from joiner.finish()


def _scan(source: Readable, dialect: Dialect) -> Iterator[tuple[Span, Record | None]]:
    window, base, ended = b"", 0, False
    while not ended:
        window += _read(source, _WINDOW - len(window))
        ended = len(window) < _WINDOW
        at, stop = 0, len(window) if ended else _WINDOW - _LOOK_AHEAD
        while at < stop:
            span, record = _classify(window, at, stop, dialect)
            yield span._replace(offset=base + at), record
            at += span.length
        window, base = window[at:], base + at


def _read(source: Readable, size: int) -> memoryview:
    buffer, filled = memoryview(bytearray(size)), 0
    while filled < size and (count := source.readinto(buffer[filled:])):
        filled += count
    return buffer[:filled]


def _classify(window: bytes, at: int, stop: int, dialect: Dialect) -> tuple[Span, Record | None]:
    if (end := _after_filler(window, at, stop)) > at:
        return Span(Use.FILLER, at, end - at), None
    try:
        record = _whole_record(window, at, dialect)
    except FormatError as error:
        end = _next_record(window, at + 1, stop, dialect)
        return Span(Use.DAMAGED, at, end - at, str(error), window[at:end]), None
    return Span(Use.RECORD, at, record.length), record


def _whole_record(window: bytes, at: int, dialect: Dialect) -> Record:
    """A record that was cut short would take the next one's header for its last samples."""
    record = parse_record(window, at, dialect)
    end = at + record.length
    if _next_record(window, at + 1, end, dialect) < end:
        raise FormatError("another record starts before this one ends")
    return record


def _next_record(data: bytes, start: int, stop: int, dialect: Dialect) -> int:
    """The first place before `stop` where a record starts, or `stop`."""
    while (start := data.find(MAGIC, start, stop + len(MAGIC) - 1)) >= 0:
        if starts_record(data, start, dialect):
            return start
        start += 1
    return stop


def _after_filler(data: bytes, start: int, stop: int) -> int:
    match = _FILLER_RUN.match(data, start, stop)
    return match.end() if match else start
