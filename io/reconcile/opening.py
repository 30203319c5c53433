"""Take an archive for writing: check that its index can be trusted, and finish what was begun."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import TypeVar

from ..archive.destination import was_archive
from ..archive.history import Reason
from ..archive.lock import CommitLock, FencingToken, held_by_job, under_commit_lock, working
from ..archive.manifest import (
    REPAIR,
    check_settings,
    read_manifest,
    require_settings,
    write_settings,
)
from ..archive.metadata_files import USER_METADATA, has_had_user_metadata
from ..archive.settings import ArchiveSettings
from ..archive.transaction import Transaction, commit, finish_transaction
from ..errors import FormatError, StorageError
from ..index.catalogue import Catalogue, update_catalogue
from ..index.commit import create_tables
from ..index.journal import may_be_unflushed
from ..index.mirror import mirror_path, mirrored_numbers, read_intact
from ..index.parts import (
    list_parts,
    part_numbers,
    part_path,
    read_table,
    source_part_numbers,
)
from ..index.paths import (
    HISTORY,
    MANIFEST,
    PENDING,
    ArchivePaths,
    Output,
    StagingPaths,
    is_own_path,
    time_in_name,
)
from ..index.rows import output_paths
from ..index.tables import DAYS, EXTENTS, FILES, KEYED_TABLES, SOURCE_TABLES, TABLES
from ..problems import Code
from ..sds.plan import has_pending_days
from ..storage.fence import FencedError
from ..storage.file_info import FileInfo
from ..storage.listing import has_files, list_folder, stat
from ..storage.locations import is_local, join, public
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import check_writable, discard_unfinished, discard_versions, remove
from ..times import DAY
from .commit import commit_journal

_T = TypeVar("_T")


@contextmanager
def writing(
    paths: ArchivePaths,
    settings: ArchiveSettings,
    mend: Callable[[], None] | None = None,
    *,
    prune: bool = False,
    is_quick: bool = False,
) -> Iterator[CommitLock]:
    """Hold an archive against other jobs. Its index is up to date on entry, and after Ctrl-C.

    `mend` is called before the index is first read, to deal with parts that are damaged. `prune`
    holds for the work that a job before this one has left, too. `is_quick` is as for `find_damage`.
    """
    if is_local(paths.root):  # Elsewhere, taking the lock is the test.
        check_writable(paths.root)
    with held_by_job(paths) as lock:
        _forget_unflushed(paths)
        if mend is not None and stat(paths.manifest):
            check_settings(paths, settings)
            mend()
        _open(paths, settings, is_quick=is_quick)
        _settle(paths, lock, prune)
        update_catalogue(paths)
        try:
            yield lock
        except KeyboardInterrupt:
            _settle(paths, lock, prune)
            raise
        _settle(paths, lock, prune)
        update_catalogue(paths, wholly=not is_quick)
        with _tidying(lock):
            discard_versions(paths.workspace)


def run_commit(
    paths: ArchivePaths, token: FencingToken | None, change: Callable[[], _T], *, wait: bool = False
) -> _T:
    """Make a change under the commit lock, on any worker. It is begun again if the lock is lost.

    Without a `token`, raises `UsageError` if a job is running there, unless it is to `wait`.
    """

    def checked() -> _T:
        if token is None:
            check_manifest(paths)
            if require_settings(paths).keeps_history:
                check_index(paths, is_quick=True)
        finish_transaction(paths)
        return change()

    with working(token):
        return under_commit_lock(paths, token, checked, wait=wait)


def prepare_archive(paths: ArchivePaths, settings: ArchiveSettings, *, wait: bool = False) -> None:
    """For a pipeline without a job: make an empty archive, or check the one that is there."""
    under_commit_lock(paths, None, partial(_open, paths, settings, is_quick=True), wait=wait)


def check_manifest(paths: ArchivePaths) -> None:
    """Raise `FormatError` if the manifest is damaged, or is missing from a place with data."""
    if stat(paths.manifest) is not None:
        if read_intact(paths, MANIFEST) is None:
            read_manifest(paths)  # It may be of a later format.
            raise _refusal(paths, [MANIFEST])
    elif was_archive(paths) and _has_sources(paths):
        raise _refusal(paths, [MANIFEST])


def check_index(paths: ArchivePaths, *, is_quick: bool = False) -> None:
    """Raise `FormatError` if a table is missing or damaged."""
    if damaged := find_damage(paths, is_quick=is_quick):
        raise _refusal(paths, damaged)


def find_damage(paths: ArchivePaths, *, is_quick: bool = False) -> list[str]:
    """The files of the index, and the list of metadata, that are missing or damaged.

    If it `is_quick`, a part is not read that the catalogue found intact and nothing has written.
    """
    if stat(paths.repairing):
        return ["index"]
    manifest, is_committing = read_manifest(paths), stat(paths.transaction) is not None
    has_mirrors = manifest is not None and manifest.format_version > 1
    numbers = {*part_numbers(paths, FILES), *mirrored_numbers(paths)}
    numbers |= set() if is_committing else set(source_part_numbers(paths))
    wanted = {f"index/{file.name}" for file in list_parts(paths)}
    wanted |= {part_path(table, 0) for table in TABLES}
    wanted |= {part_path(table, number) for table in SOURCE_TABLES for number in numbers}
    if manifest and manifest.settings.strategy.regroups:
        totals = Catalogue(paths, FILES).totals().items()
        wanted |= {part_path(DAYS, n) for n, each in totals if each.sums.get("record_count")}
    for table in KEYED_TABLES if is_quick else ():
        wanted -= {part_path(table, number) for number in Catalogue(paths, table).covered}
    if not is_committing and has_had_user_metadata(paths):
        wanted.add(USER_METADATA)
    of_files = {part_path(FILES, number) for number in numbers} if has_mirrors else set()

    def is_damaged(path: str) -> bool:
        content = read_intact(paths, path)
        mirror = read_intact(paths, mirror_path(path)) if path in of_files else None
        if is_committing and mirror:  # The commit may have been cut short between the two.
            return False
        return content is None or mirror not in (None, content)

    ordered = sorted(wanted)
    return list(compress(ordered, map_concurrently(is_damaged, ordered, paths.root)))


def _open(paths: ArchivePaths, settings: ArchiveSettings, *, is_quick: bool) -> None:
    check_manifest(paths)
    if not check_settings(paths, settings):
        create_tables(paths)
        write_settings(paths, settings)
    elif settings.keeps_history and _holds_anything(paths):
        check_index(paths, is_quick=is_quick)
    else:
        create_tables(paths)


def _has_sources(paths: ArchivePaths) -> bool:
    """False if the job that was to make it was cut short, or found its selection empty."""
    suffixes = {output: output.suffix if output is Output.METADATA else "" for output in Output}
    if any(has_files(paths.url(output.folder), suffix) for output, suffix in suffixes.items()):
        return True
    try:
        return any(len(read_table(paths, table, ["source"])) for table in (FILES, EXTENTS))
    except FormatError:
        return True


def _holds_anything(paths: ArchivePaths) -> bool:
    others = (paths.url(folder) for folder in (Output.METADATA.folder, HISTORY))
    return _has_sources(paths) or any(map(has_files, others))


def _refusal(paths: ArchivePaths, damaged: list[str]) -> FormatError:
    more = f" and {len(damaged) - 1:,} more" if len(damaged) > 1 else ""
    return FormatError(
        f"{public(paths.root)} is not written to, because {damaged[0]}{more} is missing or "
        f"damaged; {REPAIR} on it first"
    )


def _forget_unflushed(paths: ArchivePaths) -> None:
    """Those day files are written again. Journal entries are checked when they are committed."""
    results = list_folder(StagingPaths(paths.root).results)
    remove(file.url for file in results if may_be_unflushed(file))


def _settle(paths: ArchivePaths, lock: CommitLock, prune: bool) -> None:
    lock.confirm()
    commit_journal(paths, prune=prune)
    _set_aside_discards(paths)
    waiting = [] if has_pending_days(paths) else list_folder(paths.url(PENDING))
    with _tidying(lock):
        remove((file.url for file in waiting if _is_abandoned(file)), prune_below=paths.workspace)
    with _tidying(lock):
        discard_unfinished(paths.root, paths.staging, is_own_path)


@contextmanager
def _tidying(lock: CommitLock) -> Iterator[None]:
    """A failure to clear away what is of no use is only worth a warning."""
    try:
        yield
    except FencedError:
        raise
    except StorageError as error:
        lock.warnings.setdefault(Code.NOT_TIDIED, str(error))


def _is_abandoned(pending: FileInfo) -> bool:
    """The file of a pipeline without a job, which may still be running, tells when it was made."""
    return time.time_ns() - time_in_name(pending.name) > DAY


def _set_aside_discards(paths: ArchivePaths) -> None:
    """Format 1 listed the files that a commit was about to remove."""
    if stat(url := join(paths.workspace, "discards.json")):
        stale = set(json.loads(read_bytes(url))["paths"]) - output_paths(read_table(paths, FILES))
        there = sorted(path for path in stale if stat(paths.url_inside(path)))
        transaction = Transaction(discards=[*there, paths.path_of(url)])
        for path in there:
            transaction.set_aside(Reason.UNINDEXED, path)
        commit(paths, transaction)
