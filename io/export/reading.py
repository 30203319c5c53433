"""The records that go into an exported file, as miniSEED 3, a few megabytes at a time."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter

import numpy as np

from ..errors import FormatError
from ..miniseed.records import Records, gather
from ..miniseed.timing import last_sample_times
from ..query.availability import Availability
from ..query.fetching import Extent
from ..query.in_place import IndexedFile
from ..query.streaming import cut_to, stream_records
from ..sds.contents import Contents
from ..selection import Selection
from ..storage.errors import UnreadableError
from ..storage.listing import existing
from ..storage.locations import Location, public
from ..storage.reading import is_compressed
from ..times import SECOND
from ..util import batched_by_size
from ..waveforms.cut import civil_starts
from ..windows import Window
from .demultiplexing import Demultiplexed
from .plan import Reading, in_file_order

#: Windows with fewer bytes between them are read as one, which costs less than a search.
_SKIPPED_BYTES = 128 << 10
#: Small batches are gathered to this size, since each call of the writer has its price.
_BATCH_BYTES = 256 << 10
#: A file whose bytes would be read more often than this is demultiplexed first.
_MOST_PASSES = 4


class Reader:
    """Reads for some exported files. Call `close` when they are written.

    Its methods raise `FormatError` or `UnreadableError` if a file of the archive is damaged,
    missing or replaced meanwhile.
    """

    def __init__(self, index: Availability) -> None:
        self._index = index
        self._demultiplexed: dict[str, Demultiplexed] = {}

    def close(self) -> None:
        """Remove the temporary files."""
        for each in self._demultiplexed.values():
            each.close()

    def prepare(self, readings: Iterable[Reading]) -> None:
        """Read a file once beforehand, if these readings would go over its bytes many times.

        Where that fails each reading tries for itself, so that damage costs only its own channel.
        """
        by_path = defaultdict(list)
        for reading in readings:
            by_path[reading.path].append(reading)
        for path, own in by_path.items():
            with suppress(FormatError, UnreadableError):
                if len(own) > _MOST_PASSES and self._is_costly(own, whole := _joined(own)):
                    self._demultiplexed[path] = Demultiplexed(self._fetch(whole))

    def in_stored_order(self, readings: Iterable[Reading]) -> Iterator[Records]:
        """The wanted samples, window by window, and in a window as the archive's file has them."""
        return _gathered(records for reading in readings for records in self._fetch(reading))

    def in_time_order(self, readings: Iterable[Reading]) -> Iterator[Records]:
        """The samples of one channel by time. A record that repeats another exactly comes once."""
        chains = sorted((chain for reading in readings for chain in _chains(reading)), key=_start)
        return _gathered(_merged(deque(chains), self._of_chain))

    def _of_chain(self, chain: Reading) -> Iterator[Records]:
        if chain.path in self._demultiplexed:
            return _cut(self._demultiplexed[chain.path].records(chain), chain.windows)
        return self._fetch(chain)

    def _fetch(self, reading: Reading) -> Iterator[Records]:
        url = self._index.url_of(reading.path)
        before, is_one_pass = existing(url), len(reading.windows) == 1 or self._is_compressed(url)
        # Most of it is read anyway, and miniSEED 2 has no CRCs of its own.
        if self._index.settings.strategy.points_at_sources and reading.size > before.size / 2:
            IndexedFile(self._index.paths, before).require_same_content()
        for windows in [reading.windows] if is_one_pass else _neighbours(reading):
            batches = stream_records(self._index, url, reading.extents, _hull(windows))
            yield from batches if len(windows) == 1 else _cut(batches, windows)
        # A file that is indexed in place may grow meanwhile, and no job replaces it.
        if not self._index.settings.strategy.points_at_sources and existing(url) != before:
            raise FormatError(f"{public(url)} was replaced while it was being read")

    def _is_costly(self, readings: Sequence[Reading], whole: Reading) -> bool:
        is_multiplexed = sum(each.size for each in readings) > _MOST_PASSES * whole.size
        return is_multiplexed or self._is_compressed(self._index.url_of(whole.path))

    def _is_compressed(self, url: Location) -> bool:
        return self._index.settings.strategy.points_at_sources and is_compressed(existing(url))


