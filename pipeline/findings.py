"""The findings of a run: the problems of its sources and the notices of its commits, by code."""

from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from ..io.index.lookup import read_rows
from ..io.index.parts import read_part
from ..io.index.rows import problem_rows, with_column
from ..io.index.tables import FILES, PROBLEMS, TEXT
from ..io.join.plan import PROBLEMS_PART
from ..io.problems import Code, Problem
from ..io.spool import Spool
from .tally import Tally, all_problems, by_source, identities

#: Rows of `problems`, and whether each counts even if its source is not listed.
_SHOWN = PROBLEMS.schema.append(pa.field("is_shown", pa.bool_()))


@dataclass(frozen=True)
class Finding:
    """All the problems of one code, and the first of them."""

    code: str
    severity: str
    count: int
    source: str | None
    byte_offset: int | None
    message: str
    #: How many of them this run has found. The others were there before it.
    new_count: int = 0
    #: Whether any is.
    new: bool = False


def _problems(tally: Tally) -> Spool:
    """Those that the listed sources may have, and those of the metadata."""
    paths, problems = tally.paths, Spool(_SHOWN, ["source"])

    def add(rows: pa.Table, is_about_others: pa.Array) -> None:
        rows = with_column(rows, "source", rows["source"].fill_null(""))
        problems.extend(rows.append_column(_SHOWN.field("is_shown"), is_about_others))

    listed = chain((rows["source"].to_pylist() for rows in tally.listed), [tally.unreadable])
    looked_up = (read_rows(paths, PROBLEMS, sources) for sources in listed)
    for rows in all_problems(paths) if tally.is_listed_whole else looked_up:
        add(rows, pc.is_in(rows["source"], pa.array([*tally.unreadable, None], TEXT)))
    rows = read_part(paths, PROBLEMS, PROBLEMS_PART)
    held = read_rows(paths, FILES, set(rows["source"].drop_null().to_pylist()), ["source"])
    add(rows, pc.invert(pc.is_in(rows["source"], held["source"].combine_chunks())))
    return problems


def findings_of(tally: Tally, *, only_told: bool = False) -> list[Finding]:
    """Errors first, and the commonest first. `only_told` leaves out the rows of `problems`.

    A source that has lost data is an error in the run that finds it, which has its notice.
    """
    problems = Spool(_SHOWN, ["source"]) if only_told else _problems(tally)
    findings: dict[str, Finding] = {}
    streams = (problems, tally.told, tally.earlier, tally.listed if problems else ())
    for stored, told, earlier, listed in by_source(*streams) if problems or tally.told else ():
        is_listed = pc.is_in(stored["source"], listed["source"].combine_chunks())
        stored = stored.filter(pc.or_(is_listed, stored["is_shown"])).select(PROBLEMS.schema.names)
        stored = stored.filter(pc.field("code") != str(Code.SOURCE_LACKS_DATA))
        notices = PROBLEMS.from_rows(
            row
            for source, code, text in dict.fromkeys(tuple(n.values()) for n in told.to_pylist())
            for row in problem_rows(source, [Problem(Code[code.upper()], text)])
        )
        stored = stored.filter(pc.invert(pc.is_in(identities(stored), identities(notices))))
        known = [*pc.list_flatten(earlier["identities"]).chunks, tally.earlier_of_metadata]
        is_old = pc.is_in(identities(stored), pa.concat_arrays(known))
        _add(findings, PROBLEMS.concat([notices, stored.filter(pc.invert(is_old))]), is_new=True)
        _add(findings, stored.filter(is_old), is_new=False)
    return sorted(findings.values(), key=lambda each: (each.severity, -each.count, each.code))


def _add(findings: dict[str, Finding], problems: pa.Table, *, is_new: bool) -> None:
    """The first problem of a code stands for it, or the first new one if there is any."""
    for code in pc.unique(problems["code"]).to_pylist():
        own, before = problems.filter(pc.field("code") == code), findings.get(code)
        (first,) = own.select(["severity", "source", "byte_offset", "message"])[:1].to_pylist()
        count, first["source"] = pc.sum(own["count"]).as_py() or 0, first["source"] or None
        finding = Finding(code=code, count=count, new_count=count * is_new, new=is_new, **first)
        if before is not None:
            sums = {n: getattr(before, n) + getattr(finding, n) for n in ("count", "new_count")}
            finding = replace(finding if is_new and not before.new else before, **sums)
        findings[code] = finding
