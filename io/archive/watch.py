"""What `--watch` remembers between its passes over the sources."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import pyarrow.compute as pc

from ..index.checksum import RunningChecksum
from ..index.parts import read_table
from ..index.paths import ArchivePaths
from ..index.tables import FILES
from ..sources.growing import without_unfinished_record
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import SourceListing
from ..storage.reading import BLOCK_BYTES, read_bytes
from ..storage.threads import map_concurrently
from ..storage.urls import is_local, public
from .changes import ChangeSet

#: After this long without a change, a failed source is tried again, and an unfinished record at
#: the end of a file is damage.
QUIET_SECONDS = 600.0


class Watch:
    """Decides when a pass is due, and which pending sources it takes."""

    def __init__(self, paths: ArchivePaths, interval: float) -> None:
        self._paths = paths
        self._interval = interval
        #: Each pending source as it was listed when it was last taken, and the time.
        self._taken: dict[str, tuple[FileInfo, float]] = {}
        self._done: dict[str, FileInfo] = {}
        self._vanished: set[str] = set()
        self._latest = ChangeSet()

    def listings(self, listing: Callable[[], SourceListing]) -> Iterator[SourceListing]:
        """A listing whenever the sources have changed, or have been quiet for long. Never ends."""
        previous, due = None, 0.0
        while True:
            started = time.monotonic()
            latest = listing()
            # However large the sources are, at most half of the time goes to listing them.
            pause = max(self._interval, time.monotonic() - started)
            if latest != previous or started >= due:
                yield latest
                previous, due = latest, time.monotonic() + QUIET_SECONDS
            time.sleep(pause)

    def select(self, changes: ChangeSet) -> ChangeSet:
        """The work that is due. A file that has changed lately is cut to its whole records."""
        now, taken = time.monotonic(), {}
        fresh: list[FileInfo] = []
        quiet: list[FileInfo] = []
        for source in changes.pending:
            before, since = self._taken.get(source.url, (None, now))
            is_due = source != before or now - since >= QUIET_SECONDS
            if is_due:
                (quiet if source == before or _is_old(source) else fresh).append(source)
            taken[source.url] = (source, now if is_due else since)
        cut = zip(fresh, map_concurrently(without_unfinished_record, fresh), strict=True)
        pending = quiet + [after for before, after in cut if after.size or not before.size]
        self._taken, self._latest = taken, changes
        self._done |= {public(source.url): source for source in pending}
        self._vanished |= set(changes.vanished)
        outdated = changes.outdated - self._only_grown(pending, changes.outdated)
        return replace(changes, pending=pending, outdated=outdated)

    def total(self) -> ChangeSet:
        """All the passes as one."""
        listed = {*self._latest.unchanged, *(public(each.url) for each in self._latest.pending)}
        return ChangeSet(
            pending=[source for url, source in self._done.items() if url in listed],
            unchanged=[url for url in self._latest.unchanged if url not in self._done],
            vanished=sorted(self._vanished - listed),
            unreadable=self._latest.unreadable,
        )

    def _only_grown(self, pending: list[FileInfo], known: set[str]) -> set[str]:
        """The output of such a file begins as before, so its rows stay true while it is written."""
        sources = {url: source for source in pending if (url := public(source.url)) in known}
        if not sources:
            return set()
        files = read_table(self._paths, FILES, ["source", "content_size", "source_checksum"])
        rows = files.filter(pc.field("source").isin(list(sources))).to_pylist()

        def has_grown(row: dict[str, Any]) -> bool:
            source, size = sources[row["source"]], row["content_size"]
            return bool(
                source.size > size and _checksum(source.url, size) == row["source_checksum"]
            )

        return {row["source"] for row in compress(rows, map_concurrently(has_grown, rows))}


def _is_old(source: FileInfo) -> bool:
    """Only a disk's listing tells the age of a file."""
    return is_local(source.url) and time.time() - int(source.version) / 1e9 >= QUIET_SECONDS


def _checksum(url: str, size: int) -> str | None:
    content = RunningChecksum()
    try:
        for start in range(0, size, BLOCK_BYTES):
            content = content.plus(read_bytes(url, start, min(start + BLOCK_BYTES, size)))
    except UnreadableError:
        return None
    return content.checksum
