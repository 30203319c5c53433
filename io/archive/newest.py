"""Of the journal entries that a commit is given, keep what is newer than what the archive holds.

A bundle may run twice or late, so an entry may be of a version that has been overtaken. That is
judged by the source: by what lies at its URL now, and else by its own modification time. No
worker's clock has a say.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import SeedbeamError
from ..index.checksum import measure
from ..index.journal import read_entry
from ..index.lookup import files_named, read_rows
from ..index.paths import WORKSPACE, ArchivePaths, Output
from ..index.rows import output_paths, unread_sources
from ..index.tables import FILES, PROBLEMS, Row, Tables, concat_tables, without_sources
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.threads import map_concurrently
from ..storage.urls import from_public, is_local
from .results import tabulate_failures
from .transaction import Transaction

_GONE = "what was made of it was cleared away before it could be committed"


@dataclass
class Newest:
    """The rows that count, of some journal entries."""

    tables: Tables
    #: The entries, and the waiting files of the rows that do not count.
    consumed: list[str]
    #: The files of those rows that went straight to their place, each with its source's name.
    strays: dict[str, str] = field(default_factory=dict)

    def clear_away(self, paths: ArchivePaths, transaction: Transaction) -> None:
        """Have the transaction that takes the rows remove what is then of no use."""
        in_use = output_paths(files_named(paths, set(self.strays.values())))
        in_use |= output_paths(transaction.rows[FILES.name]) if self.strays else set()
        transaction.discards += [*self.consumed, *sorted(self.strays.keys() - in_use)]


class _Reading(NamedTuple):
    """A source's row of `files` in one entry."""

    entry: int
    row: Row
    url: str
    has_failed: bool


class _Choice(NamedTuple):
    taken: _Reading | None = None
    #: One that would have been taken, if its files were still there.
    lost: _Reading | None = None


def read_newest(
    paths: ArchivePaths,
    urls: Sequence[str],
    *,
    are_latest: bool = False,
    adapt: Callable[[Tables], Tables] = lambda tables: tables,
) -> Newest:
    """Read some entries, and `adapt` the rows of each.

    Those of a job's own round `are_latest`: no commit can have come between them and the listing.
    """
    entries = list(filter(None, map_concurrently(read_entry, urls, paths.root, threads=16)))
    tables, consumed = [adapt(each.tables) for each in entries], list(map(paths.path_of, urls))
    if are_latest:
        sources = (together := concat_tables(tables))[FILES.name]["source"]
        if len(sources.unique()) == len(sources):
            return Newest(together, consumed)
    readings: dict[str, list[_Reading]] = defaultdict(list)
    for number, (entry, own) in enumerate(zip(entries, tables, strict=True)):
        unread = unread_sources(own[PROBLEMS.name])
        for row in own[FILES.name].to_pylist():
            url = entry.urls.get(source := row["source"]) or from_public(source)
            readings[source].append(_Reading(number, row, url, source in unread))
    held = {row["source"]: row for row in read_rows(paths, FILES, readings).to_pylist()}
    places = (paths.root, *(own[0].url for own in readings.values()))
    choices = map_concurrently(
        lambda source: _choose(paths, readings[source], held.get(source)), readings, *places
    )
    newest, left_out, lost = Newest({}, consumed), defaultdict[int, list[str]](list), {}
    for several, choice in zip(readings.values(), choices, strict=True):
        for reading in (each for each in several if each is not choice.taken):
            if choice.taken is None or reading.entry != choice.taken.entry:
                left_out[reading.entry].append(reading.row["source"])
            _let_go(paths, reading.row, newest)
        if choice.lost:
            listed = (
                choice.lost.row[n] for n in ("source", "source_size", "source_version", "name")
            )
            lost[FileInfo(*listed)] = _GONE
    kept = [_without(own, left_out[number]) for number, own in enumerate(tables)]
    newest.tables = concat_tables([*kept, tabulate_failures(lost)] if lost else kept)
    return newest


def _choose(paths: ArchivePaths, readings: Sequence[_Reading], held: Row | None) -> _Choice:
    now = _look_at(readings[0].url)
    ranked = sorted(readings, key=lambda each: _rank(each, now), reverse=True)
    best = ranked[0]
    if held and _is_overtaken(best.row, held, now):
        return _Choice()
    for each in (each for each in ranked if _rank(each, now) == _rank(best, now)):
        if _has_its_files(paths, each.row, held, now):
            return _Choice(each)
    is_held = held is not None and _listed(held) == _listed(best.row)
    return _Choice(lost=None if is_held else best)


def _look_at(url: str) -> FileInfo | None:
    with suppress(SeedbeamError):
        return stat(url)
    return None


def _listed(row: Row) -> tuple[str, int]:
    return row["source_version"] or "", row["source_size"] or 0


def _is_current(row: Row, now: FileInfo | None) -> bool:
    """Of a file that is being appended to, less than its size may have been read."""
    version, size = _listed(row)
    return now is not None and version == now.version and (size == now.size or bool(version))


def _modified(row: Row) -> int | None:
    version = _listed(row)[0]
    return int(version) if is_local(row["source"]) and version.lstrip("-").isdecimal() else None


def _rank(reading: _Reading, now: FileInfo | None) -> tuple[int, ...]:
    row = reading.row
    return _is_current(row, now), not reading.has_failed, _modified(row) or 0, _listed(row)[1]


def _is_overtaken(new: Row, held: Row, now: FileInfo | None) -> bool:
    (version, size), (held_version, held_size) = _listed(new), _listed(held)
    if now is not None and (version, size) == (now.version, now.size):
        return False
    if version == held_version:
        return size < held_size
    if _is_current(new, now) or not held_version:
        return False
    if _is_current(held, now):
        return True
    modified, held_modified = _modified(new), _modified(held)
    if modified is not None and held_modified is not None:
        return modified < held_modified
    return now is not None  # ETags have no order. What is there now is still to come.


def _has_its_files(paths: ArchivePaths, row: Row, held: Row | None, now: FileInfo | None) -> bool:
    """One that went straight to its place may since have been replaced by a commit."""
    for output in Output:
        if not (path := row[output.path_column]):
            continue
        file, checksum = stat(paths.url_inside(path)), row[output.checksum_column]
        if file is None or (output is Output.DATA and file.size != row["output_size"]):
            return False
        is_sure = (
            _is_current(row, now) if held is None else held[output.checksum_column] == checksum
        )
        if not (path.startswith(WORKSPACE) or is_sure or measure(file).checksum == checksum):
            return False
    return True


def _let_go(paths: ArchivePaths, row: Row, newest: Newest) -> None:
    for output in Output:
        path, checksum = row[output.path_column], row[output.checksum_column]
        if path and path.startswith(WORKSPACE):
            newest.consumed.append(path)
        elif path and (file := stat(paths.url_inside(path))) and measure(file).checksum == checksum:
            newest.strays[path] = row["name"]


def _without(tables: Tables, sources: Collection[str]) -> Tables:
    return {name: without_sources(rows, sources) for name, rows in tables.items()}
