"""Steps between reading and writing, over streams of records."""

from collections.abc import Callable
from functools import partial

import apache_beam as beam

from ..io.miniseed.batch import Batch
from ..io.miniseed.convert import convert_batch
from ..io.sources.stream import RecordStream
from .base import Collection, Portable, Transform, transform


@transform
class MapBatches(Transform):
    """Put every batch of records through a function."""

    function: Callable[[Batch], Batch]

    def expand(self, streams: Collection) -> Collection:
        return streams | beam.Map(RecordStream.map, Portable(self.function))


@transform
class ConvertRecords(Transform):
    """Make each record a miniSEED 3 record. `compact` leaves out `Sequence` and `DataQuality`."""

    compact: bool = False

    def expand(self, streams: Collection) -> Collection:
        return streams | MapBatches(partial(convert_batch, compact=self.compact))
