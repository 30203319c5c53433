"""What a run did, read back from the index."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..io.archive.changes import ChangeSet
from ..io.archive.transaction import Notice
from ..io.index.parts import read_table
from ..io.index.paths import ArchivePaths
from ..io.index.rows import problem_rows, unread_sources
from ..io.index.tables import CHANNELS, FILES, PROBLEMS, TEXT, Status, of_sources
from ..io.problems import ERROR, Code, Problem
from ..io.storage.urls import public
from ..io.text import format_size, plural, printable

_NAMED = 3
#: The findings after which it is least plain what to do.
_ADVISED = {str(c) for c in (Code.SOURCE_LACKS_DATA, Code.DOUBLED_DATA, Code.DAMAGED_DAY_FILE)}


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


class News(NamedTuple):
    """What a job knows beside the index."""

    #: The rows of `problems` from before the job.
    earlier: pa.Table
    notices: Sequence[Notice] = ()
    keeps_history: bool = False


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The counts are of this run. The findings are of every listed source, unchanged ones too."""

    dest: str
    #: Whether there is no error among the findings.
    ok: bool = field(init=False)
    dry_run: bool = False
    files_pending: int = 0
    files_converted: int = 0
    files_partial: int = 0
    files_failed: int = 0
    files_skipped: int = 0
    #: Those of the skipped that held seismic data before they changed.
    files_emptied: int = 0
    files_unchanged: int = 0
    files_vanished: int = 0
    files_pruned: int = 0
    #: Those that were found under a new path, with the content that the archive holds.
    files_moved: int = 0
    #: Whether what is pruned goes to history.
    keeps_history: bool = False
    records: int = 0
    samples: int = 0
    bytes_pending: int = 0
    bytes_read: int = 0
    bytes_written: int = 0
    bytes_quarantined: int = 0
    seconds: float = 0.0
    #: All that the archive's metadata describe.
    channel_epochs: int = 0
    #: The first few sources that were skipped, emptied, and that have vanished. A dry run with
    #: `prune` names all that have vanished.
    skipped: list[str] = field(default_factory=list)
    emptied: list[str] = field(default_factory=list)
    vanished: list[str] = field(default_factory=list)
    #: In a dry run with `prune`, the sources that have changed, and whose old data may go too.
    changed: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    #: Where `report.html` is, or else why it could not be written.
    report: str | None = None
    report_failure: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ok", all(each.severity != ERROR for each in self.findings))

    @property
    def exit_status(self) -> int:
        """1 if any listed input is quarantined or failed, or the run met damage; else 0."""
        return int(not self.ok)

    def lines(self) -> Iterator[str]:
        """The summary for people, safe to print."""
        yield from map(printable, self._plan() if self.dry_run else self._result())
        fate = "moved to history" if self.keeps_history else "removed"
        if self.changed:
            count = plural(len(self.changed), "changed source")
            yield f"The old data of {count} would be {fate}, unless only grown or moved:"
            yield from (printable(f"  {source}") for source in self.changed)
        if self.dry_run and self.files_pruned:
            yield f"{plural(self.files_pruned, 'vanished source')} would be {fate}:"
            yield from (printable(f"  {source}") for source in self.vanished)
            if self.keeps_history and self.files_pending:
                yield "  Any whose content is found under a new path would stay."
        elif self.files_vanished:
            if not self.files_pruned:
                fate = "kept in the archive" if self.keeps_history else "kept; --prune removes them"
            yield printable(f"Vanished ({fate}): {_some(self.vanished, self.files_vanished)}")

    def news(self) -> str:
        """One pass of a watch, for its log."""
        return "\n".join(list(self.lines())[:-1])

    def _plan(self) -> Iterator[str]:
        yield (
            f"Would read {plural(self.files_pending, 'file')} ({format_size(self.bytes_pending)}) "
            f"for {self.dest}; {self.files_unchanged:,} unchanged."
        )

    def _result(self) -> Iterator[str]:
        counts = {name: getattr(self, f"files_{name}") for name in (*Status, "unchanged")}
        told = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        yield f"{plural(sum(counts.values()), 'file')}: {told or 'SOURCE holds none'}."
        if self.bytes_read:
            written = f", {format_size(self.bytes_written)} written" if self.bytes_written else ""
            yield (
                f"{plural(self.samples, 'sample')} in {plural(self.records, 'record')}; "
                f"{format_size(self.bytes_read)} read{written} in {self.seconds:.1f} s."
            )
        if self.files_moved:
            yield f"{plural(self.files_moved, 'file')} recognised under a new path."
        if self.channel_epochs:
            yield f"Joined with {plural(self.channel_epochs, 'channel epoch')}."
        if self.files_skipped:
            yield f"Not seismic data: {_some(self.skipped, self.files_skipped)}"
        if self.files_emptied:
            yield (
                "warning: no longer seismic data, and so no longer in the archive: "
                + _some(self.emptied, self.files_emptied)
            )
        for finding in self.findings:
            place = "" if finding.byte_offset is None else f" at byte {finding.byte_offset}"
            times = f" ({finding.count:,} times)" if finding.count > 1 else ""
            age = "" if finding.new else " [from an earlier run]"
            yield f"{finding.severity}: {finding.code}{times}: {finding.message}{age}"
            if finding.source is not None:
                yield f"  {'first in' if times else 'in'} {finding.source}{place}"
            if finding.code in _ADVISED:
                yield f"  {Code[finding.code.upper()].advice}"
        if self.report_failure:
            yield f"warning: no report was written: {self.report_failure}"
        elif self.report:
            yield f"Report: {self.report}"
        yield f"Archive: {self.dest}"


