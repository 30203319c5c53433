"""What a day file holds: each distinct record once, and the sources that hold it. And how a
source's records are sorted, so that each day file finds its own side by side."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..archive.names import ignores_case
from ..arrays import Integers, Mask
from ..index.paths import ArchivePaths
from ..miniseed.batch import Batch
from ..miniseed.records import ROW, Records, gather
from ..miniseed.timing import elapsed, periods
from ..storage.errors import UnreadableError
from ..times import DAY
from ..waveforms.continuity import is_on_time, leap_after_cut
from ..waveforms.cut import civil_starts, cut_at_midnight
from ..waveforms.divide import timed
from ..waveforms.headers import WITHOUT_SEQUENCE, edit_headers
from ..waveforms.repack import marking_last, series_keys
from .day_types import type_letters

_NO_RECORDS = Records(np.empty(0, np.uint8), np.empty(0, ROW), ())
_NO_NUMBERS = np.empty(0, np.int64)
_COMPARED_FIELDS = ("start", "series", "publication_version", "flags", "rate", "sample_count")
_DECODED_RECORDS = 256


@dataclass(frozen=True)
class Contents:
    """Records as their sources had them, in the order of their starts.

    Entry `i` says that source `source_numbers[i]` holds record `entries[i]`. Entries that start
    together follow the order of their sources' names, and then the order within each source.
    """

    records: Records = _NO_RECORDS
    sources: Sequence[str] = ()
    source_numbers: Integers = field(default_factory=_NO_NUMBERS.copy)
    entries: Integers = field(default_factory=_NO_NUMBERS.copy)

    def replaced(self, dropped: Collection[str], added: Sequence[tuple[str, Records]]) -> Self:
        """Return a copy without the `dropped` sources, and with each (source, records) added."""
        kept = ~np.array([source in dropped for source in self.sources], bool)[self.source_numbers]
        names = sorted(
            {self.sources[i] for i in np.unique(self.source_numbers[kept])} | dict(added).keys()
        )
        number = {name: index for index, name in enumerate(names)}
        renumbered = np.array([number.get(name, -1) for name in self.sources], np.int64)
        source_numbers = np.concatenate(
            [
                renumbered[self.source_numbers[kept]],
                *(np.full(len(batch), number[name]) for name, batch in added),
            ]
        )
        records = concatenate(
            [self.records.take(self.entries[kept]), *(batch for _, batch in added)]
        )
        order = np.lexsort((source_numbers, records.rows["start"]))
        records = records.take(order)
        distinct, entries = np.unique(_first_of_equals(records), return_inverse=True)
        return type(self)(records.take(distinct).packed(), names, source_numbers[order], entries)

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Return a copy in which some sources have other names. Call `replaced` on it next."""
        return replace(self, sources=[names.get(source, source) for source in self.sources])

    def records_of(self, source: str, *, others: bool = False) -> Records:
        """The records that one source holds, or that all the others do."""
        is_own = np.array([each == source for each in self.sources], bool)[self.source_numbers]
        return self.records.take(self.entries[is_own != others])

    @property
    def sample_counts(self) -> dict[str, int]:
        """The samples of each source."""
        samples = self.records.rows["sample_count"][self.entries]
        counts = np.bincount(self.source_numbers, samples, len(self.sources)).astype(np.int64)
        return dict(zip(self.sources, counts.tolist(), strict=True))

    @property
    def first_entries(self) -> Integers:
        """For each record, its first entry. The others are duplicates."""
        return np.unique(self.entries, return_index=True)[1]

    def overlapping(self) -> Mask:
        """Which records begin before an earlier one of their channel and version has ended."""
        rows, found = self.records.rows, np.zeros(len(self.records), bool)
        keys = np.where(timed(self.records), series_keys(self.records), -1)
        for key in np.unique(keys[keys >= 0]):
            own = np.flatnonzero(keys == key)
            starts, rates = rows["start"][own], rows["rate"][own]
            ends = np.maximum.accumulate(starts + elapsed(rows["sample_count"][own] - 1, rates))
            period = periods(rates[:-1])
            tear = starts[1:] - ends[:-1] - period
            leap = leap_after_cut(starts[:-1], elapsed(1, rates[:-1]))
            found[own[1:]] = (tear < 0) & ~is_on_time(tear, leap, period / 2)
        return found


