"""Collect the changes that one commit makes to the sources of a migrated archive."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.growth import continues
from ..archive.history import HistoryEntry, Reason
from ..archive.locating import locate
from ..archive.names import marked
from ..archive.settings import MigrateSettings
from ..archive.transaction import Decision
from ..index.lookup import files_named, read_rows
from ..index.paths import HISTORY, WORKSPACE, ArchivePaths, Output, digest
from ..index.rows import as_dicts, holds_anything, mapped, output_paths, problem_rows
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    NO_ATTEMPT,
    PROBLEMS,
    Attempt,
    Row,
    Tables,
    of_sources,
    without_sources,
)
from ..problems import Code, Problem
from ..sds.reading import SourceRecords
from ..storage.file_info import FileInfo, base_name_of
from ..storage.listing import existing, stat
from ..storage.threads import map_concurrently
from ..storage.writing import concatenate, duplicate
from .verdicts import Version, is_damaged

#: The findings about a source's last reading. The others are about what is held.
OF_ATTEMPTS = [
    str(c) for c in (Code.UNREADABLE_SOURCE, Code.SOURCE_CHANGED, Code.SOURCE_LACKS_DATA)
]
_MARK = re.compile(r"~[0-9a-f]{8}\Z")


class ChangeBuilder:
    """Collects changes to the sources of an archive, and makes a `Decision` of them."""

    def __init__(self, paths: ArchivePaths, settings: MigrateSettings) -> None:
        self.paths, self.settings, self.decision = paths, settings, Decision()
        #: Whether a name is in use, as far as that has been looked up or decided.
        self._is_taken: dict[str, bool] = {}
        self._new_keys: set[str] = set()
        self._rows: dict[str, Row] = {}
        self._problems: list[Row] = []
        #: Sources that keep their findings, each with the `source` that it is to have.
        self._staying: dict[str, str] = {}
        self._withdrawn: list[HistoryEntry] = []
        #: Files to remove unless a row names them, and those to remove in any case.
        self._unused: set[str] = set()
        self._usurping: set[str] = set()

    def rows_of(self, sources: Collection[str]) -> list[Row]:
        """Rows of `files` as they were."""
        return list(read_rows(self.paths, FILES, sources).to_pylist())

    def holders_of(self, names: Collection[str]) -> pa.Table:
        """The rows of `files` that had some names. Asking for many at once is much the quicker."""
        holders = files_named(self.paths, names)
        self.reserve(holders["name"].to_pylist())
        self._is_taken |= {name: False for name in names if name not in self._is_taken}
        return holders

    def reserve(self, names: Iterable[str]) -> None:
        """Keep some names from the versions that are added."""
        self._is_taken |= dict.fromkeys(names, True)

    def versions(self, rows: Sequence[Row]) -> Iterator[Version]:
        """What the archive holds for some rows. Records are gathered from the day files."""
        if not self.settings.strategy.regroups:
            return map_concurrently(self.look_up, rows, self.paths.root)
        days = read_rows(self.paths, DAYS, [row["source"] for row in rows])
        gathered = partial(self._gathered, SourceRecords(self.paths, days))
        return map_concurrently(gathered, rows, self.paths.root)

    def look_up(self, row: Row) -> Version:
        """The files that a row names, as far as they are there."""
        named = {output: path for output in Output if (path := row[output.path_column])}
        found = {output: stat(self.paths.url_inside(path)) for output, path in named.items()}
        files = {o: replace(file, name=named[o]) for o, file in found.items() if file}
        is_cut = Output.DATA in files and files[Output.DATA].size != row["output_size"]
        is_whole = len(files) == len(named) and not is_cut
        return Version(row, files, is_whole, locate(self.paths, row["source"]))

    def together(self, container: Row, members: pa.Table) -> Version:
        """A container with the records of all its members in one file, for a comparison."""
        parts = [self.paths.url(path) for path in members["path"].drop_null().to_pylist()]
        self._unused.add(place := self.paths.pending_path())
        concatenate(parts, url := self.paths.url(place), self.paths.staging)
        return Version(container, {Output.DATA: existing(url)} if parts else {})

    def add(self, new: Version, heir_of: Version | None = None) -> None:
        """Put a version into the index: under a name of its own, or in the place of an old one."""
        row = new.row | {"name": self._name_for(new, heir_of)}
        if row["source_name"] == row["name"] or not row["name"]:
            row["source_name"] = None
        for output, file in new.files.items():
            self._unused.add(file.name)
            if output is Output.DATA and self.settings.strategy.regroups:
                row[output.path_column] = row[output.checksum_column] = None
            else:
                row[output.path_column] = path = output.path(row["name"])
                self._place(
                    file, path, output, is_heir=bool(heir_of and heir_of.row[output.path_column])
                )
        if heir_of and heir_of.source != new.source:
            self.decision.successors[new.source] = heir_of.source
        self._rows[new.source] = row

    def drop(self, old: Version) -> None:
        """Take a version out of the index, and its files out of the archive."""
        self.decision.dropped.append(old.source)
        self._unused.update(file.name for file in old.files.values())

    def withdraw(self, old: Version, reason: Reason) -> HistoryEntry:
        """`drop`, with a copy in history. Of a version that is mended, only the damage is kept."""
        entry = HistoryEntry.new(old.row["former_source"] or old.source, reason)
        if reason is not Reason.UNINDEXED:
            entry.rows[FILES.name] = [old.row]
            self._withdrawn.append(entry)
        places = {
            output.path(old.row["name"]): file.name
            for output, file in old.files.items()
            if reason is not Reason.DAMAGED or is_damaged(old, output)
        }
        self.decision.withdraw(entry, places)
        self.drop(old)
        return entry

    def keep(self, late: Version) -> HistoryEntry:
        """Copy a version that the index has never had to history, as if it had been replaced."""
        places = {output: output.path(late.row["name"]) for output in late.files}
        row = late.row | {output.path_column: path for output, path in places.items()}
        if self.settings.strategy.regroups:
            row[Output.DATA.path_column] = row[Output.DATA.checksum_column] = None
        entry = HistoryEntry.new(late.source, Reason.REPLACED)
        entry.rows[FILES.name] = [row]
        self.decision.withdraw(entry, {path: late.files[o].name for o, path in places.items()})
        return entry

    def detach(self, old: Version) -> str:
        """Keep a version in the index under another `source`, which is returned."""
        key = self.decision.renamed[old.source] = self._staying[old.source] = self.free_key(old.row)
        self.decision.successors[key] = old.source
        self._rows[key] = old.row | {"source": key, "former_source": old.source} | NO_ATTEMPT
        return key

    def note_attempt(self, row: Row, status: Attempt, attempt: str | None = None) -> None:
        """Keep what a source has, and record that its last reading gave something else."""
        self._staying[row["source"]] = row["source"]
        self._rows[row["source"]] = row | {"attempt_status": status.value, "attempt": attempt}

    def discard(self, new: Version) -> None:
        """Remove the files of a version that is not taken."""
        self._unused.update(file.name for file in new.files.values())

    def vacate(self, path: str) -> None:
        """Note that a new file lies where a row expects one that had gone missing."""
        self._usurping.add(path)

    def report(self, source: str, problem: Problem) -> None:
        """Add a row to `problems`."""
        self._problems += problem_rows(source, [problem])

    def has_source(self, source: str) -> bool:
        """Whether a `source` is in use."""
        return source in self._new_keys or bool(self.rows_of([source]))

    def free_key(self, row: Row) -> str:
        """A `source` for a version whose own belongs to another."""
        source = row["former_source"] or row["source"]
        keys = (f"{source}~{digest(row['name'], str(number))[:8]}" for number in count())
        self._new_keys.add(key := next(key for key in keys if not self.has_source(key)))
        return key

    def decide(self, new: Tables, as_they_are: pa.Table | None = None) -> Decision:
        """Finish, given the findings and extents that came with the versions that were added.

        `as_they_are` are more rows for `files`, which needed no decision.
        """
        decision = self.decision
        files = FILES.concat(
            [FILES.from_rows(self._rows.values()), *[as_they_are] * (as_they_are is not None)]
        )
        sources = {*files["source"].to_pylist(), *decision.dropped, *decision.renamed}
        decision.set_rows(FILES, sources, files)
        kept = read_rows(self.paths, PROBLEMS, self._staying)
        kept = mapped(kept.filter(~pc.field("code").isin(OF_ATTEMPTS)), "source", self._staying)
        problems = [kept, new[PROBLEMS.name], PROBLEMS.from_rows(self._problems)]
        decision.set_rows(PROBLEMS, sources, PROBLEMS.concat(problems))
        unchanged = {source for source, key in self._staying.items() if source == key}
        extents = without_sources(new[EXTENTS.name], unchanged)
        places = {source: row["path"] for source, row in self._rows.items() if row["path"]}
        decision.set_rows(EXTENTS, sources - unchanged, mapped(extents, "path", places, "source"))
        self._add_rows_to_history()
        if self._unused:
            names = {output.name_of(path) for path in self._unused for output in Output}
            others = without_sources(files_named(self.paths, list(filter(None, names))), sources)
            in_use = output_paths(others) | output_paths(files)
            usurped = self._usurping - output_paths(
                files.filter(~of_sources(self._staying.values()))
            )
            decision.discards += sorted((self._unused - in_use) | usurped)
        return decision

    def _gathered(self, records: SourceRecords, row: Row) -> Version:
        version = self.look_up(row)
        if not row["record_count"]:
            return version
        place, samples = records.gather(row["source"])
        self._unused.add(place)
        file = replace(existing(self.paths.url(place)), name=place)
        is_whole = version.is_whole and samples >= version.sample_count and file.size > 0
        return Version(row, version.files | ({Output.DATA: file} if file.size else {}), is_whole)

    def _name_for(self, new: Version, heir_of: Version | None) -> str:
        """A name under which nothing lies is not kept, as another may now hold its place."""
        if heir_of is None:
            return self._free_name(new)
        is_unused = heir_of.source == new.source and not holds_anything(heir_of.row)
        is_renamed = is_unused and new.row["name"] not in ("", heir_of.row["name"])
        return self._free_name(new) if is_renamed else str(heir_of.row["name"])

    def _free_name(self, new: Version) -> str:
        if not (name := new.row["name"]):
            return ""  # It could not even be listed.
        folder, slash, base = name.rpartition("/")
        stem = base if base == base_name_of(new.source) else _MARK.sub("", base)
        marks = (folder + slash + marked(stem, f"{new.source} {number}") for number in count())
        self.reserve([name := next(filter(self._is_free, chain([name], marks)))])
        return str(name)

    def _is_free(self, name: str) -> bool:
        if name not in self._is_taken:
            self.holders_of([name])
        return not self._is_taken[name]

    def _place(self, file: FileInfo, path: str, output: Output, *, is_heir: bool) -> None:
        """Have a file put at a path. Whatever else is there must be its forerunner, or is kept."""
        if file.name == path:
            return
        there = stat(self.paths.url(path))
        goes_on = there is None or continues(file, there)
        if there and goes_on and there.size == file.size:
            return
        if not (goes_on or is_heir):
            self.decision.set_aside(Reason.UNINDEXED, path)
        place = file.name
        if not place.startswith((WORKSPACE, HISTORY)):  # This very commit may overwrite it.
            self._unused.add(place := self.paths.pending_path())
            duplicate(file.url, self.paths.url(place), self.paths.staging)
        moves_records = output is Output.DATA and is_heir and not (there and goes_on)
        (self.decision.swaps if moves_records else self.decision.additions)[path] = place

    def _add_rows_to_history(self) -> None:
        entries = {entry.rows[FILES.name][0]["source"]: entry for entry in self._withdrawn}
        for table in (EXTENTS, PROBLEMS, DAYS):
            for row in as_dicts(read_rows(self.paths, table, entries)):
                entries[row["source"]].rows.setdefault(table.name, []).append(row)
