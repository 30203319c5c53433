"""Commit rewritten day files, with the rows of every source that has a part in them.

An extent may hold samples of several sources. It is kept with the source of its first sample.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.names import marked
from ..archive.settings import MigrateSettings
from ..archive.transaction import Decision, Transaction, commit
from ..index.lookup import read_rows
from ..index.parts import read_table
from ..index.paths import ArchivePaths, StagingPaths
from ..index.rows import holds_anything, problem_rows
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    PROBLEMS,
    TEXT,
    UNKNOWN_SOURCE,
    Attempt,
    Row,
    Status,
    Tables,
    concat_tables,
)
from ..problems import Code, Problem
from ..storage.file_info import base_name_of
from ..storage.listing import list_folder
from ..storage.stores import contains
from ..storage.threads import map_concurrently
from .plan import DayBundle, plan_days, read_plan, write_bundle
from .writer import DayTask

#: The columns of `days` that count a finding.
_FINDINGS = {
    "duplicate_records": Code.DUPLICATE_RECORDS,
    "overlapping_records": Code.OVERLAPPING_RECORDS,
    "unsplit_records": Code.RECORD_NOT_SPLIT,
}
_CODES = [str(code) for code in (*_FINDINGS.values(), Code.DAMAGED_DAY_FILE)]
#: The columns of `files` that are sums over `days`.
_SUMS = ("extent_count", "output_size")
#: Those that are as well, if no reading of the source has given them.
_COUNTS = ("record_count", "sample_count")


def commit_days(paths: ArchivePaths, settings: MigrateSettings) -> int:
    """Carry out the plan, if there is one. Returns the number of sources that it is about."""
    if (plan := read_plan(paths)) is None:
        return 0
    bundles, count = plan_days(paths, plan), len(plan.rows[FILES.name])
    changes = list(map_concurrently(partial(_result, paths, settings), bundles, threads=4))
    for change in changes:
        plan.include(change)
    tasks = [task for bundle in bundles for task in bundle.tasks]
    new = concat_tables([change.rows for change in changes], (EXTENTS, DAYS))
    _tell_losses(plan, tasks, new[DAYS.name])
    _complete_rows(paths, plan, tasks, new)
    staging = StagingPaths(paths.root)
    waiting = (file.url for file in list_folder(staging.folder))
    plan.discards += [paths.path_of(url) for url in waiting if not contains(staging.journal, url)]
    commit(paths, plan)
    return count


def _result(paths: ArchivePaths, settings: MigrateSettings, bundle: DayBundle) -> Transaction:
    """A bundle's changes. It is written here if no worker has done so."""
    return Transaction.read(bundle.result) or write_bundle(bundle, paths, settings)


def _complete_rows(paths: ArchivePaths, plan: Decision, tasks: list[DayTask], new: Tables) -> None:
    """Give the plan all the rows of its sources, and of their neighbours in the day files."""
    decided = set(plan.replaced[FILES.name])
    sources = decided | {share.source for task in tasks for share in task.shares}
    sources |= set(new[DAYS.name]["source"].to_pylist())
    is_rewritten = pc.field("path").isin(pa.array([task.path for task in tasks], TEXT))
    if plan.days:  # The index may have extents in them that `days` does not know.
        extents = read_table(paths, EXTENTS, ["path", "source"]).filter(is_rewritten)
        sources |= set(pc.unique(extents["source"]).to_pylist())
    for table in (EXTENTS, DAYS):
        kept = read_rows(paths, table, sources).filter(~is_rewritten)
        plan.set_rows(table, sources, table.concat([kept, new[table.name]]))
    days = plan.rows[DAYS.name]
    problems = [plan.rows[PROBLEMS.name], read_rows(paths, PROBLEMS, sources - decided)]
    problems = [rows.filter(~pc.field("code").isin(_CODES)) for rows in problems]
    problems.append(PROBLEMS.from_rows(_problem_rows(days)))
    plan.set_rows(PROBLEMS, sources, PROBLEMS.concat(problems))
    files = FILES.concat([plan.rows[FILES.name], read_rows(paths, FILES, sources - decided)])
    plan.set_rows(FILES, sources, FILES.from_rows(_summed(files, days)))


def _tell_losses(plan: Decision, tasks: list[DayTask], days: pa.Table) -> None:
    """A source that has gone is in no listing, so its `problems` alone would not be shown."""
    known = {(t.path, share.source) for t in tasks for share in t.shares if not share.checksum}
    for day in _lost(days).to_pylist():
        if (day["path"], day["source"]) not in known:
            plan.notify(Code.DAMAGED_DAY_FILE, day["source"], _loss(day))


def _problem_rows(days: pa.Table) -> Iterator[dict[str, Any]]:
    for column, code in _FINDINGS.items():
        for day in days.filter(pc.field(column) > 0).to_pylist():
            problem = Problem(code, f"{day['path']}: {code.meaning}", count=day[column])
            yield from problem_rows(day["source"], [problem])
    for day in _lost(days).to_pylist():
        yield from problem_rows(day["source"], [Problem(Code.DAMAGED_DAY_FILE, _loss(day))])


def _lost(days: pa.Table) -> pa.Table:
    return days.filter(pc.field("checksum").is_null())


def _loss(day: Row) -> str:
    return f"{day['path']}: {Code.DAMAGED_DAY_FILE.meaning}"


def _summed(files: pa.Table, days: pa.Table) -> Iterator[Row]:
    """The rows of `files` with their sums. A source that only the day files know of gets one."""
    grouped = days.group_by("source", use_threads=False)
    totals = grouped.aggregate([(name, "sum") for name in (*_SUMS, *_COUNTS)]).to_pylist()
    sums, lost = {row["source"]: row for row in totals}, set(_lost(days)["source"].to_pylist())
    rows = {source: found_row(source) for source in sums} | {
        row["source"]: row for row in files.to_pylist()
    }
    for source, row in rows.items():
        if (
            source.startswith(UNKNOWN_SOURCE)
            and source not in sums
            and not holds_anything(row | {"record_count": 0})
        ):
            continue
        is_read = row.get("source_checksum") or (source in lost and row.get("sample_count"))
        names = _SUMS if is_read else (*_SUMS, *_COUNTS)
        row |= {name: sums.get(source, {}).get(f"{name}_sum") or 0 for name in names}
        if row.get("attempt_status") in (None, Attempt.DUE):
            is_short = (sums.get(source, {}).get("sample_count_sum") or 0) < (
                row["sample_count"] or 0
            )
            row["attempt_status"] = Attempt.DUE.value if is_short or source in lost else None
        yield row


def found_row(source: str) -> Row:
    """The row of `files` for a source of which nothing is known but its records."""
    return {
        "source": source,
        "name": marked(base_name_of(source), source),
        "status": Status.CONVERTED.value,
    }
