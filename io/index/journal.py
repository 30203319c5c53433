"""The journal: rows of finished sources, kept in storage until they are committed to the index.

Each worker writes a receipt when it ends a work item. So a crash loses only the items under way,
and a commit that is cut short can be made again from the same receipts.
"""

import time
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

from ..storage.listing import list_folder
from ..storage.reading import read_bytes
from ..storage.urls import is_local, join
from ..storage.writing import remove, write_bytes
from .paths import ArchivePaths
from .tables import FILES, SOURCE_TABLES, Table, Tables

_READERS = 16


def write_entry(paths: ArchivePaths, tables: Tables) -> str:
    """Keep the rows of some whole sources, and return the receipt's URL."""
    url = join(paths.journal, f"{time.time_ns()}-{uuid.uuid4().hex}.arrows")
    write_bytes(url, serialise_tables(tables), paths.staging)
    return url


def list_entries(paths: ArchivePaths) -> list[str]:
    """The receipts that wait, oldest first."""
    return sorted(entry.url for entry in list_folder(paths.journal))


def forget_unflushed(entries: str) -> None:
    """A power cut may spare a receipt and tear the files that it vouches for. So the work of
    receipts on a disk that are older than this machine's start is done again."""
    if is_local(entries):
        started = time.time_ns() - time.monotonic_ns()
        remove(each.url for each in list_folder(entries) if int(each.version) < started)


def read_entries(urls: Sequence[str]) -> Tables:
    """The rows of some receipts. Of a source that was done twice, the later rows count."""
    with ThreadPoolExecutor(_READERS) as pool:
        entries = [tables for tables in map(parse_tables, pool.map(read_bytes, urls)) if tables]
    later: set[str] = set()
    for entry in reversed(entries):
        sources = set(entry[FILES.name]["source"].to_pylist())
        if repeated := sources & later:
            outdated = pc.field("source").isin(list(repeated))
            entry.update({name: rows.filter(~outdated) for name, rows in entry.items()})
        later |= sources
    return {
        table.name: pa.concat_tables([table.from_rows(), *(each[table.name] for each in entries)])
        for table in SOURCE_TABLES
    }


def serialise_tables(tables: Tables, which: Sequence[Table] = SOURCE_TABLES) -> bytes:
    """The bytes of a receipt."""
    sink = pa.BufferOutputStream()
    for table in which:
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(tables[table.name])
    entry: bytes = sink.getvalue().to_pybytes()
    return entry


def parse_tables(entry: bytes, which: Sequence[Table] = SOURCE_TABLES) -> Tables | None:
    """None for a receipt that a power cut tore. Its sources are then simply done again."""
    source = pa.BufferReader(entry)
    try:
        return {table.name: table.conform(pa.ipc.open_stream(source).read_all()) for table in which}
    except (pa.ArrowInvalid, OSError):
        return None