def _joined(readings: Sequence[Reading]) -> Reading:
    """One reading that takes in several of one file."""
    extents = {extent for each in readings for extent in each.extents}
    start = min(each.windows[0].start for each in readings)
    window = Window(start, max(each.windows[-1].end for each in readings))
    return Reading(readings[0].path, in_file_order(extents), (window,))


def _cut(batches: Iterable[Records], windows: Sequence[Window]) -> Iterator[Records]:
    for records in batches:
        # A leap second may put a sample a second from where its record's start would have it.
        firsts, lasts = records.rows["start"] - SECOND, last_sample_times(records.rows) + SECOND
        low = bisect_right(windows, firsts.min(), key=attrgetter("end"))
        for window in windows[low : bisect_right(windows, lasts.max(), key=attrgetter("start"))]:
            near = records.take((lasts >= window.start) & (firsts < window.end))
            if len(near) and len(cut := cut_to(near.packed(), window.as_selection())):
                yield cut


def _hull(windows: Sequence[Window]) -> Selection:
    return Window(windows[0].start, windows[-1].end).as_selection()


def _neighbours(reading: Reading) -> list[list[Window]]:
    """The windows of a reading, in groups with few bytes between them."""
    duration = sum(extent.end_time - extent.start_time for extent in reading.extents)
    near = duration * _SKIPPED_BYTES // sum(extent.byte_length for extent in reading.extents)
    groups: list[list[Window]] = []
    for window in reading.windows:
        if groups and window.start - groups[-1][-1].end <= near:
            groups[-1].append(window)
        else:
            groups.append([window])
    return groups


def _gathered(batches: Iterable[Records]) -> Iterator[Records]:
    """Small batches are packed first, so that none keeps its large buffer."""
    packed = (each.packed() if _size(each) < _BATCH_BYTES else each for each in batches)
    for several in batched_by_size(packed, _size, _BATCH_BYTES):
        yield several[0] if len(several) == 1 else gather(several)


def _size(records: Records) -> int:
    return int(records.rows["length"].sum())


def _chains(reading: Reading) -> Iterator[Reading]:
    """A reading of one channel in parts, each of which has its records in the order of their times.

    Extents that share the record in which an epoch ends stay together, so that it is read once.
    """
    chain: list[Extent] = []
    for extent in sorted(reading.extents, key=lambda e: (_kind(e), e.byte_offset, e.start_time)):
        if chain and (_kind(extent) != _kind(chain[-1]) or extent.start_time < chain[-1].end_time):
            yield reading._replace(extents=chain)
            chain = []
        chain.append(extent)
    yield reading._replace(extents=chain)


def _kind(extent: Extent) -> tuple[int, bool]:
    """Extents of one kind follow one another in a file. Those of others may lie among them."""
    return extent.publication_version, extent.sample_rate > 0


def _start(chain: Reading) -> int:
    return chain.extents[0].start_time - SECOND


def _merged(
    waiting: deque[Reading], read: Callable[[Reading], Iterator[Records]]
) -> Iterator[Records]:
    """A chain is opened only when its time has come, so few batches are held at once."""
    heads: dict[Iterator[Records], Records] = {}
    while waiting or heads:
        limit = min((civil_starts(head.rows).max() for head in heads.values()), default=None)
        if limit is None or (waiting and _start(waiting[0]) <= limit):
            stream = read(waiting.popleft())
            if (head := next(stream, None)) is not None:
                heads[stream] = head
            continue
        due = []
        for stream, head in list(heads.items()):
            is_due = civil_starts(head.rows) <= limit
            due += [head.take(is_due)] if is_due.any() else []
            if (rest := next(stream, None) if is_due.all() else head.take(~is_due)) is None:
                del heads[stream]
            else:
                heads[stream] = rest
        is_in_order = len(due) == 1 and (np.diff(due[0].rows["start"]) > 0).all()
        yield due[0] if is_in_order else _sorted_once(due)


def _sorted_once(parts: Sequence[Records]) -> Records:
    return Contents().replaced((), [("", part.packed()) for part in parts]).records
