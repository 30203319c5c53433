"""What an archive should hold, from its index, beside what it does hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.journal import list_receipts
from ..archive.layout import Layout, Output
from ..archive.outcome import unread_sources
from ..archive.parts import part_path
from ..archive.settings import Settings
from ..archive.tables import EXTENTS, FILES, PROBLEMS, TEXT, Status
from ..problems import Code
from ..storage.listing import Entry
from .report import Report, deal
from .shelf import Shelf, source_part_numbers

Row = dict[str, Any]


class Stored(NamedTuple):
    """A file that the index vouches for. One that was indexed in place has yet to be looked for."""

    path: str
    entry: Entry | None
    checksum: str | None
    source: str | None = None
    #: The row of `files` that counts its records, if it has any.
    row: Row | None = None

    @property
    def size(self) -> int:
        """Its bytes."""
        return self.entry.size if self.entry else (self.row or {}).get("source_size") or 0


@dataclass
class Task:
    """A work item."""

    files: list[Stored] = field(default_factory=list)
    #: The rows of `extents` for those files, unless they are lost.
    extents: pa.Table | None = None
    #: The rows of `files` whose sources are to be compared with the data.
    sources: list[Row] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The bytes by which its progress is told."""
        return sum(file.size for file in self.files) + sum(map(source_size, self.sources))


def source_size(row: Row) -> int:
    """The listed bytes of a source."""
    return int(row["source_size"] or 0)


class Inventory:
    """Reads the index part by part. Once `rounds` is spent, `report` has what needs no worker."""

    def __init__(self, layout: Layout, *, sources: bool = False) -> None:
        self.report = Report()
        self._layout, self._compares = layout, sources
        self._shelf = Shelf(layout, self.report)
        self.settings: Settings | None = self._shelf.settings()

    def rounds(self, workers: int) -> Iterator[list[Task]]:
        """The work items for each part of the index in turn."""
        if self.settings is None:
            return
        if list_receipts(self._layout):
            message = "A job is running here, or was cut short. Verify once it has been finished."
            self.report.note(Code.UNINDEXED_OBJECT, ".seedbeam/journal", message)
        others = [Stored(*file) for file in self._shelf.metadata_files()]
        for number in source_part_numbers(self._layout):
            if tasks := self._plan(number, others, workers):
                yield tasks
            others = []
        self._shelf.report_the_rest()

    def _plan(self, number: int, stored: list[Stored], workers: int) -> list[Task]:
        files, extents, problems = (
            self._shelf.rows(table, number) for table in (FILES, EXTENTS, PROBLEMS)
        )
        if files is None:
            self._shelf.excuse(*(output.folder for output in Output))
            files, extents = FILES.from_rows(), None
        unread = set(unread_sources(problems).to_pylist() if problems else ())
        sources = []
        for row in files.to_pylist():
            finished = self._note_status(row, unread)
            stored += self._files_of(row, finished)
            if (
                self._compares
                and finished
                and not self._in_place
                and row["status"] != Status.SKIPPED
            ):
                sources.append(row)
        sizes = [*(file.size for file in stored), *map(source_size, sources)]
        tasks = [
            Task(
                files=[stored[index] for index in item if index < len(stored)],
                sources=[sources[index - len(stored)] for index in item if index >= len(stored)],
            )
            for item in deal(sizes, workers)
        ]
        if extents is not None:
            self._note_strays(extents, files, number)
            _share_extents(extents, tasks)
        return tasks

    def _note_status(self, row: Row, unread: set[str]) -> bool:
        """False if the source was not done to its end."""
        source, status = row["source"], row["status"]
        self.report.counts["sources"] += 1
        retracted = status == Status.FAILED and (row["record_count"] or row["metadata_path"])
        if retracted or source in unread:
            self.report.note(Code.UNFINISHED_SOURCE, str(source), source=source)
            return False
        if self._in_place:
            return True
        if status == Status.SKIPPED and row["content_size"] and not row["residue_path"]:
            self.report.note(Code.NOT_KEPT, str(source), source=source)
        elif status in (Status.PARTIAL, Status.FAILED):
            self.report.note(Code.PARTLY_CONVERTED, str(source), source=source)
        return True

    def _files_of(self, row: Row, finished: bool) -> Iterator[Stored]:
        source = row["source"]
        if self._in_place and finished and source and row["status"] != Status.SKIPPED:
            yield Stored(source, None, row["source_checksum"], source, row)
        for output in Output:
            if (path := row[output.path_column]) and (entry := self._shelf.claim(path, source)):
                counted = row if output is Output.DATA and finished else None
                yield Stored(path, entry, row[output.checksum_column], source, counted)

    def _note_strays(self, extents: pa.Table, files: pa.Table, number: int) -> None:
        """Note the extents that lie in no file of `files`."""
        known = files["source" if self._in_place else "path"].combine_chunks()
        for path in pc.unique(extents["path"].filter(pc.invert(pc.is_in(extents["path"], known)))):
            message = f"It has extents in {path.as_py()}, which `files` does not name."
            self.report.note(Code.INDEX_MISMATCH, part_path(EXTENTS, number), message)

    @property
    def _in_place(self) -> bool:
        return self.settings is not None and self.settings.in_place


def _share_extents(extents: pa.Table, tasks: list[Task]) -> None:
    owners = {file.path: n for n, task in enumerate(tasks) for file in task.files if file.row}
    place = pc.index_in(extents["path"], pa.array(owners, TEXT))
    owner = pa.array(owners.values(), pa.int32()).take(place).fill_null(-1).to_numpy()
    order = np.argsort(owner, kind="stable")
    bounds = owner[order].searchsorted(np.arange(len(tasks) + 1))
    for task, (start, stop) in zip(tasks, pairwise(bounds), strict=True):
        task.extents = extents.take(order[start:stop])
