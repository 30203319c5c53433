"""What a run has to do, judged from the listing and the `files` table alone."""

import json
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import pyarrow.compute as pc

from ..index.parts import read_table
from ..index.paths import HISTORY, MANIFEST, RECOVERY, WORKSPACE, ArchivePaths, Output, digest
from ..index.tables import FILES, UNKNOWN_SOURCE, Attempt, Row, Status
from ..sources.hints import Hints
from ..storage.file_info import FileInfo, base_name
from ..storage.listing import SourceListing, list_folder
from ..storage.urls import public, split

#: File systems allow 255 bytes, and a file's name needs room for a suffix.
_LONGEST_NAME, _LONGEST_FOLDER = 230, 255


class IndexedSource(NamedTuple):
    """What the archive remembers of a source: columns of `files`."""

    source_size: int
    source_version: str
    status: str
    name: str
    read_with: str | None
    recipe: str | None
    certified: str | None
    attempt_status: str | None
    attempt: str | None
    former_source: str | None


def attempt_text(row: Row) -> str:
    """The `attempt` of a reading that is refused, from the row that it gave."""
    return json.dumps({name: row[name] for name in ("source_size", "source_version", "read_with")})


@dataclass
class ChangeSet:
    """The listed sources, by what is to become of them."""

    #: New, changed or failed, each with its name in the archive.
    pending: list[FileInfo] = field(default_factory=list)
    #: Those of them that the archive has a row for.
    outdated: set[str] = field(default_factory=set)
    #: Those of the outdated that held seismic data.
    once_seismic: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    #: Sources that were once under a SOURCE, and are no longer.
    vanished: list[str] = field(default_factory=list)
    #: How many of those were found again under another path.
    moved: int = 0
    #: Folders that cannot be entered and links to nothing, each with the cause.
    unreadable: dict[str, str] = field(default_factory=dict)
    #: Paths that an earlier run could not list, and that no longer fail.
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

    def only(self, sources: Container[str], *, others: bool = False) -> "ChangeSet":
        """The same, with only some of the pending sources, or with all but those."""
        return replace(
            self, pending=[e for e in self.pending if (public(e.url) in sources) != others]
        )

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


def without_history(listing: SourceListing) -> SourceListing:
    """An archive among the sources stands for what it holds now, and not for its history."""
    places = (split(file.url)[0] for file in listing.entries if file.name.endswith(MANIFEST))
    roots = [place.removesuffix(MANIFEST) for place in places if place.endswith(f"/{MANIFEST}")]
    if not (
        folders := tuple(
            f"{root}{name}/" for root in roots for name in (HISTORY, RECOVERY, WORKSPACE)
        )
    ):
        return listing
    left_out = {public(file.url) for file in listing.entries if file.url.startswith(folders)}
    entries = [file for file in listing.entries if not file.url.startswith(folders)]
    return replace(listing, entries=entries, excluded=listing.excluded | left_out)


#: Tells whether what the archive holds of a source is what a job would write for it now.
IsCurrent = Callable[[FileInfo, IndexedSource], bool]


def plan_changes(
    listing: SourceListing,
    indexed: Mapping[str, IndexedSource],
    is_current: IsCurrent,
    *,
    full: bool = False,
) -> ChangeSet:
    """Compare a listing with the archive. With `full`, everything is done again."""
    own = {source for source, each in indexed.items() if each.certified}
    changes = ChangeSet(unreadable={k: v for k, v in listing.unreadable.items() if k not in own})
    # A source that is moved keeps its base name, size and time, and needs the same options.
    hinted = {
        (base_name(source), each.source_size, each.source_version): each.read_with
        for source, each in indexed.items()
        if each.read_with and not each.recipe
    }
    for file in assign_names(listing.entries, given_names(indexed)):
        before = indexed.get(source := public(file.url))
        if before and not full and is_current(file, before):
            changes.unchanged.append(source)
            continue
        changes.pending.append(file)
        read_with = hinted.get((base_name(source), file.size, file.version)) if hinted else None
        if before is not None:
            changes.outdated.add(source)
            if before.status in (Status.CONVERTED, Status.PARTIAL):
                changes.once_seismic.append(source)
            read_with = None if before.recipe else before.read_with or read_with
        if read_with:
            changes.read_with[source] = read_with
    unlisted = indexed.keys() - changes.outdated - set(changes.unchanged) - own
    absent = set(listing.absent(indexed[source].former_source or source for source in unlisted))
    for source in sorted(s for s in unlisted if (indexed[s].former_source or s) in absent):
        (changes.vanished if indexed[source].name else changes.readable_again).append(source)
    return changes


