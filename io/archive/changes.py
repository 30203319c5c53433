"""What a run has to do, judged from the listing and the `files` table alone."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import pyarrow.compute as pc

from ..index.parts import read_table
from ..index.paths import ArchivePaths, Output, assign_names
from ..index.tables import FILES, Status
from ..sources.hints import Hints
from ..storage.file_info import FileInfo
from ..storage.listing import SourceListing, list_folder
from ..storage.urls import public


class IndexedSource(NamedTuple):
    """What the archive remembers of a source: columns of `files`."""

    source_size: int
    source_version: str
    status: str
    name: str
    read_with: str | None


@dataclass
class ChangeSet:
    """The listed sources, by what is to become of them."""

    #: New, changed or failed, each with its name in the archive.
    pending: list[FileInfo] = field(default_factory=list)
    #: Those of them whose rows would no longer describe their file once it is written again.
    outdated: set[str] = field(default_factory=set)
    #: Those of the outdated that held seismic data.
    once_seismic: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    #: Sources that were once under a SOURCE, and are no longer.
    vanished: list[str] = field(default_factory=list)
    #: Folders that cannot be entered and links to nothing, each with the cause.
    unreadable: dict[str, str] = field(default_factory=dict)
    #: Places that were so, and are no longer.
    readable_again: list[str] = field(default_factory=list)
    #: How pending sources were read before. Those options hold unless others are given.
    read_with: dict[str, str] = field(default_factory=dict)

    def by_read_with(self) -> dict[str | None, list[FileInfo]]:
        """The pending sources, in groups that were read alike before."""
        if not self.read_with:
            return {None: self.pending}
        groups: dict[str | None, list[FileInfo]] = {}
        for entry in self.pending:
            groups.setdefault(self.read_with.get(public(entry.url)), []).append(entry)
        return groups

    def include(self, other: "ChangeSet") -> None:
        """Count as pending the sources that were done again for another reason."""
        late = other.outdated.intersection(self.unchanged)
        self.pending += [entry for entry in other.pending if public(entry.url) in late]
        self.unchanged = [source for source in self.unchanged if source not in late]


def read_indexed(paths: ArchivePaths) -> dict[str, IndexedSource]:
    """Every source of an archive."""
    files = read_table(paths, FILES, ["source", *IndexedSource._fields])
    sources, *columns = (column.to_pylist() for column in files.columns)
    return dict(zip(sources, map(IndexedSource, *columns), strict=True))


def plan_changes(
    listing: SourceListing,
    known: Mapping[str, IndexedSource],
    *,
    hints: Hints | None = None,
    full: bool = False,
) -> ChangeSet:
    """Compare a listing with the archive. With `full`, everything is done again."""
    changes, is_stale = ChangeSet(unreadable=listing.unreadable), _staleness(hints)
    for entry in assign_names(
        listing.entries, {source: each.name for source, each in known.items()}
    ):
        source = public(entry.url)
        before = known.get(source)
        if before and not full and _is_done(entry, before) and not is_stale(before.read_with):
            changes.unchanged.append(source)
            continue
        changes.pending.append(entry)
        if before is not None:
            changes.outdated.add(source)
            if before.status in (Status.CONVERTED, Status.PARTIAL):
                changes.once_seismic.append(source)
            if before.read_with and not full:
                changes.read_with[source] = before.read_with
    for source in listing.absent(known.keys() - changes.outdated - set(changes.unchanged)):
        (changes.vanished if known[source].name else changes.readable_again).append(source)
    return changes


def dataless_sources(paths: ArchivePaths, without: Container[str] = ()) -> tuple[FileInfo, ...]:
    """The archive's copies of sources that hold metadata and no data, each named by checksum."""
    columns = ["source", "metadata_path", "metadata_checksum"]
    files = read_table(paths, FILES, [*columns, "record_count", "read_with"])
    is_empty = pc.and_(pc.equal(files["record_count"], 0), pc.is_null(files["read_with"]))
    rows = files.filter(is_empty).select(columns).drop_null().sort_by("source").to_pylist()
    listed = list_folder(paths.url(Output.METADATA.folder)) if rows else []
    copies = {f"{Output.METADATA.folder}/{entry.name}": entry for entry in listed}
    return tuple(
        replace(copies[row["metadata_path"]], name=row["metadata_checksum"])
        for row in rows
        if row["metadata_path"] in copies and row["source"] not in without
    )


def plan_rereading(
    done: ChangeSet, listing: SourceListing, known: Mapping[str, IndexedSource], hints: Hints
) -> ChangeSet:
    """The sources of a finished increment that these hints would read otherwise."""
    unchanged = set(done.unchanged)
    entries = [*done.pending, *(each for each in listing.entries if public(each.url) in unchanged)]
    again, is_stale = ChangeSet(), _staleness(hints)
    for entry in entries:
        before = known.get(source := public(entry.url))
        if before is not None and before.read_with and is_stale(before.read_with):
            again.pending.append(replace(entry, name=before.name))
            again.outdated.add(source)
            again.read_with[source] = before.read_with
    return again


def _staleness(hints: Hints | None) -> Callable[[str | None], bool]:
    """A test of a `read_with`. A million sources share a few of them."""

    @cache
    def is_stale(read_with: str | None) -> bool:
        return bool(hints and read_with and hints.recalling(read_with).as_text() != read_with)

    return is_stale


def _is_done(entry: FileInfo, before: IndexedSource) -> bool:
    same = (entry.size, entry.version) == (before.source_size, before.source_version)
    return same and before.status != Status.FAILED
