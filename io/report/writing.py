"""Write the report, and tell whether the one that is there is still true."""

from contextlib import suppress
from importlib.metadata import version
from os.path import dirname

from ..archive.history import list_entry_files
from ..archive.settings import ArchiveSettings
from ..errors import SeedbeamError
from ..index.parts import footer_digest, list_parts, require_parts
from ..index.paths import ArchivePaths, digest
from ..index.tables import SOURCE_TABLES
from ..storage.errors import UnreadableError
from ..storage.reading import read_bytes
from ..storage.writing import remove, write_bytes

_STAMP_WITHIN_BYTES = 512


def write_report(paths: ArchivePaths, settings: ArchiveSettings, url: str) -> None:
    """Write the page for the index as it is now. No lock is needed, so a job may be running."""
    for table in SOURCE_TABLES:
        require_parts(paths, table)
    write_bytes(url, _build(paths, settings, _stamp(paths)), dirname(url), durable=True)


def update_report(paths: ArchivePaths, settings: ArchiveSettings) -> str | None:
    """Write the report, unless it is of this very index. Returns the cause if that fails.

    The work that it sums up is done, so no failure here may end a job. An earlier report would
    then mislead, and is removed.
    """
    try:
        stamp = _stamp(paths)
        if not _bears(paths, stamp):
            page = _build(paths, settings, stamp)
            write_bytes(paths.report, page, paths.staging, durable=True)
    except Exception as error:  # noqa: BLE001
        with suppress(SeedbeamError):
            remove([paths.report])
        return str(error) if isinstance(error, SeedbeamError) else repr(error)
    return None


def _build(paths: ArchivePaths, settings: ArchiveSettings, stamp: str) -> bytes:
    from .page import render

    return render(paths, settings, stamp).encode()


def _stamp(paths: ArchivePaths) -> str:
    """Taken before the index is read, so that a commit meanwhile leaves the page out of date."""
    return digest(
        version("seedbeam"), *map(footer_digest, list_parts(paths)), *list_entry_files(paths)
    )


def _bears(paths: ArchivePaths, stamp: str) -> bool:
    try:
        return stamp.encode() in read_bytes(paths.report, 0, _STAMP_WITHIN_BYTES)
    except UnreadableError:
        return False
