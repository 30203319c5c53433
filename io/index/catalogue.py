"""The catalogue: which part has a source, a name or a content, and the totals of each part.

It lets a commit cost what it changes, and it is only a cache. A shard speaks for a part as long as
that has the stamp which the shard recorded; every other part is read. So the catalogue cannot be
out of date, needs no transaction, and is made again if it is deleted. A small index has none.
"""

import math
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import FormatError
from ..kernels import _native
from ..storage.errors import MissingError, UnreadableError
from ..storage.fence import fence_at
from ..storage.file_info import FileInfo
from ..storage.locations import Location, is_local, join, public
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import ObjectWriter, remove
from ..util import batched_by_size
from .parts import list_own, numbered_parts, parse_part, part_path
from .paths import ArchivePaths
from .shards import (
    Entries,
    Shard,
    block_count,
    hashed,
    hashes_of,
    matching,
    open_shard,
    parts_of,
    write_shard,
)
from .tables import KEYED_TABLES, Table
from .totals import KEY_COLUMNS, Totals, keys_of, totals_of

#: Fewer parts than this are simply read, unless they are large.
SHARD_PARTS, _SHARD_BYTES = 16, 8 << 20
#: This many shards of about one size become one.
FAN_IN = 8
_BLOCKS_MERGED_AT_ONCE = 64
#: A part's embedded checksum lies within this of its end.
_TAIL_BYTES = 1024
_COARSEST_CLOCK_NS = 3_000_000_000


class _Part(NamedTuple):
    number: int
    file: FileInfo
    stamp: str


