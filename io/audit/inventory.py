"""What an archive should hold, from its index, beside what it does hold."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.settings import ArchiveSettings, IndexSettings, MigrateSettings, ReprocessSettings
from ..errors import UsageError
from ..index.journal import list_entries
from ..index.mirror import mirror_path, mirrored_numbers
from ..index.parts import part_path, source_part_numbers
from ..index.paths import LEDGERS, WORKSPACE, ArchivePaths, Output, digest, ledger_path
from ..index.rows import is_certified, unread_sources
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    PROBLEMS,
    TEXT,
    UNKNOWN_SOURCE,
    Row,
    Status,
    Table,
    of_sources,
)
from ..problems import Code
from ..sds.plan import has_pending_days
from ..sources.splits import partition
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.locations import as_url
from ..text import plural
from .checklist import FileChecklist
from .results import AuditResult

_PARTS_OF_A_ROUND = 8


class Stored(NamedTuple):
    """A file that the index vouches for. One that was indexed in place has yet to be looked for."""

    path: str
    entry: FileInfo | None
    #: None for a file that has an embedded checksum.
    checksum: str | None
    source: str | None = None
    #: For a file of records, what `files` or `days` says of it.
    row: Row | None = None

    @property
    def size(self) -> int:
        """Its bytes."""
        return self.entry.size if self.entry else (self.row or {}).get("source_size") or 0


class Candidate(NamedTuple):
    """A listed file that is to be certified, and its row of `files`."""

    file: FileInfo
    row: Row
    #: For a tar or zip file, the rows of its members.
    members: Sequence[Row] = ()

    @property
    def sources(self) -> list[str]:
        """Its own key in the tables, and those of its members."""
        return [row["source"] for row in (self.row, *self.members)]


@dataclass
class VerifyTask:
    """A work item."""

    files: list[Stored] = field(default_factory=list)
    #: The rows of `extents` for those files, unless they are lost.
    extents: pa.Table | None = None
    #: The rows of `files` whose sources are to be compared with the data.
    sources: list[Row] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)

    @property
    def key(self) -> str:
        """Stands for it among the results."""
        rows = [*self.sources, *(each.row for each in self.candidates)]
        return digest(*(file.path for file in self.files), "", *(str(r["source"]) for r in rows))

    @property
    def size(self) -> int:
        """The bytes by which its progress is told."""
        sources = [*map(source_size, self.sources), *(each.file.size for each in self.candidates)]
        return sum(file.size for file in self.files) + sum(sources)


def source_size(row: Row) -> int:
    """The listed bytes of a source."""
    return int(row["source_size"] or 0)


class Inventory:
    """Reads the index part by part. Once `rounds` is spent, `result` has what needs no worker."""

    def __init__(
        self, paths: ArchivePaths, *, sources: bool = False, candidates: Sequence[Candidate] = ()
    ) -> None:
        """With `candidates`, no file is reread unless it holds something of them."""
        self.result = AuditResult()
        self._unplanned = {each.row["source"]: each for each in candidates}
        self._only = {source for each in candidates for source in each.sources} or None
        self._paths, self._checklist = paths, FileChecklist(paths, self.result)
        self.settings: ArchiveSettings | None = self._checklist.settings()
        self._in_place = isinstance(self.settings, IndexSettings)
        self._by_day = self.settings is not None and DAYS in self.settings.strategy.listed_in
        # An index in place is checked against its sources in any case.
        self._compares = sources and not self._in_place
        if self._compares and isinstance(self.settings, ReprocessSettings):
            raise UsageError("`seedbeam reprocess` changes samples: leave out --sources")

    def rounds(self, workers: int) -> Iterator[list[VerifyTask]]:
        """The work items for a few parts of the index at a time."""
        if self.settings is None:
            return
        paths = self._paths
        if (
            stat(paths.transaction)
            or stat(paths.repairing)
            or list_entries(paths)
            or has_pending_days(paths)
        ):
            message = "A job is running here, or was cut short. Verify once it has been finished."
            self.result.note(Code.UNINDEXED_OBJECT, WORKSPACE, message)
        numbers = sorted({*source_part_numbers(paths), *mirrored_numbers(paths)})
        others = [Stored(*file) for file in self._checklist.metadata_files()]
        if self._only is None:
            others += (Stored(*file) for file in self._checklist.history_files())
        if not self._by_day:
            self._checklist.rows(DAYS, 0)
        # The rows of one day file may lie in any part, so all are taken together.
        groups = [numbers] if self._by_day else [[number] for number in numbers]
        for first in range(0, len(groups), _PARTS_OF_A_ROUND):
            tasks = []
            for together in groups[first : first + _PARTS_OF_A_ROUND]:
                tasks += self._plan(together, others, workers)
                others = []
            if tasks:
                yield tasks
        self._checklist.note_the_rest()

    def _plan(self, numbers: list[int], stored: list[Stored], workers: int) -> list[VerifyTask]:
        files, extents, problems = (self._rows(t, numbers) for t in (FILES, EXTENTS, PROBLEMS))
        if files is None:
            self._checklist.ignore(*(output.folder for output in Output))
            files, extents = FILES.from_rows(), None
        unread = unread_sources(problems) if problems else set()
        sources, candidates = [], []
        for row in files.to_pylist():
            finished = self._note_status(row, unread)
            stored += self._files_of(row, finished)
            if candidate := self._unplanned.pop(row["source"], None):
                candidates.append(candidate)
            if row["member_count"] is not None:
                continue  # Its members are compared.
            if self._compares and finished and _has_source(row):
                sources.append(row)
            elif self._compares:
                self.result.counts["sources_not_compared"] += 1
        holders, shared = files["path"], set[str]()
        if self._in_place:
            urls = map(as_url, files["source"].drop_null().to_pylist())
            holders = pa.chunked_array([list(urls)], TEXT)
        if self._by_day:
            if (days := self._rows(DAYS, numbers)) is None:
                self._checklist.ignore(Output.DATA.folder, LEDGERS, mirror_path(LEDGERS))
                days, extents = DAYS.from_rows(), None
            else:
                self._note_losses(files, days)
            stored += self._day_files(days)
            holders, shared = days["path"], day_files_of(days, self._only or ())
        if self._only is not None:
            stored = [file for file in stored if file.source in self._only or file.path in shared]
        tasks = _partition(VerifyTask(stored, None, sources, candidates), workers)
        if extents is not None:
            self._note_strays(extents, holders, numbers[0])
            _share_extents(extents, tasks)
        return tasks

    def _rows(self, table: Table, numbers: list[int]) -> pa.Table | None:
        parts = [self._checklist.rows(table, number) for number in numbers]
        return None if any(part is None for part in parts) else pa.concat_tables(parts)

    def _note_status(self, row: Row, unread: set[str]) -> bool:
        """False if the source was not done to its end."""
        source, status = row["source"], row["status"]
        self.result.counts["sources"] += 1
        self.result.counts["sources_certified"] += is_certified(row)
        has_output = row["record_count"] != 0 or row["metadata_path"]
        if status == Status.FAILED and (has_output or source in unread):
            self.result.note(Code.UNFINISHED_SOURCE, str(source), source=source)
            return False
        if not isinstance(self.settings, MigrateSettings):
            return True  # Only a migration stands in for its sources.
        if status == Status.SKIPPED and row["content_size"] and not row["residue_path"]:
            self.result.note(Code.NOT_KEPT, str(source), source=source)
        elif status in (Status.PARTIAL, Status.FAILED):
            self.result.note(Code.PARTLY_CONVERTED, str(source), source=source)
        return True

    def _files_of(self, row: Row, finished: bool) -> Iterator[Stored]:
        source = row["source"]
        has_content = row["status"] != Status.SKIPPED and row["member_count"] is None
        if self._in_place and finished and source and has_content:
            yield Stored(as_url(source), None, row["source_checksum"], source, row)
        for output in Output:
            if (path := row[output.path_column]) and (
                entry := self._checklist.expect(path, source)
            ):
                if not row[output.checksum_column]:
                    message = "It lacks records that its residue or the old index had."
                    self.result.note(Code.CHANGED_OBJECT, path, message, source=source)
                    continue
                counted = row if output is Output.DATA and finished else None
                yield Stored(path, entry, row[output.checksum_column], source, counted)

    def _day_files(self, days: pa.Table) -> Iterator[Stored]:
        # Format 1 set damaged day files aside there.
        self._checklist.ignore(f"{Output.QUARANTINE.folder}/{Output.DATA.folder}")
        rows = days.select(["path", "size", "checksum"]).drop_null().to_pylist()
        for path, row in {row["path"]: row for row in rows}.items():
            if entry := self._checklist.expect(path):
                yield Stored(path, entry, row["checksum"], row={"output_size": row["size"]})
            ledger = ledger_path(path)
            for each in (ledger, mirror_path(ledger))[: 1 + self._checklist.has_mirrors]:
                if entry := self._checklist.expect(each):
                    yield Stored(each, entry, None)

    def _note_losses(self, files: pa.Table, days: pa.Table) -> None:
        """Records that damage has taken from a source, now or when an earlier job met it."""
        lost = days.filter(pc.field("checksum").is_null()).to_pylist()
        for day in lost:
            self.result.note(Code.DAMAGED_DAY_FILE, day["path"], source=day["source"])
        kept = [ledger_path(day["path"]) for day in lost]
        self._checklist.tolerate(*kept, *map(mirror_path, kept))
        sums = days.group_by("source").aggregate([("sample_count", "sum")]).to_pylist()
        have = Counter({each["source"]: each["sample_count_sum"] or 0 for each in sums})
        rows = files.select(["source", "sample_count"]).drop_null().to_pylist()
        short = Counter({row["source"]: row["sample_count"] for row in rows}) - have
        for day in lost:
            del short[day["source"]]
        # Records of unknown origin may be any source's, unless they are what damage has left.
        is_unknown = pc.starts_with(pc.field("source"), UNKNOWN_SOURCE)
        is_whole = ~pc.field("path").isin(pa.array([day["path"] for day in lost], TEXT))
        unknown = pc.sum(days.filter(is_unknown & is_whole)["sample_count"]).as_py() or 0
        for source in short if short.total() > unknown else ():
            message = f"The day files lack {plural(short[source], 'sample')} of it."
            self.result.note(Code.DAMAGED_DAY_FILE, source, message, source=source)

    def _note_strays(self, extents: pa.Table, holders: pa.ChunkedArray, number: int) -> None:
        known = pc.is_in(extents["path"], holders.combine_chunks())
        for path in pc.unique(extents["path"].filter(pc.invert(known))).to_pylist():
            message = f"It has extents in {path}, which is not a file of the archive."
            self.result.note(Code.INDEX_MISMATCH, part_path(EXTENTS, number), message)


def day_files_of(days: pa.Table, sources: Collection[str]) -> set[str]:
    """The day files in which some sources have a part, and their ledgers."""
    own = days.filter(of_sources(sources))["path"].to_pylist()
    return {*own, *map(ledger_path, own)}


def _has_source(row: Row) -> bool:
    """Whether a file is expected at its source, with the content that the archive holds."""
    is_unknown = str(row["source"]).startswith(UNKNOWN_SOURCE)
    return not (is_certified(row) or row["former_source"] or is_unknown)


def _partition(whole: VerifyTask, workers: int) -> list[VerifyTask]:
    """One worker reads a source beside its files in the archive, and all of a container."""
    groups: dict[object, VerifyTask] = defaultdict(VerifyTask)
    owners = {row["source"]: row["container"] or row["source"] for row in whole.sources}
    for row in whole.sources:
        groups[owners[row["source"]]].sources.append(row)
    for candidate in whole.candidates:
        owners |= dict.fromkeys(candidate.sources, candidate.row["source"])
        groups[candidate.row["source"]].candidates.append(candidate)
    for file in whole.files:
        container = not file.entry and (file.row or {}).get("container")
        groups[container or owners.get(file.source) or len(groups)].files.append(file)
    units = list(groups.values())
    return [
        VerifyTask(
            files=[file for index in item for file in units[index].files],
            sources=[row for index in item for row in units[index].sources],
            candidates=[each for index in item for each in units[index].candidates],
        )
        for item in partition([unit.size for unit in units], workers)
    ]


def _share_extents(extents: pa.Table, tasks: list[VerifyTask]) -> None:
    source_numbers = {
        file.path: n for n, task in enumerate(tasks) for file in task.files if file.row
    }
    place = pc.index_in(extents["path"], pa.array(source_numbers, TEXT))
    owner = pa.array(source_numbers.values(), pa.int32()).take(place).fill_null(-1).to_numpy()
    order = np.argsort(owner, kind="stable")
    bounds = owner[order].searchsorted(np.arange(len(tasks) + 1))
    for task, (start, stop) in zip(tasks, pairwise(bounds), strict=True):
        task.extents = extents.take(order[start:stop])
