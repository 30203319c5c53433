"""Reread the files of a work item, and judge them by the index and by their sources."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import cast

from ..archive.settings import ArchiveSettings, MigrateSettings
from ..index.paths import ArchivePaths
from ..index.tables import Row
from ..sources.reading import ReadOptions
from ..storage.locations import parse_public
from ..storage.threads import map_concurrently
from .checker import FileChecker
from .inventory import VerifyTask, source_size
from .results import AuditResult
from .sources import Comparer, compare_sources


@dataclass(frozen=True)
class Verifier:
    """Only reads. `reading` has the metadata with which sources are read again."""

    paths: ArchivePaths
    settings: ArchiveSettings
    reading: ReadOptions
    on_progress: Callable[[int], None] | None = None

    def inspect(self, task: VerifyTask) -> AuditResult:
        """All that is wrong in a work item."""
        checker = FileChecker(self.paths, self.settings, self.reading, task)
        comparer = Comparer(self.paths, cast(MigrateSettings, self.settings), self.reading, checker)
        places = (parse_public(str(row["source"])) for row in task.sources)
        together = groupby(task.sources, lambda row: row["container"] or row["source"])
        groups, compare = (list(rows) for _, rows in together), partial(self._compare, comparer)
        compared = list(map_concurrently(compare, groups, self.paths.root, *places))
        return AuditResult(task.key).include([checker.finish(self.on_progress), *compared])

    def _compare(self, comparer: Comparer, rows: list[Row]) -> AuditResult:
        result = compare_sources(comparer, rows)
        if self.on_progress is not None:
            self.on_progress(sum(map(source_size, rows)))
        return result
