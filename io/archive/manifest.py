"""`seedbeam.json`: an archive's settings and format version, and the upgrade from format 1."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import FormatError, UsageError
from ..index.checksum import json_with_checksum
from ..index.commit import MIRRORED, Replacement, replace_rows
from ..index.mirror import mirror_path, restore_pair, write_mirrored
from ..index.parts import part_numbers, part_path, read_part, read_table
from ..index.paths import LEDGERS, MANIFEST, RECOVERY, ArchivePaths
from ..index.rows import with_column
from ..index.tables import DAYS, FILES, Status
from ..storage.errors import MissingError
from ..storage.listing import list_folder
from ..storage.locations import public
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..storage.writing import flush, remove
from .destination import not_an_archive
from .metadata_files import USER_METADATA
from .settings import ArchiveSettings, flag_of, settings_from_json

FORMAT_VERSION = 2
REPAIR = "run `seedbeam verify --repair`"


#: The usual names of the formats that the release of format 1 passed over.
NEWLY_READ = re.compile(r"(?i)\.(zip|t?xz|tar|tgz|tbz2?)(\.\w+)?$|(^|[/._-])resp")
_OPTIONAL = ("inferred", "day_types", "source_settings")


class Manifest(NamedTuple):
    """What `seedbeam.json` says."""

    format_version: int
    settings: ArchiveSettings
    #: Whether the manifest was lost, and the settings are only those that the files showed.
    inferred: bool = False
    #: Whether day files have the letters of `DayType`. Format 1 put every record under `D`, and
    #: an archive keeps the rule that it began with.
    day_types: bool = False
    #: For some folders of S3, the settings with which the sources in them were given.
    source_settings: Mapping[str, str] = {}


def read_manifest(paths: ArchivePaths) -> Manifest | None:
    """The manifest, or None if there is none."""
    try:
        content = read_bytes(paths.manifest)
    except MissingError:
        return None
    place = public(paths.manifest)
    try:
        manifest = json.loads(content)
        if (format_version := manifest["format_version"]) > FORMAT_VERSION:
            raise UsageError(f"{place} has format {format_version}: upgrade seedbeam")
        settings = settings_from_json(manifest["settings"])
        return Manifest(
            format_version, settings, **{n: manifest[n] for n in _OPTIONAL if n in manifest}
        )
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        cause = f"is damaged ({REPAIR}), or of a later seedbeam"
        raise FormatError(f"{place} {cause}: {error}") from None


def read_settings(paths: ArchivePaths) -> ArchiveSettings | None:
    """The settings of an archive, or None if there is no archive."""
    manifest = read_manifest(paths)
    return manifest and manifest.settings


def write_settings(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    """Write the `seedbeam.json` of a new archive."""
    write_manifest(paths, Manifest(FORMAT_VERSION, settings, day_types=settings.strategy.regroups))


def write_manifest(paths: ArchivePaths, manifest: Manifest) -> None:
    """Write `seedbeam.json`."""
    values = {
        "format_version": manifest.format_version,
        "tool_version": version("seedbeam"),
        "settings": asdict(manifest.settings.as_settings()),
        **{name: value for name in _OPTIONAL if (value := getattr(manifest, name))},
    }
    write_mirrored(paths, MANIFEST, json_with_checksum(values, MANIFEST))


def confirm_settings(paths: ArchivePaths, settings: ArchiveSettings) -> None:
    """Record a job's settings in the place of those that a repair could only infer."""
    if (manifest := read_manifest(paths)) and manifest.inferred:
        write_manifest(paths, manifest._replace(settings=settings, inferred=False))


def remove_manifest(paths: ArchivePaths) -> None:
    """Forget the settings of an archive that holds nothing, so that DEST can take others."""
    remove([paths.manifest, paths.url(mirror_path(MANIFEST))])


def upgrade_format(paths: ArchivePaths) -> None:
    """Bring an archive of format 1 to format 2: tables get more columns, and mirrors are made.

    The manifest changes last, so an upgrade that is cut short is simply done again.
    """
    if (manifest := read_manifest(paths)) is None or manifest.format_version == FORMAT_VERSION:
        return
    for table in (DAYS, FILES):
        for number in part_numbers(paths, table):
            rows = read_part(paths, table, number)
            rows = _due_if_newly_read(rows) if table is FILES else rows
            replace_rows(paths, Replacement(table, rows, part=number))
    list(map_concurrently(partial(restore_pair, paths), mirrored_paths(paths), paths.root))
    flush(paths.root)
    write_manifest(paths, manifest._replace(format_version=FORMAT_VERSION))


def look_again_at_skipped(paths: ArchivePaths) -> None:
    """Upgrade an archive of format 1 at once if it has skipped files that can now be read."""
    if (manifest := read_manifest(paths)) and manifest.format_version == 1:
        files = read_table(paths, FILES, ["name", "status", "source_version"])
        if _due_if_newly_read(files) != files:
            upgrade_format(paths)


def _due_if_newly_read(files: pa.Table) -> pa.Table:
    """Have the next run look again at skipped files that, by their names, it can now read."""
    is_due = pc.and_(
        pc.equal(files["status"], Status.SKIPPED.value),
        pc.match_substring_regex(files["name"], NEWLY_READ.pattern),
    ).fill_null(False)
    return with_column(files, "source_version", pc.if_else(is_due, None, files["source_version"]))


def mirrored_paths(paths: ArchivePaths) -> list[str]:
    """The files that have a mirror or should have one, beside the manifest."""
    return sorted(
        {
            *(part_path(table, n) for table in MIRRORED for n in part_numbers(paths, table)),
            *(f"{LEDGERS}/{file.name}" for file in list_folder(paths.url(LEDGERS))),
            *(file.name for file in list_folder(paths.url(RECOVERY))),
            USER_METADATA,
        }
        - {MANIFEST}
    )


def check_settings(paths: ArchivePaths, wanted: ArchiveSettings) -> bool:
    """Raise `UsageError` for settings that are not the archive's. False if there is no archive."""
    if (recorded := read_manifest(paths)) is None:
        return False
    before, now = asdict(recorded.settings.as_settings()), asdict(wanted.as_settings())
    if recorded.inferred:
        before = {name: before[name] for name in ("command", "layout", "reversible")}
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