class Catalogue:
    """The numbered parts of one table, as they are now."""

    def __init__(self, paths: ArchivePaths, table: Table) -> None:
        self._paths, self._table = paths, table
        self._folder = join(paths.catalogue, table.name)
        files = numbered_parts(paths, table)
        self._parts = {number: _Part(number, f, stamp_of(f)) for number, f in files.items()}
        #: Whether the table is too large to be read for every question.
        self.is_large = _are_many(self._parts.values())
        self._listed = list_own(paths, self._folder) if self.is_large else []
        self._shard_of: dict[int, Shard] = {}
        for shard in filter(None, map_concurrently(_opened, self._listed, paths.root)):
            for number, (stamp, _) in shard.parts.items():
                if number in self._parts and self._parts[number].stamp == stamp:
                    self._shard_of.setdefault(number, shard)

    @property
    def stamps(self) -> dict[int, str]:
        """For each part, a text that changes with it."""
        return {number: part.stamp for number, part in self._parts.items()}

    @property
    def covered(self) -> dict[int, Totals]:
        """The parts that were intact when a shard was made of them, and have not been written."""
        return {number: shard.parts[number][1] for number, shard in self._shard_of.items()}

    def totals(self) -> dict[int, Totals]:
        """Those of each part, in order."""
        loose, table = self._loose(), self._table
        read = map_concurrently(lambda part: _totals(part, table), loose, self._paths.root)
        found = {part.number: totals for part, totals in zip(loose, read, strict=True)}
        return dict(sorted((found | self.covered).items()))

    def find(self, keys: Iterable[str], most: int | None = None) -> list[int]:
        """The parts that may have a row with one of some keys: for each key, the `most` first."""
        if len(self._parts) <= 1:
            return list(self._parts)
        if len(wanted := hashed(keys)) == 0:
            return []
        table, root = self._table, self._paths.root
        loose = map_concurrently(lambda part: _entries(part, table), self._loose(), root)
        found, unknown = [matching(entries, wanted) for entries in loose], set[int]()
        for shard, numbers in self._by_shard().items():
            try:
                found += (_of_parts(entries, numbers) for entries in shard.find(wanted))
            except (FormatError, UnreadableError):
                unknown.update(numbers)
                self._forget([shard.url])
        entries = np.sort(np.concatenate([wanted[:0], *found]))
        if most is not None:
            hashes = hashes_of(entries)
            entries = entries[np.arange(len(entries)) - hashes.searchsorted(hashes) < most]
        return sorted({*np.unique(parts_of(entries)).tolist(), *unknown})

    def update(self, *, wholly: bool) -> bool:
        """Make one step towards a catalogue that covers the table, or all but a few of its parts.

        Returns False if there was nothing to do.
        """
        by_shard = self._by_shard()
        self._forget({file.url for file in self._listed} - {shard.url for shard in by_shard})
        if self.is_large and (wholly or _are_many(self._loose())) and self._cover(self._loose()):
            return True
        alike: dict[int, list[Shard]] = defaultdict(list)
        for shard, numbers in by_shard.items():
            alike[int(math.log(len(numbers) + 0.5, FAN_IN))].append(shard)
        for shards in (each for each in alike.values() if len(each) >= FAN_IN):
            with suppress(FormatError, UnreadableError):  # Their parts are then read again.
                self._merge({shard: by_shard[shard] for shard in shards})
            self._forget(shard.url for shard in shards)
            return True
        return False

    def _loose(self) -> list[_Part]:
        return [part for number, part in self._parts.items() if number not in self._shard_of]

    def _by_shard(self) -> dict[Shard, list[int]]:
        numbers = defaultdict(list)
        for number, shard in self._shard_of.items():
            numbers[shard].append(number)
        return numbers

    def _cover(self, loose: Sequence[_Part]) -> bool:
        table, root, is_done = self._table, self._paths.root, False
        for batch in batched_by_size(loose, lambda part: part.file.size, _SHARD_BYTES, SHARD_PARTS):
            totals = zip(
                batch, map_concurrently(lambda p: _totals(p, table), batch, root), strict=True
            )
            if parts := {p.number: (p.stamp, each) for p, each in totals if each.is_intact}:
                own = [_entries(self._parts[n], table) for n in parts if table in KEY_COLUMNS]
                entries = np.concatenate([hashed(()), *own])
                with self._new_shard() as writer:
                    write_shard(writer, parts, [entries], 1, block_count(len(entries)))
                is_done = True
        return is_done

    def _merge(self, shards: dict[Shard, list[int]]) -> None:
        parts = {n: shard.parts[n] for shard, numbers in shards.items() for n in numbers}
        blocks = block_count(sum(shard.bounds[-1] for shard in shards))
        count = max(blocks // _BLOCKS_MERGED_AT_ONCE, 1)
        shares = (
            np.concatenate([_of_parts(s.share(index, count), own) for s, own in shards.items()])
            for index in range(count)
        )
        with self._new_shard() as writer:
            write_shard(writer, parts, shares, count, blocks)

    def _new_shard(self) -> ObjectWriter:
        return ObjectWriter(join(self._folder, uuid.uuid4().hex), self._paths.staging)

    def _forget(self, urls: Iterable[Location]) -> None:
        if fence_at(self._folder):  # A mere reader changes nothing.
            remove(urls)


def update_catalogue(paths: ArchivePaths, *, wholly: bool = False) -> None:
    """Cover the parts that have changed, if they are many. Hold the commit lock first."""
    for table in KEYED_TABLES if fence_at(paths.root) else ():
        for _ in range(FAN_IN):
            if not Catalogue(paths, table).update(wholly=wholly):
                break


def _are_many(parts: Collection[_Part]) -> bool:
    return len(parts) >= SHARD_PARTS or sum(part.file.size for part in parts) >= _SHARD_BYTES


def _of_parts(entries: Entries, numbers: Sequence[int]) -> Entries:
    return entries[np.isin(parts_of(entries), np.array(numbers, np.uint64))]


def _opened(file: FileInfo) -> Shard | None:
    with suppress(UnreadableError):
        return open_shard(file.url, file.size)
    return None


def stamp_of(file: FileInfo) -> str:
    """Differs between any two contents that a part has.

    Two writes may fall into one tick of a disk's clock, so there the end of the part counts too.
    """
    if not is_local(file.url):
        return f"{file.size} {file.version or uuid.uuid4().hex}"
    is_recent = time.time_ns() - int(file.version) < _COARSEST_CLOCK_NS
    return f"{file.size} {file.version} {(_end.__wrapped__ if is_recent else _end)(file)}"


@lru_cache(maxsize=1 << 17)
def _end(file: FileInfo) -> int:
    with suppress(MissingError):
        return _native.crc32c(read_bytes(file.url, max(file.size - _TAIL_BYTES, 0), file.size))
    return 0


@lru_cache(maxsize=1024)
def _totals(part: _Part, table: Table) -> Totals:
    return totals_of(read_bytes(part.file.url), table, part_path(table, part.number))


@lru_cache(maxsize=3 * SHARD_PARTS)
def _entries(part: _Part, table: Table) -> Entries:
    rows = parse_part(read_bytes(part.file.url), table, public(part.file.url), KEY_COLUMNS[table])
    return hashed(keys_of(rows, table), part.number)
