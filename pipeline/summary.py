"""What a run did, read back from the index."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from ..io.archive.changes import ChangeSet
from ..io.index.lookup import read_rows
from ..io.index.parts import read_table
from ..io.index.paths import ArchivePaths
from ..io.index.rows import unread_sources
from ..io.index.tables import CHANNELS, FILES, PROBLEMS, Status, of_sources, without_sources
from ..io.problems import ERROR, Code
from ..io.sources.listing import source_set
from ..io.spool import Spool
from ..io.storage.locations import public
from ..io.text import format_size, plural, printable
from .findings import Finding, findings_of
from .tally import Tally, by_source

_NAMED = 3
_SUMS = ("record_count", "sample_count", "source_size", "output_size", "bytes_quarantined")
#: The findings after which it is least plain what to do.
_ADVISED = {str(c) for c in (Code.SOURCE_LACKS_DATA, Code.DOUBLED_DATA, Code.DAMAGED_DAY_FILE)}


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
    #: Those of the skipped whose format is known, such as SAC. They are among the findings.
    files_of_unread_format: int = 0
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
    #: The first few sources that were skipped as not seismic data, emptied, and that have
    #: vanished. A dry run with `prune` names all that have vanished.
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
        yield from self._found()

    def _result(self) -> Iterator[str]:
        counts = {name: getattr(self, f"files_{name}") for name in (*Status, "unchanged")}
        told = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        none = (
            "none to read"
            if self.findings or self.files_pending or self.files_vanished
            else "SOURCE holds none"
        )
        yield f"{plural(sum(counts.values()), 'file')}: {told or none}."
        if self.files_pending:
            count = plural(self.files_pending, "file")
            yield f"{count} ended in an unfinished record, which is left for the next run."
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
        if others := self.files_skipped - self.files_of_unread_format:
            yield f"Not seismic data: {_some(self.skipped, others)}"
        if self.files_emptied:
            yield (
                "warning: no longer seismic data, and so no longer in the archive: "
                + _some(self.emptied, self.files_emptied)
            )
        yield from self._found()
        if self.report_failure:
            yield f"warning: no report was written: {self.report_failure}"
        elif self.report:
            yield f"Report: {self.report}"
        yield f"Archive: {self.dest}"

    def _found(self) -> Iterator[str]:
        for finding in self.findings:
            place = "" if finding.byte_offset is None else f" at byte {finding.byte_offset}"
            times = f" ({finding.count:,} times)" if finding.count > 1 else ""
            age = "" if finding.new else " [from an earlier run]"
            yield f"{finding.severity}: {finding.code}{times}: {finding.message}{age}"
            if finding.source is not None:
                yield f"  {'first in' if times else 'in'} {finding.source}{place}"
            if finding.code in _ADVISED:
                yield f"  {Code[finding.code.upper()].advice}"


def summarise_plan(changes: ChangeSet, tally: Tally, prune: bool, keeps_history: bool) -> Summary:
    """What a run would do."""
    is_told = prune and keeps_history
    vanished = sum(map(len, changes.vanished))
    return Summary(
        dest=public(tally.paths.root),
        dry_run=True,
        files_pending=sum(map(len, changes.pending)),
        bytes_pending=changes.pending_bytes,
        files_unchanged=changes.unchanged,
        files_vanished=vanished,
        files_pruned=vanished if prune else 0,
        keeps_history=keeps_history,
        changed=[each.source for each in changes.each_pending() if each.was_seismic]
        if is_told
        else [],
        vanished=list(islice(changes.vanished.values("source"), None if prune else _NAMED)),
        findings=findings_of(tally, only_told=True),
    )


def summarise(tally: Tally, seconds: float, *, pruned: bool, keeps_history: bool) -> Summary:
    """What a run did."""
    paths, counts = tally.paths, Counter[str]()
    done, vanished = Spool(tally.done.schema, ["source"], unique=True), source_set()
    for listed, tried, gone in by_source(tally.listed, tally.done, tally.vanished):
        done.extend(tried := _among(tried, listed))
        vanished.extend(_among(gone, listed, others=True))
        untried = _among(listed, tried, others=True)
        counts["unchanged"] += len(without_sources(untried, tally.unfinished))
    for source in tally.unreadable:
        done.append(source, False)
    skipped, emptied = source_set(), source_set()
    for rows in done:
        fresh = _fresh(paths, rows["source"].to_pylist(), counts)
        counts.update(fresh["status"].to_pylist())
        members = fresh.filter(pc.field("container").is_valid())
        counts.update({name: pc.sum(fresh[name]).as_py() or 0 for name in _SUMS})
        counts["source_size"] -= pc.sum(members["source_size"]).as_py() or 0
        fresh = fresh.filter(pc.field("status") == Status.SKIPPED.value)
        skipped.extend(_of_no_known_format(paths, fresh))
        emptied.extend(_among(fresh, rows.filter(rows["was_seismic"])))
    repeats = len({each.source for each in tally.notices() if each.code == str(Code.NOTHING_NEW)})
    vanished_count = sum(map(len, vanished))
    return Summary(
        dest=public(paths.root),
        files_pending=len(tally.unfinished),
        files_converted=counts[Status.CONVERTED],
        files_partial=counts[Status.PARTIAL],
        files_failed=max(counts[Status.FAILED] - repeats, 0),
        files_skipped=counts[Status.SKIPPED],
        files_of_unread_format=counts[Status.SKIPPED] - sum(map(len, skipped)),
        files_emptied=sum(map(len, emptied)),
        files_unchanged=counts["unchanged"] + repeats,
        files_vanished=vanished_count,
        files_pruned=vanished_count if pruned else 0,
        files_moved=tally.moved,
        keeps_history=keeps_history,
        records=counts["record_count"],
        samples=counts["sample_count"],
        bytes_read=counts["source_size"],
        bytes_written=counts["output_size"],
        bytes_quarantined=counts["bytes_quarantined"],
        seconds=round(seconds, 3),
        channel_epochs=len(read_table(paths, CHANNELS, ["start_time"])),
        skipped=list(islice(skipped.values("source"), _NAMED)),
        emptied=list(islice(emptied.values("source"), _NAMED)),
        vanished=list(islice(vanished.values("source"), _NAMED)),
        findings=findings_of(tally),
    )


def _fresh(paths: ArchivePaths, sources: list[str], counts: Counter[str]) -> pa.Table:
    """The rows of `files` that this run has written for some sources. The others have failed."""
    files = read_rows(
        paths, FILES, sources, ["source", "status", "attempt_status", "container", *_SUMS]
    )
    unread = unread_sources(read_rows(paths, PROBLEMS, sources, ["source", "code"]))
    fresh = files.filter(pc.field("attempt_status").is_null() & ~of_sources(unread))
    counts[Status.FAILED] += len(files) - len(fresh)
    return fresh


def _of_no_known_format(paths: ArchivePaths, skipped: pa.Table) -> pa.Table:
    problems = read_rows(paths, PROBLEMS, skipped["source"].to_pylist(), ["source", "code"])
    return _among(
        skipped, problems.filter(pc.field("code") == str(Code.UNREAD_FORMAT)), others=True
    )


def _among(rows: pa.Table, listed: pa.Table, *, others: bool = False) -> pa.Table:
    is_among = pc.is_in(rows["source"], listed["source"].combine_chunks())
    return rows.filter(pc.invert(is_among) if others else is_among)


def _some(names: list[str], count: int) -> str:
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return ", ".join(names) + more
