"""Write the ground motion of a source, and give its rows. Doing so twice is harmless."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import numpy as np
import pyarrow as pa

from ..archive.lock import FencingToken, working
from ..archive.processing import Processing
from ..archive.results import SourceResult, tabulate
from ..archive.settings import ReprocessSettings
from ..archive.writer import ArchiveWriter
from ..codecs.encodings import Encoding
from ..errors import FormatError, ResponseError
from ..index.checksum import RunningChecksum
from ..index.journal import write_entry
from ..index.paths import ArchivePaths, Output
from ..index.rows import with_column
from ..index.tables import EXTENTS, FILES, Tables, concat_tables
from ..miniseed.build import build_records
from ..miniseed.records import Records
from ..miniseed.runs import Runs
from ..problems import Code, Problem
from ..response.summary import summarise
from ..sources.reading import ReadOptions
from ..storage.errors import UnreadableError
from .filtering import Block, filter_blocks
from .fir import design, longest_reach
from .plan import FilterWindow, ReprocessTask, problem_of
from .reading import HELD_BYTES, BlockReader, ProcessedError
from .slices import ExtentSlice

_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class MotionWriter:
    """As `ArchiveWriter`, for the tasks of a plan."""

    paths: ArchivePaths
    settings: ReprocessSettings
    options: ReadOptions
    on_progress: Callable[[int], None] | None = None
    token: FencingToken | None = None

    def write(self, tasks: Sequence[ReprocessTask]) -> str:
        """Do some tasks, and return the URL of their journal entry."""
        with working(self.token):
            tables = concat_tables([self._rows(task) for task in tasks])
            return write_entry(self.paths, tables, (task.input.entry.url for task in tasks))

    def _rows(self, task: ReprocessTask) -> Tables:
        entry = task.input.entry
        try:
            writer = ArchiveWriter(self.paths, self.settings)
            result = writer.with_retries(partial(self._write_file, task))
        except (UnreadableError, FormatError) as error:
            result = SourceResult.failure(entry, Problem(Code.UNREADABLE_SOURCE, str(error)))
        if self.on_progress is not None:
            self.on_progress(entry.size)
        tables = tabulate([result], self.settings)
        is_final = all(each.code is not Code.NEIGHBOUR_UNREAD for each in result.problems)
        (row,) = tables[FILES.name].to_pylist()
        row |= task.input.account | {"recipe": task.recipe if is_final else None}
        extents = tables[EXTENTS.name]
        for name, value in self.settings.processing.joined.items():
            column = pa.repeat(pa.scalar(value, extents.schema.field(name).type), len(extents))
            extents = with_column(extents, name, column)
        return tables | {FILES.name: FILES.from_rows([row]), EXTENTS.name: extents}

    def _write_file(self, task: ReprocessTask, writer: ArchiveWriter) -> SourceResult:
        entry, problems = task.input.entry, [*task.input.problems, *task.problems]
        result = SourceResult(entry, problems=problems, seismic=task.input.seismic)
        is_all_wanted = self.settings.selection.everything and entry.size <= HELD_BYTES
        reader = BlockReader(task.files, self.options, entry.url if is_all_wanted else None)
        correction = _Correction(reader, self.settings.processing, problems)
        file, content = None, RunningChecksum()
        with ExitStack() as stack:
            for records in (each for window in task.windows for each in correction.records(window)):
                if self.token:
                    self.token.check()
                file = file or stack.enter_context(writer.open(result, Output.DATA))
                file.write(records.buffer.data)
                runs = Runs.find(records, self.settings.time_tolerance)
                result.runs.append((content.size, runs))
                content = result.outputs[Output.DATA] = content.plus(records.buffer)
        return result


@dataclass
class _Correction:
    """Turns filter windows into records, and adds to `problems` what it could not."""

    reader: BlockReader
    processing: Processing
    problems: list[Problem] = field(default_factory=list)

    def records(self, window: FilterWindow) -> Iterator[Records]:
        try:
            fir = design(window.epoch, window.rate, self.processing, window.limit)
            if not fir.settled and window.limit == longest_reach(self.processing, window.rate):
                predicate = f"need a filter that reaches over {window.limit / window.rate:g} s"
                self._note(window, Code.FILTER_CUT_SHORT, predicate)
            taper = min(window.taper, fir.reach)
            blocks = self._blocks(window, fir.reach + taper)
            for is_gap, unbroken in groupby(blocks, lambda block: block is None):
                if not is_gap:
                    for block in filter_blocks(filter(None, unbroken), fir, taper):
                        yield from self._packed(block, window)
        except (ResponseError, ProcessedError) as error:
            self._note(window, Code.UNUSABLE_RESPONSE, f"cannot be corrected: {error}")

    def _blocks(self, window: FilterWindow, margin: int) -> Iterator[Block | None]:
        """The window's samples and `margin` more on either side. None stands for a gap."""
        span = round(margin * window.own[0].period)
        start, end, position = window.own[0].start, window.own[-1].end, window.phase
        yield from self._beside(window, window.before, start - span, None)
        for block in (
            block for extent_slice in window.own for block in self.reader.blocks(extent_slice)
        ):
            if not np.isfinite(block.samples).all():
                self._note(window, Code.SAMPLES_NOT_FINITE, "hold NaNs or infinities")
            yield from _finite(replace(block, position=position))
            position += len(block.samples)
        yield from self._beside(window, window.after, None, end + span)

    def _beside(
        self,
        window: FilterWindow,
        slices: Sequence[ExtentSlice],
        start: int | None,
        end: int | None,
    ) -> Iterator[Block | None]:
        for extent_slice in filter(None, (each.within(start, end) for each in slices)):
            try:
                for block in self.reader.blocks(extent_slice):
                    yield from _finite(block)
            except (UnreadableError, FormatError) as error:
                self._note(window, Code.NEIGHBOUR_UNREAD, f"are tapered as at a gap: {error}")
                yield None

    def _packed(self, block: Block, window: FilterWindow) -> Iterator[Records]:
        if block.position is None:
            return
        factor, summary = self.processing.decimate, summarise(window.epoch)
        first = -block.position % factor
        if len(samples := block.samples[first::factor]) == 0:
            return
        if not np.abs(samples).max() <= _LARGEST:
            raise ResponseError("the result is too large for 32-bit floats")
        header = self.processing.header(summary.response_id, summary.sensitivity)
        records = build_records(
            samples.astype(np.float32),
            window.own[0].extent.source_id,
            int(block.clock(np.array([first]))[0][0]),
            block.rate / factor,
            encoding=Encoding.FLOAT32,
            publication_version=block.publication_version,
            extra_headers={"SEED": {"Processing": header}},
        )
        # Each record takes its time from the source's clock, so that drift does not add up.
        counts = records.rows["sample_count"].astype(np.int64)
        indices = first + (np.cumsum(counts) - counts) * factor
        records.rows["start"], records.rows["flags"] = block.clock(indices)
        yield records.assemble()

    def _note(self, window: FilterWindow, code: Code, predicate: str) -> None:
        if (problem := problem_of(window.own, code, predicate)) not in self.problems:
            self.problems.append(problem)


def _finite(block: Block) -> Iterator[Block | None]:
    """A transform would spread one NaN over all its samples, so they count as gaps."""
    finite = np.isfinite(block.samples)
    edges = (np.flatnonzero(finite[1:] != finite[:-1]) + 1).tolist()
    for start, stop in zip([0, *edges], [*edges, len(finite)], strict=True):
        yield block.part(start, stop) if finite[start] else None
