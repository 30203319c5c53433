"""gzip, bzip2, xz and zstd, decompressed as a stream in bounded memory."""

import bz2
import contextlib
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass

from ..errors import FormatError

MAGIC_BYTES = 10
MAX_EXPANSION = 10_000
UNCHECKED_BYTES = 256 << 20
MOST_XZ_MEMORY = 256 << 20

_INPUT_BYTES = 1 << 16
_OUTPUT_BYTES = 1 << 16
# zstd cannot be told to stop early, and 4 bytes can stand for 128 KiB: this makes 16 MiB at most.
_ZSTD_INPUT_BYTES = 512


class CorruptStreamError(FormatError):
    """A compressed stream is wrong, and not just cut short. What it has given may be wrong too."""


class _DamageError(Exception):
    """A member cannot be decompressed any further."""


class _Input:
    """Compressed bytes, and how many of them have been used."""

    def __init__(self, readinto: Callable[[memoryview], int]) -> None:
        self._readinto = readinto
        self._buffer = memoryview(bytearray(_INPUT_BYTES))
        self._at = self._end = 0
        self.offset = 0

    def take(self, count: int = _INPUT_BYTES) -> memoryview:
        if not self._fill():
            raise _DamageError("is cut short")
        taken = self._buffer[self._at : min(self._at + count, self._end)]
        self.advance(len(taken))
        return taken

    def advance(self, count: int) -> None:
        self._at += count
        self.offset += count

    def has_member(self) -> bool:
        """Pass the zeros with which tapes pad a file, and say whether anything follows."""
        while self._fill() and not self._buffer[self._at]:
            rest = bytes(self._buffer[self._at : self._end])
            self.advance(len(rest) - len(rest.lstrip(b"\0")))
        return self._at < self._end

    def _fill(self) -> bool:
        if self._at == self._end:
            self._at, self._end = 0, self._readinto(self._buffer)
        return self._at < self._end


def _gzip_member(source: _Input) -> Iterator[bytes]:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
    while not inflater.eof:
        data = source.take(_INPUT_BYTES // 4)
        before = inflater.copy()
        try:
            yield inflater.decompress(data)
        except zlib.error:
            # A call that fails returns nothing, so go over its input again, up to the damage.
            source.advance(-len(data))
            with contextlib.suppress(zlib.error):
                for _ in range(len(data)):
                    yield before.decompress(source.take(1))
            raise _DamageError("is corrupt") from None
    source.advance(-len(inflater.unused_data))


def _bzip2_member(source: _Input) -> Iterator[bytes]:
    return _drained(bz2.BZ2Decompressor(), source)


def _xz_member(source: _Input) -> Iterator[bytes]:
    return _drained(lzma.LZMADecompressor(lzma.FORMAT_XZ, MOST_XZ_MEMORY), source)


def _drained(
    decompressor: bz2.BZ2Decompressor | lzma.LZMADecompressor, source: _Input
) -> Iterator[bytes]:
    output = b""
    while not decompressor.eof:
        data = source.take() if decompressor.needs_input and not output else b""
        try:
            output = decompressor.decompress(data, _OUTPUT_BYTES)
        except OSError:
            raise _DamageError("is corrupt") from None
        except lzma.LZMAError as error:
            raise _DamageError(f"is corrupt or too large ({str(error).lower()})") from None
        yield output
    source.advance(-len(decompressor.unused_data))


def _zstd_member(source: _Input) -> Iterator[bytes]:
    import zstandard

    decompressor = zstandard.ZstdDecompressor().decompressobj()
    while not decompressor.eof:
        try:
            yield decompressor.decompress(source.take(_ZSTD_INPUT_BYTES))
        except zstandard.ZstdError as error:
            raise _DamageError(f"is corrupt ({str(error).rpartition(': ')[2]})") from None
    source.advance(-len(decompressor.unused_data))


@dataclass(frozen=True, slots=True)
class Compression:
    name: str
    magic: bytes
    member: Callable[[_Input], Iterator[bytes]]


BZIP2 = Compression("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", _bzip2_member)
_COMPRESSIONS = (
    Compression("gzip", rb"\x1f\x8b\x08", _gzip_member),
    BZIP2,
    Compression("xz", rb"\xfd7zXZ\x00", _xz_member),
    Compression("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd_member),
)
_MAGIC = re.compile(b"|".join(b"(?P<%b>%b)" % (c.name.encode(), c.magic) for c in _COMPRESSIONS))


def recognise(head: bytes) -> Compression | None:
    found = _MAGIC.match(head)
    return next(c for c in _COMPRESSIONS if found[c.name]) if found else None


def decompress(
    compression: Compression, readinto: Callable[[memoryview], int], label: str
) -> Generator[bytes, None, None]:
    """The content of all the members, in pieces; then `FormatError`, if there is damage."""
    source = _Input(readinto)
    produced = 0
    try:
        while source.has_member():
            for piece in filter(None, compression.member(source)):
                if produced > max(UNCHECKED_BYTES, MAX_EXPANSION * source.offset):
                    raise _DamageError(f"expands more than {MAX_EXPANSION:,} times")
                produced += len(piece)
                yield piece
    except _DamageError as damage:
        kind = CorruptStreamError if str(damage).startswith("is corrupt") else FormatError
        raise kind(
            f"{label}: the {compression.name} stream {damage} at byte {source.offset}, "
            f"after {produced} bytes of content"
        ) from None


class Allowance:
    """What all the layers of one container may expand to together, however they are nested."""

    def __init__(self, stored_bytes: int, label: str) -> None:
        self._left, self._label = max(UNCHECKED_BYTES, MAX_EXPANSION * stored_bytes), label

    @property
    def is_spent(self) -> bool:
        """Whether the limit has been passed."""
        return self._left < 0

    def spend(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """The same pieces; then `FormatError`, once there have been too many."""
        for piece in pieces:
            if self.is_spent:
                raise FormatError(f"{self._label} expands more than {MAX_EXPANSION:,} times")
            self._left -= len(piece)
            yield piece
