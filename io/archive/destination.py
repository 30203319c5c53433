"""Check that DEST is an archive, or is safe to turn into one."""

from collections.abc import Sequence

from ..errors import UsageError
from ..index.parts import part_path
from ..index.paths import LEDGERS, RECOVERY, ArchivePaths, Output
from ..index.tables import TABLES
from ..storage.listing import has_files, stat
from ..storage.locations import is_below, is_local, is_s3, normalise, public
from ..storage.stores import contains, store_for
from ..storage.threads import map_concurrently


def not_an_archive(paths: ArchivePaths) -> UsageError:
    """The error for a DEST that was to be read."""
    return UsageError(
        f"{public(paths.root)} is not an archive: it has no seedbeam.json. "
        "Give the DEST of `seedbeam migrate` or `seedbeam index`."
    )


def was_archive(paths: ArchivePaths) -> bool:
    """Whether a place that has no manifest has files that only an archive has."""
    if is_s3(paths.root) and _has_only_workspace(paths):  # One request, in place of fifteen.
        return False
    if any(has_files(paths.url(folder)) for folder in (RECOVERY, LEDGERS)):
        return True
    firsts = (paths.url(part_path(table, 0)) for table in TABLES)
    if any(map_concurrently(stat, firsts, paths.root)):
        return True
    return any(has_files(paths.url(each.folder), each.suffix) for each in Output)


def _has_only_workspace(paths: ArchivePaths) -> bool:
    files = store_for(paths.root).walk(paths.root)
    return all(is_below(paths.workspace.path, file.url.path) for file in files)


def check_unoccupied(paths: ArchivePaths) -> None:
    """An archive overwrites and removes files in its own folders, so they must not be another's."""
    dest = public(paths.root)
    if is_local(paths.root) and stat(paths.root):
        raise UsageError(
            f"DEST {dest} is a file; give a folder, after the sources. "
            "An option takes one value: repeat it, or quote its glob"
        )
    if stat(paths.manifest) or not has_files(paths.root) or was_archive(paths):
        return
    for folder in (output.folder for output in Output):
        if has_files(paths.url(folder)):
            raise UsageError(
                f"DEST {dest} is not an archive, but has files in {folder}/, which an archive "
                "would take for its own; choose a new or empty folder"
            )


def check_outside(sources: Sequence[str], paths: ArchivePaths) -> None:
    """An archive's own files are no sources of it."""
    for source in sources:
        if not source.startswith("@") and contains(paths.root, normalise(source)):
            raise UsageError(
                f"DEST {public(paths.root)} is, or holds, the source {public(normalise(source))}; "
                "choose a folder of its own"
            )


def check_not_swapped(sources: Sequence[str], paths: ArchivePaths) -> None:
    """With SOURCE and DEST the wrong way round, a job would write among the originals."""
    if len(sources) != 1 or stat(paths.manifest) or not has_files(paths.root):
        return
    source = ArchivePaths.of(sources[0])
    is_folder = is_local(source.root) or is_s3(source.root)
    if is_folder and stat(source.manifest):
        raise UsageError(
            f"SOURCE {public(source.root)} is an archive, and DEST {public(paths.root)} holds "
            "other files: are they swapped? If not, choose a new or empty DEST"
        )
