"""What a run has to do, judged from the listing and the `files` table alone."""

import re
import sys
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..index.catalogue import Catalogue
from ..index.lookup import any_file_has, read_parts, read_with_of_moved
from ..index.paths import HISTORY, MANIFEST, RECOVERY, WORKSPACE, ArchivePaths
from ..index.tables import FILES, TEXT, UNKNOWN_SOURCE, Attempt, Status
from ..index.totals import hidden_by_folders, listing_key
from ..sources.hints import Hints
from ..sources.listing import LISTED, SourceListing, as_listed, files_of, source_set
from ..spool import Spool, aligned
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.locations import Location, public
from ..util import batched_by_size
from .indexed import COLUMNS, IndexedSource, IsCurrent, by_source, look_up, look_up_members

_PENDING = pa.schema(
    {
        **dict(zip(LISTED.names, LISTED.types, strict=True)),
        "held_name": TEXT,
        "read_with": TEXT,
        "is_held": pa.bool_(),
        "was_seismic": pa.bool_(),
    }
)
_OWN_FOLDERS = (HISTORY, RECOVERY, WORKSPACE)
_OWN_FOLDER = re.compile(f"/({'|'.join(map(re.escape, _OWN_FOLDERS))})(?=/)")
_AFTER_ALL_TEXT = chr(sys.maxunicode)
_MEMBERS_AT_ONCE = 65_536


class Pending(NamedTuple):
    """A source that is new, changed or failed."""

    file: FileInfo
    #: Its name in the archive, if it has one.
    held_name: str | None
    #: How it was read before. Those options hold unless others are given.
    read_with: str | None
    #: Whether the archive has a row for it, and whether that is of seismic data.
    is_held: bool
    was_seismic: bool

    @property
    def source(self) -> str:
        """Its key in the tables."""
        return public(self.file.url)


@dataclass
class ChangeSet:
    """The listed sources, by what is to become of them."""

    listing: SourceListing
    #: SOURCE by SOURCE, and by name.
    pending: Spool = field(default_factory=lambda: Spool(_PENDING, ["order", "name", "url"]))
    unchanged: int = 0
    #: Sources that were once under a SOURCE, and are no longer.
    vanished: Spool = field(default_factory=source_set)
    #: Those of them whose path no other file had taken.
    deleted: Spool = field(default_factory=source_set)
    #: Folders that cannot be entered and links to nothing, each with the cause.
    unreadable: dict[str, str] = field(default_factory=dict)
    #: Paths that an earlier run could not list, and that no longer fail.
    readable_again: list[str] = field(default_factory=list)
    #: Announced files that are not there, and of which the archive has no row.
    never_held: Spool = field(default_factory=source_set)
    #: Names whose output would be called as a listed folder is.
    hidden: set[str] = field(default_factory=set)
    #: Listed files of which the archive may have members.
    containers: Spool = field(default_factory=source_set)

    def each_pending(self) -> Iterator[Pending]:
        """The pending sources, in order."""
        for rows in self.pending:
            columns = (rows[name].to_pylist() for name in Pending._fields[1:])
            yield from map(Pending, files_of(rows), *columns)

    @property
    def pending_bytes(self) -> int:
        """Their listed size."""
        return sum(pc.sum(rows["size"]).as_py() for rows in self.pending)


def folders_of_history(file: FileInfo) -> list[str]:
    """An archive among the sources stands for what it holds now, and not for its history."""
    if not file.url.path.endswith(f"/{MANIFEST}"):
        return []
    folder = public(Location(file.url.path)).removesuffix(MANIFEST)
    return [f"{folder}{name}/" for name in _OWN_FOLDERS]


def is_in_history(url: Location) -> bool:
    """The same, for one file that no listing has found."""
    roots = (url.path[: found.start()] for found in _OWN_FOLDER.finditer(url.path))
    return any(stat(url.with_path(f"{root}/{MANIFEST}")) for root in roots)


