"""Judge a file that is in TARGET already, where an exported one is to go."""

import hashlib
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from xxhash import xxh3_128_digest

from ..archive.locating import locate
from ..index.checksum import sha256_of
from ..index.lookup import read_rows
from ..index.paths import ArchivePaths
from ..index.tables import FILES
from ..miniseed.records import Kind
from ..miniseed.scan import Chunk, Scanner
from ..mseed2.writer import Written
from ..storage.file_info import FileInfo
from ..storage.locations import Location, is_local, public
from ..storage.reading import open_source
from ..storage.stores import contains


def is_same(file: FileInfo, content: Iterable[Written]) -> bool:
    """Whether a file has exactly this content."""
    sha256, size = hashlib.sha256(), 0
    for written in content:
        sha256.update(written.data.data)
        size += len(written.data)
    return size == file.size > 0 and sha256.hexdigest() == sha256_of(file)


def is_part_of(file: FileInfo, content: Iterable[Written]) -> bool:
    """Whether a file holds nothing but records of this content, as before a day has grown."""
    lacking: set[bytes] = set()
    with open_source(file) as stream:
        for chunk in Scanner(stream, decode=False).chunks():
            if stream.compressed or chunk.kinds != {Kind.RECORD2}:
                return False
            lacking.update(_digests(chunk))
    if not lacking:
        return False
    for written in content:
        for chunk in Scanner(io.BytesIO(written.data.data), decode=False).chunks():
            lacking.difference_update(_digests(chunk))
    return not lacking


def _digests(chunk: Chunk) -> Iterator[bytes]:
    return (xxh3_128_digest(chunk.spans.record(index)) for index in range(len(chunk.spans)))


def is_source(paths: ArchivePaths, url: Location, known: Sequence[str]) -> bool:
    """Whether a file is a source of an archive. `known` are some sources that may lie near it."""
    sources = [locate(paths, source) for source in known]
    if any(contains(source, url) for source in sources):
        return True
    names = {public(url), *(_other_paths(url, sources) if is_local(url) else ())}
    return len(read_rows(paths, FILES, sorted(names), ["source"])) > 0


def _other_paths(url: Location, sources: Iterable[Location]) -> Iterator[str]:
    """A file's path without links, and through each link that leads to one of some sources."""
    real = Path(os.path.realpath(url.path))
    for folder in {
        above for each in sources if is_local(each) for above in Path(each.path).parents
    }:
        if real.is_relative_to(real_folder := os.path.realpath(folder)):
            yield public(Location(str(folder / real.relative_to(real_folder))))
