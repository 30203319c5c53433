"""Commit what waits in the journal, and prune. Only the holder of the commit lock may."""

import json
from collections.abc import Collection, Container

import pyarrow.compute as pc

from ..archive.commit import replace_sources
from ..archive.history import Reason
from ..archive.manifest import read_settings, require_settings
from ..archive.newest import read_newest
from ..archive.settings import ArchiveSettings, MigrateSettings
from ..archive.transaction import Decision, Transaction, commit, finish_transaction
from ..index.journal import list_entries
from ..index.lookup import read_rows
from ..index.paths import WORKSPACE, ArchivePaths, StagingPaths
from ..index.rows import mapped
from ..index.tables import EXTENTS, FILES, Tables, concat_tables
from ..sds.commit import commit_days
from ..sds.plan import (
    DayBundle,
    has_pending_days,
    is_marker,
    mark_plan,
    marker_of,
    plan_days,
    read_plan,
    store_plan,
)
from ..storage.listing import list_folder, stat
from ..storage.locations import Location, is_below, join
from ..storage.reading import read_bytes
from ..util import batched_by_size
from .arrivals import reconcile
from .builder import ChangeBuilder

#: Entries that no round bounds are committed in batches of this size.
_BATCH_BYTES = 4 << 20


def commit_passed(
    paths: ArchivePaths, passed: Collection[str], *, prune: bool = False, are_latest: bool = False
) -> int:
    """Commit the journal entries, or the plan for day files, whose URLs a pipeline has `passed` on.

    If it has passed neither, all that waits is committed. Returns the number of sources.
    """
    own = _own(paths, passed)
    count = commit_journal(paths, own, prune=prune, are_latest=are_latest and own is not None)
    settings = read_settings(paths)
    is_planned = own is None or any(stat(url) for url in own if is_marker(paths, url))
    if isinstance(settings, MigrateSettings) and settings.strategy.regroups and is_planned:
        count += commit_days(paths, settings)
    return count


def commit_journal(
    paths: ArchivePaths,
    only: Container[Location] | None = None,
    *,
    prune: bool = False,
    are_latest: bool = False,
) -> int:
    """Move the waiting journal entries, or `only` some, into the index. Counts the sources."""
    finish_transaction(paths)
    entries = [file for file in list_entries(paths) if only is None or file.url in only]
    count = 0
    for batch in batched_by_size(
        entries, lambda file: 0 if are_latest else file.size, _BATCH_BYTES
    ):
        newest = read_newest(paths, batch, are_latest=are_latest)
        transaction: Transaction
        if isinstance(settings := require_settings(paths), MigrateSettings):
            transaction = decision = reconcile(
                paths, settings, newest.tables, newest.overtaken, prune=prune
            )
            _keep_renamed_extents(paths, decision)
        else:
            transaction = replace_sources(paths, newest.tables)
        newest.clear_away(paths, transaction)
        commit(paths, transaction)
        count += len(newest.tables[FILES.name])
    return count


def begin_days(
    paths: ArchivePaths,
    settings: MigrateSettings,
    passed: Collection[str] = (),
    *,
    prune: bool = False,
    are_latest: bool = False,
) -> tuple[Location, list[DayBundle]]:
    """Decide about the journal entries that are `passed`, or else all that wait for day files.

    There is one plan at a time, so one for other entries is carried out first. Returns the plan's
    marker, and the bundles that are not done.
    """
    commit_journal(paths)
    staging, own = StagingPaths(paths.root), _own(paths, passed)
    entries = [file for file in list_entries(staging) if own is None or file.url in own]
    if own and not entries:
        return marker_of(paths, ""), []
    if (plan := read_plan(paths)) and not {paths.path_of(each.url) for each in entries} <= set(
        plan.discards
    ):
        commit_days(paths, settings)
        return begin_days(paths, settings, passed, prune=prune)
    if plan is None:
        newest = read_newest(
            paths, entries, are_latest=are_latest and bool(own), adapt=_from_format_1
        )
        plan = reconcile(paths, settings, newest.tables, newest.overtaken, prune=prune)
        newest.clear_away(paths, plan)
        if has_format_1_agenda(paths):
            plan.days, plan.resumes = json.loads(read_bytes(_agenda(paths)))["days"], True
        store_plan(paths, plan)
    done = {file.url for file in list_folder(staging.results)}
    bundles = [bundle for bundle in plan_days(paths, plan) if bundle.result not in done]
    return mark_plan(paths, plan), bundles


def _own(paths: ArchivePaths, passed: Collection[str]) -> set[Location] | None:
    """Those that lie in the archive's workspace, with the settings of its own URL."""
    urls = (Location.parse(str(each)) for each in passed)
    return {
        paths.url(paths.path_of(url)) for url in urls if is_below(paths.workspace.path, url.path)
    } or None


def finish_days(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    """Write and commit, in this process, whatever day files are still to be written."""
    if isinstance(settings, MigrateSettings) and has_pending_days(paths):
        begin_days(paths, settings)
        commit_days(paths, settings)


def prune_sources(paths: ArchivePaths, settings: MigrateSettings, sources: Collection[str]) -> None:
    """Move all that came from some sources to history. Day files are left to be written."""
    builder = ChangeBuilder(paths, settings)
    for old in builder.versions(builder.rows_of(sources)):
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


def _from_format_1(tables: Tables) -> Tables:
    """Format 1 gave the paths of waiting records relative to the folder in which they wait."""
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


def _agenda(paths: ArchivePaths) -> Location:
    return join(StagingPaths(paths.root).folder, "agenda.json")
