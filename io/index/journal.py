"""The journal: rows of finished sources, kept in storage until they are committed to the index.

Each worker writes an entry when it ends a work item. So a crash loses only the items under way,
and a commit that is cut short can be made again from the same entries.
"""

import time
import uuid
from collections.abc import Sequence

import pyarrow as pa

from ..storage.listing import list_folder
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.urls import is_local, join
from ..storage.writing import remove, write_bytes
from .paths import ArchivePaths
from .tables import FILES, SOURCE_TABLES, Table, Tables, concat_tables, of_sources

_COMPRESSED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
_READ = pa.ipc.IpcReadOptions(use_threads=False)
_BATCH_ROWS = 16_384


def write_entry(paths: ArchivePaths, tables: Tables) -> str:
    """Keep the rows of some whole sources, and return the entry's URL."""
    url = join(paths.journal, f"{time.time_ns()}-{uuid.uuid4().hex}.arrows")
    write_bytes(url, serialise_tables(tables), paths.staging)
    return url


def list_entries(paths: ArchivePaths) -> list[str]:
    """The entries that wait, oldest first."""
    return sorted(file.url for file in list_folder(paths.journal))


def forget_unflushed(entries: str) -> None:
    """A power cut may spare an entry and tear the files that it vouches for. So the work of
    entries on a disk that are older than this machine's start is done again."""
    if is_local(entries):
        started = time.time_ns() - time.monotonic_ns()
        remove(each.url for each in list_folder(entries) if int(each.version) < started)


def read_entries(urls: Sequence[str]) -> Tables:
    """The rows of some entries. Of a source that was done twice, the later rows count."""
    entries = list(filter(None, map(parse_tables, map_concurrently(read_bytes, urls, threads=16))))
    later: set[str] = set()
    for entry in reversed(entries):
        sources = set(entry[FILES.name]["source"].to_pylist())
        if repeated := sources & later:
            entry.update({name: rows.filter(~of_sources(repeated)) for name, rows in entry.items()})
        later |= sources
    return concat_tables(entries)


def serialise_tables(
    tables: Tables, which: Sequence[Table] = SOURCE_TABLES, heading: bytes = b""
) -> memoryview:
    """The bytes of a journal entry, after a `heading` if one is given."""
    sink = pa.BufferOutputStream()
    sink.write(heading)
    for table in which:
        with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSED) as stream:
            stream.write_table(tables[table.name], max_chunksize=_BATCH_ROWS)
    return memoryview(sink.getvalue())


def parse_tables(entry: bytes, which: Sequence[Table] = SOURCE_TABLES) -> Tables | None:
    """None for an entry that a power cut tore. Its sources are then simply done again."""
    source = pa.BufferReader(entry)
    try:
        return {
            table.name: table.conform(pa.ipc.open_stream(source, options=_READ).read_all())
            for table in which
        }
    except (pa.ArrowInvalid, OSError):
        return None
