"""What `--watch` remembers between its passes over the sources."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..errors import StorageError, UsageError
from ..sources.growing import without_unfinished_record
from ..storage.file_info import FileInfo
from ..storage.listing import SourceListing
from ..storage.threads import map_concurrently
from ..storage.urls import is_local, public
from ..text import printable
from .changes import ChangeSet

#: After this long without a change, a failed source is tried again, and an unfinished record at
#: the end of a file is damage.
QUIET_SECONDS = 600.0


class Watch:
    """Decides when a pass is due, and which pending sources it takes."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        #: Each pending source as it was listed when it was last taken, and the time.
        self._taken: dict[str, tuple[FileInfo, float]] = {}
        self._done: dict[str, FileInfo] = {}
        self._vanished: set[str] = set()
        self._moved = 0
        self._latest = ChangeSet()

    def listings(
        self, listing: Callable[[], SourceListing], tell: Callable[[str], None]
    ) -> Iterator[SourceListing]:
        """A listing whenever the sources have changed, or have been quiet for long. Never ends.

        A SOURCE that was there at first and cannot be listed is waited for. `tell` hears of that.
        """
        previous, due, away = None, 0.0, None
        while True:
            started = time.monotonic()
            try:
                latest, away = listing(), None
            except (UsageError, StorageError) as error:
                if previous is None:
                    raise
                if away != str(error):
                    tell(printable(f"warning: {error}; waiting for it"))
                away = str(error)
            # However large the sources are, at most half of the time goes to listing them.
            pause = max(self._interval, time.monotonic() - started)
            if away is None and (latest != previous or started >= due):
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
        return replace(changes, pending=pending)

    def note_vanished(self, changes: ChangeSet) -> None:
        """Count the sources that a finished pass has found to be gone, or moved."""
        self._vanished |= set(changes.vanished)
        self._moved += changes.moved

    def total(self) -> ChangeSet:
        """All the passes as one."""
        listed = {*self._latest.unchanged, *(public(each.url) for each in self._latest.pending)}
        return ChangeSet(
            pending=[source for url, source in self._done.items() if url in listed],
            unchanged=[url for url in self._latest.unchanged if url not in self._done],
            vanished=sorted(self._vanished - listed),
            moved=self._moved,
            unreadable=self._latest.unreadable,
        )


def _is_old(source: FileInfo) -> bool:
    """Only a disk's listing tells the age of a file."""
    return is_local(source.url) and time.time() - int(source.version) / 1e9 >= QUIET_SECONDS
