"""Cut sources into splits, and partition the splits into work items of like size."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.records import Kind
from ..miniseed.scan import Chunk, Cursor, Scanner
from ..sdac.reader import da_dialect
from ..storage.containers import container_kind
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.locations import Location
from ..storage.reading import open_source
from ..util import pickled_by_fields
from .metadata import is_text_metadata

Range = tuple[int, int]

#: Opening, writing and indexing a file cost about as much as converting this many bytes.
FILE_COST = 256 << 10
#: What a crash can lose on each worker, and what a remote worker takes at a time.
WORK_ITEM_COST = 128 << 20
SMALLEST_SPLIT, LARGEST_SPLIT = 32 << 20, 1 << 30
#: The `split_size` that leaves every source whole.
NEVER_SPLIT = 1 << 63
#: A pipelined source has no more stages.
_MOST_THREADS = 4
_HEAD_CHUNK = 64 << 10


@dataclass(frozen=True, slots=True)
class Split:
    """The spans of a source that begin from `start` and before `stop`. By default, all of them.

    A split that begins in mid-file has to assume what a scan from the start would know there:
    the volume's record length, and where the control headers are that govern it. Merging the splits
    checks that, and does a split again with the true `cursor` if it was wrong.
    """

    source: FileInfo
    start: int = 0
    stop: int | None = None
    control_length: int = 0
    headers: tuple[Range, ...] = ()
    cursor: Cursor | None = None
    #: How many threads read, convert and write it. With several, it is pipelined and not split.
    threads: int = 1

    __reduce__ = pickled_by_fields

    @property
    def whole(self) -> bool:
        """Whether this is all of its source."""
        return self.start == 0 and self.stop is None

    @property
    def size(self) -> int:
        """Its share of the source's bytes."""
        return (self.source.size if self.stop is None else self.stop) - self.start


WorkItem = tuple[Split, ...]


@dataclass(frozen=True, slots=True)
class Unusable(FileInfo):
    """A source that was announced and cannot be read. It has no records, and gets a failed row."""

    cause: str


def plan_work(
    sources: Sequence[FileInfo],
    workers: int = 1,
    split_size: int | None = None,
    *,
    keep_whole: bool = False,
) -> list[WorkItem]:
    """Work items that load each worker alike, even if they are dealt round-robin.

    Without a `split_size`, a file is split only if it would leave other workers idle. With
    `keep_whole`, such a file is pipelined instead.
    """
    if split_size is None:
        share = sum(source.size for source in sources) // (2 * workers)
        split_size = min(max(share, SMALLEST_SPLIT), LARGEST_SPLIT) if workers > 1 else NEVER_SPLIT
    if keep_whole:
        threads = min(workers, _MOST_THREADS)
        splits = [Split(each, threads=threads if each.size > split_size else 1) for each in sources]
    else:
        splits = [split for source in sources for split in split_source(source, split_size)]
    turns = math.ceil(sum(map(_cost, splits)) / workers / WORK_ITEM_COST)
    shares = [_slices(share, turns) for share in _balance(splits, workers)]
    return [item for turn in zip(*shares, strict=True) for item in turn]


def split_source(source: FileInfo, split_size: int | None) -> list[Split]:
    """Pieces of at most `split_size` bytes. A source that cannot be entered midway stays whole."""
    if split_size is None or source.size <= split_size or (head := _read_head(source)) is None:
        return [Split(source)]
    control_length, headers = head
    count = math.ceil(source.size / split_size)
    starts = [source.size * index // count for index in range(count)]
    stops: list[int | None] = [*starts[1:], None]
    return [
        Split(source, start, stop, control_length, _before(headers, start, control_length))
        for start, stop in zip(starts, stops, strict=True)
    ]


def join_ranges(ranges: Iterable[Range]) -> tuple[Range, ...]:
    """Offsets and lengths in order, with those that touch made one."""
    joined: list[Range] = []
    for offset, length in ranges:
        if joined and sum(joined[-1]) == offset:
            joined[-1] = (joined[-1][0], joined[-1][1] + length)
        else:
            joined.append((offset, length))
    return tuple(joined)


def begins_text_metadata(chunk: Chunk) -> bool:
    """Whether the first chunk of a source is that of a StationXML or RESP file."""
    has_no_records = min(chunk.kinds) > Kind.CONTROL
    return has_no_records and is_text_metadata(chunk.spans.buffer[:_HEAD_CHUNK].tobytes())


def _read_head(source: FileInfo) -> tuple[int, tuple[Range, ...]] | None:
    """The record length and the control headers with which a volume begins."""
    headers: list[Range] = []
    try:
        with open_source(source, stop=_HEAD_CHUNK) as stream:
            if stream.compressed or container_kind(stream):
                return None
            scanner = Scanner(stream, decode=False, chunk_size=_HEAD_CHUNK)
            for chunk in scanner.chunks():
                if not headers and (begins_text_metadata(chunk) or da_dialect(chunk)):
                    return None
                headers += join_ranges(Batch(chunk, chunk.spans).governing_headers())
                if chunk.kinds - {Kind.CONTROL, Kind.BLANK} or not headers:
                    break
    except (UnreadableError, FormatError):
        return None  # The worker that meets the same failure reports it.
    return scanner.cursor.control_length, join_ranges(headers)


def _before(headers: Sequence[Range], start: int, record_length: int) -> tuple[Range, ...]:
    """The control records that begin before `start`."""
    return tuple(
        (offset, min(length, math.ceil((start - offset) / record_length) * record_length))
        for offset, length in headers
        if offset < start
    )


def _cost(split: Split) -> int:
    return split.size + FILE_COST


def _balance(splits: Sequence[Split], workers: int) -> list[list[Split]]:
    """Give each split, largest first, to the worker that has least so far."""
    loads = [(0, worker) for worker in range(workers)]
    shares: list[list[Split]] = [[] for _ in range(workers)]
    for split in sorted(splits, key=_cost, reverse=True):
        load, worker = loads[0]
        heapq.heapreplace(loads, (load + _cost(split), worker))
        shares[worker].append(split)
    return shares


def _slices(share: Sequence[Split], count: int) -> list[WorkItem]:
    slices: list[list[Split]] = [[] for _ in range(count)]
    total, done = sum(map(_cost, share)), 0
    for split in share:
        slices[done * count // total].append(split)
        done += _cost(split)
    return [tuple(splits) for splits in slices]


def partition(sizes: Sequence[int], workers: int) -> list[list[int]]:
    """The indices of whole files, in work items that load each worker alike."""
    entries = [FileInfo(Location(""), size, "", str(index)) for index, size in enumerate(sizes)]
    items = plan_work(entries, workers, NEVER_SPLIT)
    return [sorted(int(split.source.name) for split in item) for item in items if item]
