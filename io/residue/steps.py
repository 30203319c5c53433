"""Write the residue of a source as it is converted, and rebuild the source from it.

Each part is proved as it is written. On reading, neither records nor residue are trusted.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError, SeedbeamError
from ..kernels import _native
from ..miniseed.batch import Batch
from ..miniseed.records import Bytes
from .container import BLOCK_SIZE, BlockReader, BlockWriter, Fingerprint, Read

_NO_BYTES: Bytes = np.empty(0, np.uint8)
_NO_RANGES = np.empty((2, 0), np.int64)
#: Bounds the memory of a rehearsal whose data have run ahead of their source.
_MOST_CHUNKS_AHEAD = 16


class ResidueWriter:
    """Takes all of a source in order. What it writes does not depend on how that was cut."""

    def __init__(self, write: Callable[[bytes], None], source: str) -> None:
        self._source = source
        self._blocks = BlockWriter(write)
        self._sha256 = hashlib.sha256()
        self._size = 0
        #: The last bytes, if they have no record and the next may have none either.
        self._gap = _NO_BYTES

    def add(self, batch: Batch, written: Bytes) -> None:
        """Add a chunk of the source, and the bytes that its records were `written` as."""
        spans, origins = batch.chunk.spans.rows, batch.records.rows["origin"]
        starts = np.ascontiguousarray(spans["origin"])
        if len(origins) == len(starts) and (origins == starts).all():
            lengths = spans["length"]
        else:
            lengths = spans["length"][starts.searchsorted(origins, "right") - 1]
        ranges = np.stack([origins, origins + lengths]) - batch.offset
        self._add(batch.chunk.spans.buffer, written, ranges)

    def add_bytes(self, source: bytes) -> None:
        """Add bytes of the source that have no records."""
        self._add(np.frombuffer(source, np.uint8), _NO_BYTES, _NO_RANGES)

    def finish(self) -> Fingerprint:
        """End the residue."""
        self._add(_NO_BYTES, _NO_BYTES, _NO_RANGES, final=True)
        fingerprint = Fingerprint(self._size, self._sha256.hexdigest())
        self._blocks.finish(fingerprint)
        return fingerprint

    def _add(
        self, source: Bytes, records: Bytes, ranges: NDArray[np.int64], *, final: bool = False
    ) -> None:
        if len(self._gap):
            source, ranges = np.concatenate([self._gap, source]), ranges + len(self._gap)
        steps, taken = _native.find_steps(source, records, ranges, final)
        rebuilt, *used, _ = _native.rebuild(steps, records)
        if used != [len(steps), len(records)] or not _native.same_bytes(rebuilt, source[:taken]):
            raise FormatError(
                f"the residue does not rebuild {self._source} after byte {self._size}"
            )
        self._sha256.update(rebuilt)
        self._blocks.add(steps)
        self._size += taken
        self._gap = source[taken:].copy()


def rebuild(
    residue: Read, records: Read, expected: Fingerprint | None = None
) -> Iterator[memoryview]:
    """The source, part by part. The parts are proven only when the last has been given.

    Raises `FormatError` unless they match the residue's own fingerprint, and the `expected` one.
    """
    blocks, sha256, size = BlockReader(residue), hashlib.sha256(), 0
    for part in _carry_out(blocks, records):
        size += len(part)
        if expected is not None and size > expected.size:
            raise FormatError(
                f"the rebuilt file is longer than the original's {expected.size} bytes"
            )
        sha256.update(part)
        yield part
    found = Fingerprint(size, sha256.hexdigest())
    if found != blocks.fingerprint or expected not in (None, found):
        raise FormatError("the rebuilt file does not have the original's SHA-256")


class Rehearsal:
    """Rebuilds a source while it is being read, and holds each part against its bytes.

    That proves as much as `rebuild`, and needs no second SHA-256 nor reading of the data file.
    It raises nothing: where it has not succeeded, `rebuild` can tell why.
    """

    def __init__(self, residue: Read) -> None:
        self._blocks = BlockReader(residue)
        self._records: deque[memoryview] = deque()
        self._parts = filter(len, _carry_out(self._blocks, self._next_records))
        self._part = memoryview(b"")
        self._has_failed = False

    def add_records(self, data: Bytes) -> None:
        """Take the next bytes of the data file."""
        self._has_failed |= len(self._records) == _MOST_CHUNKS_AHEAD
        if not self._has_failed:
            self._records.append(data.data)

    def add_source(self, source: Bytes) -> None:
        """Take the next bytes of the source, whose records must have been added."""
        rest = source.data
        while rest and not self._has_failed:
            self._part = self._part or self._next_part()
            size = min(len(rest), len(self._part))
            self._has_failed = not (size and _native.same_bytes(self._part[:size], rest[:size]))
            self._part, rest = self._part[size:], rest[size:]

    def finish(self) -> Fingerprint | None:
        """The residue's own fingerprint, if it has given exactly the bytes of the source."""
        surplus = self._part or self._next_part()
        return None if surplus or self._has_failed else self._blocks.fingerprint

    def _next_records(self, _size: int) -> bytes | memoryview:
        return self._records.popleft() if self._records else b""

    def _next_part(self) -> memoryview:
        try:
            return next(self._parts, memoryview(b""))
        except SeedbeamError:
            self._has_failed = True
            return memoryview(b"")


def _carry_out(
    blocks: BlockReader, read: Callable[[int], bytes | memoryview]
) -> Iterator[memoryview]:
    steps = records = memoryview(b"")
    for block in blocks:
        steps = _joined(steps, block)
        while True:
            try:
                part, steps_used, records_used, lacks_record = _native.rebuild(steps, records)
            except ValueError as error:
                raise FormatError(f"the residue does not fit the data: {error}") from None
            steps, records = steps[steps_used:], records[records_used:]
            yield part
            if not lacks_record:
                break
            if not (more := read(BLOCK_SIZE)):
                raise FormatError("the data file has fewer records than the residue")
            records = _joined(records, more)
    if steps:
        raise FormatError("the residue's last step is cut short")


def _joined(rest: memoryview, more: bytes | memoryview) -> memoryview:
    return memoryview(b"".join([rest, more]) if rest else more)
