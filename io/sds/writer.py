"""Write one day file anew. If there is an old one, it stays as it is until the commit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..archive.history import Reason
from ..archive.settings import MigrateSettings
from ..archive.transaction import Transaction
from ..arrays import Integers
from ..compare.by_time import repeated_records
from ..index.mirror import mirror_path, read_intact
from ..index.paths import ArchivePaths, ledger_path
from ..index.rows import extent_rows, with_column
from ..index.tables import DAYS, EXTENTS, TEXT
from ..miniseed.build import read_back
from ..miniseed.records import Records
from ..miniseed.runs import Runs
from ..storage.errors import ConflictError
from ..storage.fence import fence_at
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import write_bytes
from ..util import batched_by_size
from .contents import Contents
from .provenance import DayFile, pack_day
from .reading import StoredDay, read_day, unknown_source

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


class Share(NamedTuple):
    """What `days` says of one source's part in a day file."""

    source: str
    #: None if the part was lost.
    checksum: str | None
    lost_from: str | None


@dataclass(frozen=True)
class DayTask:
    """A day file, what the index says of it, and what is to change."""

    path: str
    shares: tuple[Share, ...]
    #: The sources whose old records go, and those whose old records get another name.
    dropped: frozenset[str]
    renamed: dict[str, str]
    references: tuple[Reference, ...]
    #: Whether the ledger is believed about sources that the index does not list for the file.
    trusts_ledger: bool = False
    #: Whether the file may rightly be newer than the index.
    is_resumed: bool = False


def write_day(task: DayTask, paths: ArchivePaths, settings: MigrateSettings) -> Transaction:
    """Write a day file and its ledger. Returns their rows, and what the commit has to do.

    Each source that has lost records to damage gets a row without a checksum.
    """
    old, change = read_day(paths, task.path), Transaction()
    contents, lost, is_damaged = _attributed(old, task)
    if is_damaged and old.data is not None:
        change.set_aside(Reason.DAMAGED, task.path)
    contents = contents.renamed(task.renamed).replaced(task.dropped, ())
    for batch in batched_by_size(task.references, lambda each: each.length, _BATCH_BYTES):
        contents = contents.replaced((), _fetch(batch, paths))
    contents = _without_repeats(contents, unknown_source(task.path), settings)
    losses = [
        {"path": task.path, "source": task.renamed.get(source, source), "lost_from": lost[source]}
        for source in sorted(lost.keys() - task.dropped)
    ]
    days = [DAYS.from_rows(losses)]
    extents, ledger = EXTENTS.from_rows(), ledger_path(task.path)
    if len(contents.records) == 0:
        # The file of a lost part may come back, and then needs its ledger.
        change.discards += [task.path] if losses else [task.path, ledger, mirror_path(ledger)]
    else:
        file = pack_day(contents, settings)
        _store(file, task, old, paths, change)
        runs = Runs.find(file.records, settings.time_tolerance).merged(settings.time_tolerance)
        firsts = np.searchsorted(file.records.rows["offset"], runs.rows["offset"])
        sources = pa.array(contents.sources, TEXT).take(file.source_numbers[firsts])
        extents = with_column(extent_rows([runs], [task.path], [""]), "source", sources)
        days.append(_shares(task.path, contents, file, file.source_numbers[firsts], settings))
    change.rows = {DAYS.name: DAYS.concat(days), EXTENTS.name: extents}
    return change


def _attributed(old: StoredDay, task: DayTask) -> tuple[Contents, dict[str, str | None], bool]:
    """The old contents, the sources that have lost some, and whether the file is damaged.

    Each of those sources comes with the checksum of the file that had its records. Records that
    cannot be proved to be a listed source's belong to the unknown source, and so are never dropped.
    """
    contents, unknown, checksum = old.contents, unknown_source(task.path), old.checksum
    have = contents.sample_counts
    listed: dict[str, str | None] = {
        share.source: share.checksum for share in task.shares if share.checksum
    }
    lost = {share.source: share.lost_from for share in task.shares if not share.checksum}
    if old.is_sound and checksum in lost.values():  # The file has come back from a backup.
        found = {source for source in lost if lost[source] == checksum}
        lost = {s: had for s, had in (listed | lost).items() if s not in found and s != unknown}
        listed = dict.fromkeys(found, checksum)
    elif task.is_resumed and old.has_ledger:
        lost |= {source: had for source, had in listed.items() if source not in have}
    elif checksum not in listed.values():
        lost = {**listed, **lost}
    is_as_listed = checksum in listed.values() or not (task.shares or old.named)
    if not old.has_ledger and old.is_sound and is_as_listed:
        # Only the ledger is lost. What was gathered for history was read without it.
        is_one = len(listed) == 1 and task.dropped.isdisjoint(listed)
        only = {unknown: next(iter(listed))} if is_one else {}
        return contents.renamed(only), lost, False
    if task.trusts_ledger and old.data is not None:
        lost = dict.fromkeys(old.named - have.keys()) | lost
    strangers = set() if task.trusts_ledger else have.keys() - listed.keys()
    return contents.renamed(dict.fromkeys({*lost, *strangers}, unknown)), lost, not old.has_ledger


def _without_repeats(contents: Contents, unknown: str, settings: MigrateSettings) -> Contents:
    """Records of the unknown source go once other sources have all their samples."""
    if unknown not in contents.sources:
        return contents
    records = contents.records_of(unknown)
    repeated = repeated_records(records, contents.records_of(unknown, others=True), settings)
    return contents.replaced(
        {unknown}, [] if repeated.all() else [(unknown, records.take(~repeated))]
    )


def _store(
    file: DayFile, task: DayTask, old: StoredDay, paths: ArchivePaths, change: Transaction
) -> None:
    """A new file goes straight to its place, after its ledger. Others wait, if they differ."""
    own, data = ledger_path(task.path), file.records.buffer.tobytes()
    # Without a fence, a worker that has stalled could bring back a file that was pruned since.
    ledger, fence = file.ledger.to_bytes(own), fence_at(paths.root)
    is_new = old.data is None and not task.shares and fence is not None and fence.holds()
    for path in (mirror_path(own), own):
        if is_new and _create(paths, path, ledger):
            continue
        if old.data != data or read_intact(paths, path) != ledger:
            change.additions[path] = change.stage(paths, ledger)
    if old.data != data and not (is_new and _create(paths, task.path, data)):
        change.swaps[task.path] = change.stage(paths, data)


def _create(paths: ArchivePaths, path: str, content: bytes) -> bool:
    """False if another attempt has been quicker."""
    with suppress(ConflictError):
        write_bytes(paths.url(path), content, paths.staging, exclusive=True)
        return True
    return False


def _fetch(references: Sequence[Reference], paths: ArchivePaths) -> list[tuple[str, Records]]:
    def fetch(each: Reference) -> tuple[str, Records]:
        data = read_bytes(paths.url(each.path), each.offset, each.offset + each.length)
        return each.source, read_back(np.frombuffer(data, np.uint8), each.record_count)

    return list(map_concurrently(fetch, references, paths.root, threads=_READERS))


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

    source_numbers = contents.source_numbers
    firsts = contents.first_entries
    lengths = file.records.rows["length"]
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
