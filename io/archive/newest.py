"""Of the journal entries that a commit is given, keep what is newer than what the archive holds.

A bundle may run twice or late, so an entry may be of a version that has been overtaken. That is
judged by the source: by what lies at its URL now, and else by its own modification time. No
worker's clock has a say.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import SeedbeamError
from ..index.checksum import measure
from ..index.journal import may_be_unflushed, read_entry
from ..index.lookup import files_like, files_named, names_in_use, read_rows
from ..index.paths import WORKSPACE, ArchivePaths, Output, time_in_name
from ..index.rows import holds_anything, output_paths, unread_sources
from ..index.tables import FILES, PROBLEMS, Row, Tables, concat_tables, without_sources
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.locations import Location, is_local, parse_public, public
from ..storage.threads import map_concurrently
from ..times import DAY
from .history import read_history
from .locating import locate
from .results import tabulate_failures
from .transaction import Transaction

_GONE = "what was made of it was cleared away before it could be committed"


class Overtaken(NamedTuple):
    """A version that came too late, with all its files, and the `source` of the one that won."""

    row: Row
    by: str


@dataclass
class Newest:
    """The rows that count, of some journal entries."""

    tables: Tables
    #: The entries, and the waiting files of the rows that do not count.
    consumed: list[str]
    #: The files of those rows that went straight to their place, each with its source's name.
    strays: dict[str, str] = field(default_factory=dict)
    #: Those of the rows that may have samples which the archive lacks.
    overtaken: list[Overtaken] = field(default_factory=list)

    def clear_away(self, paths: ArchivePaths, transaction: Transaction) -> None:
        """Have the transaction that takes the rows remove what is then of no use."""
        in_use = output_paths(files_named(paths, set(self.strays.values())))
        in_use |= output_paths(transaction.rows[FILES.name]) if self.strays else set()
        transaction.discards += [*self.consumed, *sorted(self.strays.keys() - in_use)]


class _Reading(NamedTuple):
    """A source's row of `files` in one entry."""

    entry: int
    row: Row
    #: Where its version can be looked up: a member has that of its container.
    url: Location
    follows: str | None
    has_failed: bool
    #: Whether nothing but their checksums can tell that its files are its own, and whole.
    is_in_doubt: bool


def versions_held(paths: ArchivePaths, sources: Iterable[FileInfo]) -> dict[str, str]:
    """What the index has of remote sources that are about to be read, for their journal entry.

    ETags have no order, but a version that can still be read is no older than one that is held.
    """
    remote = [public(file.url) for file in sources if not is_local(file.url)]
    held = read_rows(paths, FILES, remote, ["source", "source_version"]).drop_null()
    return dict(zip(*(column.to_pylist() for column in held.columns), strict=True))


def read_newest(
    paths: ArchivePaths,
    files: Sequence[FileInfo],
    *,
    are_latest: bool = False,
    adapt: Callable[[Tables], Tables] = lambda tables: tables,
) -> Newest:
    """Read some entries, and `adapt` the rows of each.

    Those of a job's own round `are_latest`: no commit can have come between them and the listing.
    """
    urls = [file.url for file in files]
    read = zip(files, map_concurrently(read_entry, urls, paths.root, threads=16), strict=True)
    entries = [(file, entry) for file, entry in read if entry]
    tables, consumed = [adapt(each.tables) for _, each in entries], list(map(paths.path_of, urls))
    sources = (together := concat_tables(tables))[FILES.name]["source"]
    if are_latest and len(sources.unique()) == len(sources):
        return Newest(together, consumed)
    holders = names_in_use(paths, set(together[FILES.name]["name"].to_pylist()))
    readings: dict[str, list[_Reading]] = defaultdict(list)
    for number, ((file, entry), own) in enumerate(zip(entries, tables, strict=True)):
        unread, is_old = unread_sources(own[PROBLEMS.name]), may_be_unflushed(file)
        for row in own[FILES.name].to_pylist():
            source, listed = row["source"], row["container"] or row["source"]
            url = (
                Location.parse(known)
                if (known := entry.urls.get(listed))
                else locate(paths, listed)
            )
            doubt = is_old or holders.get(row["name"], source) != source
            readings[source].append(
                _Reading(number, row, url, entry.follows.get(source), source in unread, doubt)
            )
    since = min((time_in_name(file.name) for file, _ in entries), default=0) - DAY
    chooser = _Chooser(paths, readings, Newest({}, consumed), since)
    taken = chooser.choose()
    kept = [
        _without(own, [s for s in own[FILES.name]["source"].to_pylist() if taken.get(s) != number])
        for number, own in enumerate(tables)
    ]
    failures = [tabulate_failures(chooser.lost)] if chooser.lost else []
    chooser.newest.tables = concat_tables([*kept, *failures])
    return chooser.newest