def given_names(indexed: Mapping[str, IndexedSource]) -> dict[str, str]:
    """The names that are taken, by source. Data of unknown origin may be a new source's own."""
    return {url: each.name for url, each in indexed.items() if not url.startswith(UNKNOWN_SOURCE)}


def unchanged_with(hints: Hints, *, prune: bool = False) -> IsCurrent:
    """The test for sources that are read as they are: the same size, version and hints.

    A reading that was refused is not repeated, unless `prune` would now accept it.
    """
    is_stale = _staleness(hints)

    def is_current(file: FileInfo, before: IndexedSource) -> bool:
        if before.attempt_status == Attempt.REFUSED:
            refused = before._replace(**json.loads(before.attempt or "{}"))
            if prune and refused[:2] != before[:2] and not before.certified:
                return False
            before = refused
        elif before.attempt_status or before.status == Status.FAILED:
            return False
        same = (file.size, file.version) == (before.source_size, before.source_version)
        return same and not is_stale(before.read_with)

    return is_current


def dataless_rows(paths: ArchivePaths) -> list[Row]:
    """Some columns of `files`, for the sources that hold metadata and no data."""
    columns = ["source", "metadata_path", "metadata_checksum"]
    files = read_table(paths, FILES, [*columns, "record_count", "read_with"])
    is_empty = pc.and_(pc.equal(files["record_count"], 0), pc.is_null(files["read_with"]))
    return list(files.filter(is_empty).select(columns).drop_null().sort_by("source").to_pylist())


def dataless_sources(paths: ArchivePaths, without: Container[str] = ()) -> tuple[FileInfo, ...]:
    """The archive's copies of sources that hold metadata and no data, each named by checksum."""
    rows = dataless_rows(paths)
    listed = list_folder(paths.url(Output.METADATA.folder)) if rows else []
    copies = {f"{Output.METADATA.folder}/{entry.name}": entry for entry in listed}
    return tuple(
        replace(copies[row["metadata_path"]], name=row["metadata_checksum"])
        for row in rows
        if row["metadata_path"] in copies and row["source"] not in without
    )


def plan_rereading(
    done: ChangeSet, listing: SourceListing, indexed: Mapping[str, IndexedSource], hints: Hints
) -> ChangeSet:
    """The sources of a finished change set that these hints would read otherwise."""
    unchanged, is_stale = set(done.unchanged), _staleness(hints)
    files = [*done.pending, *(each for each in listing.entries if public(each.url) in unchanged)]
    return plan_changes(
        SourceListing((), files, {}),
        indexed,
        lambda _, b: bool(b.attempt) or not is_stale(b.read_with),
    )


def _staleness(hints: Hints) -> Callable[[str | None], bool]:
    """A test of a `read_with`. A million sources share a few of them."""

    @cache
    def is_stale(read_with: str | None) -> bool:
        return bool(read_with and hints.recalling(read_with).as_text() != read_with)

    return is_stale


def assign_names(sources: Iterable[FileInfo], given: Mapping[str, str]) -> list[FileInfo]:
    """The sources with names that no other has. Those `given` to sources earlier are kept.

    The first source keeps its relative path; another with the same gets `~` and a digest added.
    """
    sources = list(sources)
    taken = set(given.values())
    taken |= _hidden_by_folders([*taken, *(source.name for source in sources)])
    named = []
    for source in sources:
        name = given.get(public(source.url)) or free_name(source, taken)
        taken.add(name)
        named.append(source if name == source.name else replace(source, name=name))
    return named


def free_name(source: FileInfo, taken: Container[str]) -> str:
    """The name of a source, changed only if it is taken or too long for a disk."""
    if source.name not in taken and len(source.name.encode()) <= _LONGEST_NAME:
        return source.name
    *folders, base = source.name.split("/")
    folders = [
        folder if len(folder.encode()) <= _LONGEST_FOLDER else marked(folder, folder)
        for folder in folders
    ]
    if len(base.encode()) > _LONGEST_NAME or "/".join([*folders, base]) in taken:
        base = marked(base, public(source.url))
    return "/".join([*folders, base])


def marked(part: str, identity: str) -> str:
    """The name of a file or folder with `~` and a digest added, and short enough for a disk."""
    return f"{part.encode()[: _LONGEST_NAME - 9].decode(errors='ignore')}~{digest(identity)[:8]}"


def _hidden_by_folders(names: Iterable[str]) -> set[str]:
    """Names whose output would be called as a folder is: `a` beside `a.mseed3/b`."""
    as_output = re.compile("|".join(f"{re.escape(output.suffix)}/" for output in Output))
    return {
        name[: found.start()]
        for name in filter(as_output.search, names)
        for found in as_output.finditer(name)
    }
