"""Verify an archive, and rebuild its sources. Each begins a pipeline, and gives reports."""

from collections.abc import Callable, Sequence
from typing import Any

import apache_beam as beam

from ..io.archive.layout import Layout
from ..io.archive.settings import Settings, read_settings
from ..io.audit.inspector import Inspector
from ..io.audit.inventory import Inventory, Task
from ..io.audit.report import Report, write_report
from ..io.audit.restore import Original, Restorer, check_restorable, list_originals, plan_restore
from ..io.audit.sources import kept_metadata
from ..io.sources.reading import ReadOptions
from ..io.storage.urls import normalise
from .base import Collection, Transform, transform
from .distribute import Distribute

#: Work is listed as the pipeline is built, in enough items for this many workers.
_WORKERS = 16


@transform
class VerifyArchive(Transform):
    """Reread the archive at `dest`, and with `sources` its originals too.

    Gives a `Report` for each work item, with its `counts` and its `findings`.
    """

    dest: str
    sources: bool = False
    advance: Callable[[int], None] | None = None
    #: By default, all of the archive.
    work: Sequence[Task] | None = None

    def expand(self, pipeline: Collection) -> Collection:
        layout = Layout(normalise(str(self.dest)))
        work: list[Task | Report] = list(self.work or ())
        if self.work is None:
            inventory = Inventory(layout, sources=self.sources)
            work = [task for tasks in inventory.rounds(_WORKERS) for task in tasks]
            work.append(inventory.report)
            if inventory.settings is None:
                return pipeline | Distribute(work)
        settings = read_settings(layout) or Settings()
        kept = kept_metadata(layout) if self.sources or settings.in_place else ReadOptions()
        inspector = Inspector(layout, settings, kept, self.advance)
        return pipeline | Distribute(work) | beam.Map(_report, inspector.inspect)


@transform
class RestoreArchive(Transform):
    """Rebuild below `target` the sources of the reversible archive at `dest`.

    Gives a `Report` for each work item, with its `counts` and its `findings`.
    """

    dest: str
    target: str
    overwrite: bool = False
    #: Rebuild and check each source, but write nothing.
    dry_run: bool = False
    advance: Callable[[int], None] | None = None
    #: By default, every source.
    work: Sequence[Sequence[Original]] | None = None

    def expand(self, pipeline: Collection) -> Collection:
        layout, target = (Layout(normalise(str(url))) for url in (self.dest, self.target))
        work: list[Sequence[Original] | Report] = list(self.work or ())
        if self.work is None:
            check_restorable(layout, target)
            originals, left_out = list_originals(layout)
            work = [*plan_restore(originals, _WORKERS), left_out]
        restorer = Restorer(layout, target, self.overwrite, self.dry_run, self.advance)
        return pipeline | Distribute(work) | beam.Map(_report, restorer.restore)


@transform
class WriteReports(Transform):
    """Leave reports in a folder, since not every runner can hand anything back."""

    folder: str

    def expand(self, reports: Collection) -> Collection:
        return reports | beam.Map(write_report, self.folder)


def _report(item: object, work_on: Callable[[Any], Report]) -> Report:
    """What was found while the work was listed travels as one more item."""
    return item if isinstance(item, Report) else work_on(item)
