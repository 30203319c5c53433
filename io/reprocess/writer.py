"""Write the output of a source, and give its rows. Doing so twice is harmless."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter

from ..archive.lock import FencingToken, working
from ..archive.results import SourceResult, tabulate
from ..archive.settings import ReprocessSettings
from ..archive.writer import ArchiveWriter
from ..errors import FormatError
from ..index.checksum import RunningChecksum
from ..index.journal import write_entry
from ..index.paths import ArchivePaths, Output
from ..index.rows import as_dicts
from ..index.tables import EXTENTS, FILES, Row, Tables, concat_tables
from ..join.splitting import split_extent
from ..miniseed.runs import Runs
from ..problems import Code, Problem
from ..sources.reading import ReadOptions
from ..storage.errors import UnreadableError
from .correction import Correction
from .plan import ReprocessTask
from .reading import HELD_BYTES, BlockReader

#: For each source id, by the time of a window's first record, the joined columns from then on.
_Joined = dict[str, dict[int, dict[str, object]]]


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
        entry, joined = task.input.entry, _Joined()
        try:
            writer = ArchiveWriter(self.paths, self.settings)
            result = writer.with_retries(partial(self._write_file, task, joined))
        except (UnreadableError, FormatError) as error:
            result = SourceResult.failure(entry, Problem(Code.UNREADABLE_SOURCE, str(error)))
        if self.on_progress is not None:
            self.on_progress(entry.size)
        tables = tabulate([result], self.settings)
        is_final = all(each.code is not Code.NEIGHBOUR_UNREAD for each in result.problems)
        (row,) = tables[FILES.name].to_pylist()
        row |= task.input.account | {"recipe": task.recipe if is_final else None}
        extents = EXTENTS.from_rows(self._with_joined(as_dicts(tables[EXTENTS.name]), joined))
        return tables | {FILES.name: FILES.from_rows([row]), EXTENTS.name: extents}

    def _write_file(
        self, task: ReprocessTask, joined: _Joined, writer: ArchiveWriter
    ) -> SourceResult:
        entry, problems = task.input.entry, [*task.input.problems, *task.problems]
        result = SourceResult(entry, problems=problems, seismic=task.input.seismic)
        is_all_wanted = self.settings.selection.everything and entry.size <= HELD_BYTES
        reader = BlockReader(task.files, self.options, entry.url if is_all_wanted else None)
        tolerance, file, content = self.settings.time_tolerance, None, RunningChecksum()
        with ExitStack() as stack:
            for window in task.windows:
                correction = Correction(window, reader, tolerance, problems)
                for number, records in enumerate(correction.records()):
                    if self.token:
                        self.token.check()
                    if number == 0:
                        own = joined.setdefault(records.source_ids[0], {})
                        own[int(records.rows["start"][0])] = window.calibration.joined
                    file = file or stack.enter_context(writer.open(result, Output.DATA))
                    file.write(records.buffer.data)
                    result.runs.append((content.size, Runs.find(records, tolerance)))
                    content = result.outputs[Output.DATA] = content.plus(records.buffer)
        return result

    def _with_joined(self, extents: Sequence[Row], joined: _Joined) -> Iterator[Row]:
        """Fill in the joined columns. As in the join, an extent is split where they change."""
        changes = defaultdict(list)
        for source_id, columns in joined.items():
            for _, alike in groupby(sorted(columns.items()), itemgetter(1)):
                changes[source_id].append(next(alike)[0])
        for extent in extents:
            times, columns = changes[extent["source_id"]], joined[extent["source_id"]]
            cuts = [time for time in times if extent["start_time"] < time <= extent["end_time"]]
            parts = cuts and split_extent(extent, cuts, self.paths, self.settings, ReadOptions())
            for part in parts or [extent]:
                yield part | columns[times[max(bisect_right(times, part["start_time"]) - 1, 0)]]
