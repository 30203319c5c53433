"""List, split and read: from SOURCE arguments to streams of records."""

from collections.abc import Iterator

import apache_beam as beam

from ..io.archive.arrivals import Arrivals
from ..io.archive.changes import assign_names, given_names, read_indexed
from ..io.index.paths import ArchivePaths
from ..io.sources.reading import ReadOptions, RecordStream
from ..io.sources.splits import LARGEST_SPLIT, WorkItem, split_source
from ..io.storage.file_info import FileInfo
from ..io.storage.listing import list_sources
from ..io.storage.urls import normalise
from ..io.util import Locations, as_texts
from .base import Collection, Transform, transform
from .distribute import Distribute


@transform
class ListSources(Transform):
    """The files that SOURCE arguments name. They are listed as the pipeline is built, because
    some runners spread only what a pipeline begins with.

    Given `dest`, that archive is left out, and no file takes the name of another in it.
    """

    sources: Locations
    dest: str | None = None

    def expand(self, pipeline: Collection) -> Collection:
        dest = None if self.dest is None else normalise(str(self.dest))
        known = {} if dest is None else read_indexed(ArchivePaths(dest))
        listed = list_sources(as_texts(self.sources), exclude=dest)
        return pipeline | Distribute(assign_names(listed, given_names(known)))


@transform
class ReceiveSources(Transform):
    """The files that a collection of URLs names, in place of `ListSources`. It may be unbounded.

    Each is named by its path below `root`, and the index is committed for each window of
    `seconds`. With `growing`, an unfinished record at the end of a file is left for later;
    `ReadRecords` then needs `ReadOptions(growing=True)`.
    """

    root: str
    dest: str
    seconds: float = 60
    growing: bool = False

    def expand(self, urls: Collection) -> Collection:
        paths, root = ArchivePaths.of(self.dest), normalise(str(self.root))
        arrivals = Arrivals.into(paths, root, growing=self.growing)
        return (
            urls
            | beam.WindowInto(beam.window.FixedWindows(self.seconds))
            | "Once" >> beam.Distinct()
            | "Receive" >> beam.FlatMap(arrivals.receive)
        )


@transform
class SplitSources(Transform):
    """Cut files into work items of at most `split_size` bytes."""

    split_size: int = LARGEST_SPLIT

    def expand(self, sources: Collection) -> Collection:
        return sources | beam.FlatMap(_work_items, self.split_size) | beam.Reshuffle()


@transform
class ReadRecords(Transform):
    """A `RecordStream` for each work item: its records, found, decoded and checked."""

    options: ReadOptions = ReadOptions()

    def expand(self, work: Collection) -> Collection:
        return work | beam.Map(RecordStream, self.options)


def _work_items(source: FileInfo, split_size: int) -> Iterator[WorkItem]:
    for split in split_source(source, split_size):
        yield (split,)
