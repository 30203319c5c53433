"""`history`: list what jobs have replaced or pruned, bring it back, or delete it for good."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...io.archive.destination import not_an_archive, was_archive
from ...io.archive.history import HistoryEntry, list_entry_files, read_entry, read_history
from ...io.archive.lock import CommitLock
from ...io.archive.manifest import require_settings
from ...io.archive.settings import ArchiveSettings, MigrateSettings
from ...io.archive.transaction import Notice
from ...io.audit.sources import kept_metadata
from ...io.errors import UsageError
from ...io.index.paths import ArchivePaths
from ...io.reconcile.commit import finish_days
from ...io.reconcile.doubling import find_doubled
from ...io.reconcile.opening import check_manifest, writing
from ...io.reconcile.recovery import purge_entries, recover_entry
from ...io.report.writing import update_report
from ...io.storage.listing import stat
from ...io.times import parse_time
from ...io.util import PathOrUrl
from ..rounds import join_archive
from ..runners import Runner
from ..runners.supervision import interrupted_by_sigterm


def list_history(dest: PathOrUrl) -> list[HistoryEntry]:
    """The entries of an archive's history, oldest first."""
    paths = ArchivePaths.of(dest)
    if not (stat(paths.manifest) or was_archive(paths)):
        raise not_an_archive(paths)
    return sorted(read_history(paths), key=lambda entry: (entry.time, entry.id))


def recover(dest: PathOrUrl, entry_id: str) -> tuple[str, list[Notice]]:
    """Put an entry back. Returns the `source` that it has, and the warnings about that."""
    paths = ArchivePaths.of(dest)
    with _holding(paths) as (settings, lock):
        if (files := list_entry_files(paths).get(entry_id)) is None:
            raise UsageError(f"history has no entry {entry_id}; `seedbeam history` lists the ids")
        source = recover_entry(paths, settings, read_entry(paths, entry_id, files))
        finish_days(paths, settings)
        join_archive(Runner(), lock, kept_metadata(paths))
        if not isinstance(settings, MigrateSettings):
            return source, []
        return source, find_doubled(paths, settings, [source])


def purge(dest: PathOrUrl, before: str) -> list[HistoryEntry]:
    """Delete the entries that were made before a time, and return them."""
    paths, limit = ArchivePaths.of(dest), parse_time(before)
    with _holding(paths):
        old = [entry for entry in read_history(paths) if entry.time < limit]
        purge_entries(paths, [entry.id for entry in old])
    return old


@contextmanager
def _holding(paths: ArchivePaths) -> Iterator[tuple[ArchiveSettings, CommitLock]]:
    check_manifest(paths)
    settings = require_settings(paths)
    with interrupted_by_sigterm(), writing(paths, settings) as lock:
        finish_days(paths, settings)
        yield settings, lock
        update_report(paths, settings)
