"""What a run has to do, judged from the listing and the `files` table alone."""

import json
import re
import sys
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..index.catalogue import Catalogue
from ..index.lookup import files_with_metadata, read_parts, read_rows, read_with_of_moved
from ..index.parts import read_table
from ..index.paths import HISTORY, MANIFEST, RECOVERY, WORKSPACE, ArchivePaths, Output
from ..index.tables import FILES, TEXT, UNKNOWN_SOURCE, Attempt, Row, Status
from ..index.totals import hidden_by_folders, listing_key
from ..sources.hints import Hints
from ..sources.listing import LISTED, SourceListing, as_listed, files_of, source_set
from ..spool import Spool, aligned
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, stat
from ..storage.urls import attach, public, split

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


_COLUMNS = ["source", *IndexedSource._fields]


def attempt_text(row: Row) -> str:
    """The `attempt` of a reading that is refused, from the row that it gave."""
    return json.dumps({name: row[name] for name in ("source_size", "source_version", "read_with")})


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

    def each_pending(self) -> Iterator[Pending]:
        """The pending sources, in order."""
        for rows in self.pending:
            columns = (rows[name].to_pylist() for name in Pending._fields[1:])
            yield from map(Pending, files_of(rows), *columns)

    @property
    def pending_bytes(self) -> int:
        """Their listed size."""
        return sum(pc.sum(rows["size"]).as_py() for rows in self.pending)


def read_indexed(paths: ArchivePaths) -> dict[str, IndexedSource]:
    """Every source of an archive."""
    return _by_source(read_table(paths, FILES, _COLUMNS))


def _by_source(files: pa.Table | None) -> dict[str, IndexedSource]:
    if files is None:
        return {}
    sources, *columns = (files[name].to_pylist() for name in _COLUMNS)
    return dict(zip(sources, map(IndexedSource, *columns), strict=True))


def folders_of_history(file: FileInfo) -> list[str]:
    """An archive among the sources stands for what it holds now, and not for its history."""
    if not file.name.endswith(MANIFEST) or not (place := split(public(file.url))[0]).endswith(
        f"/{MANIFEST}"
    ):
        return []
    return [f"{place.removesuffix(MANIFEST)}{name}/" for name in _OWN_FOLDERS]


def is_in_history(url: str) -> bool:
    """The same, for one file that no listing has found."""
    place, suffix = split(url)
    roots = (place[: found.start()] for found in _OWN_FOLDER.finditer(place))
    return any(stat(attach(f"{root}/{MANIFEST}", suffix)) for root in roots)


#: Tells whether what the archive holds of a source is what a job would write for it now.
IsCurrent = Callable[[FileInfo, IndexedSource], bool]


def plan_changes(
    paths: ArchivePaths, listing: SourceListing, is_current: IsCurrent, *, full: bool = False
) -> ChangeSet:
    """Compare a listing with the archive. With `full`, everything is done again."""
    held = _by_source(read_rows(paths, FILES, listing.unreadable, _COLUMNS))
    own = {source for source, each in held.items() if each.certified}
    changes = ChangeSet(
        listing, unreadable={k: v for k, v in listing.unreadable.items() if k not in own}
    )
    for listed, indexed in _side_by_side(paths, listing):
        sources = listed["source"].to_pylist()
        changes.hidden |= hidden_by_folders(listed["name"].to_pylist())
        rows = zip(
            sources,
            files_of(listed),
            listed["order"].to_pylist(),
            listed["is_excluded"].to_pylist(),
            strict=True,
        )
        for source, file, order, is_excluded in rows:
            before = indexed.get(source)
            if is_excluded:
                continue
            if before and not full and is_current(file, before):
                changes.unchanged += 1
            else:
                changes.pending.append(*as_listed(file, order), *_history_of(source, before))
        for source in indexed.keys() - set(sources):
            _note_unlisted(changes, source, indexed[source])
    for rows in listing.missing or ():
        held = _by_source(read_rows(paths, FILES, sources := rows["source"].to_pylist(), _COLUMNS))
        for source in sources:
            if source in held:
                _note_unlisted(changes, source, held[source])
            else:
                changes.never_held.append(source)
    return changes


def _history_of(source: str, before: IndexedSource | None) -> tuple[object, ...]:
    """The fields of `Pending` that follow from its row."""
    if before is None:
        return None, None, False, False
    name = None if source.startswith(UNKNOWN_SOURCE) else before.name
    was_seismic = not before.recipe and before.status in (Status.CONVERTED, Status.PARTIAL)
    return name, None if before.recipe else before.read_with, True, was_seismic


def _note_unlisted(changes: ChangeSet, source: str, row: IndexedSource) -> None:
    if row.certified or not changes.listing.would_have(row.former_source or source):
        return
    if not row.name:
        changes.readable_again.append(source)
        return
    changes.vanished.append(source)
    if not row.former_source:
        changes.deleted.append(source)


def _side_by_side(
    paths: ArchivePaths, listing: SourceListing
) -> Iterator[tuple[pa.Table, dict[str, IndexedSource]]]:
    """Batches of listed files, each with their rows of `files` and with rows of unlisted ones."""
    nothing = LISTED.empty_table()
    if listing.missing is not None:
        for rows in listing.files:
            yield rows, _by_source(read_rows(paths, FILES, rows["source"].to_pylist(), _COLUMNS))
        return
    ends = [*listing.scope.folders, *(folder + _AFTER_ALL_TEXT for folder in listing.scope.folders)]
    ends += (rows["source"][index].as_py() for rows in listing.files for index in (0, -1))
    totals = Catalogue(paths, FILES).totals() if ends else {}
    bounds = min(ends, default=""), max(ends, default="")
    numbers = [number for number, each in totals.items() if each.reaches("source", *bounds)]
    indexed = Spool(FILES.concat((), _COLUMNS).schema, ["source"])
    for rows in read_parts(paths, FILES, numbers, _COLUMNS):
        indexed.extend(rows)
    for listed, held in aligned([listing.files, indexed], ["source"]):
        yield nothing if listed is None else listed, _by_source(held)


def with_options_of_moved(paths: ArchivePaths, pending: Sequence[Pending]) -> Sequence[Pending]:
    """A source that is moved keeps its base name, size and time, and needs the same options."""
    if not has_options(paths):
        return pending
    keys = [listing_key(each.source, each.file.size, each.file.version) for each in pending]
    known = read_with_of_moved(paths, keys)
    return [
        each._replace(read_with=each.read_with or known.get(key))
        for each, key in zip(pending, keys, strict=True)
    ]


def has_options(paths: ArchivePaths) -> bool:
    """Whether any source needed options or metadata to be read."""
    return any(each.may_have("read_with") for each in Catalogue(paths, FILES).totals().values())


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
    files = files_with_metadata(paths, [*columns, "record_count", "read_with"])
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


def plan_rereading(paths: ArchivePaths, listing: SourceListing, hints: Hints) -> Iterator[Pending]:
    """The listed sources that these hints would read otherwise than they were."""
    if has_options(paths):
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
