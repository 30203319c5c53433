"""`export mseed2`: write the waveforms of an archive as miniSEED 2."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ...io.audit.target import check_target, tidied
from ...io.export.findings import note_problems
from ...io.export.plan import ExportPlan
from ...io.export.settings import ExportSettings
from ...io.index.paths import ArchivePaths
from ...io.problems import Code
from ...io.query.availability import Availability
from ...io.query.bulk import Bulk, read_windows
from ...io.query.files import Patterns, Time, parse_selection
from ...io.storage.locations import public
from ...io.storage.writing import check_writable
from ...io.text import format_size, plural, printable
from ...io.util import PathOrUrl
from ..job import Audit
from .audit import Verdict, run_audit

_BETWEEN_SAMPLES = "The times chosen fall between samples."


@dataclass(frozen=True, kw_only=True)
class Exported(Verdict):
    """The result of `export_mseed2`."""

    target: str
    files_written: int = 0
    #: Those of them that took the place of another.
    files_replaced: int = 0
    #: Those that were in TARGET already, byte for byte.
    files_unchanged: int = 0
    files_failed: int = 0
    bytes_written: int = 0
    #: In the files that were written or there already.
    records: int = 0
    samples: int = 0

    def lines(self) -> Iterator[str]:
        """The result for people, safe to print."""
        yield from self._findings()
        yield (
            f"{plural(self.files_written, 'file')} ({format_size(self.bytes_written)}) written "
            f"as miniSEED 2 in {self.seconds:.1f} s."
        )
        if self.files_replaced:
            yield f"{plural(self.files_replaced, 'file')} replaced."
        if self.files_unchanged:
            yield f"{plural(self.files_unchanged, 'file')} there already."
        yield f"They hold {plural(self.samples, 'sample')} in {plural(self.records, 'record')}."
        if self.files_failed:
            yield f"{plural(self.files_failed, 'file')} NOT written: see the errors."
        elif not self.ok:
            yield "The export is NOT complete: see the errors."
        yield printable(f"Target: {self.target}")


def export_mseed2(
    audit: Audit | PathOrUrl,
    target: PathOrUrl,
    *,
    select: Patterns = (),
    start: Time | None = None,
    end: Time | None = None,
    windows: Bulk | None = None,
    record_length: int | None = None,
    layout: str = "source",
    rename: Sequence[str] = (),
    overwrite: bool = False,
) -> Exported:
    """Write below `target` the waveforms of an archive, given as an `Audit` or by its path or URL.

    The options are named as their flags. `windows` is a file with the lines of an FDSN bulk
    request, or a list of such lines. Returns an `Exported`, whose `findings` say what was left out
    and what miniSEED 2 could not hold. Raises `UsageError` if an option cannot be used, and
    `StorageError` if a store fails.
    """
    started, audit, place = time.monotonic(), Audit.of(audit), ArchivePaths.of(target)
    settings = ExportSettings(
        record_length=record_length, layout=layout, rename=rename, overwrite=overwrite
    )
    wanted = read_windows(parse_selection(select, start, end), windows)
    index = Availability.of(audit.dest)
    if index.settings.strategy.regroups:
        settings = replace(settings, layout="sds")
    check_target(index.paths, place)
    check_writable(place.root)
    plan = ExportPlan(index, wanted, settings)
    result = plan.findings()
    with tidied(place):
        for work in plan.rounds(audit.runner.parallelism):
            from ...transforms import ExportMseed2

            on_progress = audit.progress.reporter
            chain = partial(ExportMseed2, audit.dest, place.root.text, settings, on_progress)
            size = sum(task.size for item in work for group in item for task in group)
            result.include(run_audit(audit, chain, work, size, place))
    note_problems(result.include([plan.outdated()]))
    if not (result.counts["records"] or result.findings):
        result.note(Code.NOTHING_TO_EXPORT, public(index.paths.root), _BETWEEN_SAMPLES)
    return Exported.of(result, started, dest=public(index.paths.root), target=public(place.root))
