"""What `--watch` remembers between its passes over the sources."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ..errors import StorageError, UsageError
from ..index.lookup import read_rows
from ..index.paths import ArchivePaths
from ..index.tables import FILES, Status
from ..sources.growing import without_unfinished_record
from ..sources.listing import SourceListing
from ..storage.file_info import FileInfo
from ..storage.lines import Line, LineFeed
from ..storage.locations import is_local
from ..storage.threads import map_concurrently
from ..text import printable
from .changes import Pending

#: After this long without a change, a failed source is tried again, and an unfinished record at
#: the end of a file is damage.
QUIET_SECONDS = 600.0
_LINES_OF_A_PASS = 16_384


class _Attempt(NamedTuple):
    """A source as it was listed when a pass last took it, and the monotonic time of that."""

    file: FileInfo
    at: float


class Watch:
    """Decides when a pass is due, and which pending sources it takes."""

    def __init__(self, interval: float, tell: Callable[[str], None]) -> None:
        """`tell` hears of a SOURCE that was there at first and is away. It is waited for."""
        self._interval, self._tell = interval, tell
        #: The sources that were tried and are still pending.
        self._tried: dict[str, _Attempt] = {}
        #: Those of them that end in an unfinished record.
        self.unfinished: set[str] = set()
        self._away: str | None = None
        self._has_feed_ended = False
        #: The lines of `--changed` that have been read, and whose pass has not ended.
        self._lines: list[Line] = []

    def listings(self, listing: Callable[[], SourceListing]) -> Iterator[SourceListing]:
        """A listing whenever the sources have changed, or have been quiet for long. Never ends."""
        previous, due = None, 0.0
        while True:
            started = time.monotonic()
            latest = self._unless_away(listing) if previous else listing()
            # However large the sources are, at most half of the time goes to listing them.
            pause = max(self._interval, time.monotonic() - started)
            if latest and ((digest := latest.digest()) != previous or started >= due):
                yield latest
                self._forget_older(started - QUIET_SECONDS)
                previous, due = digest, time.monotonic() + QUIET_SECONDS
            time.sleep(pause)

    def announced(
        self, feed: LineFeed, listing: Callable[[Sequence[Line]], SourceListing]
    ) -> Iterator[SourceListing]:
        """A listing of the files that have been announced, and of those that are due again.

        After a quiet while it comes at once, and else once in each interval. It ends with the feed,
        after which an unfinished record is damage.
        """
        while self._lines or self.unfinished or not feed.has_ended:
            if feed.has_ended and not self._lines:  # No more will be said of them.
                self._tried = {s: self._tried[s]._replace(at=-math.inf) for s in self.unfinished}
                self.unfinished, self._has_feed_ended = set(), True
            self._lines += feed.read(
                0 if self._lines else self._interval, _LINES_OF_A_PASS - len(self._lines)
            )
            started, is_behind = time.monotonic(), len(self._lines) >= _LINES_OF_A_PASS
            due = (file for file, since in self._tried.values() if started - since >= QUIET_SECONDS)
            if not (lines := [*self._lines, *(Line(0, file.url.text) for file in due)]):
                continue
            if latest := self._unless_away(partial(listing, lines)):
                self._forget_announced(latest)
                yield latest
                self._forget_older(started - QUIET_SECONDS)
                self._lines = []
            if not latest or not (is_behind or feed.has_ended):
                time.sleep(max(started + self._interval - time.monotonic(), 0))

    def lines_left(self, feed: LineFeed) -> list[Line]:
        """The lines that an interruption would lose, since nobody will give them again."""
        self._tried.clear()  # Those of the pass that was cut short are due again.
        return [*self._lines, *feed.read(0, _LINES_OF_A_PASS)]

    def select(self, pending: Sequence[Pending]) -> list[Pending]:
        """The work that is due. A file that has changed lately is cut to its whole records."""
        now, fresh, quiet = time.monotonic(), list[Pending](), list[Pending]()
        for each in pending:
            before, since = self._tried.get(each.source, (None, now))
            if each.file == before and now - since < QUIET_SECONDS:
                continue
            is_quiet = each.file == before or self._has_feed_ended or _is_old(each.file)
            (quiet if is_quiet else fresh).append(each)
            self._tried[each.source] = _Attempt(each.file, now)
        due = quiet + whole_records(fresh)
        self.unfinished |= {each.source for each in fresh}
        whole = (each for each in due if each.file == self._tried[each.source].file)
        self.unfinished -= {each.source for each in whole}
        return due

    def note_done(self, paths: ArchivePaths, pending: Sequence[Pending]) -> None:
        """Forget those of a round's sources that the archive now holds as they were listed."""
        columns = ["source", "source_size", "status", "attempt_status"]
        for row in read_rows(paths, FILES, [each.source for each in pending], columns).to_pylist():
            file, _ = self._tried.get(row["source"], (None, 0))
            is_held = row["status"] != Status.FAILED and not row["attempt_status"]
            if file and is_held and row["source_size"] == file.size:
                del self._tried[row["source"]]

    def _forget_older(self, limit: float) -> None:
        """A source that was due and has not been taken is no longer pending."""
        self._tried = {source: each for source, each in self._tried.items() if each.at > limit}
        self.unfinished &= self._tried.keys()

    def _forget_announced(self, announced: SourceListing) -> None:
        """Whoever announces a file again wants it tried again, even if it has not changed."""
        recent = time.monotonic() - QUIET_SECONDS
        for source in announced.files.values("source"):
            if source in self._tried and self._tried[source].at > recent:
                del self._tried[source]
                self.unfinished.discard(source)

    def _unless_away(self, listing: Callable[[], SourceListing]) -> SourceListing | None:
        try:
            latest, self._away = listing(), None
        except (UsageError, StorageError) as error:
            if self._away != str(error):
                self._tell(printable(f"warning: {error}; waiting for it"))
            self._away = str(error)
            return None
        return latest


def whole_records(pending: Sequence[Pending]) -> list[Pending]:
    """Each source as far as its records are whole, unless it has none yet."""
    files = map_concurrently(without_unfinished_record, [each.file for each in pending])
    cut = zip(pending, files, strict=True)
    return [each._replace(file=file) for each, file in cut if file.size or not each.file.size]


def _is_old(source: FileInfo) -> bool:
    """Only a disk's listing tells the age of a file."""
    return is_local(source.url) and time.time() - int(source.version) / 1e9 >= QUIET_SECONDS
