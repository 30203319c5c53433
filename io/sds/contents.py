"""What a day file holds: each distinct record once, and every source's claim to it."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Integers, Mask
from ..miniseed.records import ROW, Records, gather
from ..miniseed.timing import elapsed, periods
from ..waveforms.divide import timed
from ..waveforms.headers import WITHOUT_SEQUENCE, edit_headers
from ..waveforms.repack import series_keys

_NO_RECORDS = Records(np.empty(0, np.uint8), np.empty(0, ROW), ())
_NO_NUMBERS = np.empty(0, np.int64)
_COMPARED_FIELDS = ("start", "series", "publication_version", "flags", "rate", "sample_count")
_DECODED_RECORDS = 256


@dataclass(frozen=True)
class Contents:
    """Records as their sources had them, in the order of their starts.

    Entry `i` says that source `owners[i]` holds record `entries[i]`. Entries that start together
    follow the order of their sources' names, and then the order within each source.
    """

    records: Records = _NO_RECORDS
    sources: Sequence[str] = ()
    source_numbers: Integers = field(default_factory=_NO_NUMBERS.copy)
    entries: Integers = field(default_factory=_NO_NUMBERS.copy)

    def replaced(self, dropped: Collection[str], added: Sequence[tuple[str, Records]]) -> Self:
        """Without the claims of some sources, and with more records, each lot with its source."""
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

    @property
    def first_entries(self) -> Integers:
        """For each record, its first entry. The others are duplicates."""
        return np.unique(self.entries, return_index=True)[1]

    def overlapping(self) -> Mask:
        """Which records begin before an earlier one of their channel and version has ended."""
        rows, found = self.records.rows, np.zeros(len(self.records), bool)
        lanes = np.where(timed(self.records), series_keys(self.records), -1)
        for lane in np.unique(lanes[lanes >= 0]):
            own = np.flatnonzero(lanes == lane)
            starts, rates = rows["start"][own], rows["rate"][own]
            ends = np.maximum.accumulate(starts + elapsed(rows["sample_count"][own] - 1, rates))
            found[own[1:]] = starts[1:] - ends[:-1] < periods(rates[:-1]) / 2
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
