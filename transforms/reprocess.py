"""Steps that change samples: the removal of responses, and a user's own function."""

from collections.abc import Callable
from functools import partial

import apache_beam as beam

from ..io.archive.lock import FencingToken
from ..io.archive.settings import ReprocessSettings
from ..io.index.paths import ArchivePaths
from ..io.sources.reading import ReadOptions, RecordStream
from ..io.waveforms.segments import MOST_SAMPLES, SegmentFunction, map_segments
from .base import Collection, Portable, Transform, transform


@transform
class MapSegments(Transform):
    """Put each `Segment` of miniSEED 3 records through a function that gives one, several or None.

    A segment ends at a gap, at a change of rate, version or sample type, at the end of a file or
    of a split that `SplitSources` made, and once about `most_samples` of a file are held.
    """

    function: SegmentFunction
    most_samples: int = MOST_SAMPLES

    def expand(self, streams: Collection) -> Collection:
        step = partial(
            map_segments, function=Portable(self.function), most_samples=self.most_samples
        )
        return streams | beam.Map(RecordStream.pipe, step)


@transform
class WriteGroundMotion(Transform):
    """Do lists of the tasks that `reprocess` plans. Gives journal entries for `WriteIndex`."""

    dest: str
    settings: ReprocessSettings
    options: ReadOptions = ReadOptions()
    advance: Callable[[int], None] | None = None
    token: FencingToken | None = None

    def expand(self, work: Collection) -> Collection:
        from ..io.reprocess.writer import MotionWriter

        paths = ArchivePaths.of(self.dest)
        writer = MotionWriter(paths, self.settings, self.options, self.advance, self.token)
        return work | "Correct" >> beam.Map(writer.write)
