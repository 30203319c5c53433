"""Places that hold no archive: they cannot be read as one, and not all may become one."""

from collections.abc import Sequence

from ..errors import UsageError
from ..index.paths import ArchivePaths, Output
from ..storage.listing import has_files, stat
from ..storage.urls import is_local, is_s3, normalise, public


def not_an_archive(paths: ArchivePaths) -> UsageError:
    """The error for a DEST that was to be read."""
    return UsageError(
        f"{public(paths.root)} is not an archive: it has no seedbeam.json. "
        "Give the DEST of `seedbeam migrate` or `seedbeam index`."
    )


def check_unoccupied(paths: ArchivePaths) -> None:
    """An archive overwrites and removes files in its own folders, so they must not be another's."""
    dest = public(paths.root)
    if is_local(paths.root) and stat(paths.root):
        raise UsageError(
            f"DEST {dest} is a file; give a folder, after the sources. "
            "An option takes one value: repeat it, or quote its glob"
        )
    if stat(paths.manifest) or not has_files(paths.root) or has_files(paths.table("files")):
        return
    for folder in (output.folder for output in Output):
        if has_files(paths.url(folder)):
            raise UsageError(
                f"DEST {dest} is not an archive, but has files in {folder}/, which an archive "
                "would take for its own; choose a new or empty folder"
            )


def check_not_swapped(sources: Sequence[str], paths: ArchivePaths) -> None:
    """With SOURCE and DEST the wrong way round, a job would write among the originals."""
    if len(sources) != 1 or stat(paths.manifest) or not has_files(paths.root):
        return
    source = ArchivePaths(normalise(sources[0]))
    is_folder = is_local(source.root) or is_s3(source.root)
    if is_folder and stat(source.manifest):
        raise UsageError(
            f"SOURCE {public(source.root)} is an archive, and DEST {public(paths.root)} holds "
            "other files: are they swapped? If not, choose a new or empty DEST"
        )
