"""Which records follow one another: the records behind each segment or trace."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..codecs.decode import SAMPLE_TYPES
from ..miniseed.records import Records, copy_rows
from ..miniseed.runs import RATE_TOLERANCE, Runs
from ..miniseed.timing import is_timed
from ..times import SECOND

_SAMPLE_TYPE = np.zeros(256, np.uint8)
_SAMPLE_TYPE[list(SAMPLE_TYPES)] = list(SAMPLE_TYPES.values())


class RecordRun(NamedTuple):
    """Records of one source id, publication version and sample type, without a gap."""

    indices: NDArray[np.intp]
    #: Equal for stretches of the same source id, publication version and sample type.
    kind: int
    rate: float
    start: int
    end: int
    #: When the next sample is due, and how much earlier a leap second may make it.
    due: int
    leap: int

    @property
    def channel(self) -> int:
        """Equal for stretches of the same source id and publication version."""
        return self.kind >> 8


def find_record_runs(records: Records, time_tolerance: float | None = None) -> list[RecordRun]:
    """The stretches of each channel and version, in the order of the records."""
    if len(records) == 0:
        return []
    channels = records.rows["series"].astype(np.int64) << 8 | records.rows["publication_version"]
    order = np.argsort(channels, kind="stable")
    rows = copy_rows(records.rows, order)
    kinds = channels[order] << 8 | _SAMPLE_TYPE[rows["encoding"]]
    # As series of their own, neighbours that may not be joined make runs of consecutive rows.
    rows["series"] = np.cumsum(np.diff(kinds << 1 | is_timed(rows), prepend=-1) != 0) - 1
    apart = replace(records, rows=rows, source_ids=[""] * (int(rows["series"][-1]) + 1))
    runs = Runs.find(apart, time_tolerance).merged(time_tolerance).rows
    firsts = np.cumsum(runs["record_count"]) - runs["record_count"]
    columns = (runs[name].tolist() for name in ("rate", "start", "end", "due", "leap"))
    return list(map(RecordRun, np.split(order, firsts[1:]), kinds[firsts].tolist(), *columns))


def merge_runs(stretches: Iterable[RecordRun], time_tolerance: float | None) -> list[RecordRun]:
    """Join the stretches that continue one another, wherever their records lie."""
    chains: list[list[RecordRun]] = []
    for _, alike in groupby(sorted(stretches, key=attrgetter("kind", "start")), attrgetter("kind")):
        growing: list[list[RecordRun]] = []
        for stretch in alike:
            growing = [c for c in growing if _may_reach(c[-1], stretch, time_tolerance)]
            chain = next((c for c in growing if _continues(c, stretch, time_tolerance)), None)
            if chain is None:
                chains.append(chain := [])
                growing.append(chain)
            chain.append(stretch)
    return [_joined(chain) for chain in chains]


def allowed_tear(rate: float, time_tolerance: float | None) -> float:
    """In nanoseconds, how far from its due time a sample may be and still continue a series."""
    return SECOND * (0.5 / rate if time_tolerance is None else time_tolerance)


def _may_reach(last: RecordRun, later: RecordRun, time_tolerance: float | None) -> bool:
    if last.rate == 0:
        return False
    return later.start - last.due <= allowed_tear(last.rate, time_tolerance) + abs(last.leap)


def _continues(chain: list[RecordRun], later: RecordRun, time_tolerance: float | None) -> bool:
    rate, last = chain[0].rate, chain[-1]
    tear = min(abs(later.start - last.due), abs(later.start - last.due + last.leap))
    alike = abs(later.rate - rate) <= RATE_TOLERANCE * rate
    return alike and tear <= allowed_tear(last.rate, time_tolerance)


def _joined(chain: list[RecordRun]) -> RecordRun:
    indices = np.concatenate([stretch.indices for stretch in chain])
    return chain[-1]._replace(indices=indices, rate=chain[0].rate, start=chain[0].start)
