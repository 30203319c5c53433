"""What is known of a split's records from outside them: control headers, metadata, options."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..miniseed.batch import Batch
from ..miniseed.records import Rows, copy_rows
from ..problems import Code, Problem
from ..seed.formats import ChannelFormat, DataFormats
from ..seed.limits import HEADER_BYTES, LimitError
from ..seed.volume import read_volumes
from ..source_id import Codes
from ..storage.locations import public
from ..storage.reading import read_bytes
from .hints import Hints, dataless_formats, stationxml_channels
from .splits import Split, join_ranges

_NETWORK_VOLUME = re.compile(rb"V(?<=[\d \0]{6}V) [0 ]10[ \d]{4}[ \d]\d\.\d")
_SEQUENCE_NUMBER = re.compile(rb"\d{6}(?=[VAST][ *])")
_SEQUENCE_LENGTH = 6
#: What a run takes beside its bytes, so that very many short ones reach the limit too.
_RUN_BYTES = 256
#: A multiple of every record length.
_FETCH_BYTES = 8 << 20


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

    Field and telemetry volumes go on from one another, and repeat their headers. Past the limit,
    none is held until the next network volume.
    """

    def __init__(self, runs: Iterable[ControlRecords] = ()) -> None:
        self.runs: list[ControlRecords] = []
        #: Whether a volume began among the runs, so that no earlier header counts.
        self.complete = False
        self._size = 0
        self._parsed: tuple[list[tuple[int, int]], DataFormats] = ([], DataFormats())
        for run in runs:
            self.add(run)

    def add(self, run: ControlRecords) -> None:
        """Take the next control records of the source."""
        if starts := [match.start() for match in _NETWORK_VOLUME.finditer(run.data)]:
            start = starts[-1] - _SEQUENCE_LENGTH
            run = ControlRecords(run.offset + start, run.data[start:])
            self.runs, self._size, self.complete = [], 0, True
        if self.runs and self.runs[-1].offset + len(self.runs[-1].data) == run.offset:
            self.runs[-1].data += run.data
            self._size += len(run.data)
        else:
            self._drop_repeat()
            self.runs.append(run)
            self._size += len(run.data) + _RUN_BYTES
        if self._size > HEADER_BYTES.most:
            self.runs = []

    def put_after(self, earlier: "VolumeHeaders") -> "VolumeHeaders":
        """The earlier headers of the source, with these added."""
        if self._size > HEADER_BYTES.most:
            return self
        for run in self.runs:
            earlier.add(run)
        return earlier

    def formats(self, name: str) -> DataFormats:
        """What the headers so far say. `name` is the source's, in case they are refused."""
        self._drop_repeat()
        places = [(run.offset, len(run.data)) for run in self.runs]
        if places != self._parsed[0] or self._size > HEADER_BYTES.most:
            try:
                self._parsed = places, self._parse()
            except LimitError as error:
                self._parsed = places, DataFormats(refusals=(f"{name}: {error}",))
        return self._parsed[1]

    def _parse(self) -> DataFormats:
        HEADER_BYTES.check(self._size)
        runs = [run.data for run in self.runs]
        return DataFormats.from_volumes(read_volumes(runs[0] if len(runs) == 1 else b"".join(runs)))

    def _drop_repeat(self) -> None:
        if len(self.runs) > 1 and self.runs[-1].repeats(self.runs[-2]):
            self._size -= len(self.runs.pop().data) + _RUN_BYTES


_TIMES = np.iinfo(np.int64)


class SplitContext:
    """Follows a split batch by batch. Nothing is fetched or parsed until a record needs it."""

    def __init__(self, split: Split, hints: Hints) -> None:
        self.assumed, self.network = hints.assume_encoding, hints.network
        #: Whether any record depended on more than its own bytes.
        self.consulted = False
        self._split, self._hints = split, hints
        self._unfetched = split.headers
        self._refusals: dict[str, None] = {}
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

    def report(self, batch: Batch) -> Batch:
        """The batch with a warning for each file of refused headers that its records asked."""
        if not self._refusals:
            return batch
        messages = [f"Records are read without the headers of {each}." for each in self._refusals]
        self._refusals = {}
        return batch.warned(Problem(Code.UNREADABLE_METADATA, each) for each in messages)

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
        self._refusals |= dict.fromkeys(formats.refusals)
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
        if self._unfetched and not self._headers.complete:
            self._headers = self._headers.put_after(VolumeHeaders(self._earlier_runs()))
        self._unfetched = ()
        return self._headers.formats(public(self._split.source.url))

    def _earlier_runs(self) -> Iterator[ControlRecords]:
        """The headers before the split, from where the last network volume among them begins."""
        fetch = lru_cache(maxsize=1)(partial(read_bytes, self._split.source.url))
        pieces = [
            (start, min(start + _FETCH_BYTES, offset + length))
            for offset, length in self._unfetched
            for start in range(offset, offset + length, _FETCH_BYTES)
        ]
        first = len(pieces) - 1
        while first > 0 and not _NETWORK_VOLUME.search(fetch(*pieces[first])):
            first -= 1
        return (ControlRecords(piece[0], bytearray(fetch(*piece))) for piece in pieces[first:])
