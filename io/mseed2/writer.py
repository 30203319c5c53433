"""Write miniSEED 3 records as miniSEED 2, and say what that version could not hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Integers, Mask
from ..codecs.encode import fill_payloads
from ..codecs.encodings import FRAME_BYTES, Encoding
from ..errors import UsageError
from ..kernels import _native
from ..miniseed.buffers import borrow
from ..miniseed.records import Bytes, Kind, Note, Records, Rows, copy_rows, noted
from ..problems import Code, Problem
from ..times import SECOND
from ..waveforms.cut import part_at_leap_seconds
from ..waveforms.divide import divide
from ..waveforms.repack import text_parts
from .prototype import Likeness, Prototype, build_prototype

#: The lengths that can be asked for. Without one, records have 512 bytes or more.
LENGTHS = [1 << exponent for exponent in range(7, 17)]
_USUAL_SHORTEST, _MOST_SAMPLES = 512, 65_535
_TICK, _BLOCKETTE_1001 = 100_000, 8
#: Dividing these would drop their uncounted bytes, or hide that they fail their own check.
_UNPROVEN = Note.LAST_SAMPLE_MISMATCH | Note.KEPT_WHOLE
_TOO_LONG = "The payload is too long for a miniSEED 2 record, and cannot be divided."


@dataclass(frozen=True)
class Written:
    """miniSEED 2 records, end to end. An error among `problems` means that some were left out."""

    data: Bytes
    record_count: int
    sample_count: int
    problems: list[Problem]


class Mseed2Writer:
    """Writes one file or answer. Payloads are copied where they fit, and divided where not.

    Without a `record_length`, a channel's records take the least length that holds each of them so
    far. With `original_codes`, a header has codes such as `--` again where its original had them.
    """

    def __init__(self, record_length: int | None = None, *, original_codes: bool = False) -> None:
        if record_length is not None and record_length not in LENGTHS:
            raise UsageError(
                f"--record-length is {record_length}; for miniSEED 2 it must be a power of two "
                f"from {LENGTHS[0]} to {LENGTHS[-1]}"
            )
        self._length, self._original_codes = record_length, original_codes
        self._lengths: dict[str, int] = {}

    def write(self, records: Records) -> Written:
        """The same samples, in the same order. Nothing is held back for a later call."""
        if (records.rows["kind"] != Kind.RECORD3).any():
            raise UsageError("only miniSEED 3 records can be written: convert them first")
        plan = self._plan(records)
        if self._to_divide(plan).any():
            plan = self._plan(part_at_leap_seconds(records))
            plan = self._plan(self._divided(plan))
        problems = list(plan.problems())
        rows = plan.rows if plan.rows["length"].all() else copy_rows(plan.rows, plan.fits)
        if self._length is None:
            self._even_out(rows, plan.records)
        else:
            problems += plan.report(plan.rows["length"] > self._length, Code.RECORD_NOT_SPLIT)
        data = borrow(int(rows["length"].sum()))
        _native.write_records2(plan.records.buffer, rows, plan.headers, data)
        return Written(data, len(rows), int(rows["sample_count"].sum()), problems)

    def _plan(self, records: Records) -> "_Plan":
        return _Plan.of(records, self._length or _USUAL_SHORTEST, self._original_codes)

    def _even_out(self, rows: Rows, records: Records) -> None:
        """Old tools take the length of a file's first record for that of all."""
        lengths = np.array([self._lengths.get(name, 0) for name in records.source_ids], np.uint32)
        np.maximum.at(lengths, rows["series"], rows["length"])
        self._lengths.update(zip(records.source_ids, lengths.tolist(), strict=True))
        rows["length"] = lengths[rows["series"]]

    def _to_divide(self, plan: "_Plan") -> Mask:
        rows, length = plan.records.rows, self._length or LENGTHS[-1]
        chosen: Mask = ~plan.fits | (plan.rows["length"] > length)
        if chosen.any():
            chosen &= plan.records.numeric() | (rows["encoding"] == Encoding.TEXT)
            chosen &= (plan.room(length) >= FRAME_BYTES) & (rows["sample_count"] > 0)
            chosen &= ~noted(rows, _UNPROVEN)
        return chosen

    def _divided(self, plan: "_Plan") -> Records:
        records, room = plan.records, plan.room(self._length or LENGTHS[-1]).tolist()
        counts = [[count] for count in records.rows["sample_count"].tolist()]
        chosen = self._to_divide(plan)
        for encoding in np.unique(records.rows["encoding"][chosen]).tolist():
            indices = np.flatnonzero(chosen & (records.rows["encoding"] == encoding))
            for index, parts in zip(indices, _parts(records, indices, room), strict=True):
                counts[index] = parts
        return divide(records, np.concatenate(counts))


def _parts(records: Records, indices: Integers, room: list[int]) -> Iterator[list[int]]:
    """For each of some records of one encoding, the counts of samples that fill its room."""
    counts, encoding = records.rows["sample_count"], int(records.rows["encoding"][indices[0]])
    if encoding == Encoding.TEXT:
        yield from (text_parts(records.payload(i)[: counts[i]], room[i]) for i in indices)
        return
    each = np.split(records.take(indices).samples(), np.cumsum(counts[indices])[:-1])
    for index, samples in zip(indices, each, strict=True):
        runs = (samples[at : at + _MOST_SAMPLES] for at in range(0, len(samples), _MOST_SAMPLES))
        yield [n for run in runs for n in fill_payloads(run, encoding, room[index]).counts.tolist()]


@dataclass(frozen=True)
class _Plan:
    """Records, and rows for the kernel: each with its prototype and its least length, or 0."""

    records: Records
    rows: Rows
    prototypes: list[Prototype]

    @classmethod
    def of(cls, records: Records, shortest: int, original_codes: bool) -> Self:
        rows = copy_rows(records.rows)
        _round_starts(rows)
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
        """The bytes for each row's payload. A part's start may need blockette 1001."""
        rooms = [
            (length - len(header) - _BLOCKETTE_1001 * _lacks_1001(header)) // FRAME_BYTES
            if header
            else 0
            for header in self.headers
        ]
        found: Integers = FRAME_BYTES * np.array(rooms, np.int64)[self.rows["template"]]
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


def _lacks_1001(header: bytes) -> bool:
    return header[56:58] not in ((1001).to_bytes(2, "big"), (1001).to_bytes(2, "little"))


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
            *(rows[name][index].item() for name in ("rate", "publication_version", "flags")),
            bool(has_microseconds[index]),
            bool(has_samples[index]),
        )
        for index in firsts.tolist()
    ]
