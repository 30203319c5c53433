"""The journal: rows of finished sources, kept in storage until they are committed to the index.

Each worker writes an entry when it ends a work item. So a crash loses only the items under way,
and a commit that is cut short can be made again from the same entries.
"""

import json
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from ..storage.errors import MissingError
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder
from ..storage.locations import Location, is_local, is_s3, join, public
from ..storage.reading import read_bytes
from ..storage.writing import write_bytes
from .paths import ArchivePaths
from .tables import SOURCE_TABLES, Table, Tables

_COMPRESSED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
_READ = pa.ipc.IpcReadOptions(use_threads=False)
_BATCH_ROWS = 16_384


class Entry(NamedTuple):
    """The rows of some whole sources."""

    tables: Tables
    #: For those that lie in S3, the URL with its settings, by which each can be looked at again.
    urls: dict[str, str]
    #: For some, the version that the index had before they were read, and that they so follow.
    follows: dict[str, str]


def write_entry(
    paths: ArchivePaths,
    tables: Tables,
    urls: Iterable[Location] = (),
    follows: Mapping[str, str] = {},
) -> str:
    """Keep the rows of the sources at some `urls`, and return the entry's URL."""
    with_settings = {public(url): url.text for url in urls if is_s3(url) and url.settings}
    content = b"".join([serialise_tables(tables), json.dumps([with_settings, follows]).encode()])
    write_bytes(
        url := join(paths.journal, f"{time.time_ns()}-{uuid.uuid4().hex}.arrows"),
        content,
        paths.staging,
    )
    return url.text


def list_entries(paths: ArchivePaths) -> list[FileInfo]:
    """The entries that wait, by their names."""
    return list_folder(paths.journal)


def may_be_unflushed(file: FileInfo) -> bool:
    """Whether a file on a disk is older than this machine's start. A power cut may have spared it,
    and torn the files that it vouches for."""
    return is_local(file.url) and int(file.version) < time.time_ns() - time.monotonic_ns()


def read_entry(url: Location) -> Entry | None:
    """None for one that has been committed, or that a power cut tore."""
    with suppress(MissingError, ValueError):
        if tables := parse_tables(stream := pa.BufferReader(read_bytes(url))):
            return Entry(tables, *json.loads(stream.read() or b"[{}, {}]"))
    return None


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


def parse_tables(source: pa.BufferReader, which: Sequence[Table] = SOURCE_TABLES) -> Tables | None:
    """None for an entry that a power cut tore. Its sources are then simply done again."""
    try:
        return {
            table.name: table.conform(pa.ipc.open_stream(source, options=_READ).read_all())
            for table in which
        }
    except (pa.ArrowInvalid, OSError):
        return None