def concatenate(parts: Sequence[Records]) -> Records:
    """miniSEED 3 records in one buffer, with their series numbered in the order of their names."""
    return gather(parts, sorted({name for part in parts for name in part.source_ids}))


def _first_of_equals(records: Records) -> Integers:
    """For each of some records in the order of their starts, the first that it repeats exactly."""
    firsts, seen = np.arange(len(records)), dict[bytes, int]()
    same_start = np.diff(records.rows["start"]) == 0
    tied = np.union1d(firsts[:-1][same_start], firsts[1:][same_start])
    for at in range(0, len(tied), _DECODED_RECORDS):
        batch = tied[at : at + _DECODED_RECORDS]
        for index, key in zip(batch.tolist(), _fingerprints(records.take(batch)), strict=True):
            firsts[index] = seen.setdefault(key, index)
    return firsts


def _fingerprints(records: Records) -> Iterator[bytes]:
    """Digests of all but a record's sequence number and the way its samples are encoded."""
    records = edit_headers(records, WITHOUT_SEQUENCE).records
    rows, numeric = records.rows, records.numeric()
    samples = records.take(numeric).samples().astype(np.float64)
    ends = np.cumsum(rows["sample_count"] * numeric).tolist()
    columns = zip(*(rows[name].tolist() for name in _COMPARED_FIELDS), strict=True)
    for index, header in enumerate(columns):
        digest = hashlib.sha256(repr((header, records.extra_headers(index))).encode())
        if numeric[index]:
            digest.update(samples[ends[index] - header[-1] : ends[index]].data)
        else:
            digest.update(bytes([rows["encoding"][index]]) + records.payload(index))
        yield digest.digest()


#: What is sorted at a time. The more, the fewer reads a multiplexed source costs the day files.
_SORTED_BYTES = 16 << 20


def stage_batches(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The batches of one split, with their records held back and given in sorted batches."""
    held: list[Records] = []
    for batch, last in marking_last(batches):
        held.append(cut_at_midnight(batch.records).packed())
        if last or sum(len(each.buffer) for each in held) >= _SORTED_BYTES:
            yield replace(batch, records=_by_day(held))
            held = []
        else:
            yield replace(batch, records=batch.records.take([]))


def refuse_small_letters(paths: ArchivePaths, batch: Batch) -> Batch:
    """On a disk that ignores case, the day files of `sta` would be those of `STA`."""
    odd = next((name for name in batch.records.source_ids if name != name.upper()), None)
    if odd and ignores_case(paths):
        raise UnreadableError(
            f"{odd} has small letters, which DEST's disk takes for capitals; "
            "give it other codes with --rename, in another DEST"
        )
    return batch


def _by_day(parts: list[Records]) -> Records:
    """Each channel, day and type becomes a series of its own, so that no extent reaches beyond."""
    records = concatenate(parts)
    keys = np.stack(
        [type_letters(records), civil_starts(records.rows) // DAY, records.rows["series"]]
    )
    order = np.lexsort((records.rows["start"], *keys))
    records, keys = records.take(order).packed(), keys[:, order]
    rows = records.rows
    first = np.ones(len(rows), bool)
    first[1:] = np.diff(keys).any(axis=0)
    names = [records.source_ids[series] for series in rows["series"][first].tolist()]
    # The bytes are final. The rows now serve only to tell the day files where to look, and carry
    # the type's letter in place of the version.
    rows["series"], rows["start"] = np.cumsum(first) - 1, civil_starts(rows)
    rows["publication_version"] = keys[0]
    return replace(records, source_ids=names)
