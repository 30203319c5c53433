"""Hold the records that were fetched against what the index promises."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.gather import gather
from ..miniseed.records import Records
from ..miniseed.runs import Runs
from ..problems import ERROR, Problem
from ..selection import Selection
from ..storage.urls import public
from ..text import printable
from ..times import format_time
from .fetching import Extent, Fetcher, records_of
from .files import describe, report, selected, warn
from .stretches import allowed_tear


@dataclass(frozen=True)
class Found:
    """The records of some extents of one file, and the extents that lack some."""

    place: str
    records: list[Records]
    lacking: list[Extent]
    problems: list[Problem]

    @classmethod
    def among(cls, batches: Iterable[Batch], fetcher: Fetcher, extents: Sequence[Extent]) -> Self:
        """Pick each extent's records out of some batches."""
        found = cls(public(fetcher.url), [], [], [])
        parts, channels = [], Selection(fetcher.selection.patterns)
        for batch in batches:
            found.problems.extend(batch.problems)
            parts.append(selected(batch.records, channels))
        fetched = gather(parts)
        # The record in which an epoch ends belongs to two extents, and is wanted once.
        offsets, taken = np.sort(fetched.rows["offset"]), np.zeros(len(fetched), bool)
        for extent in extents:
            own = records_of(extent, fetched)
            places = offsets.searchsorted(own.rows["offset"])
            found.records.append(own.take(~taken[places]).packed())
            taken[places] = True
            if not is_whole(extent, own, fetcher):
                found.lacking.append(extent)
        return found

    def report(self, skip_damage: bool) -> None:
        """Damage that costs no wanted sample, such as another channel's, is passed over."""
        for extent in self.lacking:
            message = printable(
                f"the extent of {extent.source_id} from {format_time(extent.start_time)} "
                f"lacks samples: {self._cause(extent)}"
            )
            if not skip_damage:
                raise FormatError(f"{message}; skip_damage=True reads the rest")
            warn(message)
        report(self.place, [p for p in self.problems if p.code.severity is not ERROR], True)

    def _cause(self, extent: Extent) -> str:
        inside = range(extent.byte_offset, extent.byte_offset + extent.byte_length)
        for problem in self.problems:
            if problem.code.severity is ERROR and (problem.byte_offset or 0) in inside:
                return describe(self.place, problem)
        return f"{self.place} has changed since it was indexed, or was indexed with other options"


def is_whole(extent: Extent, records: Records, fetcher: Fetcher) -> bool:
    """Whether an extent's records cover, without a gap, all that is wanted of it."""
    if extent.sample_rate == 0 or len(records) == 0:
        return extent.start_time in records.rows["start"]
    runs = Runs.find(records, fetcher.time_tolerance).rows
    start, end = fetcher.window(extent)
    if end > extent.end_time > runs["end"].max():
        return False
    tears = 1 + allowed_tear(runs["rate"].min(), fetcher.time_tolerance) + np.abs(runs["leap"])
    begins, dues = np.append(runs["start"], end), np.insert(runs["due"], 0, start)
    gaps = np.minimum(begins, end) - np.maximum(dues, start)
    return bool((gaps <= np.insert(tears, 0, tears[0])).all())
