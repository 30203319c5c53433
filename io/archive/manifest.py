"""`seedbeam.json`, and the checks that DEST is an archive or is safe to turn into one."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from ..errors import FormatError, UsageError
from ..index.checksum import json_with_checksum
from ..index.paths import MANIFEST, ArchivePaths, Output
from ..storage.listing import has_files, stat
from ..storage.reading import read_bytes
from ..storage.urls import is_local, is_s3, public
from ..storage.writing import write_bytes
from .settings import ArchiveSettings, flag_of, settings_from_json

FORMAT_VERSION = 1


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
    source = ArchivePaths.of(sources[0])
    is_folder = is_local(source.root) or is_s3(source.root)
    if is_folder and stat(source.manifest):
        raise UsageError(
            f"SOURCE {public(source.root)} is an archive, and DEST {public(paths.root)} holds "
            "other files: are they swapped? If not, choose a new or empty DEST"
        )


def read_settings(paths: ArchivePaths) -> ArchiveSettings | None:
    """The settings of an archive, or None if there is no archive."""
    if stat(paths.manifest) is None:
        return None
    place = public(paths.manifest)
    try:
        manifest = json.loads(read_bytes(paths.manifest))
        if manifest["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{place} has format {manifest['format_version']}: upgrade seedbeam")
        return settings_from_json(manifest["settings"])
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise FormatError(f"{place} is damaged, or of a later seedbeam: {error}") from None


def write_settings(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    """Write `seedbeam.json`."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "tool_version": version("seedbeam"),
        "settings": asdict(settings.as_settings()),
    }
    write_bytes(paths.manifest, json_with_checksum(manifest, MANIFEST), paths.staging)


def check_settings(paths: ArchivePaths, wanted: ArchiveSettings) -> bool:
    """Raise `UsageError` for settings that are not the archive's. False if there is no archive."""
    if (recorded := read_settings(paths)) is None:
        return False
    before, now = asdict(recorded.as_settings()), asdict(wanted.as_settings())
    differences = [
        _difference(_spell(name, value), _spell(name, now[name]))
        for name, value in before.items()
        if value != now[name]
    ]
    if differences:
        raise UsageError(
            f"{public(paths.root)} was written {'; '.join(differences)}. "
            "Use the same settings, or another DEST."
        )
    return True


def require_settings(paths: ArchivePaths) -> ArchiveSettings:
    """The settings of an archive. Raises `UsageError` if there is no archive."""
    if (settings := read_settings(paths)) is None:
        raise not_an_archive(paths)
    return settings


def _difference(recorded: str | None, wanted: str | None) -> str:
    if recorded is None:
        return f"without {wanted}"
    return f"with {recorded}" if wanted is None else f"with {recorded}, not {wanted}"


def _spell(name: str, value: Any) -> str | None:
    if name == "command":
        return f"`seedbeam {value}`"
    flag = flag_of(name)
    if value is None or value is False or value in ((), []):
        return None
    if isinstance(value, tuple):
        return " ".join(f"{flag} {each}" for each in value)
    return flag if value is True else f"{flag} {value}"
