"""Commit rewritten day files to the index. Any step may be cut short and redone.

An extent may hold samples of several sources. It is kept with the source of its first sample.
"""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.settings import Settings, read_settings
from ..errors import StorageError
from ..index.commit import remove_sources, replace_sources
from ..index.journal import parse_tables
from ..index.parts import part_numbers, part_url, read_part, write_part
from ..index.paths import ArchivePaths, Output
from ..index.rows import problem_rows
from ..index.tables import DAYS, EXTENTS, FILES, PROBLEMS, TEXT, Status, Table, Tables
from ..problems import Code, Problem
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import flush, remove
from .paths import StagingPaths
from .plan import REPORTED, DayBundle, plan_days, write_bundle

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
    """Finish the agenda, if there is one. Returns the number of sources that waited."""
    staging = StagingPaths(paths.root)
    if stat(staging.agenda) is None:
        return 0
    agenda, entries, rows, bundles = plan_days(paths)
    reports = [_report(bundle, paths) for bundle in bundles]
    new = {
        table.name: pa.concat_tables([table.from_rows(), *(each[table.name] for each in reports)])
        for table in REPORTED
    }
    flush(paths.root)
    files = FILES.conform(
        rows[FILES.name].drop_columns([Output.DATA.path_column, Output.DATA.checksum_column])
    )
    replace_sources(paths, rows | {FILES.name: files, EXTENTS.name: EXTENTS.from_rows()})
    if agenda.pruned:
        remove_sources(paths, agenda.pruned)
    for number in part_numbers(paths, FILES):
        _update_part(
            paths, number, pa.array(agenda.days, TEXT), new, files["source"].combine_chunks()
        )
    flush(paths.root)
    remove(entries)
    remove(
        [each.url for each in list_folder(staging.folder) if each.url != staging.agenda],
        prune_below=staging.folder,
    )
    remove([staging.agenda], prune_below=paths.workspace)
    return len(files)


def _report(bundle: DayBundle, paths: ArchivePaths) -> Tables:
    """A bundle that a runner lost, or that receipts since have put out of date, is written here."""
    for _ in range(2):
        if stat(bundle.report) and (rows := parse_tables(read_bytes(bundle.report), REPORTED)):
            return rows
        write_bundle(bundle, paths, read_settings(paths) or Settings())
    raise StorageError(f"cannot read back {public(bundle.report)}")


def _update_part(
    paths: ArchivePaths, number: int, names: pa.Array, new: Tables, replaced: pa.Array
) -> None:
    files = read_part(files_url := part_url(paths, FILES, number), FILES)
    sources = files["source"].combine_chunks()
    is_own, is_stale = pc.field("source").isin(sources), pc.field("path").isin(names)

    def updated(table: Table) -> pa.Table:
        old = read_part(part_url(paths, table, number), table)
        return pa.concat_tables([old.filter(~is_stale), new[table.name].filter(is_own)])

    days = updated(DAYS)
    unchanged = DAYS.sort(days) == read_part(part_url(paths, DAYS, number), DAYS)
    if (
        unchanged
        and not len(days.filter(is_stale))
        and not pc.any(pc.is_in(sources, replaced)).as_py()
    ):
        return
    problems = read_part(problems_url := part_url(paths, PROBLEMS, number), PROBLEMS)
    others = problems.filter(~pc.field("code").isin(_CODES))
    problems = pa.concat_tables([others, PROBLEMS.from_rows(_problem_rows(days))])
    write_part(paths, part_url(paths, EXTENTS, number), EXTENTS, updated(EXTENTS))
    write_part(paths, problems_url, PROBLEMS, problems)
    write_part(paths, files_url, FILES, _summed(files, days))
    write_part(paths, part_url(paths, DAYS, number), DAYS, days)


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
