"""`restore`: rebuild the sources of a reversible archive, byte for byte."""

import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

from ...io.audit.restore import check_restorable, list_originals, plan_restore
from ...io.audit.target import tidied
from ...io.errors import UsageError
from ...io.index.paths import ArchivePaths
from ...io.storage.locations import public
from ...io.storage.writing import check_writable
from ...io.text import format_size, plural, printable
from ...io.util import PathOrUrl, as_texts
from ..job import Audit
from .audit import Verdict, run_audit


@dataclass(frozen=True, kw_only=True)
class Restored(Verdict):
    """The result of `restore`."""

    target: str
    dry_run: bool = False
    files_restored: int = 0
    #: Those that were in TARGET already, with the right SHA-256.
    files_unchanged: int = 0
    #: Those that the migration skipped, as they have no format that it reads.
    files_skipped: int = 0
    files_failed: int = 0
    bytes_restored: int = 0

    def lines(self) -> Iterator[str]:
        """The result for people, safe to print."""
        yield from self._findings()
        done = "rebuilt, but not written," if self.dry_run else "restored"
        yield (
            f"{plural(self.files_restored, 'file')} ({format_size(self.bytes_restored)}) {done} "
            f"in {self.seconds:.1f} s, each with its original's SHA-256."
        )
        for count, fate in (
            (self.files_unchanged, "there already"),
            (
                self.files_skipped,
                "NOT restored: skipped by the migration, which could not use them",
            ),
            (self.files_failed, "NOT restored: see the errors"),
        ):
            if count:
                yield f"{plural(count, 'file')} {fate}."
        yield printable(f"Target: {self.target}")


def restore(
    audit: Audit | PathOrUrl,
    target: PathOrUrl,
    *,
    only: Sequence[str] = (),
    overwrite: bool = False,
    dry_run: bool = False,
) -> Restored:
    """Rebuild below `target` the sources of an archive, given as an `Audit` or by its path or URL.

    The options are named as their flags. Returns a `Restored`, whose `findings` name each source
    that did not come back. Raises `UsageError` if the archive is not reversible or nothing matches
    `only`, and `StorageError` if a store fails.
    """
    started, audit, only = time.monotonic(), Audit.of(audit), as_texts(only)
    paths, place = audit.paths, ArchivePaths.of(target)
    check_restorable(paths, place)
    originals, result = list_originals(paths, only)
    if only and not (originals or result.findings):
        raise UsageError(f"no source of {public(paths.root)} matches --only {' '.join(only)}")
    if not dry_run:
        check_writable(place.root)
    if work := plan_restore(originals, audit.runner.parallelism):
        from ...transforms import RestoreArchive

        on_progress, size = audit.progress.reporter, sum(original.size for original in originals)
        chain = partial(
            RestoreArchive, audit.dest, place.root.text, overwrite, dry_run, on_progress
        )
        with nullcontext() if dry_run else tidied(place):
            result.include(run_audit(audit, chain, work, size, paths if dry_run else place))
    names = {"dest": public(paths.root), "target": public(place.root)}
    return Restored.of(result, started, **names, dry_run=dry_run)
