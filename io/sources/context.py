"""What is known of a piece's records from outside them: control headers, metadata and options."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..miniseed.batch import Batch
from ..miniseed.records import Rows, copy_rows
from ..seed.formats import ChannelFormat, DataFormats
from ..source_id import Codes
from ..storage.reading import read_bytes
from .dataless import dataless_formats, stationxml_channels
from .hints import Hints
from .splits import Split, join_ranges
from .volume_headers import ControlRecords, VolumeHeaders

_TIMES = np.iinfo(np.int64)


class SplitContext:
    """Follows a piece batch by batch. Nothing is fetched or parsed until a record needs it."""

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
        for stretch in filter(len, np.split(rows, cuts)):
            self._advance(int(stretch["origin"][0]))
            for series in np.unique(stretch["series"]).tolist():
                group = copy_rows(stretch, stretch["series"] == series)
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
