"""Read the Parquet files of the index, which are called parts.

Readers open a table by a plain glob, and a store can replace only one object at a time. So all the
rows of a source live in one numbered part, the same in each table, and a part changes only by being
replaced whole: no reader ever sees a row twice, or misses one that is being moved.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import FormatError
from ..storage.errors import MissingError
from ..storage.fence import fence_at
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, stat
from ..storage.locations import Location, public
from ..storage.reading import open_random, read_bytes
from .paths import ArchivePaths
from .tables import SOURCE_TABLES, Table

#: A part's number, or the name of one that belongs to no source.
PartName = int | str
#: Chooses the row groups of a file that are worth reading.
Chooser = Callable[[pq.ParquetFile], Iterable[int]]

_NUMBERED = re.compile(r"part-(\d+)\.parquet")
_TRAILER_BYTES, _USUAL_FOOTER_BYTES = 8, 64 << 10


def part_name(part: PartName) -> str:
    """The name of a part's file."""
    return f"part-{part:05}.parquet" if isinstance(part, int) else f"{part}.parquet"


def part_path(table: Table, part: PartName) -> str:
    """A part's path in the archive."""
    return f"index/{table.name}/{part_name(part)}"


def list_parts(paths: ArchivePaths, table: Table | None = None) -> list[FileInfo]:
    """The parts of a table, or of all tables."""
    listed = list_own(paths, paths.table(table.name) if table else paths.url("index"))
    return [file for file in listed if file.name.endswith(".parquet")]


def list_own(paths: ArchivePaths, folder: Location) -> list[FileInfo]:
    """A folder that only commits change. The holder of the commit lock need not list it twice."""
    fence = fence_at(folder)
    known = fence.listings() if fence and fence.root == paths.root else {}
    if (listed := known.get(folder)) is None:
        listed = known[folder] = list_folder(folder)
    return listed


def numbered_parts(paths: ArchivePaths, table: Table) -> dict[int, FileInfo]:
    """The numbered parts that a table has, in order."""
    names = ((_NUMBERED.fullmatch(file.name), file) for file in list_parts(paths, table))
    return dict(sorted(((int(m[1]), file) for m, file in names if m), key=lambda each: each[0]))


def part_numbers(paths: ArchivePaths, table: Table) -> list[int]:
    """Their numbers."""
    return list(numbered_parts(paths, table))


def source_part_numbers(paths: ArchivePaths) -> list[int]:
    """The parts that the sources' tables should have. They are numbered from 0 without a gap."""
    counts = Counter(number for table in SOURCE_TABLES for number in part_numbers(paths, table))
    # One stray file does not make a part; it is reported as unindexed.
    return list(range(1 + max((number for number in counts if counts[number] > 1), default=0)))


def require_parts(paths: ArchivePaths, table: Table) -> list[FileInfo]:
    """The parts of a table. Raises `FormatError` if it has none, and so is lost."""
    if not (parts := list_parts(paths, table)):
        folder = public(paths.table(table.name))
        raise FormatError(f"{folder} has no Parquet file; run `seedbeam verify --repair`")
    return parts


def read_table(paths: ArchivePaths, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
    """All the rows of a table."""
    parts = (_read_whole(file.url, table, columns) for file in list_parts(paths, table))
    return table.concat(parts, columns)


def read_part(
    paths: ArchivePaths, table: Table, part: PartName, columns: Sequence[str] | None = None
) -> pa.Table:
    """The rows of one part, or none if it is not there."""
    return _read_whole(paths.url(part_path(table, part)), table, columns)


def parse_part(
    content: bytes, table: Table, name: str, columns: Sequence[str] | None = None
) -> pa.Table:
    """The rows in the bytes of a part. Raises `FormatError`, with its `name`, if it is damaged."""
    with _opened(content, name) as file:
        return table.conform(file.read(columns, use_threads=False), columns)


def read_groups(
    part: FileInfo, table: Table, columns: Sequence[str], choose: Chooser | None = None
) -> Iterator[pa.Table]:
    """A part's rows in their stored order, a row group at a time, fetching only what is needed.

    Raises `SourceChangedError` if an object store replaces the part meanwhile.
    """
    with _opened(part, public(part.url)) as file:
        for number in choose(file) if choose else range(file.num_row_groups):
            if len(rows := file.read_row_group(number, list(columns), use_threads=False)):
                yield table.conform(rows, columns)


def row_groups(paths: ArchivePaths, table: Table, columns: Sequence[str]) -> Iterator[pa.Table]:
    """`read_groups` for one numbered part after another. Memory does not grow with the index."""
    for part in numbered_parts(paths, table).values():
        yield from read_groups(part, table, columns)


def read_footer(paths: ArchivePaths, table: Table, part: PartName) -> dict[str, str]:
    """The footer metadata that a part was written with. The rest of it is not read."""
    if (found := stat(paths.url(part_path(table, part)))) is None:
        return {}
    with _opened(found, public(found.url)) as file:
        footer = file.schema_arrow.metadata or {}
    return {name.decode(): value.decode() for name, value in footer.items()}


def footer_digest(part: FileInfo) -> str:
    """Stands for a part's content, since its footer holds its embedded checksum."""
    tail = read_bytes(part.url, max(part.size - _USUAL_FOOTER_BYTES, 0), part.size)
    length = int.from_bytes(tail[-_TRAILER_BYTES:][:4], "little") + _TRAILER_BYTES
    if length > len(tail):
        tail = read_bytes(part.url, max(part.size - length, 0), part.size)
    return hashlib.sha256(tail[-length:-_TRAILER_BYTES]).hexdigest()


def open_parquet(source: bytes | BinaryIO) -> pq.ParquetFile:
    """Open a file for the calling thread alone. Read it with `use_threads=False`, too: a thread
    of Arrow's that lets go of a Python object while the interpreter ends aborts the process."""
    stream = pa.BufferReader(source) if isinstance(source, bytes) else source
    return pq.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)


def _read_whole(url: Location, table: Table, columns: Sequence[str] | None) -> pa.Table:
    try:
        return parse_part(read_bytes(url), table, public(url), columns)
    except MissingError:
        return table.concat((), columns)


@contextmanager
def _opened(source: bytes | FileInfo, name: str) -> Iterator[pq.ParquetFile]:
    with ExitStack() as stack:
        stream: bytes | BinaryIO = (
            source
            if isinstance(source, bytes)
            else stack.enter_context(open_random(source.url, source.size, source.version))
        )
        try:
            yield open_parquet(stream)
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise FormatError(
                f"{name} is damaged (`seedbeam verify --repair` rebuilds it): {error}"
            ) from None
