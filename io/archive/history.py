"""`history/`: all that jobs have replaced or pruned, as the ordinary files that it was.

An entry is a folder, named by its id. Its files lie below it at the paths that they had in the
archive. `entry.json` is written last, and holds their checksums and their rows of the index.
"""

import json
import time
import uuid
from calendar import timegm
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Self

from ..index.checksum import json_with_checksum, measure
from ..index.mirror import read_intact
from ..index.paths import HISTORY, ArchivePaths
from ..index.tables import Row
from ..storage.file_info import FileInfo
from ..storage.listing import existing, list_folder, stat
from ..storage.threads import map_concurrently
from ..storage.writing import duplicate, write_bytes
from ..times import SECOND, to_datetime

_DESCRIPTION = "entry.json"
_ID_TIME = "%Y%m%dT%H%M%S"


class Reason(StrEnum):
    """Why something went to history."""

    #: Another version of its source, or newer metadata, took its place.
    REPLACED = "replaced"
    PRUNED = "pruned"
    DAMAGED = "damaged"
    #: The index did not name it.
    UNINDEXED = "unindexed"
    #: The entry's own description was lost.
    UNKNOWN = "unknown"


@dataclass
class HistoryEntry:
    """Files that left the archive together."""

    id: str
    source: str | None
    reason: str
    #: When, in nanoseconds.
    time: int
    #: For each path that a file had in the archive, its size and checksum.
    files: dict[str, tuple[int, str]] = field(default_factory=dict)
    #: For each table, the rows that they had.
    rows: dict[str, list[Row]] = field(default_factory=dict)

    @classmethod
    def new(cls, source: str | None, reason: Reason) -> Self:
        """An entry of this moment, with no files yet."""
        now = time.time_ns()
        name = f"{to_datetime(now).strftime(_ID_TIME)}-{uuid.uuid4().hex[:12]}"
        return cls(name, source, reason.value, now)

    @property
    def size(self) -> int:
        """The bytes of its files."""
        return sum(size for size, _ in self.files.values())

    @property
    def description(self) -> str:
        """The path of its `entry.json`."""
        return description_path(self.id)

    def path_of(self, path: str) -> str:
        """Where one of its files lies now."""
        return f"{HISTORY}/{self.id}/{path}"


def description_path(entry_id: str) -> str:
    """The path of an entry's `entry.json`."""
    return f"{HISTORY}/{entry_id}/{_DESCRIPTION}"


def store_entry(paths: ArchivePaths, entry: HistoryEntry, places: Mapping[str, str]) -> None:
    """Copy files from their `places` into an entry, unless it is complete already."""
    if stat(paths.url(entry.description)) is None:
        for path, place in places.items():
            duplicate(paths.url(place), paths.url(entry.path_of(path)), paths.staging)
        describe_entry(paths, entry, places)


def describe_entry(paths: ArchivePaths, entry: HistoryEntry, files: Iterable[str]) -> None:
    """Write `entry.json`, with the sizes and checksums that the entry's files have now."""
    sums = {path: measure(existing(paths.url(entry.path_of(path)))) for path in files}
    entry = replace(entry, files={path: (each.size, each.checksum) for path, each in sums.items()})
    content = json_with_checksum(vars(entry), entry.description)
    write_bytes(paths.url(entry.description), content, paths.staging)


def list_entry_files(paths: ArchivePaths) -> dict[str, list[FileInfo]]:
    """The files in each entry's folder, named by their paths below it. Oldest first."""
    entries: dict[str, list[FileInfo]] = {}
    for file in list_folder(paths.url(HISTORY)):
        entry_id, _, path = file.name.partition("/")
        if path and _time_of(entry_id) is not None:
            entries.setdefault(entry_id, []).append(replace(file, name=path))
    return entries


def read_entry(paths: ArchivePaths, entry_id: str, files: Iterable[FileInfo]) -> HistoryEntry:
    """An entry. Without an intact description, it is as much as its id and its `files` tell."""
    if (content := read_intact(paths, description_path(entry_id))) is not None:
        stored = json.loads(content)
        return HistoryEntry(**{each.name: stored[each.name] for each in fields(HistoryEntry)})
    found = {file.name: (file.size, "") for file in files if file.name != _DESCRIPTION}
    return HistoryEntry(entry_id, None, Reason.UNKNOWN.value, _time_of(entry_id) or 0, found)


def read_history(paths: ArchivePaths, since: int = 0) -> Iterator[HistoryEntry]:
    """Every entry, or those `since` a time, in the order of the ids."""
    entries = (
        each for each in list_entry_files(paths).items() if (_time_of(each[0]) or 0) >= since
    )
    return map_concurrently(lambda each: read_entry(paths, *each), entries, paths.root)


def history_sizes(paths: ArchivePaths) -> list[int]:
    """The bytes of each entry's files, from a listing alone."""
    entries = list_entry_files(paths).values()
    return [sum(file.size for file in files if file.name != _DESCRIPTION) for files in entries]


def _time_of(entry_id: str) -> int | None:
    try:
        return timegm(time.strptime(entry_id.partition("-")[0], _ID_TIME)) * SECOND
    except ValueError:
        return None
