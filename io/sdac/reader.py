"""A stream of DA records, read in bounded memory with every byte accounted for."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from ..errors import FormatError
from .records import FILLER, MAGIC, MAX_RECORD_BYTES, Dialect, Record, parse_record, starts_record
from .segments import Joiner, Segment

#: A file is recognised by this many of its first bytes.
HEAD_BYTES = 64 << 10

_DEFAULT_DIALECT = Dialect()
_LOOK_AHEAD = 2 * MAX_RECORD_BYTES  # a record, and another that starts inside it
_STRETCH_BYTES = 2 << 20
_FILLER_RUN = re.compile(b"[%s]*" % FILLER)


class Use(Enum):
    """What became of some bytes."""

    RECORD = auto()
    FILLER = auto()
    DAMAGED = auto()


class Span(NamedTuple):
    """Bytes of the input. Those that are damaged come with the cause."""

    use: Use
    offset: int
    length: int
    cause: str = ""


class RecordRun(NamedTuple):
    """Consecutive bytes of the input, the spans that cover them, and all that they hold."""

    data: bytes
    spans: list[Span]
    segments: list[Segment]


def find_dialect(head: bytes, dialect: Dialect = _DEFAULT_DIALECT) -> Dialect | None:
    """The dialect in whichever byte order makes DA records of a file's first bytes."""
    orders = (replace(dialect, big_endian=order) for order in (True, False))
    return next((each for each in orders if _looks_like_da(head[:HEAD_BYTES], each)), None)


def read_da(blocks: Iterable[bytes], dialect: Dialect = _DEFAULT_DIALECT) -> Iterator[RecordRun]:
    """All of the input, in order. Where it is cut depends on its content, not on the blocks."""
    window, base = b"", 0
    for block in blocks:
        window += block
        while len(window) >= _STRETCH_BYTES + _LOOK_AHEAD:
            stretch = _stretch(window, base, _STRETCH_BYTES, dialect)
            yield stretch
            window, base = window[len(stretch.data) :], base + len(stretch.data)
    if window:
        yield _stretch(window, base, len(window), dialect)


def _looks_like_da(head: bytes, dialect: Dialect) -> bool:
    """Whether a file starts with a DA record, or its head has two in a row after other bytes."""
    if starts_record(head, 0, dialect):
        return True
    start = _next_record(head, 0, len(head), dialect)
    try:
        end = start + parse_record(head, start, dialect).length
    except FormatError:
        return False
    return starts_record(head, _after_filler(head, end, len(head)), dialect)


def _stretch(window: bytes, base: int, stop: int, dialect: Dialect) -> RecordRun:
    joiner, at = Joiner(dialect.big_endian), 0
    spans: list[Span] = []
    segments: list[Segment] = []
    while at < stop:
        span, record = _classify(window, at, stop, dialect)
        spans.append(span._replace(offset=base + at))
        for station in record.stations if record else ():
            segments += joiner.add(station)
        at += span.length
    return RecordRun(window[:at], spans, [*segments, *joiner.finish()])


def _classify(window: bytes, at: int, stop: int, dialect: Dialect) -> tuple[Span, Record | None]:
    if (end := _after_filler(window, at, stop)) > at:
        return Span(Use.FILLER, at, end - at), None
    try:
        record = _whole_record(window, at, dialect)
    except FormatError as error:
        end = _next_record(window, at + 1, stop, dialect)
        return Span(Use.DAMAGED, at, end - at, str(error)), None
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
