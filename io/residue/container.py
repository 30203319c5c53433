"""The file around the steps: a signature, compressed blocks and a fingerprint (docs/residue.md)."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

import zstandard

from ..errors import FormatError

MAGIC, VERSION = b"RESIDUE", 1
#: Steps are cut into blocks of this size, whatever the pieces in which they were found.
BLOCK_SIZE = 1 << 20

_LONGEST_FRAME = 2 * BLOCK_SIZE
_LEVEL = 1
_LENGTH = struct.Struct("<I")
_FINGERPRINT = struct.Struct("<Q32s")

#: Gives as many bytes as are asked for, and fewer only at the end.
Read = Callable[[int], bytes]


class Fingerprint(NamedTuple):
    """What a source must come back as."""

    size: int
    sha256: str


class BlockWriter:
    """Compresses steps, and hands the file's bytes to `write`."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write
        self._waiting = bytearray()
        self._head = MAGIC + bytes([VERSION])

    def add(self, steps: memoryview) -> None:
        """Add steps."""
        while len(steps) >= (room := BLOCK_SIZE - len(self._waiting)):
            self._waiting += steps[:room]
            steps = steps[room:]
            self._flush()
        self._waiting += steps

    def finish(self, fingerprint: Fingerprint) -> None:
        """End the file."""
        self._flush()
        digest = bytes.fromhex(fingerprint.sha256)
        self._write(self._head + _LENGTH.pack(0) + _FINGERPRINT.pack(fingerprint.size, digest))

    def _flush(self) -> None:
        if not self._waiting:
            return
        frame = zstandard.ZstdCompressor(_LEVEL).compress(self._waiting)
        if _decompress(frame) != self._waiting:
            raise FormatError("a block of the residue does not decompress to what it was")
        self._write(self._head + _LENGTH.pack(len(frame)) + frame)
        self._head, self._waiting = b"", bytearray()


class BlockReader:
    """Iterates once over a residue's blocks of steps. Afterwards it has the `fingerprint`."""

    fingerprint: Fingerprint

    def __init__(self, read: Read) -> None:
        self._read = read

    def __iter__(self) -> Iterator[bytes]:
        if self._take(len(MAGIC)) != MAGIC:
            raise FormatError("the residue lacks its signature")
        if (version := self._take(1)[0]) != VERSION:
            raise FormatError(f"the residue has version {version}: upgrade seedbeam")
        while length := _LENGTH.unpack(self._take(_LENGTH.size))[0]:
            if length > _LONGEST_FRAME:
                raise FormatError(f"a block of the residue claims {length} bytes")
            yield _decompress(self._take(length))
        size, digest = _FINGERPRINT.unpack(self._take(_FINGERPRINT.size))
        if self._read(1):
            raise FormatError("the residue goes on after its end")
        self.fingerprint = Fingerprint(size, digest.hex())

    def _take(self, size: int) -> bytes:
        if len(data := self._read(size)) < size:
            raise FormatError("the residue is cut short")
        return data


def _decompress(frame: bytes) -> bytes:
    try:
        if not 0 < (size := zstandard.frame_content_size(frame)) <= BLOCK_SIZE:
            raise FormatError(f"a block of the residue claims to hold {size} bytes")
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise FormatError(f"a block of the residue is damaged: {error}") from None
