"""Cut a stream into spans: records, control headers, filler and damage."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import FormatError
from ..kernels import _native
from .buffers import borrow, borrow_table
from .codes import Identity, identify
from .records import ROW, Bytes, Kind, Records

#: Large enough to spread Python's cost thin, and small enough to stay in the processor's cache.
#: A chunk, its table and its converted records then each fit a buffer of 2 MiB.
CHUNK_SIZE = 1536 << 10
_LOOKAHEAD = 16 << 10
_SMALL_RECORD = 128
_ENDLESS = 1 << 62


class Readable(Protocol):
    """A stream that fills the view unless it ends."""

    def readinto(self, view: memoryview, /) -> int: ...


class Mode(IntEnum):
    """Whether the scanner stands between spans, or inside a run that has no declared length."""

    BOUNDARY = 0
    IN_GARBAGE = auto()
    IN_SPACES = auto()
    IN_ZEROS = auto()


class Cursor(NamedTuple):
    """All that the scanner remembers. Scans from equal cursors give equal spans."""

    offset: int = 0
    mode: int = Mode.BOUNDARY
    control_length: int = 0
    bare_length: int = 0


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive spans that fill their buffer exactly, and a digest of what is among them."""

    spans: Records
    identities: list[Identity]
    kinds: frozenset[Kind]
    notes: int


class Scanner:
    """Reads a stream that stands at `cursor`, once, in bounded memory."""

    def __init__(
        self,
        stream: Readable,
        cursor: Cursor = Cursor(),  # noqa: B008  (immutable)
        *,
        size_hint: int | None = None,
        decode: bool = True,
        chunk_size: int = CHUNK_SIZE,
    ) -> None:
        self.cursor = cursor
        #: Why the stream ended early, if it did. All that came before has been scanned.
        self.failure: FormatError | None = None
        self._stream = stream
        self._size_hint = _ENDLESS if size_hint is None else size_hint
        self._decode = decode
        self._chunk_size = chunk_size
        self._window: Bytes = np.empty(0, np.uint8)
        self._final = False

    def chunks(self, stop: int | None = None) -> Iterator[Chunk]:
        """The spans that begin before `stop`. Another call goes on from there."""
        stop = _ENDLESS if stop is None else stop
        starved = len(self._window) == 0
        while self.cursor.offset < stop and (len(self._window) or not self._final):
            if starved and not self._final:
                self._refill(stop)
            chunk, starved = self._scan(stop)
            if len(chunk.spans):
                yield chunk

    def unscanned(self) -> Iterator[bytes]:
        """The rest of the stream as it is, for a source that proves to be of another format."""
        while len(self._window) or not self._final:
            block, self._window = self._window.tobytes(), self._window[:0]
            self.cursor = Cursor(self.cursor.offset + len(block))
            yield block
            if not self._final:
                self._refill(_ENDLESS)

    def _refill(self, stop: int) -> None:
        """Each chunk gets a buffer of its own, so that it stays valid for whoever keeps it."""
        kept = len(self._window)
        wanted = min(self._chunk_size, min(stop, self._size_hint) - self.cursor.offset + _LOOKAHEAD)
        window = borrow(max(wanted, 2 * kept, 1))
        window[:kept] = self._window
        filled = kept + self._read(window[kept:])
        self._final = filled < len(window)
        self._window = window[:filled]

    def _read(self, room: Bytes) -> int:
        """A failing stream delivers what it can, and raises on the next read."""
        filled = 0
        try:
            while filled < len(room) and (count := self._stream.readinto(room[filled:].data)):
                filled += count
        except FormatError as error:
            self.failure = error
        return filled

    def _scan(self, stop: int) -> tuple[Chunk, bool]:
        window, before = self._window, self.cursor
        table = borrow_table(len(window) // _SMALL_RECORD + 16, ROW)
        count, cursor, kinds, notes, firsts = _native.scan(
            window, self._final, stop - before.offset, before, self._decode, table
        )
        self.cursor = Cursor(*cursor)
        used = self.cursor.offset - before.offset
        self._window = window[used:]
        rows = table[:count]
        identities = [
            identify(window, int(rows["offset"][i]), int(rows["kind"][i])) for i in firsts
        ]
        spans = Records(window[:used], rows, [identity.source_id for identity in identities])
        return Chunk(spans, identities, _kinds_in(kinds), notes), count < len(table)


@cache
def _kinds_in(bits: int) -> frozenset[Kind]:
    return frozenset(kind for kind in Kind if bits >> kind & 1)