class _Chooser:
    """Takes at most one reading of each source."""

    def __init__(
        self, paths: ArchivePaths, readings: dict[str, list[_Reading]], newest: Newest, since: int
    ) -> None:
        self._paths, self._readings, self.newest = paths, readings, newest
        self._places = (paths.root, *(own[0].url for own in readings.values()))
        self._held = {row["source"]: row for row in read_rows(paths, FILES, readings).to_pylist()}
        urls = list({own[0].url for own in readings.values()})
        found = dict(zip(urls, map_concurrently(_look_at, urls, *self._places), strict=True))
        self._now = {source: found[own[0].url] for source, own in readings.items()}
        #: Sources whose newest reading has lost its files, each with that cause.
        self.lost: dict[FileInfo, str] = {}
        # A source that is neither held nor there may have been pruned, or found under a new path.
        gone = [own[0].row for s, own in readings.items() if not (self._now[s] or s in self._held)]
        self._twins = {
            _content(r): r["source"] for r in files_like(paths, FILES.from_rows(gone)).to_pylist()
        }
        self._since = since
        self._withdrawn: set[tuple[object, ...]] | None = None

    def choose(self) -> dict[str, int]:
        """For each source that has one, the entry whose rows count."""
        chosen = map_concurrently(self._choose, self._readings, *self._places)
        return {each.row["source"]: each.entry for each in chosen if each}

    def _choose(self, source: str) -> _Reading | None:
        held, now = self._held.get(source), self._now[source]
        ranked = sorted(self._readings[source], key=lambda each: _rank(each, now), reverse=True)
        best, winner, taken = ranked[0], source, None
        if held is not None:
            is_due = not _is_overtaken(best, held, now)
        elif now is None:
            winner = self._twins.get(_content(best.row), source)
            is_due = winner == source and not self._was_withdrawn(best.row)
        else:
            is_due = True
        if is_due:
            alike = (each for each in ranked if _rank(each, now) == _rank(best, now))
            taken = next((each for each in alike if self._has_its_files(each)), None)
            if taken is None and not (held and _listed(held) == _listed(best.row)):
                listed = (best.row[n] for n in ("source_size", "source_version", "name"))
                self.lost[FileInfo(parse_public(source), *listed)] = _GONE
        kept = {_content(taken.row)} if taken else set()
        for each in (each for each in ranked if each is not taken):
            self._let_go(each.row)
            is_news = holds_anything(each.row) and _content(each.row) not in kept
            is_news = is_news and not (held and _identity(held) == _identity(each.row))
            if (
                is_news
                and not self._was_withdrawn(each.row)
                and self._has_its_files(each._replace(is_in_doubt=True))
            ):
                self.newest.overtaken.append(Overtaken(each.row, winner))
                kept.add(_content(each.row))
        return taken

    def _was_withdrawn(self, row: Row) -> bool:
        """The time of the entries only limits how far back history is read."""
        if self._withdrawn is None:
            entries = read_history(self._paths, self._since)
            self._withdrawn = {
                _identity(r) for each in entries for r in each.rows.get(FILES.name, ())
            }
        return _identity(row) in self._withdrawn

    def _has_its_files(self, reading: _Reading) -> bool:
        """One that went straight to its place may since have been replaced by a commit."""
        row, held = reading.row, self._held.get(reading.row["source"])
        for output in Output:
            if not (path := row[output.path_column]):
                continue
            file, checksum = stat(self._paths.url_inside(path)), row[output.checksum_column]
            if file is None or (output is Output.DATA and file.size != row["output_size"]):
                return False
            if held is None:
                is_own = _is_current(row, self._now[row["source"]])
            else:
                is_own = (held[output.path_column], held[output.checksum_column]) == (
                    path,
                    checksum,
                )
            is_sure = not reading.is_in_doubt and (is_own or path.startswith(WORKSPACE))
            if not is_sure and measure(file).checksum != checksum:
                return False
        return True

    def _let_go(self, row: Row) -> None:
        for output in Output:
            path, checksum = row[output.path_column], row[output.checksum_column]
            file = path and not path.startswith(WORKSPACE) and stat(self._paths.url_inside(path))
            if path and path.startswith(WORKSPACE):
                self.newest.consumed.append(path)
            elif file and measure(file).checksum == checksum:
                self.newest.strays[path] = row["name"]


def _look_at(url: Location) -> FileInfo | None:
    """None also if the commit cannot reach it, as without the signature that a URL had."""
    with suppress(SeedbeamError):
        return stat(url)
    return None


def _listed(row: Row) -> tuple[str, int]:
    return row["source_version"] or "", row["source_size"] or 0


def _content(row: Row) -> tuple[object, ...]:
    return row["content_size"], row["source_checksum"], row["read_with"]


def _identity(row: Row) -> tuple[object, ...]:
    """Equal for two readings of one version of a source."""
    return row.get("former_source") or row["source"], *_listed(row), *_content(row)


def _is_current(row: Row, now: FileInfo | None) -> bool:
    """Of a file that is being appended to, less than its size may have been read."""
    version, size = _listed(row)
    return now is not None and version == now.version and (size == now.size or bool(version))


def _modified(row: Row) -> int | None:
    version = _listed(row)[0]
    return (
        int(version)
        if is_local(Location(row["source"])) and version.lstrip("-").isdecimal()
        else None
    )


def _rank(reading: _Reading, now: FileInfo | None) -> tuple[int, ...]:
    row = reading.row
    return _is_current(row, now), not reading.has_failed, _modified(row) or 0, _listed(row)[1]


def _is_overtaken(reading: _Reading, held: Row, now: FileInfo | None) -> bool:
    new = reading.row
    (version, size), (held_version, held_size) = _listed(new), _listed(held)
    if now is not None and (version, size) == (now.version, now.size):
        return False
    is_current = _is_current(new, now)
    if version == held_version and version:
        return size < held_size or (size == held_size and not is_current)
    if is_current or _is_current(held, now):
        return not is_current
    if not holds_anything(held) or (reading.follows == held_version and not reading.has_failed):
        return False
    modified, held_modified = _modified(new), _modified(held)
    if modified is not None and held_modified is not None:
        return modified < held_modified
    # A failure to read what is not there displaces nothing, and is worth its row.
    return bool(held_version) and not (reading.has_failed and now is None)


def _without(tables: Tables, sources: Collection[str]) -> Tables:
    return {name: without_sources(rows, sources) for name, rows in tables.items()}
