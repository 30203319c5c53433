"""Take an archive for writing: check that its index can be trusted, and finish what was begun."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import compress

import pyarrow.compute as pc

from ..archive.history import Reason
from ..archive.lock import current_token, fenced
from ..archive.manifest import REPAIR, check_settings, read_manifest, was_archive, write_settings
from ..archive.metadata_files import USER_METADATA, USER_METADATA_FOLDER
from ..archive.settings import ArchiveSettings
from ..archive.transaction import Transaction, commit, finish_transaction
from ..errors import FormatError
from ..index.commit import create_tables
from ..index.journal import forget_unflushed
from ..index.mirror import mirror_path, mirrored_numbers, read_intact
from ..index.parts import (
    list_parts,
    part_numbers,
    part_path,
    read_part,
    read_table,
    source_part_numbers,
)
from ..index.paths import HISTORY, MANIFEST, PENDING, ArchivePaths, Output, StagingPaths
from ..index.rows import output_paths
from ..index.tables import DAYS, EXTENTS, FILES, SOURCE_TABLES, TABLES
from ..sds.plan import has_pending_days
from ..storage.listing import has_files, list_folder, stat
from ..storage.lock import Lock, lock
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.urls import join, public
from ..storage.writing import check_writable, discard_unfinished, remove
from .commit import commit_journal


@contextmanager
def writing(
    paths: ArchivePaths,
    settings: ArchiveSettings,
    mend: Callable[[], None] | None = None,
    *,
    prune: bool = False,
) -> Iterator[Lock]:
    """Hold an archive against other jobs. Its index is up to date on entry, and after Ctrl-C.

    `mend` is called before the index is first read, to deal with parts that are damaged. `prune`
    holds for the work that a job before this one has left, too.
    """
    check_writable(paths.root)
    with lock(paths.workspace) as held:
        _forget_unflushed(paths)
        if mend is not None and stat(paths.manifest):
            check_settings(paths, settings)
            mend()
        _open(paths, settings)
        _settle(paths, held, prune)
        try:
            with fenced(paths):
                yield held
        except KeyboardInterrupt:
            _settle(paths, held, prune)
            raise
        _settle(paths, held, prune)


def prepare_archive(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    """For a pipeline without a job: make an empty archive, or check the one that is there."""
    if current_token(paths) is None:
        _open(paths, settings)
        if stat(paths.transaction):
            with lock(paths.workspace):
                finish_transaction(paths)


def check_manifest(paths: ArchivePaths) -> None:
    """Raise `FormatError` if the manifest is damaged, or is missing from a place with data."""
    if stat(paths.manifest) is not None:
        if read_intact(paths, MANIFEST) is None:
            read_manifest(paths)  # It may be of a later format.
            raise _refusal(paths, [MANIFEST])
    elif was_archive(paths) and _has_sources(paths):
        raise _refusal(paths, [MANIFEST])


def check_index(paths: ArchivePaths) -> None:
    """Raise `FormatError` if a table is missing or damaged."""
    if damaged := find_damage(paths):
        raise _refusal(paths, damaged)


def find_damage(paths: ArchivePaths) -> list[str]:
    """The files of the index, and the list of metadata, that are missing or damaged."""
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
        wanted |= {part_path(DAYS, n) for n in numbers if n and _has_records(paths, n)}
    given = (USER_METADATA, mirror_path(USER_METADATA))
    if not is_committing and (
        any(stat(paths.url(p)) for p in given) or has_files(paths.url(USER_METADATA_FOLDER))
    ):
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


def _has_records(paths: ArchivePaths, number: int) -> bool:
    with suppress(FormatError):
        return bool(
            pc.sum(read_part(paths, FILES, number, ["record_count"])["record_count"]).as_py()
        )
    return False


def _open(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    check_manifest(paths)
    if not check_settings(paths, settings):
        create_tables(paths)
        write_settings(paths, settings)
    elif settings.keeps_history and _holds_anything(paths):
        check_index(paths)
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
    staging = StagingPaths(paths.root)
    forget_unflushed(paths.journal)
    forget_unflushed(staging.results if stat(staging.plan) else staging.journal)


def _settle(paths: ArchivePaths, held: Lock, prune: bool) -> None:
    held.check()
    commit_journal(paths, prune=prune)
    _set_aside_discards(paths)
    if not has_pending_days(paths):
        remove((file.url for file in list_folder(paths.url(PENDING))), prune_below=paths.workspace)
    discard_unfinished(paths.root, paths.staging)


def _set_aside_discards(paths: ArchivePaths) -> None:
    """Format 1 listed the files that a commit was about to remove."""
    if stat(url := join(paths.workspace, "discards.json")):
        stale = set(json.loads(read_bytes(url))["paths"]) - output_paths(read_table(paths, FILES))
        there = sorted(path for path in stale if stat(paths.url_inside(path)))
        transaction = Transaction(discards=[*there, paths.path_of(url)])
        for path in there:
            transaction.set_aside(Reason.UNINDEXED, path)
        commit(paths, transaction)
