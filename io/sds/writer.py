"""Write one day file anew. Doing so twice, or after being cut short at any point, is harmless."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..archive.settings import MigrateSettings
from ..arrays import Integers
from ..errors import FormatError
from ..index.checksum import RunningChecksum
from ..index.paths import ArchivePaths, StagingPaths, ledger_path
from ..index.rows import extent_rows, with_column
from ..index.tables import DAYS, EXTENTS, TEXT, Tables
from ..miniseed.build import read_back
from ..miniseed.records import Records
from ..miniseed.runs import Runs
from ..storage.errors import MissingError
from ..storage.listing import stat
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import concatenate, remove, write_bytes
from ..util import batched_by_size
from .contents import Contents
from .provenance import DayFile, DayProvenance, pack_day, unpack_day

#: Duplicates are weeded out whenever this much has been read, so that they do not pile up.
_BATCH_BYTES = 32 << 20
_READERS = 16


class Reference(NamedTuple):
    """Records of one source that wait for one day file."""

    source: str
    path: str
    offset: int
    length: int
    record_count: int


@dataclass(frozen=True)
class DayTask:
    """A day file, the sources whose part in it is out of date, and their new records."""

    path: str
    #: The sources that the index lists for it, and that are to keep their part.
    kept: frozenset[str]
    dropped: frozenset[str]
    references: tuple[Reference, ...]


def write_day(task: DayTask, paths: ArchivePaths, settings: MigrateSettings) -> Tables:
    """Replace or remove a day file and its ledger, and return its rows.

    Where the old file is damaged, each source that lost its part has a row without a checksum.
    """
    old = _read_day(task, paths)
    contents = (old or Contents()).replaced(task.dropped, ())
    for batch in batched_by_size(task.references, lambda each: each.length, _BATCH_BYTES):
        contents = contents.replaced((), _fetch(batch, StagingPaths(paths.root)))
    lost = sorted(task.kept - set(contents.sources))
    days = DAYS.from_rows({"path": task.path, "source": source} for source in lost)
    if len(contents.records) == 0:
        remove(_urls(task.path, paths), prune_below=paths.root)
        return {DAYS.name: days, EXTENTS.name: EXTENTS.from_rows()}
    file = pack_day(contents, settings)
    _store(file, task.path, paths, durable=old is not None)
    runs = Runs.find(file.records, settings.time_tolerance).merged(settings.time_tolerance)
    source_numbers = file.source_numbers[
        np.searchsorted(file.records.rows["offset"], runs.rows["offset"])
    ]
    extents = extent_rows([runs], [task.path], [""])
    sources = pa.array(contents.sources, TEXT).take(source_numbers)
    return {
        DAYS.name: pa.concat_tables(
            [days, _shares(task.path, contents, file, source_numbers, settings)]
        ),
        EXTENTS.name: with_column(extents, "source", sources),
    }


def _urls(path: str, paths: ArchivePaths) -> tuple[str, str, str]:
    """The file, its ledger, and the ledger of the file that is about to replace it."""
    ledger = ledger_path(path)
    return paths.url(path), paths.url(ledger), StagingPaths(paths.root).url(f"{path}.next")


def _store(file: DayFile, path: str, paths: ArchivePaths, *, durable: bool) -> None:
    """Two objects cannot change at once, so a ledger that fits the file is there at every step."""
    data_url, ledger_url, next_url = _urls(path, paths)
    ledger = file.ledger.to_bytes(ledger_path(path))
    write_bytes(next_url, ledger, paths.staging, durable=durable)
    write_bytes(data_url, file.records.buffer.data, paths.staging, durable=durable)
    write_bytes(ledger_url, ledger, paths.staging, durable=durable)


def _read_day(task: DayTask, paths: ArchivePaths) -> Contents | None:
    """None if there is no sound file. One that no ledger fits is copied to quarantine."""
    data_url, ledger_url, next_url = _urls(task.path, paths)
    if stat(data_url) is None:
        return None
    data = np.frombuffer(read_bytes(data_url), np.uint8)
    checksum = RunningChecksum().plus(data).checksum
    for url in (ledger_url, next_url):
        with suppress(MissingError, FormatError):
            if (ledger := DayProvenance.from_bytes(stored := read_bytes(url))).checksum == checksum:
                if url == next_url:
                    write_bytes(ledger_url, stored, paths.staging, durable=True)
                return (
                    Contents() if task.dropped >= set(ledger.sources) else unpack_day(data, ledger)
                )
    aside = paths.url(f"quarantine/{task.path}.{checksum[-8:]}")
    concatenate([data_url], aside, paths.staging)
    return None


def _fetch(references: Sequence[Reference], staging: StagingPaths) -> list[tuple[str, Records]]:
    def fetch(each: Reference) -> tuple[str, Records]:
        data = read_bytes(staging.url(each.path), each.offset, each.offset + each.length)
        return each.source, read_back(np.frombuffer(data, np.uint8), each.record_count)

    return list(map_concurrently(fetch, references, staging.root, threads=_READERS))


def _shares(
    path: str,
    contents: Contents,
    file: DayFile,
    extent_sources: Integers,
    settings: MigrateSettings,
) -> pa.Table:
    """A row of `days` for each source."""

    def by_source(source_numbers: Integers, weights: Integers | None = None) -> Integers:
        return np.bincount(source_numbers, weights, len(contents.sources)).astype(np.int64)

    source_numbers, firsts, lengths = (
        contents.source_numbers,
        contents.first_entries,
        file.records.rows["length"],
    )
    samples = contents.records.rows["sample_count"][contents.entries]
    repeats = np.delete(np.arange(len(source_numbers)), firsts)
    whole = {"path": path, "size": len(file.records.buffer), "checksum": file.ledger.checksum}
    columns = {
        **{name: [value] * len(contents.sources) for name, value in whole.items()},
        "source": list(contents.sources),
        "record_count": by_source(source_numbers),
        "sample_count": by_source(source_numbers, samples),
        "duplicate_records": by_source(source_numbers[repeats]),
        "duplicate_samples": by_source(source_numbers[repeats], samples[repeats]),
        "overlapping_records": by_source(source_numbers[firsts[contents.overlapping()]]),
        "unsplit_records": by_source(
            file.source_numbers[lengths > (settings.record_length or np.inf)]
        ),
        "extent_count": by_source(extent_sources),
        "output_size": by_source(file.source_numbers, lengths),
    }
    return DAYS.conform(pa.table(columns))
