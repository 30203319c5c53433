"""What is known of a split's records from outside them: control headers, metadata, options."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..miniseed.batch import Batch
from ..miniseed.records import Rows, copy_rows
from ..seed.formats import ChannelFormat, DataFormats
from ..seed.volume import read_volumes
from ..source_id import Codes
from ..storage.reading import read_bytes
from .hints import Hints, dataless_formats, stationxml_channels
from .splits import Split, join_ranges

_NETWORK_VOLUME = re.compile(rb"V(?<=[\d \0]{6}V) [0 ]10[ \d]{4}[ \d]\d\.\d")
_SEQUENCE_NUMBER = re.compile(rb"\d{6}(?=[VAST][ *])")
_SEQUENCE_LENGTH = 6


@dataclass
class ControlRecords:
    """Control records with nothing between them."""

    offset: int
    data: bytearray

    def repeats(self, other: "ControlRecords") -> bool:
        """Whether it differs from another run only in its sequence numbers."""
        return len(self.data) == len(other.data) and self._unnumbered() == other._unnumbered()

    def _unnumbered(self) -> bytes:
        return _SEQUENCE_NUMBER.sub(b"", self.data)


class VolumeHeaders:
    """The headers since the last network volume began, which are parsed only on demand.

    Field and telemetry volumes go on from one another, and repeat their headers.
    """

    def __init__(self, runs: Iterable[ControlRecords] = ()) -> None:
        self.runs: list[ControlRecords] = []
        #: Whether a volume began among the runs, so that no earlier header counts.
        self.complete = False
        self._parsed: tuple[list[tuple[int, int]], DataFormats] = ([], DataFormats())
        for run in runs:
            self.add(run)

    def add(self, run: ControlRecords) -> None:
        """Take the next control records of the source."""
        if starts := [match.start() for match in _NETWORK_VOLUME.finditer(run.data)]:
            start = starts[-1] - _SEQUENCE_LENGTH
            self.runs, self.complete = [ControlRecords(run.offset + start, run.data[start:])], True
        elif self.runs and self.runs[-1].offset + len(self.runs[-1].data) == run.offset:
            self.runs[-1].data += run.data
        else:
            self._drop_repeat()
            self.runs.append(run)

    def formats(self) -> DataFormats:
        """What the headers so far say."""
        self._drop_repeat()
        places = [(run.offset, len(run.data)) for run in self.runs]
        if places != self._parsed[0]:
            volumes = read_volumes(b"".join(run.data for run in self.runs))
            self._parsed = places, DataFormats.from_volumes(volumes)
        return self._parsed[1]

    def _drop_repeat(self) -> None:
        if len(self.runs) > 1 and self.runs[-1].repeats(self.runs[-2]):
            self.runs.pop()


_TIMES = np.iinfo(np.int64)


class SplitContext:
    """Follows a split batch by batch. Nothing is fetched or parsed until a record needs it."""

    def __init__(self, split: Split, hints: Hints) -> None:
        self.assumed, self.network = hints.assume_encoding, hints.network
        #: Whether any record depended on more than its own bytes.
        self.consulted = False
        self._split, self._hints = split, hints
        self._unfetched = list(split.headers)
        self._headers = VolumeHeaders()
        self._ahead: deque[ControlRecords] = deque()

    def enter(self, batch: Batch) -> None:
        """Move on to the next batch."""
        self._advance(batch.offset)
        for offset, length in join_ranges(batch.governing_headers()):
            self._ahead.append(
                ControlRecords(offset, bytearray(batch.source_bytes(offset, length).data))
            )

    def describe(
        self, rows: Rows, codes: list[Codes]
    ) -> Iterator[tuple[Rows, list[ChannelFormat]]]:
        """Rows in groups of one series and epoch, with the format in each network that fits."""
        self.consulted = True
        cuts = rows["origin"].searchsorted([run.offset for run in self._ahead])
        for run in filter(len, np.split(rows, cuts)):
            self._advance(int(run["origin"][0]))
            for series in np.unique(run["series"]).tolist():
                group = copy_rows(run, run["series"] == series)
                yield from self._look_up(group, codes[series], 0, [])

    def _advance(self, offset: int) -> None:
        while self._ahead and self._ahead[0].offset < offset:
            self._headers.add(self._ahead.popleft())

    def _look_up(
        self, rows: Rows, codes: Codes, rank: int, so_far: list[ChannelFormat]
    ) -> Iterator[tuple[Rows, list[ChannelFormat]]]:
        """Ask each authority in turn, until one has a description that says something."""
        formats = self._authority(rank, codes, so_far)
        if formats is None:
            yield rows, so_far
            return
        changes = [time for time in formats.changes(codes) if _TIMES.min < time < _TIMES.max]
        epochs = np.searchsorted(np.array(changes, np.int64), rows["start"], "right")
        for epoch in np.unique(epochs).tolist():
            group = copy_rows(rows, epochs == epoch)
            found = formats.lookup(codes, int(group["start"][0]))
            if any(each.is_described for each in found):
                yield group, found
            else:
                yield from self._look_up(group, codes, rank + 1, so_far or found)

    def _authority(
        self, rank: int, codes: Codes, so_far: list[ChannelFormat]
    ) -> DataFormats | None:
        """`--metadata` overrides the volume's headers, and they other volumes among the sources."""
        given, found = self._hints.metadata_files, self._hints.dataless_sources
        authorities: list[Callable[[], DataFormats]] = [
            partial(dataless_formats, given),
            self._own_formats,
            partial(dataless_formats, found),
        ]
        if not codes.network and not so_far:
            authorities.append(partial(stationxml_channels, found + given))
        return authorities[rank]() if rank < len(authorities) else None

    def _own_formats(self) -> DataFormats:
        while self._unfetched and not self._headers.complete:
            offset, length = self._unfetched.pop()
            data = bytearray(read_bytes(self._split.source.url, offset, offset + length))
            self._headers = VolumeHeaders([ControlRecords(offset, data), *self._headers.runs])
        return self._headers.formats()
