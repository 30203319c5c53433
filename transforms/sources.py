"""List, split and read: from SOURCE arguments to streams of records."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import PaneInfoTiming

from ..io.archive.arrivals import Arrivals
from ..io.archive.names import named_sources
from ..io.index.paths import ArchivePaths
from ..io.sources.reading import ReadOptions, RecordStream
from ..io.sources.splits import LARGEST_SPLIT, Unusable, WorkItem, split_source
from ..io.storage.file_info import FileInfo
from ..io.storage.listing import find_sources
from ..io.storage.locations import Location, normalise
from ..io.util import PathsOrUrls, as_texts, pickled_by_fields
from .base import Collection, Transform, gathered, is_stream, transform
from .distribute import Distribute

_SHARES, _FILES_OF_A_KEY, _STREAM_KEYS = 32, 16, 256
#: A runner keeps a little for each window while data may still come. So only the first grouping,
#: which has one key, waits for ever. The others allow for a worker that stalls, or whose clock is
#: behind the watermark.
_ANY_LATENESS, _STALL_SECONDS = 10_000 * 365 * 86_400, 30 * 86_400
_MARGIN_SECONDS = 1.0


@dataclass(frozen=True, slots=True)
class SourceFile:
    """An element of `ListSources` and `ReceiveSources`: a `FileInfo` whose `url` is plain text.

    `version` is an ETag or a modification time, and `name` is what the archive will call the file.
    """

    #: An absolute path or a URL, which may hold secrets.
    url: str = field(repr=False)
    size: int
    version: str
    name: str
    #: Why a file that was announced cannot be read, if so.
    fault: str | None = None

    __reduce__ = pickled_by_fields


@transform
class ListSources(Transform):
    """The files that SOURCE arguments name. They are listed when the pipeline runs.

    Each element has a `url` as text, a `size`, a `version` and a `name`.

    Given `dest`, that archive is left out, and no file takes the name of another in it.
    """

    sources: PathsOrUrls
    dest: str | None = None

    def expand(self, pipeline: Collection) -> Collection:
        sources = as_texts(self.sources)
        paths = None if self.dest is None else ArchivePaths.of(self.dest)
        for source in sources:  # A mistake shows at once.
            next(find_sources([source], paths.root if paths else None), None)
        return _spread(
            pipeline
            # On Dask a step is spread over no more workers than the pipeline begins with.
            | Distribute([sources, *[()] * (_SHARES - 1)])
            | "List" >> beam.FlatMap(_listed, paths)
        )


@transform
class ReceiveSources(Transform):
    """The files that a collection of URLs names, in place of `ListSources`. It may be unbounded.

    Each is named by its path below `root`, and the index is committed for each window of
    `seconds`. With `growing`, an unfinished record at the end of a file is left for later;
    `ReadRecords` then needs `ReadOptions(growing=True)`. A URL that comes late, however late, joins
    a window that is still open.
    """

    root: str
    dest: str
    seconds: float = 60
    growing: bool = False

    def expand(self, urls: Collection) -> Collection:
        paths, root = ArchivePaths.of(self.dest), normalise(str(self.root))
        windows = beam.window.FixedWindows(self.seconds)
        return (
            gathered(urls | "Admit" >> beam.WindowInto(windows, allowed_lateness=_ANY_LATENESS))
            | "Restamp" >> beam.Map(_on_time, self.seconds)
            | beam.WindowInto(windows, allowed_lateness=_STALL_SECONDS)
            | "Receive" >> beam.FlatMap(Arrivals(root, paths, self.growing).receive)
            | beam.Map(_as_element)
        )


@transform
class SplitSources(Transform):
    """Cut files into work items of at most `split_size` bytes."""

    split_size: int = LARGEST_SPLIT

    def expand(self, sources: Collection) -> Collection:
        work = sources | beam.FlatMap(_work_items, self.split_size)
        # Reshuffle forgets that a stream's windows allow late data.
        return _spread(work | beam.Map(_by_place)) if is_stream(work) else work | beam.Reshuffle()


@transform
class ReadRecords(Transform):
    """A `RecordStream` for each work item: its records, found, decoded and checked."""

    options: ReadOptions = ReadOptions()

    def expand(self, work: Collection) -> Collection:
        return work | beam.Map(RecordStream, self.options)


def _as_element(file: FileInfo) -> SourceFile:
    fault = file.cause if isinstance(file, Unusable) else None
    return SourceFile(file.url.text, file.size, file.version, file.name, fault)


def _as_file_info(source: SourceFile) -> FileInfo:
    listed = Location.parse(source.url), source.size, source.version, source.name
    return FileInfo(*listed) if source.fault is None else Unusable(*listed, source.fault)


def _work_items(source: SourceFile, split_size: int) -> Iterator[WorkItem]:
    for split in split_source(_as_file_info(source), split_size):
        yield (split,)


def _by_place(item: WorkItem) -> tuple[int, WorkItem]:
    return zlib.crc32(f"{item[0].source.url!a} {item[0].start}".encode()) % _STREAM_KEYS, item


def _spread(keyed: Collection) -> Collection:
    return keyed | "Spread" >> beam.GroupByKey() | "Each" >> beam.FlatMapTuple(lambda _, own: own)


def _listed(sources: Sequence[str], paths: ArchivePaths | None) -> Iterator[tuple[int, SourceFile]]:
    for number, file in enumerate(named_sources(sources, paths) if sources else ()):
        yield (
            number % _SHARES + _SHARES * (number // (_SHARES * _FILES_OF_A_KEY)),
            _as_element(file),
        )


def _on_time(
    urls: list[str],
    seconds: float,
    timestamp: Any = beam.DoFn.TimestampParam,
    pane: Any = beam.DoFn.PaneInfoParam,
) -> Any:
    if pane.timing == PaneInfoTiming.LATE:
        timestamp = max(timestamp, Timestamp.now()) + min(seconds, _MARGIN_SECONDS)
    return beam.window.TimestampedValue(urls, timestamp)
