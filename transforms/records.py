"""Steps between reading and writing, over streams of records."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import apache_beam as beam

from ..io.archive.settings import MAX_TIME_SHIFT, Settings
from ..io.codecs.encodings import Encoding
from ..io.miniseed.batch import Batch
from ..io.miniseed.convert import convert_batch
from ..io.selection import Selection
from ..io.sources.reading import RecordStream
from ..io.waveforms.cut import select_batch
from ..io.waveforms.edit import Rename, edit_batch
from ..io.waveforms.patch import Patch
from ..io.waveforms.repack import encode_batch, repack_batches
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


@transform
class SelectRecords(Transform):
    """Keep the channels that match `select`, and the samples from `start` and before `end`."""

    select: Sequence[str] = ()
    start: str | None = None
    end: str | None = None

    def expand(self, streams: Collection) -> Collection:
        selection = Selection.parse(self.select, self.start, self.end)
        if selection.everything:
            return streams
        return streams | MapBatches(partial(select_batch, selection=selection))


@transform
class EditRecords(Transform):
    """Apply `OLD=NEW` rules to the codes, set the version, and patch the extra headers."""

    rename: Sequence[str] = ()
    publication_version: int | None = None
    patch_headers: str | None = None

    def expand(self, streams: Collection) -> Collection:
        checked = Settings(**asdict(self))
        if checked == Settings():
            return streams
        edit = partial(
            edit_batch,
            rename=[Rename.parse(rule) for rule in checked.rename],
            publication_version=checked.publication_version,
            patch=None if checked.patch_headers is None else Patch(checked.patch_headers),
        )
        return streams | MapBatches(edit)


@transform
class RepackRecords(Transform):
    """Re-encode records wherever that is exact, and merge and split them to `record_length`.

    Records are merged within a file. Give `WriteRecords` the same `record_length` in its settings,
    and it will not split files between workers.
    """

    encoding: str = "keep"
    record_length: int | None = None
    max_time_shift: float = MAX_TIME_SHIFT

    def expand(self, streams: Collection) -> Collection:
        length, shift = self.record_length, self.max_time_shift
        Settings(encoding=self.encoding, record_length=length, max_time_shift=shift)
        encoding = None if self.encoding == "keep" else Encoding[self.encoding.upper()]
        if length is not None:
            step = partial(repack_batches, length=length, encoding=encoding, max_time_shift=shift)
            return streams | beam.Map(RecordStream.pipe, step)
        if encoding is not None:
            return streams | MapBatches(partial(encode_batch, encoding=encoding))
        return streams
