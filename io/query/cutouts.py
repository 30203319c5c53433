"""Turn the extents that some windows reach into records, in order of channel and time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..miniseed.records import Records
from ..selection import Selection
from ..times import SECOND
from ..windows import Window, outside
from .availability import Availability
from .extent_cache import Extents
from .fetching import Extent
from .holdings import reaching
from .streaming import stream_records

#: A record's headers, and a sample, are taken to have at most so many bytes.
_HEADER_BYTES, _SAMPLE_BYTES = 256, 4
_EXTENTS_AT_ONCE = 2_000
_FIELDS = len(Extent._fields) - 1


class Cutout(NamedTuple):
    """Some windows of one channel, and the extents that they are to be read from."""

    source_id: str
    windows: Sequence[Window]
    extents: Extents

    def size(self) -> float:
        """Roughly the bytes of its records. Other channels may lie among an extent's bytes."""
        size = 0.0
        for window in self.windows:
            for row in reaching(self.extents, [window]).tolist():
                _, _, start, end, records, _, length, samples, *_ = row
                share = (min(window.end, end + 1) - max(window.start, start)) / (
                    abs(end - start) + 1
                )
                size += max(share, 0) * min(
                    length, _HEADER_BYTES * records + _SAMPLE_BYTES * samples
                )
        return size

    def records(self, index: Availability) -> Iterator[Records]:
        """Yield its samples as `stream_records` does, window by window."""
        for window in self.windows:
            selection = Selection((), *window)
            for path, extents in self._by_file(reaching(self.extents, [window])):
                yield from stream_records(index, index.url_of(path), extents, selection)

    def best(self) -> Iterator["Cutout"]:
        """For each time, only the highest publication version that has it. Logs are all kept."""
        windows, rows = self.windows, self.extents
        yield self._replace(extents=rows[rows["sample_rate"] == 0])
        rows = rows[rows["sample_rate"] > 0]
        for version in np.unique(rows["publication_version"])[::-1]:
            own = rows[rows["publication_version"] == version]
            yield Cutout(self.source_id, windows, own)
            windows = outside(windows, list(_covered(own)))

    def _by_file(self, rows: Extents) -> Iterator[tuple[str, list[Extent]]]:
        """Extents in order of time, with those together that follow each other in one file."""
        path, group = "", list[Extent]()
        for own_path, chain in sorted(self._chains(rows), key=lambda each: each[1][0].start_time):
            goes_on = group and own_path == path and chain[0].byte_offset > group[-1].byte_offset
            if group and not (goes_on and len(group) < _EXTENTS_AT_ONCE):
                yield path, group
                group = []
            path = own_path
            group += chain
        if group:
            yield path, group

    def _chains(self, rows: Extents) -> list[tuple[str, list[Extent]]]:
        """Extents whose bytes overlap are read together, or a record in both would come twice."""
        found = [(row[-1], Extent(self.source_id, *row[:_FIELDS])) for row in rows.tolist()]
        chains: list[tuple[str, list[Extent]]] = []
        stop = 0
        for path, extent in sorted(found, key=lambda each: (each[0], each[1].byte_offset)):
            if not chains or path != chains[-1][0] or extent.byte_offset >= stop:
                chains.append((path, []))
                stop = 0
            chains[-1][1].append(extent)
            stop = max(stop, extent.byte_offset + extent.byte_length)
        return chains


def _covered(rows: Extents) -> Iterator[Window]:
    """The times of some extents, from half a period before each span to half a period after."""
    span = None
    for start, end, rate in sorted(rows[["start_time", "end_time", "sample_rate"]].tolist()):
        half = round(min(SECOND / rate / 2, 2.0**60))
        if span and start - span.end > 2 * half:
            yield span
            span = None
        start, end = start - half, end + half + 1
        span = Window(span.start, max(span.end, end)) if span else Window(start, end)
    if span:
        yield span
