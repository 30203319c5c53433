"""Rebuild the manifest, the tables and the ledgers from what the archive itself holds.

No source is read. Any step may be cut short: jobs refuse the archive until a repair has ended.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.history import Reason, describe_entry, list_entry_files, read_entry
from ..archive.manifest import mirrored_paths, upgrade_format, write_settings
from ..archive.metadata_files import (
    JOIN_OUTPUTS,
    USER_METADATA,
    USER_METADATA_FOLDER,
    MetadataFile,
    MetadataFiles,
    read_metadata_files,
    user_metadata_json,
)
from ..archive.settings import ArchiveSettings, MigrateSettings, Settings
from ..archive.transaction import Transaction, commit, finish_transaction
from ..errors import FormatError
from ..index.checksum import measure
from ..index.commit import Replacement, replace_rows
from ..index.journal import list_entries, read_entries
from ..index.mirror import (
    catch_up,
    mirror_path,
    mirrored_numbers,
    read_intact,
    restore_pair,
    write_mirrored,
)
from ..index.parts import (
    list_parts,
    parse_part,
    part_numbers,
    part_path,
    read_part,
    read_rows,
    read_table,
    row_groups,
    source_part_numbers,
)
from ..index.paths import (
    LEDGERS,
    MANIFEST,
    ArchivePaths,
    Output,
    StagingPaths,
    day_of_ledger,
    ledger_path,
)
from ..index.rows import extent_rows, output_paths, with_column
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    KEYED_TABLES,
    PROBLEMS,
    TABLES,
    UNKNOWN_SOURCE,
    Row,
    Status,
    Table,
    concat_tables,
)
from ..join.catalogue import open_catalogue
from ..join.definitions import SHARDS
from ..join.parsing import EXPORT_FOLDER
from ..join.plan import PROBLEMS_PART
from ..miniseed.runs import Runs
from ..problems import Code
from ..reconcile.adoption import counts_of, describe_files, group_by_name, scan_extents, status_of
from ..reconcile.builder import ChangeBuilder
from ..sds.commit import commit_days, found_row
from ..sds.plan import forget_plan, store_plan
from ..sds.reading import by_day
from ..storage.file_info import FileInfo, safe_name
from ..storage.listing import has_files, list_folder, stat
from ..storage.lock import lock
from ..storage.threads import map_concurrently
from ..storage.writing import flush, remove, write_bytes
from ..util import batched_by_size
from .results import AuditResult

#: How many sources are indexed anew between commits.
_BATCH = 20_000
_UNKNOWN_OF_FILES = (
    "It had no mirror. Its rows are made from the files, which do not tell: a source's time, "
    "options and certification, its checksum without a residue, or its path if no other table "
    "had it. Sources that were skipped or unreadable are forgotten."
)
_UNKNOWN_OF_MANIFEST = (
    "It had no mirror. The layout and --reversible are told from the files; other settings are "
    "not. The next `seedbeam migrate` records its own, so give it the ones that the archive had."
)


def restore_manifest(paths: ArchivePaths, result: AuditResult) -> bool:
    """Put `seedbeam.json` back, from its mirror or from what the files show. False if neither."""
    with lock(paths.workspace):
        if restore_pair(paths, MANIFEST):
            return True
        if (settings := _infer_settings(paths)) is None:
            message = (
                "The settings of ground motion cannot be told from it; reprocess into a new DEST."
            )
            result.note(Code.NOT_REPAIRED, MANIFEST, message)
            return False
        write_settings(paths, settings.for_command(), inferred=True, format_version=1)
    result.note(Code.NOT_RECOVERED, MANIFEST, _UNKNOWN_OF_MANIFEST)
    return True


def rebuild_index(
    paths: ArchivePaths,
    settings: ArchiveSettings,
    result: AuditResult,
    suspects: Collection[str] = (),
) -> None:
    """Mend the index, and give it the files that it lacks. Hold the archive's lock first.

    `suspects` are paths that a check has found to be damaged, or to disagree with the index.
    """
    is_resumed = stat(paths.repairing) is not None
    write_bytes(paths.repairing, b"", paths.staging, durable=True)
    flush(paths.root)
    if stat(paths.transaction):
        catch_up(paths)
    outdated = list(_choose_between_mirrors(paths))
    list(
        map_concurrently(
            partial(restore_pair, paths), [MANIFEST, *mirrored_paths(paths)], paths.root
        )
    )
    has_lost = _replace_lost_parts(paths, settings, {*outdated, *suspects}, result)
    finish_transaction(paths)
    _rebuild_user_metadata(paths, result)
    _clear_join(paths, suspects)
    upgrade_format(paths)
    if isinstance(settings, MigrateSettings):
        forget_plan(paths)
        _index_sources(paths, settings, suspects, result)
        if settings.strategy.regroups:
            _index_days(paths, settings, suspects, result, everything=has_lost or is_resumed)
    for entry_id, files in list_entry_files(paths).items():
        if (entry := read_entry(paths, entry_id, files)).reason == Reason.UNKNOWN:
            describe_entry(paths, entry, entry.files)
    flush(paths.root)
    remove([paths.repairing])


def _infer_settings(paths: ArchivePaths) -> Settings | None:
    if has_files(paths.url("inputs")):
        return None
    if has_files(paths.url(Output.RESIDUE.folder)):
        return Settings(reversible=True)
    if has_files(paths.url(Output.DATA.folder), Output.DATA.suffix):
        return Settings()
    if any(has_files(paths.url(folder)) for folder in (LEDGERS, Output.DATA.folder)):
        return Settings(layout="sds")
    places = _readable(paths, EXTENTS, 0)["path"].to_pylist()
    return Settings(command="index" if any("://" in (path or "") for path in places) else "migrate")


def _readable(paths: ArchivePaths, table: Table, number: int) -> pa.Table:
    with suppress(FormatError, pa.ArrowException):
        rows = read_part(paths, table, number)
        rows.validate(full=True)
        return rows
    return table.from_rows()


def _choose_between_mirrors(paths: ArchivePaths) -> Iterator[str]:
    """Where `files` and its mirror are both intact and differ, one has come from an old backup.

    The one that fits the data files better is taken. Yields the parts that are then out of date.
    """
    for number in mirrored_numbers(paths):
        path = part_path(FILES, number)
        own, mirror = (read_intact(paths, each) for each in (path, mirror_path(path)))
        if mirror and own != mirror and (own is None or _fit(paths, mirror) >= _fit(paths, own)):
            if own is not None:
                for table in (EXTENTS, DAYS):
                    yield part_path(table, number)
            for each in (part_path(table, number) for table in (PROBLEMS, FILES)):
                if content := read_intact(paths, mirror_path(each)):
                    write_bytes(paths.url(each), content, paths.staging, durable=True)


def _fit(paths: ArchivePaths, part: bytes) -> int:
    rows = parse_part(part, FILES, FILES.name, ["path", "output_size"]).drop_null().to_pylist()
    found = map_concurrently(stat, (paths.url(row["path"]) for row in rows), paths.root)
    return sum(
        1 if f and f.size == row["output_size"] else -1 for row, f in zip(rows, found, strict=True)
    )


def _replace_lost_parts(
    paths: ArchivePaths, settings: ArchiveSettings, suspects: set[str], result: AuditResult
) -> bool:
    """Write a sound part in the place of each that is lost. Returns whether any was."""
    numbers = {*part_numbers(paths, FILES), *source_part_numbers(paths)}
    has_lost = False
    for number in sorted(numbers):
        tables = [
            t for t in KEYED_TABLES if t is not DAYS or settings.strategy.regroups or not number
        ]
        lost = [t for t in tables if read_intact(paths, part_path(t, number)) is None]
        lost += [
            t
            for t in (EXTENTS, DAYS)
            if part_path(t, number) in suspects and t in tables and t not in lost
        ]
        has_lost |= bool(lost)
        files = (
            FILES.from_rows(_stubs(paths, settings, number))
            if FILES in lost
            else read_part(paths, FILES, number)
        )
        if lost and not settings.keeps_history:  # Only its sources can give an index in place.
            files = with_column(files, "status", pa.repeat(Status.FAILED.value, len(files)))
        if FILES in lost or (lost and not settings.keeps_history):
            replace_rows(paths, Replacement(FILES, files, part=number))
        replace_rows(
            paths, *(Replacement(table, part=number) for table in lost if table is not FILES)
        )
        if FILES in lost and settings.keeps_history:
            result.note(Code.NOT_RECOVERED, part_path(FILES, number), _UNKNOWN_OF_FILES)
        if PROBLEMS in lost and settings.keeps_history:
            message = "It had no mirror. Only reading the sources again gives their findings."
            result.note(Code.NOT_RECOVERED, part_path(PROBLEMS, number), message)
    return has_lost


def _stubs(paths: ArchivePaths, settings: ArchiveSettings, number: int) -> list[Row]:
    """As much of the rows of `files` as the other tables tell. They have no `record_count`."""
    stubs: dict[str, Row] = {}
    for table in (EXTENTS, DAYS):
        places = _readable(paths, table, number).select(["source", "path"]).drop_null()
        for each in places.group_by(["source", "path"]).aggregate([]).to_pylist():
            stub = stubs.setdefault(each["source"], found_row(each["source"]))
            name = Output.DATA.name_of(each["path"])
            if name and safe_name(name) == name and not settings.strategy.regroups:
                stub |= {"name": name, "path": each["path"], "status": Status.FAILED.value}
    return list(stubs.values())


def _rebuild_user_metadata(paths: ArchivePaths, result: AuditResult) -> None:
    """Without their list, the copies of `--metadata` apply together."""
    if read_intact(paths, USER_METADATA) is not None:
        return
    own = output_paths(read_table(paths, FILES))
    listed = (
        (f"{USER_METADATA_FOLDER}/{f.name}", f)
        for f in list_folder(paths.url(USER_METADATA_FOLDER))
    )
    files = tuple(
        MetadataFile(
            f"{UNKNOWN_SOURCE}{path}", path, measure(file).checksum, file.size, overrides=True
        )
        for path, file in listed
        if path not in own
    )
    if files or stat(paths.url(USER_METADATA)):
        write_mirrored(paths, USER_METADATA, user_metadata_json(MetadataFiles(files)))
        message = "It had no mirror. Give --network, --frequencies and the newest --metadata again."
        result.note(Code.NOT_RECOVERED, USER_METADATA, message)


def _clear_join(paths: ArchivePaths, suspects: Collection[str]) -> None:
    """Remove the damaged tables of the join, and have the next job join again."""
    present = {f"index/{file.name}" for file in list_parts(paths)}
    damaged = sorted(path for path in present if read_intact(paths, path) is None)
    expected = {part_path(PROBLEMS, PROBLEMS_PART)}
    expected |= {part_path(t, n) for t in TABLES if t not in KEYED_TABLES for n in range(SHARDS)}
    is_lost = any(part_path(table, 0) not in present for table in TABLES)
    had_join = has_files(paths.url(Output.METADATA.folder))
    remove(paths.url(path) for path in damaged if path in expected)
    replace_rows(
        paths, *(Replacement(t, part=0) for t in TABLES if not stat(paths.url(part_path(t, 0))))
    )
    is_suspect = any(
        path in expected or path.startswith((EXPORT_FOLDER, JOIN_OUTPUTS)) for path in suspects
    )
    if had_join and (damaged or is_lost or is_suspect) and read_metadata_files(paths).files:
        open_catalogue(paths)
    change = Transaction(discards=[path for path in damaged if path not in expected])
    for path in change.discards:
        change.set_aside(Reason.UNINDEXED, path)
    if change.discards:
        commit(paths, change)


def _index_sources(
    paths: ArchivePaths, settings: MigrateSettings, suspects: Collection[str], result: AuditResult
) -> None:
    """Give extents to the rows that lack them, and rows to the files that lack those."""
    files = read_table(paths, FILES)
    groups, change = group_by_name(_unindexed(paths, settings, files)), Transaction()
    work: list[tuple[Row, dict[Output, FileInfo]]] = []
    for row in _wrongly_indexed(paths, files, suspects):
        found = groups.pop(row["name"], {}) if row["record_count"] is None else {}
        if file := stat(paths.url_inside(row["path"])):
            work.append((row, found | {Output.DATA: file}))
    names, sources = (set(files[column].to_pylist()) for column in ("name", "source"))
    for name, found in groups.items():
        if name in names or f"{UNKNOWN_SOURCE}{name}" in sources:
            _set_aside(change, found.values())
        else:
            work.append(
                ({"source": f"{UNKNOWN_SOURCE}{name}", "name": name, "record_count": None}, found)
            )
    for batch in batched_by_size(work, lambda _: 1, _BATCH):
        rows, extents = [], []
        for (_, found), (row, runs) in zip(
            batch, map_concurrently(partial(_indexed, settings), batch), strict=True
        ):
            if Output.RESIDUE in found and not row["residue_path"]:
                _set_aside(change, [found[Output.RESIDUE]])
            if any(row[output.path_column] for output in Output):
                rows.append(row)
                extents.append(runs)
        keys = [row["source"] for row in rows]
        change.set_rows(FILES, keys, FILES.from_rows(rows))
        change.set_rows(EXTENTS, keys, extent_rows(extents, [row["path"] for row in rows], keys))
        change.set_rows(PROBLEMS, keys, read_rows(paths, PROBLEMS, keys))
        commit(paths, change)
        change = Transaction()
        for row in rows:
            if row["source"] not in sources:
                message = f"The index did not name it. It is now there, as {row['source']}."
                result.note(
                    Code.NOT_RECOVERED,
                    next(filter(None, (row[o.path_column] for o in Output))),
                    message,
                )
    if change.discards:
        commit(paths, change)


def _set_aside(change: Transaction, files: Iterable[FileInfo]) -> None:
    change.set_aside(Reason.UNINDEXED, *(names := [file.name for file in files]))
    change.discards += names


def _unindexed(
    paths: ArchivePaths, settings: MigrateSettings, files: pa.Table
) -> Iterator[FileInfo]:
    """The outputs that neither the index nor a waiting journal entry names."""
    entries = [*list_entries(paths), *list_entries(StagingPaths(paths.root))]
    named = output_paths(files) | output_paths(read_entries(entries)[FILES.name])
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
    settings: MigrateSettings, work: tuple[Row, dict[Output, FileInfo]]
) -> tuple[Row, Runs]:
    """A row that is known keeps its checksums, so that damage to its files is still found."""
    row, files = work
    if row["record_count"] is None:
        return describe_files(row["source"], row["name"], files, settings.time_tolerance)
    extents = scan_extents(files[Output.DATA], settings.time_tolerance)
    if measure(files[Output.DATA]).checksum == row["output_checksum"]:
        row = row | counts_of(extents) | {"output_size": files[Output.DATA].size}
        row["status"] = status_of(row).value if row["status"] == Status.FAILED else row["status"]
    return row, extents


def _index_days(
    paths: ArchivePaths,
    settings: MigrateSettings,
    suspects: Collection[str],
    result: AuditResult,
    *,
    everything: bool,
) -> None:
    """Index day files anew: all, or those that are suspect or that the index does not name."""
    listed = set(read_table(paths, DAYS, ["path"])["path"].to_pylist())
    files = {
        f"{Output.DATA.folder}/{f.name}": f for f in list_folder(paths.url(Output.DATA.folder))
    }
    with_ledger = {day_of_ledger(file.name) for file in list_folder(paths.url(LEDGERS))} - {""}
    days = {p for p in listed if everything or p in suspects or ledger_path(p) in suspects}
    days |= with_ledger - listed
    days |= {
        p for p in files.keys() - listed - days if any(own == p for own, _ in by_day(files[p]))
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
