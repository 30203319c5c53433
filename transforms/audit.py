"""Verify an archive, and rebuild its sources. Each begins a pipeline, and gives results."""

from collections.abc import Callable, Sequence
from typing import Any

import apache_beam as beam

from ..io.archive.manifest import require_settings
from ..io.archive.settings import MigrateSettings, settings_as
from ..io.audit.certify import Certifier
from ..io.audit.inventory import Inventory, VerifyTask
from ..io.audit.restore import Original, Restorer, check_restorable, list_originals, plan_restore
from ..io.audit.results import AuditResult, write_result
from ..io.audit.sources import kept_metadata
from ..io.audit.verifier import Verifier
from ..io.index.paths import ArchivePaths
from ..io.sources.reading import ReadOptions
from ..io.storage.locations import Location
from .base import Collection, Transform, transform
from .distribute import Distribute

#: Work is listed as the pipeline is built, in enough items for this many workers.
_WORKERS = 16


@transform
class VerifyArchive(Transform):
    """Reread the archive at `dest`, and with `sources` its originals too.

    Gives an `AuditResult` for each work item, with its `counts` and its `findings`.
    """

    dest: str
    sources: bool = False
    advance: Callable[[int], None] | None = None
    #: By default, all of the archive.
    work: Sequence[VerifyTask] | None = None

    def expand(self, pipeline: Collection) -> Collection:
        paths = ArchivePaths.of(self.dest)
        work: list[VerifyTask | AuditResult] = list(self.work or ())
        if self.work is None:
            inventory = Inventory(paths, sources=self.sources)
            work = [task for tasks in inventory.rounds(_WORKERS) for task in tasks]
            work.append(inventory.result)
            if inventory.settings is None:
                return pipeline | Distribute(work)
        settings = require_settings(paths)
        kept = (
            kept_metadata(paths)
            if self.sources or settings.strategy.points_at_sources
            else ReadOptions()
        )
        verifier = Verifier(paths, settings, kept, self.advance)
        return pipeline | Distribute(work) | beam.Map(_result, verifier.inspect)


@transform
class RestoreArchive(Transform):
    """Rebuild below `target` the sources of the reversible archive at `dest`.

    Gives an `AuditResult` for each work item, with its `counts` and its `findings`.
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
        paths, target = (ArchivePaths.of(url) for url in (self.dest, self.target))
        work: list[Sequence[Original] | AuditResult] = list(self.work or ())
        if self.work is None:
            check_restorable(paths, target)
            originals, left_out = list_originals(paths)
            work = [*plan_restore(originals, _WORKERS), left_out]
        restorer = Restorer(paths, target, self.overwrite, self.dry_run, self.advance)
        return pipeline | Distribute(work) | beam.Map(_result, restorer.restore)


@transform
class CertifySources(Transform):
    """Read sources whole beside their files in the archive at `dest`, which may stand in for them.

    Gives an `AuditResult` for each work item: `findings` on the archive, `proofs` on the sources.
    """

    dest: str
    work: Sequence[VerifyTask]
    advance: Callable[[int], None] | None = None

    def expand(self, pipeline: Collection) -> Collection:
        paths = ArchivePaths.of(self.dest)
        settings = settings_as(MigrateSettings, require_settings(paths).as_settings())
        certifier = Certifier(paths, settings, kept_metadata(paths), self.advance)
        return pipeline | Distribute(self.work) | beam.Map(certifier.certify)


@transform
class WriteResults(Transform):
    """Leave results in a folder, since not every runner can hand anything back."""

    folder: Location

    def expand(self, results: Collection) -> Collection:
        return results | beam.Map(write_result, self.folder)


def _result(item: object, work_on: Callable[[Any], AuditResult]) -> AuditResult:
    """What was found while the work was listed travels as one more item."""
    return item if isinstance(item, AuditResult) else work_on(item)
