"""Commit what waits in the journal, and prune. Only the holder of the archive's lock may."""

import json
from collections.abc import Collection

import pyarrow.compute as pc

from ..archive.commit import replace_sources
from ..archive.history import Reason
from ..archive.manifest import read_settings, require_settings
from ..archive.settings import ArchiveSettings, MigrateSettings
from ..archive.transaction import Decision, Transaction, commit, finish_transaction
from ..index.journal import list_entries, read_entries
from ..index.parts import read_rows
from ..index.paths import WORKSPACE, ArchivePaths, StagingPaths
from ..index.rows import mapped
from ..index.tables import EXTENTS, FILES, Tables, concat_tables, of_sources
from ..sds.commit import commit_days
from ..sds.plan import DayBundle, has_pending_days, plan_days, read_plan, store_plan
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import join
from .arrivals import reconcile
from .builder import ChangeBuilder


def commit_waiting(paths: ArchivePaths, *, prune: bool = False) -> int:
    """Finish all that workers have left, day files included. Returns the number of sources."""
    count = commit_journal(paths, prune=prune)
    settings = read_settings(paths)
    if isinstance(settings, MigrateSettings) and settings.strategy.regroups:
        count += commit_days(paths, settings)
    return count


def commit_journal(paths: ArchivePaths, *, prune: bool = False) -> int:
    """Move every waiting journal entry into the index. Returns the number of sources."""
    finish_transaction(paths)
    if not (entries := list_entries(paths)):
        return 0
    tables, settings = read_entries(entries), require_settings(paths)
    transaction: Transaction
    if not isinstance(settings, MigrateSettings):
        transaction = replace_sources(paths, tables)
    else:
        transaction = decision = reconcile(paths, settings, tables, prune=prune)
        _keep_renamed_extents(paths, decision)
    transaction.discards += map(paths.path_of, entries)
    commit(paths, transaction)
    return len(tables[FILES.name])


def begin_days(
    paths: ArchivePaths, settings: MigrateSettings, *, prune: bool = False
) -> list[DayBundle]:
    """Decide about the sources that wait for day files. Returns the bundles that are not done."""
    commit_journal(paths)
    staging = StagingPaths(paths.root)
    entries, plan = list_entries(staging), read_plan(paths)
    if plan is not None and not set(map(paths.path_of, entries)) <= set(plan.discards):
        commit_days(paths, settings)
        entries, plan = list_entries(staging), None
    if plan is None:
        plan = reconcile(paths, settings, _read_staged(entries), prune=prune)
        plan.discards += map(paths.path_of, entries)
        if has_format_1_agenda(paths):
            plan.days, plan.resumes = json.loads(read_bytes(_agenda(paths)))["days"], True
        store_plan(paths, plan)
    done = {file.url for file in list_folder(staging.results)}
    return [bundle for bundle in plan_days(paths, plan) if bundle.result not in done]


def finish_days(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    """Write and commit, in this process, whatever day files are still to be written."""
    if isinstance(settings, MigrateSettings) and has_pending_days(paths):
        begin_days(paths, settings)
        commit_days(paths, settings)


def prune_sources(paths: ArchivePaths, settings: MigrateSettings, sources: Collection[str]) -> None:
    """Move all that came from some sources to history. Day files are left to be written."""
    builder = ChangeBuilder(paths, settings)
    for old in builder.versions(builder.rows_where(of_sources(sources))):
        if old.files or old.row["record_count"]:
            builder.withdraw(old, Reason.PRUNED)
        else:
            builder.drop(old)
    carry_out(paths, settings, builder.decide(concat_tables([])))


def carry_out(paths: ArchivePaths, settings: MigrateSettings, decision: Decision) -> None:
    """Commit a decision or, in the SDS layout, make it the plan for the day files."""
    if settings.strategy.regroups:
        store_plan(paths, decision)
    else:
        _keep_renamed_extents(paths, decision)
        commit(paths, decision)


def _keep_renamed_extents(paths: ArchivePaths, decision: Decision) -> None:
    kept = mapped(read_rows(paths, EXTENTS, decision.renamed), "source", decision.renamed)
    decision.rows[EXTENTS.name] = EXTENTS.concat([decision.rows[EXTENTS.name], kept])


def _read_staged(entries: list[str]) -> Tables:
    """Format 1 gave the paths of waiting records relative to the folder in which they wait."""
    tables = read_entries(entries)
    for name in (FILES.name, EXTENTS.name):
        old = (
            p
            for p in pc.unique(tables[name]["path"]).to_pylist()
            if p and not p.startswith(WORKSPACE)
        )
        tables[name] = mapped(tables[name], "path", {p: f"{WORKSPACE}/days/{p}" for p in old})
    return tables


def has_format_1_agenda(paths: ArchivePaths) -> bool:
    """Whether a job of format 1 had begun to rewrite day files, which it did in their place."""
    return stat(_agenda(paths)) is not None


def _agenda(paths: ArchivePaths) -> str:
    return join(StagingPaths(paths.root).folder, "agenda.json")
