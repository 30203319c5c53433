"""Lay miniSEED 3 records out as miniSEED 2: each one's prototype, start and least length."""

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
from ..times import SECOND
from .prototype import Likeness, Prototype, build_prototype

_TICK, _BLOCKETTE_1001 = 100_000, 8
_OPAQUE = "miniSEED 2 has no opaque encoding: the payload stands in a record without samples."
_TOO_LONG = "The payload is too long for a miniSEED 2 record, and cannot be divided."


@dataclass(frozen=True)
class RecordLayout:
    """Records, and rows for the kernel: each with its prototype and its least length, or 0."""

    records: Records
    rows: Rows
    prototypes: list[Prototype]

    @classmethod
    def of(cls, records: Records, shortest: int, original_codes: bool) -> Self:
        rows = copy_rows(records.rows)
        _round_starts(rows)
        # Readers would refuse the whole file for samples in an encoding that SEED does not have.
        rows["sample_count"][rows["encoding"] == Encoding.OPAQUE] = 0
        prototypes = [build_prototype(like, original_codes) for like in _likenesses(records, rows)]
        is_little = np.array([each.is_little for each in prototypes], bool)
        rows["little_header"] = is_little[rows["template"]]
        plan = cls(records, rows, prototypes)
        _native.least_lengths2(rows, plan.headers, shortest)
        return plan

    @property
    def headers(self) -> tuple[bytes, ...]:
        return tuple(each.header for each in self.prototypes)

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


def _round_starts(rows: Rows) -> None:
    """To the nearest microsecond. A start that so leaves second 60 is at the midnight after it."""
    rounded = (rows["start"] + 500) // 1000 * 1000
    if rows["second_60"].any():
        left = rows["second_60"] & (rounded // SECOND != rows["start"] // SECOND)
        rounded[left] -= SECOND
        rows["second_60"][left] = False
    rows["start"] = rounded


def _likenesses(records: Records, rows: Rows) -> list[Likeness]:
    """The distinct likenesses, which are numbered into `template`."""
    texts = borrow(int(rows["extra_length"].sum()))
    styles = len(_native.lift_numbers(records.buffer, rows, texts))
    has_microseconds, has_samples = rows["start"] % _TICK != 0, rows["sample_count"] > 0
    keys = np.unique(rows["rate"].view(np.int64), return_inverse=True)[1]
    keys = np.unique(keys * styles + rows["template"], return_inverse=True)[1]
    keys = keys * len(records.source_ids) + rows["series"]
    keys = (keys * 256 + rows["publication_version"]) * 256 + rows["flags"]
    keys = (keys * 2 + has_microseconds) * 2 + has_samples
    _, firsts, rows["template"] = np.unique(keys, return_index=True, return_inverse=True)
    lifted = Records(texts, rows, records.source_ids)
    return [
        Likeness(
            records.source_ids[rows["series"][index]],
            lifted.extra_headers(index),
            float(rows["rate"][index]),
            int(rows["publication_version"][index]),
            int(rows["flags"][index]),
            bool(has_microseconds[index]),
            bool(has_samples[index]),
        )
        for index in firsts.tolist()
    ]
