"""The files of the catalogue. A shard has the totals and the keys of some parts, and never changes.

blocks    sorted entries of 8 bytes: 44 bits of a key's hash, then 20 of its part's number.
          The first bits of a hash choose its block
heading   JSON: each part's stamp and totals, and each block's end and CRC-32C
8 bytes   the length of the heading, and its CRC-32C
"""

import hashlib
import json
import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..kernels import _native
from ..storage.locations import Location
from ..storage.reading import read_bytes
from ..storage.writing import ObjectWriter
from .totals import Totals

Entries = NDArray[np.uint64]
#: For each part's number, its stamp and its totals.
Described = Mapping[int, tuple[str, Totals]]

#: Changes with what a shard holds. One of another version is made again.
_VERSION = 2
_ENTRY, _PART_MASK = np.dtype("<u8"), np.uint64((1 << 20) - 1)
_BLOCK_ENTRIES, _BLOCKS_AT_ONCE = 4096, 16
_TRAILER = struct.Struct("<II")


def hashed(keys: Iterable[str], part: int = 0) -> Entries:
    """The entries for some keys, sorted."""
    texts = (key.encode(errors="surrogateescape") for key in keys)
    hashes = b"".join([hashlib.blake2b(text, digest_size=8).digest() for text in texts])
    return np.unique(np.frombuffer(hashes, _ENTRY) & ~_PART_MASK | np.uint64(part))


def parts_of(entries: Entries) -> Entries:
    """The part that each entry names."""
    return entries & _PART_MASK


def hashes_of(entries: Entries) -> Entries:
    """The entries without their parts."""
    return entries & ~_PART_MASK


def matching(entries: Entries, wanted: Entries) -> Entries:
    """The entries that have one of some sorted hashes."""
    if len(wanted) == 0:
        return entries[:0]
    hashes = hashes_of(entries)
    return entries.compress(wanted[wanted.searchsorted(hashes) % len(wanted)] == hashes)


@dataclass(frozen=True, eq=False)
class Shard:
    """Reading its entries raises `FormatError` if they are damaged."""

    url: Location
    parts: Described
    #: Where each block begins, counted in entries, and where the last ends.
    bounds: list[int]
    checksums: list[int]

    def find(self, wanted: Entries) -> Iterator[Entries]:
        """The entries that have one of some sorted hashes."""
        blocks = np.unique(_blocks_of(wanted, len(self.checksums))).tolist()
        for _, near in groupby(blocks, lambda block: block // _BLOCKS_AT_ONCE):
            first, *others = near
            yield matching(self._read(first, max([first, *others]) + 1), wanted)

    def share(self, index: int, count: int) -> Entries:
        """One of `count` equal ranges of hashes, which is a power of two."""
        blocks = len(self.checksums)
        entries = self._read(index * blocks // count, -(-(index + 1) * blocks // count))
        return entries.compress(_blocks_of(entries, count) == index)

    def _read(self, first: int, stop: int) -> Entries:
        start = self.bounds[first]
        content = read_bytes(self.url, start * _ENTRY.itemsize, self.bounds[stop] * _ENTRY.itemsize)
        for block, ends in enumerate(pairwise(self.bounds[first : stop + 1]), first):
            low, high = ((end - start) * _ENTRY.itemsize for end in ends)
            if _native.crc32c(memoryview(content)[low:high]) != self.checksums[block]:
                raise FormatError("a shard of the catalogue is damaged")
        return np.frombuffer(content, _ENTRY)


@lru_cache(maxsize=256)
def open_shard(url: Location, size: int) -> Shard | None:
    """None if its heading is damaged."""
    end = size - _TRAILER.size
    if end < 0:
        return None
    length, checksum = _TRAILER.unpack(read_bytes(url, end, size).ljust(_TRAILER.size))
    heading = read_bytes(url, end - length, end) if 0 < length <= end else b""
    if not heading or _native.crc32c(heading) != checksum:
        return None
    version, parts, *blocks = json.loads(heading)
    if version != _VERSION:
        return None
    described = {int(n): (stamp, Totals.from_json(totals)) for n, (stamp, totals) in parts.items()}
    return Shard(url, described, *blocks)


def block_count(entries: int) -> int:
    """The blocks for so many entries: a power of two."""
    return 1 << (entries // _BLOCK_ENTRIES).bit_length()


def write_shard(
    writer: ObjectWriter, parts: Described, shares: Iterable[Entries], count: int, blocks: int
) -> None:
    """Write entries that come as `count` equal ranges of hashes, into at least as many blocks."""
    bounds, checksums = [0], list[int]()
    for index, share in enumerate(shares):
        entries = np.sort(share).astype(_ENTRY)
        own = np.arange(index * blocks // count + 1, (index + 1) * blocks // count, dtype=np.uint64)
        for block in np.split(entries, _blocks_of(entries, blocks).searchsorted(own)):
            bounds.append(bounds[-1] + len(block))
            checksums.append(_native.crc32c(block.tobytes()))
        writer.write(entries.tobytes())
    heading = json.dumps([_VERSION, parts, bounds, checksums], separators=(",", ":")).encode()
    writer.write(heading + _TRAILER.pack(len(heading), _native.crc32c(heading)))


def _blocks_of(entries: Entries, count: int) -> Entries:
    return entries >> np.uint64(1) >> np.uint64(64 - count.bit_length())
