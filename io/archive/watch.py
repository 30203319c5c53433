"""What `--watch` remembers between its passes over the sources."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import compress
from typing import Any

import pyarrow.compute as pc

from ..sources.growing import without_unfinished_record
from ..storage.errors import UnreadableError
from ..storage.listing import Entry
from ..storage.reading import BLOCK_BYTES, read_bytes
from ..storage.survey import Survey
from ..storage.urls import is_local, public
from .increment import Increment
from .layout import Layout
from .outcome import Content
from .parts import read_table
from .tables import FILES

#: After this long without a change, a failed source is tried again, and an unfinished record at
#: the end of a file is damage.
QUIET_SECONDS = 600.0
_READERS = 16


class Watch:
    """Decides when a pass is due, and which pending sources it takes."""

    def __init__(self, layout: Layout, interval: float) -> None:
        self._layout = layout
        self._interval = interval
        #: Each pending source as it was listed when it was last taken, and the time.
        self._taken: dict[str, tuple[Entry, float]] = {}
        self._done: dict[str, Entry] = {}
        self._vanished: set[str] = set()
        self._latest = Increment()

    def surveys(self, survey: Callable[[], Survey]) -> Iterator[Survey]:
        """A survey whenever the sources have changed, or have been quiet for long. Never ends."""
        previous, due = None, 0.0
        while True:
            started = time.monotonic()
            latest = survey()
            # However large the sources are, at most half of the time goes to listing them.
            pause = max(self._interval, time.monotonic() - started)
            if latest != previous or started >= due:
                yield latest
                previous, due = latest, time.monotonic() + QUIET_SECONDS
            time.sleep(pause)

    def select(self, increment: Increment) -> Increment:
        """The work that is due. A file that has changed lately is cut to its whole records."""
        now, taken = time.monotonic(), {}
        fresh: list[Entry] = []
        quiet: list[Entry] = []
        for source in increment.pending:
            before, since = self._taken.get(source.url, (None, now))
            is_due = source != before or now - since >= QUIET_SECONDS
            if is_due:
                (quiet if source == before or _is_old(source) else fresh).append(source)
            taken[source.url] = (source, now if is_due else since)
        with ThreadPoolExecutor(_READERS) as pool:
            cut = zip(fresh, pool.map(without_unfinished_record, fresh), strict=True)
            pending = quiet + [after for before, after in cut if after.size or not before.size]
        self._taken, self._latest = taken, increment
        self._done |= {public(source.url): source for source in pending}
        self._vanished |= set(increment.vanished)
        outdated = increment.outdated - self._only_grown(pending, increment.outdated)
        return replace(increment, pending=pending, outdated=outdated)

    def total(self) -> Increment:
        """All the passes as one."""
        listed = {*self._latest.unchanged, *(public(each.url) for each in self._latest.pending)}
        return Increment(
            pending=[source for url, source in self._done.items() if url in listed],
            unchanged=[url for url in self._latest.unchanged if url not in self._done],
            vanished=sorted(self._vanished - listed),
            unreadable=self._latest.unreadable,
        )

    def _only_grown(self, pending: list[Entry], known: set[str]) -> set[str]:
        """The output of such a file begins as before, so its rows stay true while it is written."""
        sources = {url: source for source in pending if (url := public(source.url)) in known}
        if not sources:
            return set()
        files = read_table(self._layout, FILES, ["source", "content_size", "source_checksum"])
        rows = files.filter(pc.field("source").isin(list(sources))).to_pylist()

        def has_grown(row: dict[str, Any]) -> bool:
            source, size = sources[row["source"]], row["content_size"]
            return bool(
                source.size > size and _checksum(source.url, size) == row["source_checksum"]
            )

        with ThreadPoolExecutor(_READERS) as pool:
            return {row["source"] for row in compress(rows, pool.map(has_grown, rows))}


def _is_old(source: Entry) -> bool:
    """Only a disk's listing tells the age of a file."""
    return is_local(source.url) and time.time() - int(source.version) / 1e9 >= QUIET_SECONDS


def _checksum(url: str, size: int) -> str | None:
    content = Content()
    try:
        for start in range(0, size, BLOCK_BYTES):
            content = content.plus(read_bytes(url, start, min(start + BLOCK_BYTES, size)))
    except UnreadableError:
        return None
    return content.checksum