def plan_changes(
    paths: ArchivePaths, listing: SourceListing, is_current: IsCurrent, *, full: bool = False
) -> ChangeSet:
    """Compare a listing with the archive. With `full`, everything is done again."""
    held = look_up(paths, listing.unreadable)
    own = {source for source, each in held.items() if each.certified}
    changes = ChangeSet(
        listing, unreadable={k: v for k, v in listing.unreadable.items() if k not in own}
    )
    has_members, containers = any_file_has(paths, "container"), source_set()
    for listed, indexed in _side_by_side(paths, listing):
        sources = listed["source"].to_pylist()
        stale = _with_stale_members(paths, sources, indexed, is_current) if has_members else ()
        _compare(changes, listed, indexed, is_current, due=set(sources) if full else stale)
        if has_members and listing.missing is not None:
            changes.containers.extend(listed)
        for source in indexed.keys() - set(sources):
            if container := indexed[source].container:
                containers.append(container)
            else:
                _note_unlisted(changes, source, indexed[source])
    for rows in listing.missing or ():
        held = look_up(paths, sources := rows["source"].to_pylist())
        for source in sources:
            if source in held:
                _note_unlisted(changes, source, held[source])
            else:
                changes.never_held.append(source)
        if has_members:
            containers.extend(rows)
    _sort_containers(paths, changes, containers)
    return changes


def _compare(
    changes: ChangeSet,
    listed: pa.Table,
    indexed: Mapping[str, IndexedSource],
    is_current: IsCurrent,
    due: Container[str],
) -> None:
    """Sort some listed files into pending and unchanged. Those that are `due` are pending."""
    changes.hidden |= hidden_by_folders(listed["name"].to_pylist())
    listed = listed.filter(pc.invert(listed["is_excluded"]))
    columns = (listed[name].to_pylist() for name in ("source", "order"))
    for file, source, order in zip(files_of(listed), *columns, strict=True):
        before = indexed.get(source)
        if before and source not in due and is_current(file, before):
            changes.unchanged += 1
        else:
            changes.pending.append(*as_listed(file, order), *_history_of(source, before))


def _with_stale_members(
    paths: ArchivePaths,
    listed: Sequence[str],
    indexed: Mapping[str, IndexedSource],
    is_current: IsCurrent,
) -> set[str]:
    """A container is read again as soon as one of its members has to be, or has no row."""
    counts = {s: count for s in listed if s in indexed and (count := indexed[s].member_count)}
    stale = set(counts)
    for some in batched_by_size(counts, counts.__getitem__, _MEMBERS_AT_ONCE):
        found = look_up_members(paths, some).items()
        stale -= {source for source, members in found if members.are_current(is_current)}
    return stale


def _sort_containers(paths: ArchivePaths, changes: ChangeSet, containers: Spool) -> None:
    """The members of those that are not listed have vanished with them."""
    if not containers:
        return
    for own, listed in aligned([containers, changes.listing.files], ["source"]):
        listed = LISTED.empty_table() if listed is None else listed
        sources = set(() if own is None else own["source"].to_pylist())
        is_out = dict(zip(*(listed[n].to_pylist() for n in ("source", "is_excluded")), strict=True))
        for source in (each for each in sources & is_out.keys() if not is_out[each]):
            changes.containers.append(source)
        for members in look_up_members(paths, sources - is_out.keys()).values():
            for source, row in (members.inside | members.former).items():
                _note_unlisted(changes, source, row)


def listed_members(paths: ArchivePaths, changes: ChangeSet, done: Spool) -> tuple[Spool, Spool]:
    """The members of the listed containers, and those of them whose container was `done`.

    Only reading a container tells which have left it. `changes` is told that they have vanished.
    """
    listed, read = source_set(), source_set()
    if not any_file_has(paths, "container"):
        return listed, read
    for step in aligned([changes.containers, done], ["source"]):
        known, new = (set(() if rows is None else rows["source"].to_pylist()) for rows in step)
        for container, members in look_up_members(paths, known | new).items():
            for source in members.inside:
                listed.append(source)
                if container in new:
                    read.append(source)
            for source, row in members.former.items() if members.are_known else ():
                _note_unlisted(changes, source, row, is_deleted=False)
    return listed, read


