"""Find missing and stray files: list an archive, and tick off each file that the index names."""

import json
from collections.abc import Iterator

import pyarrow as pa

from ..archive.destination import not_an_archive, was_archive
from ..archive.history import read_history
from ..archive.manifest import FORMAT_VERSION, read_manifest
from ..archive.metadata_files import (
    JOIN_OUTPUTS,
    USER_METADATA,
    USER_METADATA_FOLDER,
    read_user_metadata,
)
from ..archive.settings import ArchiveSettings
from ..errors import FormatError
from ..index.checksum import is_intact
from ..index.commit import MIRRORED
from ..index.mirror import mirror_path
from ..index.parts import parse_part, part_path, read_footer
from ..index.paths import HISTORY, LEDGERS, MANIFEST, RECOVERY, ArchivePaths, Output
from ..index.tables import CHANNELS, DAYS, FILES, SOURCE_TABLES, TABLES, Table
from ..join.plan import MARK
from ..problems import Code
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from .results import AuditResult

_FOLDERS = ("index", LEDGERS, HISTORY, RECOVERY, *(output.folder for output in Output))
WRONG_CHECKSUM = (
    "It does not match its embedded checksum: it has been changed, cut short or replaced."
)


class FileChecklist:
    """Checks embedded checksums, and notes in `result` the files that are missing or left over."""

    def __init__(self, paths: ArchivePaths, result: AuditResult) -> None:
        self._paths, self._result = paths, result
        self._unlisted = {
            f"{folder}/{entry.name}": entry
            for folder in _FOLDERS
            for entry in list_folder(paths.url(folder))
        }
        #: The beginnings of paths about which nothing can be said, as their list is lost.
        self._unaccountable: list[str] = []
        #: Whether the archive's format has them. It is known once the settings have been read.
        self.has_mirrors = False
        if (manifest := stat(paths.manifest)) is not None:
            self._unlisted[MANIFEST] = manifest
        elif not was_archive(paths):
            raise not_an_archive(paths)

    def expect(self, path: str, source: str | None = None) -> FileInfo | None:
        """Tick off a file that has to be there."""
        if (entry := self._unlisted.pop(path, None)) is None:
            code = Code.DAMAGED_INDEX if path.startswith("index/") else Code.MISSING_OBJECT
            self._result.note(code, path, "It is missing.", source=source)
        return entry

    def ignore(self, *folders: str) -> None:
        """Do not call the files in these folders unindexed: what would name them is lost."""
        self._unaccountable += (f"{folder}/" for folder in folders)

    def tolerate(self, *paths: str) -> None:
        """Do not call these files unindexed."""
        self._unaccountable += paths

    def settings(self) -> ArchiveSettings | None:
        """The archive's settings, if they can be trusted."""
        content, intact = self._read_checked(MANIFEST)
        # A later format may check its files in another way. Reading it asks for an upgrade.
        manifest = read_manifest(self._paths) if intact or _is_later_format(content) else None
        self.has_mirrors = manifest is not None and manifest.format_version > 1
        if self.has_mirrors:
            self._read_checked(mirror_path(MANIFEST))
        else:
            self.ignore(RECOVERY)
        return manifest and manifest.settings

    def rows(self, table: Table, number: int) -> pa.Table | None:
        """The rows of a part, even if its checksum is wrong. None if they cannot be read."""
        content, intact = self._read_checked(path := part_path(table, number))
        if self.has_mirrors and table in MIRRORED:
            mirror, is_sound = self._read_checked(mirror_path(path))
            if table is FILES and intact and is_sound and mirror != content:
                message = "It differs from its mirror: one of the two is out of date."
                self._result.note(Code.DAMAGED_INDEX, path, message)
        try:
            rows = parse_part(content, table, path)
            if not intact:
                rows.validate(full=True)
        except (FormatError, pa.ArrowException) as error:
            if intact:
                self._result.note(Code.DAMAGED_INDEX, path, str(error))
            return None
        return rows

    def metadata_files(self) -> Iterator[tuple[str, FileInfo, str]]:
        """Check the tables of the join. Gives its other files, each with its checksum."""
        checksums: dict[str, str | None] = {
            part_path(table, 0): None for table in TABLES if table not in (*SOURCE_TABLES, DAYS)
        }
        checksums |= self._join_outputs()
        given = (USER_METADATA, f"{USER_METADATA_FOLDER}/", mirror_path(USER_METADATA))
        if USER_METADATA in checksums or any(path.startswith(given) for path in self._unlisted):
            checksums.pop(USER_METADATA, None)
            if self.has_mirrors:
                self._read_checked(mirror_path(USER_METADATA))
            if self._read_checked(USER_METADATA)[1]:
                checksums |= {
                    file.path: file.checksum for file in read_user_metadata(self._paths).files
                }
            else:
                self.ignore(USER_METADATA_FOLDER)
        for path, checksum in checksums.items():
            if checksum is None:
                self._read_checked(path)
            elif (entry := self.expect(path)) is not None:
                yield path, entry, checksum

    def history_files(self) -> Iterator[tuple[str, FileInfo, str]]:
        """Check the descriptions of the entries. Gives their files, each with its checksum."""
        for entry in read_history(self._paths):
            if not self._read_checked(entry.description)[1]:
                self.ignore(f"{HISTORY}/{entry.id}")
                continue
            self._result.counts.update(history_entries=1, history_bytes=entry.size)
            for path, (_, checksum) in entry.files.items():
                if (file := self.expect(entry.path_of(path))) is not None:
                    yield entry.path_of(path), file, checksum

    def note_the_rest(self) -> None:
        """Note each file that nothing has ticked off."""
        for path in self._unlisted:
            if not path.startswith(tuple(self._unaccountable)):
                self._result.note(Code.UNINDEXED_OBJECT, path)

    def _join_outputs(self) -> dict[str, str | None]:
        channels = part_path(CHANNELS, 0)
        try:
            mark = read_footer(self._paths, CHANNELS, 0).get(MARK)
        except (FormatError, UnreadableError, ValueError):
            mark = None
        if mark == "":
            message = "The join with the metadata was cut short. Run the job again."
            self._result.note(Code.DAMAGED_INDEX, channels, message)
        if not mark and JOIN_OUTPUTS not in self._unlisted:
            return {}
        content, intact = self._read_checked(JOIN_OUTPUTS)
        if not intact:
            self.ignore("index", "metadata/stationxml")
        return dict(json.loads(content)["files"]) if intact else {}

    def _read_checked(self, path: str) -> tuple[bytes, bool]:
        """A file's bytes, and whether its embedded checksum holds."""
        if (entry := self.expect(path)) is None:
            return b"", False
        try:
            content = read_bytes(entry.url)
        except UnreadableError as error:
            self._result.note(Code.UNREADABLE_OBJECT, path, str(error))
            return b"", False
        if not (intact := is_intact(content, path)):
            code = Code.DAMAGED_INDEX if path.startswith("index/") else Code.CHANGED_OBJECT
            self._result.note(code, path, WRONG_CHECKSUM)
        return content, intact


def _is_later_format(manifest: bytes) -> bool:
    try:
        return bool(json.loads(manifest)["format_version"] > FORMAT_VERSION)
    except (ValueError, KeyError, TypeError, RecursionError):
        return False
