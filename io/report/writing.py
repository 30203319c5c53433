"""Write the report, and tell whether the one that is there is still true."""

from contextlib import suppress
from importlib.metadata import version
from os.path import dirname

from ..archive.layout import Layout, digest
from ..archive.parts import part_numbers
from ..archive.settings import Settings
from ..archive.tables import SOURCE_TABLES
from ..errors import FormatError, SeedbeamError
from ..storage.errors import UnreadableError
from ..storage.listing import list_folder
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import remove, write_bytes
from .reading import footer_digest

_STAMP_WITHIN_BYTES = 512


def write_report(layout: Layout, settings: Settings, url: str) -> None:
    """Write the page for the index as it is now. No claim is needed, so a job may be running."""
    for table in SOURCE_TABLES:
        if not part_numbers(layout, table):
            folder = public(layout.table(table.name))
            raise FormatError(f"{folder} has no Parquet file; run the archive's job again")
    write_bytes(url, _build(layout, settings, _stamp(layout)), dirname(url), durable=True)


def update_report(layout: Layout, settings: Settings) -> str | None:
    """Write the report, unless it is of this very index. Returns the cause if that fails.

    The work that it sums up is done, so no failure here may end a job. An earlier report would
    then mislead, and is removed.
    """
    try:
        stamp = _stamp(layout)
        if not _bears(layout, stamp):
            page = _build(layout, settings, stamp)
            write_bytes(layout.report, page, layout.staging, durable=True)
    except Exception as error:  # noqa: BLE001
        with suppress(SeedbeamError):
            remove([layout.report])
        return str(error) if isinstance(error, SeedbeamError) else repr(error)
    return None


def _build(layout: Layout, settings: Settings, stamp: str) -> bytes:
    from .page import render  # A rerun with nothing to do never pays for importing Jinja.

    return render(layout, settings, stamp).encode()


def _stamp(layout: Layout) -> str:
    """Taken before the index is read, so that a commit meanwhile leaves the page out of date."""
    parts = [entry for entry in list_folder(layout.url("index")) if entry.name.endswith(".parquet")]
    return digest(version("seedbeam"), *map(footer_digest, parts))


def _bears(layout: Layout, stamp: str) -> bool:
    try:
        return stamp.encode() in read_bytes(layout.report, 0, _STAMP_WITHIN_BYTES)
    except UnreadableError:
        return False