def _history_of(source: str, before: IndexedSource | None) -> tuple[object, ...]:
    """The fields of `Pending` that follow from its row."""
    if before is None:
        return None, None, False, False
    name = None if source.startswith(UNKNOWN_SOURCE) else before.name
    was_seismic = not before.recipe and before.status in (Status.CONVERTED, Status.PARTIAL)
    return name, None if before.recipe else before.read_with, True, was_seismic


def _note_unlisted(
    changes: ChangeSet, source: str, row: IndexedSource, *, is_deleted: bool = True
) -> None:
    if row.certified or not changes.listing.would_have(row.former_source or source):
        return
    if not row.name:
        changes.readable_again.append(source)
        return
    changes.vanished.append(source)
    if is_deleted and not row.former_source:
        changes.deleted.append(source)


def _side_by_side(
    paths: ArchivePaths, listing: SourceListing
) -> Iterator[tuple[pa.Table, dict[str, IndexedSource]]]:
    """Batches of listed files, each with their rows of `files` and with rows of unlisted ones."""
    nothing = LISTED.empty_table()
    if listing.missing is not None:
        for rows in listing.files:
            yield rows, look_up(paths, rows["source"].to_pylist())
        return
    ends = [*listing.scope.folders, *(folder + _AFTER_ALL_TEXT for folder in listing.scope.folders)]
    ends += (rows["source"][index].as_py() for rows in listing.files for index in (0, -1))
    totals = Catalogue(paths, FILES).totals() if ends else {}
    bounds = min(ends, default=""), max(ends, default="")
    numbers = [number for number, each in totals.items() if each.reaches("source", *bounds)]
    indexed = Spool(FILES.concat((), COLUMNS).schema, ["source"])
    for rows in read_parts(paths, FILES, numbers, COLUMNS):
        indexed.extend(rows)
    for listed, held in aligned([listing.files, indexed], ["source"]):
        yield nothing if listed is None else listed, by_source(held)


def with_options_of_moved(paths: ArchivePaths, pending: Sequence[Pending]) -> Sequence[Pending]:
    """A source that is moved keeps its base name, size and time, and needs the same options."""
    if not any_file_has(paths, "read_with"):
        return pending
    keys = [listing_key(each.source, each.file.size, each.file.version) for each in pending]
    known = read_with_of_moved(paths, keys)
    return [
        each._replace(read_with=each.read_with or known.get(key))
        for each, key in zip(pending, keys, strict=True)
    ]


def unchanged_with(hints: Hints, *, prune: bool = False) -> IsCurrent:
    """The test for sources that are read as they are: the same size, version and hints.

    A reading that was refused is not repeated, unless `prune` would now accept it.
    """
    is_stale = _staleness(hints)

    def is_current(file: FileInfo, before: IndexedSource) -> bool:
        if before.attempt_status == Attempt.REFUSED:
            refused = before.last_read
            if prune and refused[:2] != before[:2] and not before.certified:
                return False
            before = refused
        elif before.attempt_status or before.status == Status.FAILED:
            return False
        same = (file.size, file.version) == (before.source_size, before.source_version)
        return same and not is_stale(before.read_with)

    return is_current


def plan_rereading(paths: ArchivePaths, listing: SourceListing, hints: Hints) -> Iterator[Pending]:
    """The listed sources that these hints would read otherwise than they were."""
    if any_file_has(paths, "read_with"):
        is_stale = _staleness(hints)
        stale = plan_changes(
            paths, listing, lambda _, b: bool(b.attempt) or not is_stale(b.read_with)
        )
        yield from (each for each in stale.each_pending() if each.is_held)


def _staleness(hints: Hints) -> Callable[[str | None], bool]:
    """A test of a `read_with`. A million sources share a few of them."""

    @cache
    def is_stale(read_with: str | None) -> bool:
        return bool(read_with and hints.recalling(read_with).as_text() != read_with)

    return is_stale
