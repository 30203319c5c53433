"""What an archive holds, for a reader that stays open while jobs commit to it."""

import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..archive.manifest import REPAIR
from ..archive.settings import ReprocessSettings
from ..errors import FormatError, StorageError
from ..index.catalogue import stamp_of
from ..index.parts import part_numbers, part_path, read_groups, require_parts
from ..index.paths import INPUTS, ArchivePaths, Output
from ..index.tables import CHANNELS, EXTENTS, FILES, nanoseconds
from ..selection import Selection
from ..source_id import without_dashes
from ..storage.errors import MissingError, SourceChangedError
from ..storage.listing import stat
from ..storage.locations import is_local, public
from ..storage.threads import map_concurrently
from ..times import SECOND
from ..windows import OPEN_END, OPEN_START, Window
from .availability import Availability
from .channel_index import ChannelIndex
from .extent_cache import Extents, Part, PartCache
from .restrictions import ClosedTimes, Restrictions

#: For each channel, by source id, some windows that are in order and do not overlap.
ChannelWindows = Mapping[str, Sequence[Window]]

#: For how many seconds a look at the index holds. On a disk, any commit ends it at once.
_TRUSTED_ON_DISK, _TRUSTED_ELSEWHERE = 1.0, 0.25
#: A tick of a file system's clock, if its times have fractions of a second and if they do not.
_FINE_TICK, _COARSE_TICK = SECOND // 40, 2 * SECOND
#: The seconds to wait for a commit that is moving files, before each further try at reading.
_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)
_LISTINGS = 8


class PartSummary(NamedTuple):
    """The channels of a part as `ChannelIndex` bits, its first and last times, and its samples."""

    channels: int
    first: int
    last: int
    sample_count: int


@dataclass(frozen=True)
class Holdings:
    """One state of an archive's index."""

    channels: ChannelIndex = field(default_factory=ChannelIndex)
    parts: Mapping[Part, PartSummary] = field(default_factory=dict)
    cache: PartCache = field(default_factory=PartCache)
    closed: ClosedTimes = field(default_factory=ClosedTimes)
    #: No extent has changed since this time.
    updated: int = 0

    def matches(self, selections: Iterable[Selection]) -> dict[Window, int]:
        """Each window of some selections, with the channels that it is wanted of, as bits."""
        wanted: dict[Window, int] = defaultdict(int)
        for selection in selections:
            wanted[Window.of(selection)] |= self.channels.matching(selection.patterns)
        return wanted

    def windows(self, matches: Mapping[Window, int]) -> ChannelWindows:
        """The same by channel. Windows that overlap become one, so no sample is wanted twice."""
        channels: dict[str, list[Window]] = defaultdict(list)
        for window in sorted(each for each in matches if each.start < each.end):
            for own in map(channels.__getitem__, self.channels.names(matches[window])):
                if own and window.start <= own[-1].end:
                    own[-1] = Window(own[-1].start, max(own[-1].end, window.end))
                else:
                    own.append(window)
        return dict(channels)

    def extents(self, wanted: ChannelWindows) -> Iterator[tuple[str, Extents]]:
        """Yield, part by part, each channel's extents that reach one of its windows."""
        bits = self.channels.bits(wanted)
        start = min((windows[0].start for windows in wanted.values()), default=0) - SECOND
        end = max((windows[-1].end for windows in wanted.values()), default=0) + SECOND
        for part, summary in self.parts.items():
            if summary.last >= start and summary.first < end and summary.channels & bits:
                channels = self.cache.channels(part)
                for name in wanted.keys() & channels.keys():
                    if len(rows := reaching(channels[name], wanted[name])):
                        yield name, rows

    def with_parts(self, parts: Sequence[Part]) -> "Holdings":
        """The state that has some parts. Only those that are new are read."""
        channels, summaries = self.channels, dict(self.parts)
        new = [part for part in parts if part not in summaries]
        read = map_concurrently(_summarise, new, *(part.file.url for part in new[:1]))
        for part, (names, summary) in zip(new, read, strict=True):
            channels = channels.plus(names)
            summaries[part] = summary._replace(channels=channels.bits(names))
        self.cache.forget(summaries.keys() - parts)
        kept = {part: summaries[part] for part in parts}
        return replace(self, channels=channels, parts=kept, updated=max(map(_written, parts)))


def reaching(rows: Extents, windows: Sequence[Window]) -> Extents:
    """The extents that may have a sample in one of some windows, which are in order."""
    if len(windows) == 1:
        return rows[(rows["last"] >= windows[0].start) & (rows["first"] < windows[0].end)]
    starts, ends = np.array(windows, np.int64).reshape(-1, 2).T
    return rows[
        starts.searchsorted(rows["last"], "right") > ends.searchsorted(rows["first"], "right")
    ]


