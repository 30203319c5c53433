"""The steps of a repair that make rows from the data files."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.history import Reason, read_history
from ..archive.metadata_files import USER_METADATA_FOLDER
from ..archive.settings import MigrateSettings
from ..archive.transaction import Transaction, commit
from ..index.checksum import measure
from ..index.journal import list_entries, read_entry
from ..index.lookup import read_rows
from ..index.parts import read_table, row_groups
from ..index.paths import (
    LEDGERS,
    ArchivePaths,
    Output,
    StagingPaths,
    as_waveform_path,
    day_of_ledger,
    ledger_path,
)
from ..index.rows import counts_of, extent_rows, holds_anything, output_paths
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    PROBLEMS,
    SOURCE_TABLES,
    TEXT,
    UNKNOWN_SOURCE,
    Row,
    Status,
    concat_tables,
)
from ..miniseed.runs import Runs
from ..problems import Code
from ..reconcile.adoption import describe_files, group_by_name, scan_extents, status_of
from ..reconcile.builder import ChangeBuilder
from ..sds.commit import commit_days
from ..sds.plan import store_plan
from ..sds.reading import by_day, is_all_records
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, stat
from ..storage.threads import map_concurrently
from ..util import batched_by_size
from .results import AuditResult

#: How many sources are indexed anew between commits.
_BATCH = 20_000


UNFINISHED = {"status": Status.FAILED.value}


def outdated_rows(paths: ArchivePaths, suspects: Collection[str]) -> list[Row]:
    """The rows that do not fit their data file because they have come from an old backup.

    What such a row describes is the start of the file, or is in history: nothing of it is lost.
    """
    files = read_table(paths, FILES).filter(pc.field("path").isin(pa.array(list(suspects), TEXT)))
    entries = read_history(paths) if len(files) else ()
    kept = {(path, checksum) for entry in entries for path, (_, checksum) in entry.files.items()}

    def is_outdated(row: Row) -> bool:
        file, checksum = stat(paths.url_inside(row["path"])), row["output_checksum"]
        if not checksum or (file and measure(file).checksum == checksum):
            return False
        if file and not is_all_records(file):
            return False
        is_longer = file is not None and file.size > row["output_size"]
        start = replace(file, size=row["output_size"]) if file and is_longer else None
        return (
            bool(start and measure(start).checksum == checksum) or (row["path"], checksum) in kept
        )

    return list(filter(is_outdated, files.to_pylist()))


def forget_outdated(paths: ArchivePaths, suspects: Collection[str]) -> None:
    """Reduce such rows to stubs, which are then filled from the files."""
    if rows := outdated_rows(paths, suspects):
        there = (row for row in rows if stat(paths.url(row["path"])))
        stubs = ({c: row[c] for c in ("source", "name", "path")} | UNFINISHED for row in there)
        change, sources = Transaction(), [row["source"] for row in rows]
        for table in SOURCE_TABLES:
            change.set_rows(table, sources, table.from_rows(stubs if table is FILES else ()))
        commit(paths, change)


def index_sources(
    paths: ArchivePaths,
    settings: MigrateSettings,
    suspects: Collection[str],
    result: AuditResult,
    *,
    has_lost: bool,
) -> None:
    """Give extents to the rows that lack them, and rows to the files that lack those.

    Unless the index `has_lost` a part, files without a row are those of a job that was cut short.
    """
    files = read_table(paths, FILES)
    groups, change = group_by_name(_unindexed(paths, settings, files)), Transaction()
    work: list[tuple[Row, dict[Output, FileInfo]]] = []
    for row in _wrongly_indexed(paths, files, suspects):
        found = groups.pop(row["name"], {}) if row["record_count"] is None else {}
        found |= {
            o: file
            for o in Output
            if (path := row[o.path_column]) and (file := stat(paths.url_inside(path)))
        }
        if Output.DATA in found or row["record_count"] is None:
            work.append((row, found))
    names, sources = (set(files[column].to_pylist()) for column in ("name", "source"))
    for name, found in groups.items():
        if name in names or f"{UNKNOWN_SOURCE}{name}" in sources:
            _set_aside(change, found.values())
        else:
            work.append((_stub(f"{UNKNOWN_SOURCE}{name}", name), found))
    for batch in batched_by_size(work, lambda _: 1, _BATCH):
        done = list(map_concurrently(partial(_indexed, settings, has_lost), batch))
        for (_, found), (row, _) in zip(batch, done, strict=True):
            if Output.RESIDUE in found and not row["residue_path"]:
                _set_aside(change, [found[Output.RESIDUE]])
            if holds_anything(row) and row["source"] not in sources:
                path = next(filter(None, (row[output.path_column] for output in Output)))
                message = f"The index did not name it. It is now there, as {row['source']}."
                result.note(Code.NOT_RECOVERED, path, message)
        _commit_rows(paths, change, [each for each in done if holds_anything(each[0])])
        change = Transaction()
    if change.discards:
        commit(paths, change)


def _stub(source: str, name: str) -> Row:
    return dict.fromkeys(FILES.schema.names) | {"source": source, "name": name} | UNFINISHED


def _commit_rows(paths: ArchivePaths, change: Transaction, done: list[tuple[Row, Runs]]) -> None:
    rows = [row for row, _ in done]
    keys, places = ([row[column] for row in rows] for column in ("source", "path"))
    change.set_rows(FILES, keys, FILES.from_rows(rows))
    change.set_rows(EXTENTS, keys, extent_rows([runs for _, runs in done], places, keys))
    change.set_rows(PROBLEMS, keys, read_rows(paths, PROBLEMS, keys))
    commit(paths, change)


def _set_aside(change: Transaction, files: Iterable[FileInfo]) -> None:
    change.set_aside(Reason.UNINDEXED, *(names := [file.name for file in files]))
    change.discards += names


def _unindexed(
    paths: ArchivePaths, settings: MigrateSettings, files: pa.Table
) -> Iterator[FileInfo]:
    """The outputs that neither the index nor a waiting journal entry names."""
    entries = [*list_entries(paths), *list_entries(StagingPaths(paths.root))]
    named = output_paths(files)
    for entry in filter(None, (read_entry(file.url) for file in entries)):
        named |= output_paths(entry.tables[FILES.name])
    for output in Output:
        if output is not Output.DATA or not settings.strategy.regroups:
            for file in list_folder(paths.url(output.folder)):
                path = f"{output.folder}/{file.name}"
                if path not in named and not path.startswith(f"{USER_METADATA_FOLDER}/"):
                    yield replace(file, name=path)


def _wrongly_indexed(
    paths: ArchivePaths, files: pa.Table, suspects: Collection[str]
) -> Iterator[Row]:
    samples = Counter[tuple[str, str]]()
    for rows in row_groups(paths, EXTENTS, ["source", "path", "sample_count"]):
        for each in (
            rows.group_by(["source", "path"]).aggregate([("sample_count", "sum")]).to_pylist()
        ):
            samples[each["source"], each["path"]] += each["sample_count_sum"] or 0
    for batch in files.filter(pc.field("path").is_valid()).to_batches(_BATCH):
        for row in batch.to_pylist():
            is_wrong = samples.get((row["source"], row["path"]), -1) != row["sample_count"]
            if is_wrong or row["status"] == Status.FAILED or row["path"] in suspects:
                yield row


def _indexed(
    settings: MigrateSettings, has_lost: bool, work: tuple[Row, dict[Output, FileInfo]]
) -> tuple[Row, Runs]:
    """A row that is known keeps its checksums, so that damage to its files is still found."""
    row, files = work
    if row["record_count"] is None:
        found, extents = describe_files(row["source"], row["name"], files, settings.time_tolerance)
        if (has_lost or row["path"]) and _lacks_data(found, row, files):
            # It stays a stub, without a checksum of its data, so that the right file can come back.
            others = [o for o in files if o is not Output.DATA]
            kept = {o.path_column: o.path(row["name"]) for o in others}
            kept |= {o.checksum_column: measure(files[o]).checksum for o in others}
            return row | kept | {"path": Output.DATA.path(row["name"])}, extents
        return found, extents
    extents = scan_extents(files[Output.DATA], settings.time_tolerance)
    if measure(files[Output.DATA]).checksum == row["output_checksum"]:
        row = row | counts_of(extents) | {"output_size": files[Output.DATA].size}
        row["status"] = status_of(row).value if row["status"] == Status.FAILED else row["status"]
    return row, extents


def _lacks_data(found: Row, stub: Row, files: dict[Output, FileInfo]) -> bool:
    """Whether the old extents, the residue or the file itself show that records are missing."""
    if found["sample_count"] < (stub["sample_count"] or 0) or (stub["path"] and not found["path"]):
        return True
    is_torn = bool(found["path"]) and not is_all_records(files[Output.DATA])
    return is_torn or (Output.RESIDUE in files and not found["residue_path"])


def index_days(
    paths: ArchivePaths,
    settings: MigrateSettings,
    suspects: Collection[str],
    result: AuditResult,
    *,
    everything: bool,
) -> None:
    """Index day files anew: all, or those that are suspect or that the index does not name."""
    listed = set(read_table(paths, DAYS, ["path"])["path"].to_pylist())
    pointed_at = set(pc.unique(read_table(paths, EXTENTS, ["path"])["path"]).to_pylist())
    files = {
        f"{Output.DATA.folder}/{f.name}": f for f in list_folder(paths.url(Output.DATA.folder))
    }
    with_ledger = {day_of_ledger(file.name) for file in list_folder(paths.url(LEDGERS))} - {""}
    days = {p for p in listed if everything or p in suspects or ledger_path(p) in suspects}
    days |= (with_ledger | pointed_at) - listed
    days |= {
        p
        for p in files.keys() - listed - days
        if any(own == as_waveform_path(p) for own, _ in by_day(files[p]))
    }
    if not days:
        return
    before = set(read_table(paths, FILES, ["source"])["source"].to_pylist())
    decision = ChangeBuilder(paths, settings).decide(concat_tables([]))
    store_plan(paths, replace(decision, days=sorted(days), trusts_ledgers=everything))
    commit_days(paths, settings)
    for source in set(read_table(paths, FILES, ["source"])["source"].to_pylist()) - before:
        if source.startswith(UNKNOWN_SOURCE):
            message = (
                f"No ledger tells the sources of its sound records. They are kept as {source}."
            )
            result.note(Code.NOT_RECOVERED, source.removeprefix(UNKNOWN_SOURCE), message)
