"""What every decoder of a described, retired or named format takes and gives."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Integers
from ..errors import UsageError
from .encodings import Encoding


class Verdict(IntEnum):
    """How far a record's samples can be trusted."""

    PROVEN = 0  # the format's own checks hold
    UNPROVABLE = 1  # the format has no checks
    CHECK_FAILED = 2  # the samples are given, but a check disagrees with them
    UNDECODABLE = 3  # no samples are given


class Status(NamedTuple):
    """Status codes that stood among the samples."""

    positions: Integers  # ascending, in `Decoded.samples`
    codes: NDArray[np.uint16]
    replaces_sample: bool  # if so, the zero at each position is a gap and not a measurement


_NO_STATUS = Status(np.empty(0, np.int64), np.empty(0, np.uint16), replaces_sample=False)


@dataclass(frozen=True)
class Decoded:
    """The samples of many records, end to end.

    Their type holds every one of them exactly, so it may depend on the other records of the call.
    `by_type` gives each record the type that it would have had alone.
    """

    samples: NDArray[Any]
    bounds: Integers  # record i has samples[bounds[i] : bounds[i + 1]]
    used: Integers  # bytes of each payload
    verdicts: NDArray[np.uint8]
    causes: Mapping[int, str] = field(default_factory=dict)  # for each failed record
    status: Status | None = None
    channels: int = 1
    widens: bool = False  # a format of 32-bit integers that turns to floats for a rare value

    def series(self, record: int) -> NDArray[Any]:
        """One row for each subchannel of a record, the first subchannel first."""
        samples = self.samples[self.bounds[record] : self.bounds[record + 1]]
        return samples.reshape(self.channels, len(samples) // self.channels)

    def by_type(self) -> Iterator[tuple[Integers, NDArray[Any]]]:
        """The records in groups of one sample type: their numbers, and their samples."""
        if not self.widens or self.samples.dtype.kind != "f":
            yield np.arange(len(self.used)), self.samples
            return
        with np.errstate(invalid="ignore"):
            integers = self.samples.astype(np.int32)
        changed = np.diff(bounds_of((integers != self.samples).astype(np.int64))[self.bounds]) > 0
        for chosen, samples in ((~changed, integers), (changed, self.samples)):
            if chosen.any():
                yield np.flatnonzero(chosen), samples[np.repeat(chosen, np.diff(self.bounds))]

    def status_of(self, records: Integers) -> Status:
        """The status codes of some records, placed as if theirs were the only samples."""
        positions, codes, replaces_sample = self.status or _NO_STATUS
        owners = self.bounds.searchsorted(positions, "right") - 1
        chosen = np.isin(owners, records)
        owners, starts = owners[chosen], bounds_of(np.diff(self.bounds)[records])
        moved = positions[chosen] - self.bounds[owners] + starts[records.searchsorted(owners)]
        return Status(moved, codes[chosen], replaces_sample)

    def without(self, causes: Mapping[int, str]) -> "Decoded":
        """Declare some records undecodable, and drop their samples."""
        if not causes:
            return self
        failed = np.zeros(len(self.used), bool)
        failed[list(causes)] = True
        counts = np.diff(self.bounds)
        kept = np.repeat(~failed, counts)
        return replace(
            self,
            samples=self.samples[kept],
            bounds=bounds_of(np.where(failed, 0, counts)),
            used=np.where(failed, 0, self.used),
            verdicts=np.where(failed, Verdict.UNDECODABLE, self.verdicts).astype(np.uint8),
            causes={**self.causes, **causes},
        )


class PayloadBatch(NamedTuple):
    """Where the payloads lie in `data`, and how many samples each should hold."""

    data: NDArray[np.uint8]
    offsets: Integers
    lengths: Integers
    counts: Integers

    def screened(self, needed: Integers) -> tuple["PayloadBatch", dict[int, str]]:
        """Set aside the records shorter than `needed` bytes: no samples are asked of them."""
        short = needed > self.lengths
        causes = {
            record: f"{self.counts[record]} samples need {needed[record]} bytes, "
            f"but the payload has {self.lengths[record]}"
            for record in np.flatnonzero(short).tolist()
        }
        return self._replace(counts=np.where(short, 0, self.counts)), causes

    def unprovable(self, samples: NDArray[Any], used: Integers) -> Decoded:
        """The result of a format that has no checks of its own."""
        verdicts = np.full(len(used), Verdict.UNPROVABLE, np.uint8)
        return Decoded(samples, bounds_of(self.counts), used, verdicts)


Reader = Callable[[PayloadBatch], Decoded]


@dataclass(frozen=True)
class Decoder:
    """A sample format, ready to decode.

    With a `kernel_encoding`, the format is that ordinary encoding, and its payloads can be checked
    and copied like any other. `big_endian` is the byte order that the format itself lays down, or
    None where each record says.
    """

    name: str
    read: Reader = field(repr=False)
    read_little_endian: Reader | None = field(default=None, repr=False)
    channels: int = 1
    kernel_encoding: Encoding | None = None
    big_endian: bool | None = True

    def decode(
        self,
        buffer: bytes | bytearray | memoryview | NDArray[np.uint8],
        offsets: ArrayLike,
        lengths: ArrayLike,
        counts: ArrayLike,
        big_endian: bool = True,
    ) -> Decoded:
        """Decode payloads that each run to the end of their record, and have one byte order."""
        columns = (np.ascontiguousarray(column, np.int64) for column in (offsets, lengths, counts))
        payloads = PayloadBatch(np.frombuffer(buffer, np.uint8), *columns)
        _check_places(payloads)
        if not big_endian and self.read_little_endian:
            return self.read_little_endian(payloads)
        return self.read(payloads)


def bounds_of(counts: Integers) -> Integers:
    """Where each of several runs starts when they are laid end to end, and where the last ends."""
    return np.concatenate(([0], np.cumsum(counts)))


def progressions(starts: Integers, counts: Integers, step: int) -> Integers:
    """For each start, `count` numbers that are `step` apart, all end to end."""
    bounds = bounds_of(counts)
    numbers: Integers = np.repeat(starts - bounds[:-1] * step, counts)
    numbers += np.arange(0, bounds[-1] * step, step)
    return numbers


def _check_places(payloads: PayloadBatch) -> None:
    data, offsets, lengths, counts = payloads
    if not offsets.shape == lengths.shape == counts.shape == (offsets.size,):
        raise UsageError("offsets, lengths and counts must have one entry for each record")
    outside = (offsets < 0) | (lengths < 0) | (counts < 0) | (lengths > len(data) - offsets)
    if outside.any():
        record = outside.argmax()
        raise UsageError(
            f"payload {record} ({counts[record]} samples in {lengths[record]} bytes at "
            f"{offsets[record]}) is not within the buffer of {len(data)} bytes"
        )