def summarise_plan(
    paths: ArchivePaths, changes: ChangeSet, prune: bool, keeps_history: bool
) -> Summary:
    """What a run would do."""
    return Summary(
        dest=public(paths.root),
        dry_run=True,
        files_pending=len(changes.pending),
        bytes_pending=sum(source.size for source in changes.pending),
        files_unchanged=len(changes.unchanged),
        files_vanished=len(changes.vanished),
        files_pruned=len(changes.vanished) if prune else 0,
        keeps_history=keeps_history,
        changed=changes.once_seismic if prune and keeps_history else [],
        vanished=changes.vanished[: None if prune else _NAMED],
    )


def summarise(
    paths: ArchivePaths, changes: ChangeSet, pruned: bool, seconds: float, news: News | None = None
) -> Summary:
    """What a run did."""
    pending = [public(source.url) for source in changes.pending] + list(changes.unreadable)
    sums = ["record_count", "sample_count", "source_size", "output_size", "bytes_quarantined"]
    files = read_table(paths, FILES, ["source", "status", "attempt_status", *sums])
    is_listed = pc.is_in(files["source"], pa.array(pending + changes.unchanged, TEXT))
    unlisted = files["source"].filter(pc.invert(is_listed)).combine_chunks()
    files = files.filter(of_sources(pending))
    problems, news = read_table(paths, PROBLEMS), news or News(PROBLEMS.from_rows())
    not_taken = pc.field("attempt_status").is_valid() | of_sources(unread_sources(problems))
    fresh = files.filter(~not_taken)
    repeats = sum(notice.code == str(Code.NOTHING_NEW) for notice in news.notices)
    failed = Counter({Status.FAILED: len(files) - len(fresh) - repeats})
    statuses = Counter(fresh["status"].to_pylist()) + failed
    records, samples, read, written, quarantined = (pc.sum(fresh[c]).as_py() or 0 for c in sums)
    skipped = fresh["source"].filter(pc.equal(fresh["status"], Status.SKIPPED.value))
    emptied = skipped.filter(pc.is_in(skipped, pa.array(changes.once_seismic, TEXT)))
    return Summary(
        dest=public(paths.root),
        files_converted=statuses[Status.CONVERTED],
        files_partial=statuses[Status.PARTIAL],
        files_failed=statuses[Status.FAILED],
        files_skipped=statuses[Status.SKIPPED],
        files_emptied=len(emptied),
        files_unchanged=len(changes.unchanged) + repeats,
        files_vanished=len(changes.vanished),
        files_pruned=len(changes.vanished) if pruned else 0,
        files_moved=changes.moved,
        keeps_history=news.keeps_history,
        records=records,
        samples=samples,
        bytes_read=read,
        bytes_written=written,
        bytes_quarantined=quarantined,
        seconds=round(seconds, 3),
        channel_epochs=len(read_table(paths, CHANNELS, ["start_time"])),
        skipped=skipped[:_NAMED].to_pylist(),
        emptied=emptied[:_NAMED].to_pylist(),
        vanished=changes.vanished[:_NAMED],
        findings=_findings(problems.filter(~pc.field("source").isin(unlisted)), news),
    )


def _findings(problems: pa.Table, news: News) -> list[Finding]:
    """A source that has lost data is an error in the run that finds it, which has its notice."""
    problems = problems.filter(pc.field("code") != str(Code.SOURCE_LACKS_DATA))
    told = (
        problem_rows(source, [Problem(Code[code.upper()], text)])
        for code, source, text in dict.fromkeys(news.notices)
    )
    notices = PROBLEMS.from_rows(chain.from_iterable(told))
    problems = problems.filter(pc.invert(pc.is_in(_identities(problems), _identities(notices))))
    is_old = pc.is_in(_identities(problems), _identities(news.earlier))
    old, new = (
        problems.filter(is_old),
        PROBLEMS.concat([notices, problems.filter(pc.invert(is_old))]),
    )
    findings = []
    for code in {*pc.unique(new["code"]).to_pylist(), *pc.unique(old["code"]).to_pylist()}:
        fresh, known = (rows.filter(pc.field("code") == code) for rows in (new, old))
        first = (fresh or known).select(["severity", "source", "byte_offset", "message"])[:1]
        counts = [pc.sum(rows["count"]).as_py() or 0 for rows in (fresh, known)]
        findings.append(
            Finding(
                code=code,
                count=sum(counts),
                new_count=counts[0],
                new=bool(fresh),
                **first.to_pylist()[0],
            )
        )
    return sorted(findings, key=lambda finding: (finding.severity, -finding.count, finding.code))


def _identities(problems: pa.Table) -> pa.Array:
    """Equal for rows that are the same finding."""
    columns = (
        problems[name].cast(TEXT).fill_null("")
        for name in ("source", "code", "byte_offset", "message")
    )
    return pc.binary_join_element_wise(*columns, "\n").combine_chunks()


def _some(names: list[str], count: int) -> str:
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return ", ".join(names) + more
