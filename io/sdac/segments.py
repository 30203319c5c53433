"""The seconds of DA records, joined into runs of an ordinary record's size."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..codecs.sdac import shift_left
from ..source_id import Codes
from ..times import SECOND
from .records import Channel, Flags, Station

_RUN_BYTES = 4096  # of words or comments, unless one second has more
_MOST_OPEN_RUNS = 4096
_COMMENT_OVERHEAD = 32  # bytes, for its time once it is written out


class Comment(NamedTuple):
    """The text that a station carried in one second."""

    time: int
    text: str


class Segment(NamedTuple):
    """A gap-free run of one channel, or a station's comments as channel LOG with rate 0.

    The flags hold for every sample, except GAIN_RANGED: some of them had gain codes.
    """

    codes: Codes
    start: int
    rate: int
    samples: NDArray[Any]
    flags: Flags
    comments: tuple[Comment, ...] = ()


@dataclass
class _Run:
    start: int
    rate: int = 0
    flags: Flags = field(default_factory=lambda: Flags(0))
    words: bytearray = field(default_factory=bytearray)
    gains: bytearray = field(default_factory=bytearray)
    comments: list[Comment] = field(default_factory=list)
    size: int = 0

    def continues_with(self, start: int, channel: Channel) -> bool:
        return (
            start == self.start + len(self.gains) // self.rate * SECOND
            and self.flags | Flags.GAIN_RANGED == channel.flags | Flags.GAIN_RANGED
            and self.size + len(channel.words) <= _RUN_BYTES
        )

    def extend(self, channel: Channel) -> None:
        self.words += channel.words
        self.gains += channel.gains or bytes(self.rate)
        self.flags |= channel.flags
        self.size += len(channel.words)


class Joiner:
    """Takes stations second by second, and gives each run once it is complete."""

    def __init__(self, big_endian: bool) -> None:
        self._word = np.dtype(">i2" if big_endian else "<i2")
        self._runs: dict[tuple[Codes, int], _Run] = {}

    def add(self, station: Station) -> Iterator[Segment]:
        """Missing seconds add nothing, and so leave a gap."""
        if station.comment:
            yield from self._add_comment(station)
        for channel in station.channels:
            if channel.words:
                yield from self._add_second(station, channel)
        if len(self._runs) > _MOST_OPEN_RUNS:
            yield from self.finish()

    def finish(self) -> Iterator[Segment]:
        """Give the runs that are still open."""
        for key in list(self._runs):
            yield self._close(key)

    def _add_second(self, station: Station, channel: Channel) -> Iterator[Segment]:
        location = f"{channel.occurrence:02}" if channel.occurrence else ""
        key = Codes("", station.name, location, channel.name), channel.rate
        if key in self._runs and not self._runs[key].continues_with(station.start, channel):
            yield self._close(key)
        if key not in self._runs:
            self._runs[key] = _Run(station.start, channel.rate)
        self._runs[key].extend(channel)

    def _add_comment(self, station: Station) -> Iterator[Segment]:
        key = Codes("", station.name, "", "LOG"), 0
        if key in self._runs and self._runs[key].size + len(station.comment) > _RUN_BYTES:
            yield self._close(key)
        run = self._runs.setdefault(key, _Run(station.start))
        run.comments.append(Comment(station.start, station.comment))
        run.size += len(station.comment) + _COMMENT_OVERHEAD

    def _close(self, key: tuple[Codes, int]) -> Segment:
        run = self._runs.pop(key)
        samples = shift_left(np.frombuffer(run.words, self._word), np.frombuffer(run.gains, "u1"))
        return Segment(key[0], run.start, run.rate, samples, run.flags, tuple(run.comments))
