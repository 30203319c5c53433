"""Which row of `channels` is in force for a channel at each time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..arrays import Indices, Integers
from ..index.rows import by_channel
from ..index.tables import EARLIEST, LATEST, nanoseconds
from ..source_id import without_dashes

#: In the place of a row: there is no epoch, or there are several with different responses.
NO_EPOCH, DISPUTED = -1, -2


@dataclass(frozen=True)
class Timeline:
    """The boundaries of a channel's epochs, and the row in force before, between and after them."""

    edges: Integers
    rows: Indices

    def at(self, times: Integers) -> Indices:
        """The row in force at each time."""
        return self.rows[self.edges.searchsorted(times, "right")]

    def crossings(self, starts: Integers, ends: Integers) -> Iterator[tuple[int, list[int]]]:
        """Which of some extents cross boundaries, and at what times.

        Writers of volumes end an epoch at its last sample. That sample is not cut off for it.
        """
        first, last = (self.edges.searchsorted(times, "right") for times in (starts, ends))
        last -= (self.rows[last] == NO_EPOCH) & (self.edges[last - 1] == ends)
        for index in np.flatnonzero(last > first).tolist():
            yield index, self.edges[first[index] : last[index]].tolist()


class Timelines:
    """The timelines of all channels. Each is worked out when it is first needed."""

    def __init__(self, channels: pa.Table) -> None:
        self.channels = channels
        self._rows = dict(by_channel(channels))
        self._starts = nanoseconds(channels["start_time"], EARLIEST)
        self._ends = nanoseconds(channels["end_time"], LATEST)
        self._responses = channels["response_id"].to_numpy()
        self._known: dict[str, Timeline | None] = {}

    def over(self, extents: pa.Table) -> Iterator[tuple[Timeline, Indices]]:
        """For each channel that has epochs, its timeline and which of the extents are its own."""
        for source_id, own in by_channel(extents):
            if timeline := self.of(source_id):
                yield timeline, own

    def of(self, source_id: str) -> Timeline | None:
        """A channel's timeline, if it has epochs."""
        if source_id not in self._known:
            self._known[source_id] = self._build(source_id)
        return self._known[source_id]

    def _build(self, source_id: str) -> Timeline | None:
        # An older archive's extents may have dashes for the location that is blank in the epochs.
        blank = without_dashes(source_id)
        own = self._rows.get(source_id, self._rows.get(blank, np.empty(0, np.intp)))
        own = own[self._starts[own] < self._ends[own]]
        if len(own) == 0:
            return None
        edges = np.union1d(self._starts[own], self._ends[own])
        rows = np.full(len(edges) + 1, NO_EPOCH)
        for row in own:
            first, last = edges.searchsorted([self._starts[row], self._ends[row]], "right")
            span = rows[first:last]
            agreed = (span >= 0) & (self._responses[span.clip(0)] == self._responses[row])
            span[:] = np.where(agreed | (span == NO_EPOCH), row, DISPUTED)
        return Timeline(edges, rows)
