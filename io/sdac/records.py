"""One DA record: a second of every channel of several stations.

header    'DA', day (4 bytes), time (4), station count (2); for each: id (5), pad, pointer (2)
station   id (5), pad, day (4), time (4), type count (2); then a list each of the types'
          pointers, rates and channel counts (2 each); then comments
type      a status nibble for each channel; for each: id (4), samples (2 each), gains (1 each)

Pointers count from the record's start. Nothing gives its length but the end of its last channel.
"""

import re
import struct
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

from ..errors import FormatError, UsageError
from ..times import DAY, SECOND, from_day_of_year

MAGIC = b"DA"
MAX_RECORD_BYTES = 1 << 18  # pointers have 16 bits, so only the last data type could be longer
TRAITS = ("day-one", "padded", "unpadded")
FILLER = b"\0 "

_HEADER_BYTES, _ENTRY_BYTES = 12, 8
_TICKS = 600  # in a second
_ORIGIN = from_day_of_year(1800, 1)
_EARLIEST, _LATEST = from_day_of_year(1900, 1), from_day_of_year(2200, 1)
_IDENTIFIER = re.compile(rb"([!-~][ -~]*?)[ \0]*")


class Flags(IntFlag):
    """A channel's status nibble."""

    MISSING = 1
    INVALID = 2  # present but not seismic: a calibration, or a faulty instrument
    GAIN_RANGED = 4
    UNDEFINED = 8


@dataclass(frozen=True)
class Dialect:
    """What the report leaves open."""

    first_day: int = 0  # the number of 1800-01-01
    big_endian: bool = True
    padded: bool | None = None  # whether a pad follows an odd-length field; None: as each parses

    @classmethod
    def named(cls, traits: Collection[str]) -> "Dialect":
        """The dialect with some of `TRAITS`. The byte order is found from the records."""
        if unknown := sorted(set(traits) - set(TRAITS)):
            raise UsageError(f"--da-dialect is {unknown[0]!r}; choose from {', '.join(TRAITS)}")
        if "padded" in traits and "unpadded" in traits:
            raise UsageError("--da-dialect cannot be both padded and unpadded")
        padded = "padded" in traits or (False if "unpadded" in traits else None)
        return cls(first_day=int("day-one" in traits), padded=padded)


class Channel(NamedTuple):
    """One second of one channel. `occurrence` tells apart a station's channels of one name."""

    name: str
    occurrence: int
    rate: int
    flags: Flags
    words: bytes
    gains: bytes


class Station(NamedTuple):
    """One second of one station."""

    name: str
    start: int
    comment: str
    channels: list[Channel]


class Record(NamedTuple):
    """The stations of a record, and its length in bytes."""

    stations: list[Station]
    length: int


def parse_record(data: bytes, start: int, dialect: Dialect) -> Record:
    """Read the record at `start`. `FormatError` says why there is none."""
    if dialect.padded is not None:
        return _Parser(data, start, dialect, dialect.padded).record()
    try:
        return _Parser(data, start, dialect, padded=False).record()
    except FormatError as error:
        try:
            return _Parser(data, start, dialect, padded=True).record()
        except FormatError:
            raise error from None


def starts_record(data: bytes, start: int, dialect: Dialect) -> bool:
    """Whether a header stands here, and points to a station that repeats its name."""
    parser = _Parser(data, start, dialect, padded=False)
    try:
        parser.station_start(*parser.directory()[0])
    except FormatError:
        return False
    return True


@dataclass
class _Parser:
    data: bytes
    start: int
    dialect: Dialect
    padded: bool
    at: int = 0  # from the record's start

    def record(self) -> Record:
        stations = [self._station(name, pointer) for name, pointer in self.directory()]
        return Record(stations, self.at)

    def directory(self) -> list[tuple[str, int]]:
        if self._take(len(MAGIC)) != MAGIC:
            raise FormatError("no record starts here")
        self._time()
        (count,) = self._numbers(1)
        name, pointer = self._entry()
        if count == 0 or pointer - _HEADER_BYTES - count * _ENTRY_BYTES not in (0, 1):
            raise FormatError(f"the first of {count} stations cannot be at byte {pointer}")
        return [(name, pointer), *(self._entry() for _ in range(count - 1))]

    def station_start(self, name: str, pointer: int) -> int:
        self._follow(pointer)
        if (repeated := self._station_name()) != name:
            raise FormatError(f"the pointer to station {name} leads to {repeated}")
        return self._time()

    def _entry(self) -> tuple[str, int]:
        return self._station_name(), self._numbers(1)[0]

    def _station(self, name: str, pointer: int) -> Station:
        start = self.station_start(name, pointer)
        (count,) = self._numbers(1)
        pointers, rates, sizes = (self._numbers(count) for _ in range(3))
        if pointers and pointers[0] < self.at:
            raise FormatError(f"the data of station {name} overlap its description")
        comment = self._take(pointers[0] - self.at if pointers else 0).rstrip(FILLER)
        channels: list[Channel] = []
        seen = Counter[str]()
        for data_pointer, rate, size in zip(pointers, rates, sizes, strict=True):
            self._follow(data_pointer)
            channels += [self._channel(rate, flags, seen) for flags in self._statuses(size)]
        return Station(name, start, comment.decode("latin-1"), channels)

    def _statuses(self, count: int) -> list[Flags]:
        packed = self._take_padded((count + 1) // 2)
        return [Flags(nibble) for byte in packed for nibble in divmod(byte, 16)][:count]

    def _channel(self, rate: int, flags: Flags, seen: Counter[str]) -> Channel:
        name = self._identifier(4)
        seen[name] += 1
        count = 0 if Flags.MISSING in flags else rate
        words = self._take(2 * count)
        gains = self._take_padded(count if Flags.GAIN_RANGED in flags else 0)
        return Channel(name, seen[name] - 1, rate, flags, words, gains)

    def _station_name(self) -> str:
        name = self._identifier(5)
        self._take(1)
        return name

    def _identifier(self, size: int) -> str:
        raw = self._take(size)
        if match := _IDENTIFIER.fullmatch(raw):
            return match[1].decode()
        raise FormatError(f"{raw!r} at byte {self.at - size} of the record is not an identifier")

    def _time(self) -> int:
        day, ticks = self._numbers(2, "i")
        midnight = _ORIGIN + (day - self.dialect.first_day) * DAY
        # A day with a leap second has one more.
        if not (_EARLIEST <= midnight < _LATEST and 0 <= ticks < 86_401 * _TICKS):
            raise FormatError(f"day {day} and time {ticks} are not a date from 1900 to 2199")
        return midnight + (ticks * SECOND + _TICKS // 2) // _TICKS

    def _follow(self, pointer: int) -> None:
        """Sections abut, but for a pad. A byte between them would otherwise be lost unseen."""
        if pointer - self.at not in (0, 1):
            raise FormatError(f"a section ends at byte {self.at}, but the next is at {pointer}")
        self.at = pointer

    def _numbers(self, count: int, kind: str = "H") -> tuple[int, ...]:
        layout = f"{'>' if self.dialect.big_endian else '<'}{count}{kind}"
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _take_padded(self, size: int) -> bytes:
        return self._take(size + (self.padded and size % 2))[:size]

    def _take(self, size: int) -> bytes:
        self.at += size
        if self.at > MAX_RECORD_BYTES:
            raise FormatError(f"the record would be longer than {MAX_RECORD_BYTES} bytes")
        if self.start + self.at > len(self.data):
            raise FormatError("the input ends inside the record")
        return self.data[self.start + self.at - size : self.start + self.at]
