"""Where each thing lies in an archive."""

import hashlib
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

from ..storage.file_info import FileInfo
from ..storage.urls import join, public

#: File systems allow 255 bytes, and a file's name needs room for a suffix.
_LONGEST_NAME, _LONGEST_FOLDER = 230, 255
MANIFEST = "seedbeam.json"


class Output(Enum):
    """The objects that one source can give: folder, suffix, and their columns of `files`."""

    DATA = ("data", ".mseed3", "path", "output_checksum")
    METADATA = ("metadata", ".dataless", "metadata_path", "metadata_checksum")
    QUARANTINE = ("quarantine", ".quarantine", "quarantine_path", "quarantine_checksum")
    RESIDUE = ("residue", ".residue", "residue_path", "residue_checksum")

    def __init__(self, folder: str, suffix: str, path_column: str, checksum_column: str) -> None:
        self.folder = folder
        self.suffix = suffix
        self.path_column = path_column
        self.checksum_column = checksum_column

    def path(self, name: str) -> str:
        """Its place in the archive, for the source of this name."""
        # StationXML keeps its own suffix, where no file that the join writes can have its name.
        if self is Output.METADATA and name.endswith(".xml") and not name.startswith("stationxml/"):
            return f"{self.folder}/{name}"
        return f"{self.folder}/{name}{self.suffix}"


@dataclass(frozen=True)
class ArchivePaths:
    """The URLs of an archive's parts."""

    root: str

    def url(self, path: str) -> str:
        """The URL of a path that a table gives."""
        return join(self.root, path)

    def table(self, name: str) -> str:
        """The folder of a table."""
        return self.url(f"index/{name}")

    @property
    def manifest(self) -> str:
        """The format version and the settings."""
        return self.url(MANIFEST)

    @property
    def report(self) -> str:
        """The page that sums the archive up."""
        return self.url("report.html")

    @property
    def workspace(self) -> str:
        """All that a running job keeps for itself. No reader needs it."""
        return self.url(".seedbeam")

    @cached_property
    def staging(self) -> str:
        """Objects that are not whole yet."""
        return join(self.workspace, "staging")

    @property
    def journal(self) -> str:
        """Rows of finished work that are not in the index yet."""
        return join(self.workspace, "journal")

    @property
    def discards(self) -> str:
        """The objects that a commit is about to remove."""
        return join(self.workspace, "discards.json")


def digest(*texts: str) -> str:
    """A short name that stands for some texts."""
    return hashlib.sha256("\0".join(texts).encode("utf-8", "surrogateescape")).hexdigest()[:16]


def assign_names(sources: Iterable[FileInfo], given: Mapping[str, str]) -> list[FileInfo]:
    """The sources with names that no other has. Those `given` to sources earlier are kept.

    The first source keeps its relative path; another with the same gets `~` and a digest added.
    """
    sources = list(sources)
    taken = set(given.values())
    taken |= _hidden_by_folders([*taken, *(source.name for source in sources)])
    named = []
    for source in sources:
        name = given.get(public(source.url)) or free_name(source, taken)
        taken.add(name)
        named.append(source if name == source.name else replace(source, name=name))
    return named


def free_name(source: FileInfo, taken: Container[str]) -> str:
    """The name of a source, changed only if it is taken or too long for a disk."""
    if source.name not in taken and len(source.name.encode()) <= _LONGEST_NAME:
        return source.name
    *folders, base = source.name.split("/")
    folders = [
        folder if len(folder.encode()) <= _LONGEST_FOLDER else _marked(folder, folder)
        for folder in folders
    ]
    if len(base.encode()) > _LONGEST_NAME or "/".join([*folders, base]) in taken:
        base = _marked(base, public(source.url))
    return "/".join([*folders, base])


def _marked(part: str, identity: str) -> str:
    return f"{part.encode()[: _LONGEST_NAME - 9].decode(errors='ignore')}~{digest(identity)[:8]}"


def _hidden_by_folders(names: Iterable[str]) -> set[str]:
    """Names whose output would be called as a folder is: `a` beside `a.mseed3/b`."""
    as_output = re.compile("|".join(f"{re.escape(output.suffix)}/" for output in Output))
    return {
        name[: found.start()]
        for name in filter(as_output.search, names)
        for found in as_output.finditer(name)
    }
