"""Export an archive as miniSEED 2. It begins a pipeline, and gives results."""

from collections.abc import Callable, Sequence

import apache_beam as beam

from ..io.export.exporter import Exporter
from ..io.export.plan import WorkItem
from ..io.export.settings import ExportSettings
from ..io.index.paths import ArchivePaths
from ..io.query.availability import Availability
from .base import Collection, Transform, transform
from .distribute import Distribute


@transform
class ExportMseed2(Transform):
    """Write below `target` the files that an `ExportPlan` lists for the archive at `dest`.

    Gives an `AuditResult` for each work item, with its `counts` and its `findings`.
    """

    dest: str
    target: str
    settings: ExportSettings
    advance: Callable[[int], None] | None
    work: Sequence[WorkItem]

    def expand(self, pipeline: Collection) -> Collection:
        index, target = Availability.of(self.dest), ArchivePaths.of(self.target)
        exporter = Exporter(index, target, self.settings, self.advance)
        return pipeline | Distribute(self.work) | beam.Map(exporter.export)
