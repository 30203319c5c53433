"""Send each byte of a split to the output where it belongs, and count it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

from ..index.checksum import RunningChecksum
from ..index.paths import Output
from ..miniseed.batch import Batch
from ..miniseed.findings import merge_problems
from ..miniseed.records import Bytes, Fault, Kind
from ..miniseed.runs import Runs
from ..problems import Code, Problem
from ..residue.steps import ResidueWriter
from ..sources.other_formats import HEAD_BYTES, unread_format
from ..sources.reading import SplitReader
from ..sources.splits import Split, begins_text_metadata, join_ranges
from ..storage.file_info import FileInfo
from ..storage.locations import public
from ..storage.reading import blocks
from ..storage.writing import ObjectWriter
from .results import SourceResult
from .settings import ArchiveSettings


class Sink:
    """Takes the batches of one split. Its files appear when it is left without an error."""

    def __init__(
        self,
        split: Split,
        settings: ArchiveSettings,
        open_output: Callable[[Output], ObjectWriter],
        on_progress: Callable[[int], None] | None,
    ) -> None:
        self.result = SourceResult(split.source)
        self._split = split
        self._outputs, self._time_tolerance = settings.strategy.outputs, settings.time_tolerance
        #: Records that wait for day files have a series for each day of a channel.
        self._find_runs = Runs.find if settings.strategy.regroups else Runs.of_channels
        self._open_output = open_output
        self._advance = on_progress
        self._reported = 0
        self._is_text_metadata = False
        self._other_format: str | None = None
        self._writers: dict[Output, ObjectWriter] = {}
        self._residue = self._new_residue() if Output.RESIDUE in self._outputs else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                for output in self.result.outputs:
                    self._writers[output].commit()
                    del self._writers[output]
        finally:
            for writer in self._writers.values():
                writer.abort()

    def resume(self, earlier: SourceResult, records: FileInfo | None) -> None:
        """Begin with the result of the bytes before the split, and with the file of its records."""
        self.result.extend(earlier)
        if records is not None:
            self._writers[Output.DATA] = self._open_output(Output.DATA)
            self._writers[Output.DATA].write_objects([records])

    @property
    def stages(self) -> list[Callable[[Any], Any]]:
        """What each batch goes through, to have its records, control headers and damage written."""
        return [self._account_for, self._add_residue, self._write_records]

    def _account_for(self, batch: Batch) -> tuple[Batch, Bytes]:
        """Do all but the bulk of the writing. Returns the batch, and the bytes of its records."""
        result = self.result
        if result.content.size == self._split.start == 0:
            self._is_text_metadata = begins_text_metadata(batch.chunk)
            if not (self._is_text_metadata or _is_seismic(batch)):
                self._other_format = unread_format(batch.chunk.spans.buffer[:HEAD_BYTES].tobytes())
        if self._is_text_metadata:
            batch = batch.as_metadata()
        result.content = result.content.plus(batch.chunk.spans.buffer)
        result.seismic = result.seismic or _is_seismic(batch)
        result.blank_bytes += sum(length for _, length in batch.spans_of(Kind.BLANK))
        result.unselected_bytes += batch.unselected
        written = self._count_records(batch)
        for offset, length in join_ranges(batch.spans_of(Kind.CONTROL)):
            self._write(Output.METADATA, batch.source_bytes(offset, length))
        for problem in merge_problems(batch.problems):
            result.problems.append(problem)
            if problem.quarantines and Output.QUARANTINE in self._outputs:
                damaged = batch.source_bytes(problem.byte_offset or 0, problem.byte_length or 0)
                self._write(Output.QUARANTINE, damaged)
        self._report(result.content.size)
        return batch, written

    def _add_residue(self, accounted: tuple[Batch, Bytes]) -> Bytes:
        if self._residue is not None:
            self._residue.add(*accounted)
        return accounted[1]

    def _write_records(self, records: Bytes) -> None:
        if len(records) and Output.DATA in self._outputs:
            self._writers[Output.DATA].write(records.data)

    def finish(self, reader: SplitReader) -> None:
        """Complete the result, once the reader is spent."""
        self.result.read_with = reader.read_with
        if reader.failure is not None:
            self.result.seismic = True
            self.result.problems.append(reader.problem(self.result.content.size))
        if reader.is_kept_as_stored:
            self.quarantine_whole()
        if self._residue is not None:
            self._finish_residue(self._residue, damaged=reader.is_kept_as_stored)
        if self._other_format and not self.result.seismic:
            self.result.problems.append(Problem(Code.UNREAD_FORMAT, self._other_format))
        if self._split.whole and not self.result.seismic and self.result.original is None:
            self.result.outputs.clear()
        self._report(self._split.size)

    def quarantine_whole(self) -> None:
        """No byte range of a compressed file stands for lost content, so all of it is kept."""
        for stored in blocks(self._split.source) if Output.QUARANTINE in self._outputs else ():
            self._write(Output.QUARANTINE, stored)

    def _count_records(self, batch: Batch) -> Bytes:
        """Returns the bytes of the records."""
        if len(batch.records) == 0:
            return batch.records.buffer[:0]
        if Output.DATA not in self._outputs:
            records, offset = batch.records, batch.offset
        else:
            records, offset = batch.records.packed(), self.result.size_of(Output.DATA)
            self._count(Output.DATA, records.buffer)
        self.result.runs.append((offset, self._find_runs(records, self._time_tolerance)))
        return records.buffer

    def _new_residue(self) -> ResidueWriter:
        return ResidueWriter(partial(self._write, Output.RESIDUE), public(self._split.source.url))

    def _finish_residue(self, residue: ResidueWriter, *, damaged: bool) -> None:
        """A damaged compressed file has no whole content, so it will come back as it is stored."""
        result = self.result
        if damaged:
            if result.outputs.pop(Output.RESIDUE, None):
                self._writers.pop(Output.RESIDUE).abort()
            residue = self._new_residue()
            for stored in blocks(self._split.source):
                residue.add_bytes(stored)
        if result.seismic or result.blank_bytes == result.content.size:
            result.original = residue.finish()

    def _write(self, output: Output, data: Any) -> None:
        self._count(output, data)
        self._writers[output].write(memoryview(data))

    def _count(self, output: Output, data: Any) -> None:
        """Begin an output if need be, and take the checksum of bytes that are to go there."""
        if output not in self._writers:
            self._writers[output] = self._open_output(output)
        self.result.outputs[output] = self.result.outputs.get(output, RunningChecksum()).plus(data)

    def _report(self, done: int) -> None:
        done = min(done, self._split.size)
        if self._advance is not None:
            self._advance(done - self._reported)
        self._reported = done


def _is_seismic(batch: Batch) -> bool:
    if min(batch.chunk.kinds) <= Kind.CONTROL:
        return True
    return bool((batch.chunk.spans.rows["fault"] > Fault.UNRECOGNISED).any())
