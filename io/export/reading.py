"""The records that go into an exported file, as miniSEED 3, a few megabytes at a time."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from ..errors import FormatError
from ..miniseed.records import Records, gather
from ..miniseed.timing import last_sample_times
from ..query.availability import Availability
from ..query.fetching import Extent
from ..query.streaming import cut_to, stream_records
from ..sds.contents import Contents
from ..selection import Selection
from ..storage.listing import existing
from ..storage.locations import Location, public
from ..storage.reading import is_compressed
from ..times import SECOND
from ..util import batched_by_size
from ..waveforms.cut import civil_starts
from ..windows import Window
from .plan import Reading

#: Windows with fewer bytes between them are read as one, which costs less than a search.
_SKIPPED_BYTES = 128 << 10
#: Small batches are gathered to this size, since each call of the writer has its price.
_BATCH_BYTES = 256 << 10


def in_stored_order(index: Availability, readings: Iterable[Reading]) -> Iterator[Records]:
    """The wanted samples, window by window, and within a window as the archive's file has them.

    Raises `FormatError` or `UnreadableError` if a file is damaged, missing or replaced meanwhile.
    """
    return _gathered(records for reading in readings for records in _read(index, reading))


def in_time_order(index: Availability, readings: Iterable[Reading]) -> Iterator[Records]:
    """The same by their start times. A record that repeats another exactly comes once."""
    chains = [chain for reading in readings for chain in _chains(reading)]
    return _gathered(_merged(index, deque(sorted(chains, key=_start))))


def _read(index: Availability, reading: Reading) -> Iterator[Records]:
    url, in_place = index.url_of(reading.path), index.settings.strategy.points_at_sources
    before = existing(url)
    must_read_all = in_place and len(reading.windows) > 1 and is_compressed(before)
    for windows in [reading.windows] if must_read_all else _neighbours(reading):
        yield from _read_windows(index, url, reading.extents, windows)
    # A file that is indexed in place may grow meanwhile, and no job replaces it.
    if not in_place and existing(url) != before:
        raise FormatError(f"{public(url)} was replaced while it was being read")


def _read_windows(
    index: Availability, url: Location, extents: Sequence[Extent], windows: Sequence[Window]
) -> Iterator[Records]:
    for records in stream_records(index, url, extents, _hull(windows)):
        if len(windows) == 1:
            yield records
            continue
        # A leap second may put a sample a second from where its record's start would have it.
        firsts, lasts = records.rows["start"] - SECOND, last_sample_times(records.rows) + SECOND
        low = bisect_right(windows, firsts.min(), key=attrgetter("end"))
        for window in windows[low : bisect_right(windows, lasts.max(), key=attrgetter("start"))]:
            near = records.take((lasts >= window.start) & (firsts < window.end))
            if len(near) and len(cut := cut_to(near.packed(), _hull([window]))):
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


def _merged(index: Availability, waiting: deque[Reading]) -> Iterator[Records]:
    """A chain is opened only when its time has come, so few batches are held at once."""
    heads: dict[Iterator[Records], Records] = {}
    while waiting or heads:
        limit = min((civil_starts(head.rows).max() for head in heads.values()), default=None)
        if limit is None or (waiting and _start(waiting[0]) <= limit):
            stream = _read(index, waiting.popleft())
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
        yield due[0] if len(due) == 1 else _sorted_once(due)


def _sorted_once(parts: Sequence[Records]) -> Records:
    return Contents().replaced((), [("", part.packed()) for part in parts]).records
