"""Commit rewritten day files to the index. Any step may be cut short and redone.

An extent may hold samples of several sources. It is kept with the source of its first sample.
"""

from collections.abc import Iterator
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.commit import remove_sources, replace_sources
from ..archive.manifest import read_settings
from ..archive.settings import MigrateSettings
from ..errors import StorageError
from ..index.commit import Replacement, replace_rows
from ..index.journal import parse_tables
from ..index.parts import read_table
from ..index.paths import ArchivePaths, Output, StagingPaths
from ..index.rows import problem_rows
from ..index.tables import DAYS, EXTENTS, FILES, PROBLEMS, Status, Tables, concat_tables, of_sources
from ..problems import Code, Problem
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import flush, remove
from .plan import DAY_TABLES, DayBundle, plan_days, write_bundle

#: The columns of `days` that count a finding.
_FINDINGS = {
    "duplicate_records": Code.DUPLICATE_RECORDS,
    "overlapping_records": Code.OVERLAPPING_RECORDS,
    "unsplit_records": Code.RECORD_NOT_SPLIT,
}
_CODES = [str(code) for code in (*_FINDINGS.values(), Code.DAMAGED_DAY_FILE)]
#: The columns of `files` that are sums over `days`.
_SUMS = ("extent_count", "output_size")


def commit_days(paths: ArchivePaths) -> int:
    """Finish the pending rewrite, if there is one. Returns the number of sources that waited."""
    staging = StagingPaths(paths.root)
    if stat(staging.pending) is None:
        return 0
    plan = plan_days(paths)
    new = concat_tables([_result(bundle, paths) for bundle in plan.bundles], DAY_TABLES)
    flush(paths.root)
    files = FILES.conform(
        plan.rows[FILES.name].drop_columns([Output.DATA.path_column, Output.DATA.checksum_column])
    )
    replace_sources(paths, plan.rows | {FILES.name: files, EXTENTS.name: EXTENTS.from_rows()})
    sources = plan.sources | set(files["source"].to_pylist())
    days = read_table(paths, DAYS).filter(of_sources(sources) & ~plan.is_rewritten)
    days = DAYS.concat([days, new[DAYS.name]])
    is_of_days = pc.field("code").isin(_CODES)
    summed = _summed(read_table(paths, FILES).filter(of_sources(sources)), days)
    replace_rows(
        paths,
        Replacement(EXTENTS, new[EXTENTS.name], sources, where=plan.is_rewritten),
        Replacement(PROBLEMS, PROBLEMS.from_rows(_problem_rows(days)), sources, where=is_of_days),
        Replacement(FILES, summed, sources),
        Replacement(DAYS, days, sources),
    )
    if plan.pending.pruned:
        remove_sources(paths, plan.pending.pruned)
    flush(paths.root)
    remove(plan.entries)
    waiting = [each.url for each in list_folder(staging.folder) if each.url != staging.pending]
    remove(waiting, prune_below=staging.folder)
    remove([staging.pending], prune_below=paths.workspace)
    return len(files)


def _result(bundle: DayBundle, paths: ArchivePaths) -> Tables:
    """A bundle's rows. It is written here if a runner lost it, or if it is out of date."""
    for _ in range(2):
        if stat(bundle.result) and (rows := parse_tables(read_bytes(bundle.result), DAY_TABLES)):
            return rows
        write_bundle(bundle, paths, cast(MigrateSettings, read_settings(paths)))
    raise StorageError(f"cannot read back {public(bundle.result)}")


def _problem_rows(days: pa.Table) -> Iterator[dict[str, Any]]:
    for column, code in _FINDINGS.items():
        for day in days.filter(pc.field(column) > 0).to_pylist():
            problem = Problem(code, f"{day['path']}: {code.meaning}", count=day[column])
            yield from problem_rows(day["source"], [problem])
    code = Code.DAMAGED_DAY_FILE
    for day in _lost(days).to_pylist():
        yield from problem_rows(day["source"], [Problem(code, f"{day['path']}: {code.meaning}")])


def _lost(days: pa.Table) -> pa.Table:
    return days.filter(pc.field("checksum").is_null())


def _summed(files: pa.Table, days: pa.Table) -> pa.Table:
    """A source that has lost its part of a day file has failed, and so will be read again."""
    sums = days.group_by("source", use_threads=False).aggregate([(name, "sum") for name in _SUMS])
    sums = sums.take(pc.index_in(files["source"], sums["source"].combine_chunks()))
    has_lost = pc.is_in(files["source"], _lost(days)["source"].combine_chunks())
    columns = {name: sums[f"{name}_sum"].fill_null(0) for name in _SUMS}
    columns["status"] = pc.if_else(has_lost, Status.FAILED.value, files["status"])
    return pa.table({name: columns.get(name, files[name]) for name in files.column_names})
