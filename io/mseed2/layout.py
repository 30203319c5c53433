"""Lay miniSEED 3 records out as miniSEED 2: each one's prototype, start and least length."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Integers, Mask
from ..codecs.encodings import FRAME_BYTES, Encoding
from ..kernels import _native
from ..miniseed.buffers import borrow
from ..miniseed.records import Records, Rows, copy_rows
from ..problems import Code, Problem
from .prototype import Likeness, Prototype, build_prototype

_BLOCKETTE_1001 = 8
#: The kernel's `sb_likeness`.
_LIKENESS = struct.Struct("=dIBB??")
_OPAQUE = "miniSEED 2 has no opaque encoding: the payload stands in a record without samples."
_TOO_LONG = "The payload is too long for a miniSEED 2 record, and cannot be divided."


@dataclass(frozen=True)
class RecordLayout:
    """Records, and rows for the kernel: each with its prototype and its least length, or 0."""

    records: Records
    rows: Rows
    prototypes: list[Prototype]
    headers: tuple[bytes, ...]
    least_length: int
    most_length: int
    #: Whether any start was rounded, or any payload is opaque.
    is_adapted: bool

    @classmethod
    def of(cls, records: Records, shortest: int, original_codes: bool) -> Self:
        """Raises `ValueError` unless the records are miniSEED 3."""
        rows = copy_rows(records.rows)
        keys = borrow(int(rows["extra_length"].sum()) + len(rows) * _LIKENESS.size)
        firsts, is_adapted = _native.label_likenesses(records.buffer, rows, keys)
        keyed = Records(keys, rows, records.source_ids)
        prototypes = [build_prototype(_likeness(keyed, i), original_codes) for i in firsts]
        rows["little_header"] = False
        if any(is_little := [each.is_little for each in prototypes]):
            rows["little_header"] = np.array(is_little)[rows["template"]]
        headers = tuple(each.header for each in prototypes)
        least, most = _native.least_lengths2(rows, headers, shortest)
        return cls(records, rows, prototypes, headers, least, most, is_adapted)

    @property
    def fits(self) -> Mask:
        found: Mask = self.rows["length"] > 0
        return found

    def room(self, length: int) -> Integers:
        """The bytes for the payload of each row's parts, whose starts may need blockette 1001."""
        frames = [
            (length - len(header) - _BLOCKETTE_1001 * (not has_1001)) // FRAME_BYTES
            if header
            else 0
            for header, _, has_1001, _ in self.prototypes
        ]
        found: Integers = FRAME_BYTES * np.array(frames, np.int64)[self.rows["template"]]
        return found

    def problems(self) -> Iterator[Problem]:
        """What the prototypes could not hold, and then what single records could not."""
        numbers: dict[tuple[Code, str], list[int]] = {}
        for number, prototype in enumerate(self.prototypes):
            for finding in prototype.findings:
                numbers.setdefault(finding, []).append(number)
        for finding, chosen in numbers.items():
            yield from self.report(np.isin(self.rows["template"], chosen), *finding)
        if self.is_adapted or self.least_length == 0:
            yield from self._problems_of_single_records()

    def _problems_of_single_records(self) -> Iterator[Problem]:
        fits = self.fits
        rounded = fits & (self.rows["start"] != self.records.rows["start"])
        yield from self.report(rounded, Code.TIME_ROUNDED)
        opaque = (self.rows["encoding"] == Encoding.OPAQUE) & (self.rows["payload_length"] > 0)
        yield from self.report(fits & opaque, Code.HEADERS_NOT_HELD, _OPAQUE)
        if not fits.all():
            has_header = np.array(list(map(bool, self.headers)))[self.rows["template"]]
            yield from self.report(has_header & ~fits, Code.RECORD_DOES_NOT_FIT, _TOO_LONG)

    def report(self, which: Mask, code: Code, message: str | None = None) -> Iterator[Problem]:
        """One finding for each channel, which begins at its first chosen record and counts all."""
        if not which.any():
            return
        origins = self.rows["origin"][which]
        found = np.unique(self.rows["series"][which], return_index=True, return_counts=True)
        for series, first, count in zip(*(each.tolist() for each in found), strict=True):
            name = self.records.source_ids[series]
            yield Problem(code, message or code.meaning, int(origins[first]), None, count, name)


def _likeness(keyed: Records, index: int) -> Likeness:
    key = keyed.extra_headers(index)
    rate, series, *others = _LIKENESS.unpack_from(key)
    return Likeness(keyed.source_ids[series], key[_LIKENESS.size :], rate, *others)
