"""The journal: rows of finished sources, kept in storage until they are committed to the index.

Each worker writes a receipt when it ends a work item. So a crash loses only the items under way,
and a commit that is cut short can be made again from the same receipts.
"""

import time
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

from ..problems import Code, Problem
from ..storage.listing import Entry, list_folder
from ..storage.reading import read_bytes
from ..storage.urls import is_local, join
from ..storage.writing import remove, write_bytes
from .layout import Layout
from .outcome import Outcome, Tables, tabulate
from .settings import Settings
from .tables import FILES, SOURCE_TABLES, Table

_READERS = 16


def write_receipt(layout: Layout, tables: Tables) -> str:
    """Keep the rows of some whole sources, and return the receipt's URL."""
    url = join(layout.journal, f"{time.time_ns()}-{uuid.uuid4().hex}.arrows")
    write_bytes(url, serialise_tables(tables), layout.staging)
    return url


def write_unreadable(layout: Layout, causes: Mapping[str, str]) -> str:
    """A receipt for places that could not even be listed. They get no name in the archive."""
    outcomes = [
        Outcome.failure(Entry(url, 0, "", ""), Problem(Code.UNREADABLE_SOURCE, cause))
        for url, cause in causes.items()
    ]
    return write_receipt(layout, tabulate(outcomes, Settings()))


def list_receipts(layout: Layout) -> list[str]:
    """The receipts that wait, oldest first."""
    return sorted(entry.url for entry in list_folder(layout.journal))


def forget_unflushed(receipts: str) -> None:
    """A power cut may spare a receipt and tear the files that it vouches for. So the work of
    receipts on a disk that are older than this machine's start is done again."""
    if is_local(receipts):
        started = time.time_ns() - time.monotonic_ns()
        remove(each.url for each in list_folder(receipts) if int(each.version) < started)


def read_receipts(urls: Sequence[str]) -> Tables:
    """The rows of some receipts. Of a source that was done twice, the later rows count."""
    with ThreadPoolExecutor(_READERS) as pool:
        receipts = [tables for tables in map(parse_tables, pool.map(read_bytes, urls)) if tables]
    later: set[str] = set()
    for receipt in reversed(receipts):
        sources = set(receipt[FILES.name]["source"].to_pylist())
        if repeated := sources & later:
            outdated = pc.field("source").isin(list(repeated))
            receipt.update({name: rows.filter(~outdated) for name, rows in receipt.items()})
        later |= sources
    return {
        table.name: pa.concat_tables([table.from_rows(), *(each[table.name] for each in receipts)])
        for table in SOURCE_TABLES
    }


def serialise_tables(tables: Tables, which: Sequence[Table] = SOURCE_TABLES) -> bytes:
    """The bytes of a receipt."""
    sink = pa.BufferOutputStream()
    for table in which:
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(tables[table.name])
    receipt: bytes = sink.getvalue().to_pybytes()
    return receipt


def parse_tables(receipt: bytes, which: Sequence[Table] = SOURCE_TABLES) -> Tables | None:
    """None for a receipt that a power cut tore. Its sources are then simply done again."""
    source = pa.BufferReader(receipt)
    try:
        return {table.name: table.conform(pa.ipc.open_stream(source).read_all()) for table in which}
    except (pa.ArrowInvalid, OSError):
        return None
