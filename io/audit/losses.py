"""Accept damage that nothing can mend: keep what is sound, and index just that."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.history import HistoryEntry, Reason, describe_entry, list_entry_files, read_entry
from ..archive.settings import MigrateSettings
from ..archive.transaction import Transaction, commit
from ..index.lookup import read_rows
from ..index.mirror import mirror_path
from ..index.parts import read_table
from ..index.paths import HISTORY, ArchivePaths, Output, ledger_path
from ..index.rows import extent_rows, holds_anything
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    NO_ATTEMPT,
    PART_CERTIFIED,
    PROBLEMS,
    Row,
)
from ..problems import Code
from ..reconcile.adoption import describe_files
from ..reconcile.builder import ChangeBuilder
from ..reconcile.verdicts import Version
from ..sds.reading import by_day
from ..storage.listing import existing
from ..storage.writing import ObjectWriter
from .results import AuditResult, Discrepancy

_DAMAGE = {str(c) for c in (Code.MISSING_OBJECT, Code.CHANGED_OBJECT, Code.DAMAGED_DAY_FILE)}
#: What no longer holds of a source that has lost some of its data.
_NO_LONGER_ITS_SOURCE = dict.fromkeys(("source_version", "source_checksum")) | NO_ATTEMPT


def lost_data(findings: Sequence[Discrepancy]) -> list[Discrepancy]:
    """The findings about files of the archive that are damaged or missing."""
    return [
        each
        for each in findings
        if each.code in _DAMAGE
        and (each.path != each.source or each.code == str(Code.DAMAGED_DAY_FILE))
        if each.source or each.path.startswith(f"{HISTORY}/")
    ]


def accept_losses(
    paths: ArchivePaths,
    settings: MigrateSettings,
    losses: Sequence[Discrepancy],
    result: AuditResult,
) -> None:
    """Damaged files go to history. Hold the archive's lock first."""
    sources = {each.source for each in losses if each.source}
    builder, extents = ChangeBuilder(paths, settings), []
    damaged = {each.path for each in losses}
    for row in builder.rows_of(sources):
        if any(row[output.path_column] in damaged for output in Output):
            extents.append(_keep_what_is_sound(builder, builder.look_up(row), damaged))
    if extents:
        mended = [source for source, _ in extents]
        new = {
            EXTENTS.name: EXTENTS.concat(rows for _, rows in extents),
            PROBLEMS.name: read_rows(paths, PROBLEMS, mended),
        }
        decision = builder.decide(new)
        if settings.strategy.regroups:
            del decision.replaced[EXTENTS.name]
        commit(paths, decision)
    if settings.strategy.regroups and sources:
        _forget_lost_parts(paths, sources)
    for entry_id, files in list_entry_files(paths).items():
        if any(path.startswith(f"{HISTORY}/{entry_id}/") for path in damaged):
            entry = replace(read_entry(paths, entry_id, files), reason=Reason.DAMAGED.value)
            describe_entry(paths, entry, [f.name for f in files if f.name in entry.files])
    for each in losses:
        result.note(Code.LOSS_ACCEPTED, each.path, each.message, source=each.source)


def _keep_what_is_sound(
    builder: ChangeBuilder, old: Version, damaged: Collection[str]
) -> tuple[str, pa.Table]:
    """Replace a version by its sound files and records. Returns its source and its extents."""
    paths, files = builder.paths, {o: f for o, f in old.files.items() if f.name not in damaged}
    if (data := old.files.get(Output.DATA)) and data.name in damaged:
        with ObjectWriter(paths.url(place := paths.pending_path()), paths.staging) as sound:
            for _, records in by_day(data):
                sound.write(records.buffer.data)
        files[Output.DATA] = replace(existing(paths.url(place)), name=place)
        builder.discard(Version(old.row, {Output.DATA: files[Output.DATA]}))
    found, runs = describe_files(
        old.source, old.row["name"], files, builder.settings.time_tolerance
    )
    files = {output: file for output, file in files.items() if found[output.path_column]}
    gone = {o: f.name for o, f in old.files.items() if files.get(o) != f}
    entry = HistoryEntry.new(old.source, Reason.DAMAGED)
    builder.decision.withdraw(
        replace(entry, rows={FILES.name: [old.row]}), {p: p for p in gone.values()}
    )
    builder.drop(old)
    if builder.settings.strategy.regroups:
        found |= {
            name: old.row[name]
            for name in ("record_count", "sample_count", "extent_count", "output_size", "status")
        }
    if holds_anything(found):
        kept = {name: old.row[name] for name in ("former_source", "source_name", "read_with")}
        builder.add(Version(found | kept | _protected(old.row), files), heir_of=old)
    return old.source, extent_rows([runs], [found["path"]], [old.source])


def _protected(row: Row) -> Row:
    return {"certified": row["certified"] and PART_CERTIFIED}


def _forget_lost_parts(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Give each source the counts of what the day files have of it."""
    days, change = read_rows(paths, DAYS, sources), Transaction()
    is_lost, rows = pc.field("checksum").is_null(), []
    for row in read_rows(paths, FILES, sources).to_pylist():
        own = days.filter(~is_lost & (pc.field("source") == row["source"]))
        counts = {name: pc.sum(own[name]).as_py() or 0 for name in ("record_count", "sample_count")}
        if holds_anything(row := row | counts | _NO_LONGER_ITS_SOURCE | _protected(row)):
            rows.append(row)
    in_use = set(read_table(paths, DAYS).filter(~is_lost)["path"].to_pylist())
    for path in set(days.filter(is_lost)["path"].to_pylist()) - in_use:
        change.discards += [ledger_path(path), mirror_path(ledger_path(path))]
    problems = read_rows(paths, PROBLEMS, sources)
    change.set_rows(
        PROBLEMS, sources, problems.filter(pc.field("code") != str(Code.DAMAGED_DAY_FILE))
    )
    change.set_rows(DAYS, sources, days.filter(~is_lost))
    change.set_rows(FILES, sources, FILES.from_rows(rows))
    commit(paths, change)
