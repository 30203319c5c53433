"""Whether one file has data, or metadata, for every channel and time that another has."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from xxhash import xxh3_128_digest

from ..arrays import Integers
from ..metadata.epochs import overlap, resolve_epochs
from ..metadata.model import ChannelEpoch
from ..miniseed.records import Records
from ..miniseed.timing import is_timed, last_sample_times, periods
from ..source_id import Codes
from ..sources.metadata import parse_or_report
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.file_info import FileInfo
from ..times import DAY
from .by_time import ROUNDING


def covers_times(file: FileInfo | None, other: FileInfo | None) -> bool:
    """Whether each record of `other` lies within gap-free data of its channel in `file`.

    Values, versions and rates may differ. A record that is no time series needs one at its time.
    So does one whose rate was wrong, and which has the same payload in `file`.
    """
    return records_cover_times(partial(_records, file), other)


def records_cover_times(read: Callable[[], Iterable[Records]], other: FileInfo | None) -> bool:
    """`covers_times` for the records that a function gives. It may be called twice."""
    have = {source_id: _merged(*spans) for source_id, spans in _spans(read()).items()}
    lacking: dict[str, Integers] = {}
    for source_id, (starts, ends, _) in _spans(_records(other)).items():
        if source_id not in have:
            return False
        firsts, lasts = have[source_id]
        within = firsts.searchsorted(starts, "right") - 1
        if (within < 0).any() or (starts > lasts[within]).any():
            return False
        if (overrun := ends > lasts[within]).any():
            lacking[source_id] = starts[overrun]
    return not lacking or _payloads(_records(other), lacking) <= _payloads(read(), lacking)


def read_epochs(file: FileInfo | None) -> list[ChannelEpoch]:
    """The channel epochs of a metadata file of an archive. None, if it cannot be parsed."""
    if file is None:
        return []
    return list(resolve_epochs(parse_or_report(file, file.name)).channels())


def covers_epochs(file: FileInfo | None, other: FileInfo | None) -> bool:
    """Whether each epoch of `other` meets one of its channel in `file`.

    Dates may differ, since closing or correcting an epoch is what new metadata are for.
    """
    wanted = read_epochs(other)
    have: dict[Codes, list[ChannelEpoch]] = defaultdict(list)
    for epoch in read_epochs(file) if wanted else ():
        have[epoch.codes].append(epoch)
    return all(any(overlap(epoch, each) for each in have[epoch.codes]) for epoch in wanted)


def _records(file: FileInfo | None) -> Iterator[Records]:
    batches = SplitReader(Split(file), ReadOptions(decode=False)) if file else ()
    return (batch.without_dashes().records for batch in batches)


def _payloads(
    batches: Iterable[Records], starts: dict[str, Integers]
) -> set[tuple[str, int, bytes]]:
    """The channel, start and digest of each record that starts at one of its channel's times."""
    found = set()
    for records in batches:
        rows = records.rows
        for series, source_id in enumerate(records.source_ids):
            chosen = (rows["series"] == series) & np.isin(rows["start"], starts.get(source_id, ()))
            for index in np.flatnonzero(chosen).tolist():
                digest = xxh3_128_digest(records.payload(index))
                found.add((source_id, int(rows["start"][index]), digest))
    return found


def _spans(batches: Iterable[Records]) -> dict[str, Integers]:
    """For each channel, three rows: the first and last times of its records, and half a period."""
    found: dict[str, list[Integers]] = defaultdict(list)
    for records in batches:
        rows = records.rows
        halves = np.where(is_timed(rows), np.minimum(periods(rows["rate"]), DAY) / 2, 0)
        spans = np.stack([rows["start"], last_sample_times(rows), halves.astype(np.int64)])
        for series in np.unique(rows["series"]).tolist():
            found[records.source_ids[series]].append(spans[:, rows["series"] == series])
    return {source_id: np.concatenate(parts, axis=1) for source_id, parts in found.items()}


def _merged(starts: Integers, ends: Integers, halves: Integers) -> tuple[Integers, Integers]:
    """The gap-free spans. A sample stands for half a period on either side of it."""
    order = np.argsort(starts - halves)
    firsts, halves = (starts - halves - ROUNDING)[order], halves[order]
    lasts = np.maximum.accumulate(ends[order] + halves + ROUNDING)
    begins = np.append(True, firsts[1:] > lasts[:-1] + halves[:-1])
    return firsts[begins], lasts[np.roll(begins, -1)]
