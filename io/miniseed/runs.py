"""Gap-free runs of records, which become the rows of `extents`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..kernels import _native
from .records import Records, Rows, table_type
from .timing import LEAPS

#: The fields are explained in kernels/records/runs.h.
RUN = table_type(_native.RUN_FIELDS)
RATE_TOLERANCE = 1e-4

_OPAQUE_RUN = np.dtype((np.void, RUN.itemsize))
_HALF_A_SAMPLE = -1.0


@dataclass(frozen=True, slots=True)
class Runs:
    """Runs in the order of their first records.

    A rate is judged against the first record of its extent, which a part of a file cannot know.
    So `find` ends a run at any change of rate, and `merged` joins what is within the tolerance.
    """

    rows: Rows
    source_ids: Sequence[str]

    @classmethod
    def find(cls, records: Records, time_tolerance: float | None = None) -> Self:
        """The runs of some records. The tolerance is in seconds, or else half a sample."""
        table = np.empty(len(records), _OPAQUE_RUN)
        count = _join(records.rows, table, len(records.source_ids), time_tolerance, 0.0)
        return cls(np.frombuffer(table[:count].copy(), RUN), records.source_ids)

    @classmethod
    def of_channels(cls, records: Records, time_tolerance: float | None = None) -> Self:
        """`find`, for a file that may spell one source id in several ways."""
        return cls.find(records.named(records.source_ids), time_tolerance)

    @classmethod
    def concatenate(cls, parts: Iterable[tuple[int, "Runs"]]) -> Self:
        """The runs of the parts of a file, each given with the offset of its bytes."""
        parts = list(parts)
        rows = _concatenate([runs.rows for _, runs in parts])
        numbers: dict[str, int] = {}
        done = 0
        for offset, runs in parts:
            renumbered = [numbers.setdefault(name, len(numbers)) for name in runs.source_ids]
            part = rows[done : done + len(runs.rows)]
            part["series"] = np.array(renumbered, np.uint32)[part["series"]]
            part["offset"] += offset
            part["end_offset"] += offset
            done += len(part)
        return cls(rows, list(numbers))

    def merged(self, time_tolerance: float | None = None) -> Self:
        """The extents that the runs of a whole file make."""
        table = _concatenate([self.rows])
        count = _join(None, table, len(self.source_ids), time_tolerance, RATE_TOLERANCE)
        return type(self)(table[:count], self.source_ids)


def _concatenate(tables: Sequence[Rows]) -> Rows:
    return np.frombuffer(bytearray().join([table.data for table in tables]), RUN)


def _join(
    records: Rows | None, runs: Rows, series: int, seconds: float | None, rate_tolerance: float
) -> int:
    seconds = _HALF_A_SAMPLE if seconds is None else seconds
    return _native.join_runs(records, runs, series, seconds, rate_tolerance, LEAPS)
