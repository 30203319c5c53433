"""Commit rewritten day files to the index. Any step may be cut short and redone.

An extent may hold samples of several sources. It is kept with the source of its first sample.
"""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.commit import remove_sources, replace_sources
from ..archive.journal import parse_tables
from ..archive.layout import Layout, Output
from ..archive.outcome import Tables, problem_rows
from ..archive.parts import part_numbers, part_url, read_part, write_part
from ..archive.settings import Settings, read_settings
from ..archive.tables import DAYS, EXTENTS, FILES, PROBLEMS, TEXT, Status, Table
from ..errors import StorageError
from ..problems import Code, Problem
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import flush, remove
from .agenda import REPORTED, Bundle, plan_days, write_bundle
from .paths import Backlog

#: The columns of `days` that count a finding.
_FINDINGS = {
    "duplicate_records": Code.DUPLICATE_RECORDS,
    "overlapping_records": Code.OVERLAPPING_RECORDS,
    "unsplit_records": Code.RECORD_NOT_SPLIT,
}
_CODES = [str(code) for code in (*_FINDINGS.values(), Code.DAMAGED_DAY_FILE)]
#: The columns of `files` that are sums over `days`.
_SUMS = ("extent_count", "output_size")


def commit_days(layout: Layout) -> int:
    """Finish the agenda, if there is one. Returns the number of sources that waited."""
    backlog = Backlog(layout.root)
    if stat(backlog.agenda) is None:
        return 0
    agenda, receipts, rows, bundles = plan_days(layout)
    reports = [_report(bundle, layout) for bundle in bundles]
    new = {
        table.name: pa.concat_tables([table.from_rows(), *(each[table.name] for each in reports)])
        for table in REPORTED
    }
    flush(layout.root)
    files = FILES.conform(
        rows[FILES.name].drop_columns([Output.DATA.path_column, Output.DATA.checksum_column])
    )
    replace_sources(layout, rows | {FILES.name: files, EXTENTS.name: EXTENTS.from_rows()})
    if agenda.pruned:
        remove_sources(layout, agenda.pruned)
    for number in part_numbers(layout, FILES):
        _update_part(
            layout, number, pa.array(agenda.days, TEXT), new, files["source"].combine_chunks()
        )
    flush(layout.root)
    remove(receipts)
    remove(
        [each.url for each in list_folder(backlog.folder) if each.url != backlog.agenda],
        prune_below=backlog.folder,
    )
    remove([backlog.agenda], prune_below=layout.workspace)
    return len(files)


def _report(bundle: Bundle, layout: Layout) -> Tables:
    """A bundle that a runner lost, or that receipts since have put out of date, is written here."""
    for _ in range(2):
        if stat(bundle.report) and (rows := parse_tables(read_bytes(bundle.report), REPORTED)):
            return rows
        write_bundle(bundle, layout, read_settings(layout) or Settings())
    raise StorageError(f"cannot read back {public(bundle.report)}")


def _update_part(
    layout: Layout, number: int, paths: pa.Array, new: Tables, replaced: pa.Array
) -> None:
    files = read_part(files_url := part_url(layout, FILES, number), FILES)
    sources = files["source"].combine_chunks()
    is_own, is_stale = pc.field("source").isin(sources), pc.field("path").isin(paths)

    def updated(table: Table) -> pa.Table:
        old = read_part(part_url(layout, table, number), table)
        return pa.concat_tables([old.filter(~is_stale), new[table.name].filter(is_own)])

    days = updated(DAYS)
    unchanged = DAYS.sort(days) == read_part(part_url(layout, DAYS, number), DAYS)
    if (
        unchanged
        and not len(days.filter(is_stale))
        and not pc.any(pc.is_in(sources, replaced)).as_py()
    ):
        return
    problems = read_part(problems_url := part_url(layout, PROBLEMS, number), PROBLEMS)
    others = problems.filter(~pc.field("code").isin(_CODES))
    problems = pa.concat_tables([others, PROBLEMS.from_rows(_problem_rows(days))])
    write_part(layout, part_url(layout, EXTENTS, number), EXTENTS, updated(EXTENTS))
    write_part(layout, problems_url, PROBLEMS, problems)
    write_part(layout, files_url, FILES, _summed(files, days))
    write_part(layout, part_url(layout, DAYS, number), DAYS, days)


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
