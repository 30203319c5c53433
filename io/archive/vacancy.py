"""Places that hold no archive: they cannot be read as one, and not all may become one."""

from collections.abc import Sequence

from ..errors import UsageError
from ..storage.listing import has_files, stat
from ..storage.urls import is_local, is_s3, normalise, public
from .layout import Layout, Output


def not_an_archive(layout: Layout) -> UsageError:
    """The error for a DEST that was to be read."""
    return UsageError(
        f"{public(layout.root)} is not an archive: it has no seedbeam.json. "
        "Give the DEST of `seedbeam migrate` or `seedbeam index`."
    )


def refuse_occupied(layout: Layout) -> None:
    """An archive overwrites and removes files in its own folders, so they must not be another's."""
    dest = public(layout.root)
    if is_local(layout.root) and stat(layout.root):
        raise UsageError(
            f"DEST {dest} is a file; give a folder, after the sources. "
            "An option takes one value: repeat it, or quote its glob"
        )
    if stat(layout.manifest) or not has_files(layout.root) or has_files(layout.table("files")):
        return
    for folder in (output.folder for output in Output):
        if has_files(layout.url(folder)):
            raise UsageError(
                f"DEST {dest} is not an archive, but has files in {folder}/, which an archive "
                "would take for its own; choose a new or empty folder"
            )


def refuse_swapped(sources: Sequence[str], layout: Layout) -> None:
    """With SOURCE and DEST the wrong way round, a job would write among the originals."""
    if len(sources) != 1 or stat(layout.manifest) or not has_files(layout.root):
        return
    source = Layout(normalise(sources[0]))
    is_folder = is_local(source.root) or is_s3(source.root)
    if is_folder and stat(source.manifest):
        raise UsageError(
            f"SOURCE {public(source.root)} is an archive, and DEST {public(layout.root)} holds "
            "other files: are they swapped? If not, choose a new or empty DEST"
        )