def _summarise(part: Part) -> tuple[list[str], PartSummary]:
    columns = ["source_id", "start_time", "end_time", "sample_count"]
    rows = EXTENTS.concat(read_groups(part.file, EXTENTS, columns), columns)
    names = map(without_dashes, rows[0].unique().to_pylist())
    first = nanoseconds(rows[1]).min(initial=OPEN_END)
    last = nanoseconds(rows[2]).max(initial=OPEN_START)
    return list(dict.fromkeys(names)), PartSummary(
        0, int(first), int(last), int(rows[3].fill_null(0).to_numpy().sum())
    )


def _written(part: Part) -> int:
    """A time since which a part has not changed. Only a disk's listing tells the very time."""
    return int(part.file.version) if is_local(part.file.url) else time.time_ns()


class LiveArchive:
    """An archive whose `Holdings` follow its commits. Threads may share one.

    A commit renames files into the index's folders. So on a disk the times of those folders tell,
    in a few microseconds, that nothing has changed. Any other store has to be listed.
    """

    def __init__(self, index: Availability) -> None:
        self.index, self._restrictions = index, Restrictions(index.paths)
        self._holdings, self._lock = Holdings(), Lock()
        self._folders = _watched_folders(index) if is_local(index.paths.root) else []
        self._trusted = _TRUSTED_ON_DISK if self._folders else _TRUSTED_ELSEWHERE
        #: The folders' times before the last look at the index, and when that look expires.
        self._look: tuple[list[int], float] = ([], 0.0)

    def holdings(self, *, afresh: bool = False) -> Holdings:
        """The archive as it is now. Raises `FormatError` if its index or metadata are damaged."""
        if afresh or not self._is_current():
            with self._lock:
                if afresh or not self._is_current():
                    self._refresh()
        return self._holdings

    def tries(self) -> Iterator[Holdings]:
        """Yield the holdings, and then new ones each time that reading by the last has failed.

        It ends if no commit can be the cause: the index is the same, and none is under way.
        """
        yield (tried := self.holdings())
        for pause in _PAUSES:
            if is_committing := stat(self.index.paths.transaction) is not None:
                time.sleep(pause)
            earlier, tried = tried, self.holdings(afresh=True)
            if tried.parts is earlier.parts and not is_committing:
                return
            yield tried

    def _is_current(self) -> bool:
        times, expiry = self._look
        return time.monotonic() < expiry and times == list(map(_modified, self._folders))

    def _refresh(self) -> None:
        self._look = [], 0.0
        times, now = list(map(_modified, self._folders)), time.time_ns()
        for _ in range(_LISTINGS):
            with suppress(SourceChangedError, MissingError):
                holdings = self._listed()
                break
        else:
            holdings = self._listed()
        # What is closed is read last, so that it is no older than the extents.
        self._holdings = replace(holdings, closed=self._restrictions.current())
        # A second change within the same tick of the clock would leave a folder's time as it is.
        if all(now - each > (_FINE_TICK if each % SECOND else _COARSE_TICK) for each in times):
            self._look = times, time.monotonic() + self._trusted

    def _listed(self) -> Holdings:
        paths = self.index.paths
        parts = [Part(file, stamp_of(file)) for file in require_parts(paths, EXTENTS)]
        if parts == list(self._holdings.parts):
            return self._holdings
        _require_whole(paths)
        return self._holdings.with_parts(parts)


def _require_whole(paths: ArchivePaths) -> None:
    """An index that lacks a part would give short answers. A commit writes `files` last."""
    if stat(paths.repairing) is not None:
        raise StorageError(f"the index of {public(paths.root)} is being rebuilt")
    for number in set(part_numbers(paths, FILES)).difference(part_numbers(paths, EXTENTS)):
        raise FormatError(f"{public(paths.url(part_path(EXTENTS, number)))} is missing; {REPAIR}")


def _watched_folders(index: Availability) -> list[str]:
    """Those of the extents, and of all that says what is closed."""
    paths = described = index.paths
    if isinstance(index.settings, ReprocessSettings):
        described = ArchivePaths(paths.url(INPUTS))
    tables = [paths.table(EXTENTS.name), paths.table(CHANNELS.name), described.table(FILES.name)]
    return [url.path for url in (*tables, described.url(Output.METADATA.folder))]


def _modified(folder: str) -> int:
    try:
        return os.stat(folder).st_ctime_ns
    except OSError:
        return 0
