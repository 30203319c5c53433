"""Write the report, and tell whether the one that is there is still true."""

from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from os.path import dirname

from ..archive.history import list_entry_files
from ..archive.settings import ArchiveSettings
from ..errors import SeedbeamError
from ..index.catalogue import Catalogue, stamp_of
from ..index.parts import footer_digest, list_parts, require_parts
from ..index.paths import ArchivePaths, digest
from ..index.tables import EXTENTS, SOURCE_TABLES
from ..storage.errors import UnreadableError
from ..storage.locations import Location
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import remove, write_bytes
from .survey import Survey, take_survey

_STAMP_WITHIN_BYTES = 512


def write_report(paths: ArchivePaths, settings: ArchiveSettings, url: Location) -> None:
    """Write the page for the index as it is now. No lock is needed, so a job may be running."""
    for table in SOURCE_TABLES:
        require_parts(paths, table)
    write_bytes(
        url, _build(paths, settings, _stamp(paths)), url.with_path(dirname(url.path)), durable=True
    )


def update_report(
    paths: ArchivePaths, settings: ArchiveSettings, *, is_quick: bool = False
) -> str | None:
    """Write the report, unless it is of this very index. Returns the cause if that fails.

    The work that it sums up is done, so no failure here may end a job. An earlier report would
    then mislead, and is removed. `is_quick` is as for `take_survey`.
    """
    try:
        survey = None
        if Catalogue(paths, EXTENTS).is_large:
            survey = take_survey(paths, settings.time_tolerance, is_quick=is_quick)
        if not _bears(paths, stamp := _stamp(paths, survey)):
            page = _build(paths, settings, stamp, survey)
            write_bytes(paths.report, page, paths.staging, durable=True)
    except Exception as error:  # noqa: BLE001
        with suppress(SeedbeamError):
            remove([paths.report])
        return str(error) if isinstance(error, SeedbeamError) else repr(error)
    return None


def _build(
    paths: ArchivePaths, settings: ArchiveSettings, stamp: str, survey: Survey | None = None
) -> bytes:
    from .page import render

    return render(
        paths, settings, survey or take_survey(paths, settings.time_tolerance), stamp
    ).encode()


def _stamp(paths: ArchivePaths, survey: Survey | None = None) -> str:
    """Taken before the index is read, so that a commit meanwhile leaves the page out of date."""
    if survey is None:
        of_index = [
            *map_concurrently(footer_digest, list_parts(paths), paths.root),
            *list_entry_files(paths),
        ]
    else:
        of_index = [*map(stamp_of, list_parts(paths)), repr(replace(survey, channels=[]))]
    return digest(version("seedbeam"), *of_index)


def _bears(paths: ArchivePaths, stamp: str) -> bool:
    try:
        return stamp.encode() in read_bytes(paths.report, 0, _STAMP_WITHIN_BYTES)
    except UnreadableError:
        return False
