"""Rows of the tables: made from runs and findings, changed, grouped, and asked what they say."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Indices
from ..miniseed.runs import Runs
from ..problems import ERROR, Code, Problem
from ..source_id import Codes
from .paths import Output
from .tables import CODES, EXTENTS, PART_CERTIFIED, TEXT, TIME, Row, Status


def unread_sources(problems: pa.Table) -> set[str]:
    """The sources whose problems say that they could not be read to their end."""
    codes = [str(Code.UNREADABLE_SOURCE), str(Code.SOURCE_CHANGED)]
    return set(problems.filter(pc.field("code").isin(codes))["source"].to_pylist())


def with_column(rows: pa.Table, name: str, values: Any) -> pa.Table:
    """The rows with other values in one column."""
    return rows.set_column(rows.schema.get_field_index(name), name, values)


def mapped(rows: pa.Table, column: str, new: Mapping[str, str], key: str | None = None) -> pa.Table:
    """The rows with `new` values in a column, looked up by the column `key` or by itself."""
    if not new:
        return rows
    found = pc.index_in(rows[key or column], pa.array(list(new), TEXT))
    values = pc.coalesce(pa.array(list(new.values()), TEXT).take(found), rows[column])
    return with_column(rows, column, values)


def as_dicts(rows: pa.Table) -> list[Row]:
    """Rows with their times in nanoseconds, which Python's own times cannot hold."""
    columns = [each.cast(pa.int64()) if each.type == TIME else each for each in rows.columns]
    return list(pa.table(columns, rows.column_names).to_pylist())


def extent_rows(
    extents: Sequence[Runs], paths: Sequence[str | None], sources: Sequence[str]
) -> pa.Table:
    """The extents of some files, each with its path and its source. Nothing is joined yet."""
    runs = Runs.concatenate((0, each) for each in extents)
    rows, codes = runs.rows, [Codes.from_source_id(name) for name in runs.source_ids]
    series = pa.array(rows["series"])
    file = pa.array(np.repeat(np.arange(len(extents)), [len(each.rows) for each in extents]))
    columns = {
        "source_id": pa.array(runs.source_ids, TEXT).take(series),
        **{
            name: pa.array([getattr(each, name) for each in codes], TEXT).take(series)
            for name, _, _ in CODES
        },
        **{name: rows[name] for name in ("publication_version", "sample_count", "record_count")},
        "sample_rate": rows["rate"],
        "start_time": rows["start"],
        "end_time": rows["end"],
        "path": pa.array(paths, TEXT).take(file),
        "byte_offset": rows["offset"],
        "byte_length": rows["end_offset"] - rows["offset"],
        **{
            name: pa.array(rows[name], mask=rows["counted"] == 0)
            for name in ("min", "max", "mean", "rms")
        },
        "source": pa.array(sources, TEXT).take(file),
    }
    return EXTENTS.conform(pa.table(columns))


def problem_rows(
    source: str | None, problems: Iterable[Problem], *, quarantined: bool = False
) -> Iterator[dict[str, Any]]:
    """The rows of one source's findings, given in the order of their bytes."""
    set_aside = 0
    for problem in problems:
        yield {
            "source": source,
            "byte_offset": problem.byte_offset,
            "byte_length": problem.byte_length,
            "severity": problem.code.severity.value,
            "code": str(problem.code),
            "message": problem.message,
            "count": problem.count,
            "source_id": problem.source_id,
            "quarantine_offset": set_aside if quarantined and is_error(problem) else None,
        }
        set_aside += (problem.byte_length or 0) if problem.quarantines else 0


def is_error(problem: Problem) -> bool:
    return problem.code.severity is ERROR


def output_paths(files: pa.Table) -> set[str]:
    """Every file that some rows of `files` name."""
    return {path for output in Output for path in files[output.path_column].drop_null().to_pylist()}


def holds_anything(row: Row) -> bool:
    """Whether the archive has any record, file or member for a row of `files`."""
    has_files = any(row[output.path_column] for output in Output)
    return bool(row["record_count"] or has_files or row.get("member_count"))


def counts_of(extents: Runs) -> Row:
    """The columns of `files` that follow from its extents."""
    sums = {name: int(extents.rows[name].sum()) for name in ("record_count", "sample_count")}
    return sums | {"extent_count": len(extents.rows)}


def as_failed(files: pa.Table) -> pa.Table:
    """Rows of `files`, marked so that their sources are done again."""
    return with_column(files, "status", pa.repeat(Status.FAILED.value, len(files)))


def is_certified(row: Row) -> bool:
    """Whether all that a row of `files` describes has been certified."""
    return row["certified"] not in (None, PART_CERTIFIED)


def by_channel(rows: pa.Table) -> Iterator[tuple[str, Indices]]:
    """Each source id, with the places of its rows."""
    coded = rows["source_id"].combine_chunks().dictionary_encode()
    numbers = coded.indices.to_numpy()
    places = np.split(numbers.argsort(kind="stable"), np.bincount(numbers).cumsum())
    return zip(coded.dictionary.to_pylist(), places, strict=False)
