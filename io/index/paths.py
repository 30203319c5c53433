"""Where each thing lies in an archive."""

import hashlib
import re
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Self

from ..errors import FormatError
from ..source_id import Codes
from ..storage.file_info import safe_name
from ..storage.urls import join, normalise
from ..times import DAY, to_datetime
from ..util import Location

MANIFEST = "seedbeam.json"
LEDGERS = "ledgers"
_DATA = "data/"
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")
_LONGEST_CODE = 40
#: Stands for an empty code where a folder needs a name. No code is a lone underscore.
_EMPTY = "_"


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

    @classmethod
    def of(cls, dest: Location) -> Self:
        """The archive at a path or URL, as a user gave it."""
        return cls(normalise(str(dest)))

    def url(self, path: str) -> str:
        """The URL of a path that a table gives."""
        return join(self.root, path)

    def url_inside(self, path: str) -> str:
        """`url`, for a path that is not trusted. Raises `FormatError` if it could lead outside."""
        if safe_name(path) != path:
            raise FormatError(f"the index names {path!r}, which is not a plain relative path")
        return self.url(path)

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


def day_path(source_id: str, day: int) -> str:
    """`data/YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DDD`, for a day counted from 1970.

    An identifier that is not the FDSN's takes the station's place.
    """
    codes = Codes.from_source_id(source_id)
    network, station, location, channel = map(
        _safe, codes if any(codes) else ("", source_id, "", "")
    )
    network, station, channel = network or _EMPTY, station or _EMPTY, channel or _EMPTY
    year, day_of_year = to_datetime(day * DAY).strftime("%Y %j").split()
    name = f"{network}.{station}.{location}.{channel}.D.{year}.{day_of_year}"
    return f"{_DATA}{year}/{network}/{station}/{channel}.D/{name}"


def ledger_path(path: str) -> str:
    """Where it is written down which sources the records of a day file came from."""
    return f"{LEDGERS}/{path.removeprefix(_DATA)}.parquet"


@dataclass(frozen=True)
class StagingPaths(ArchivePaths):
    """Where the SDS layout writes sources first. Their records and journal entries wait in a
    folder that outlasts a crash, until the day files are written. Other outputs go to their place.
    """

    @property
    def folder(self) -> str:
        """All that waits."""
        return join(self.workspace, "days")

    def url(self, path: str) -> str:
        """The URL of a path that a journal entry gives."""
        return join(self.folder, path) if path.startswith(_DATA) else super().url(path)

    @property
    def journal(self) -> str:
        """The journal entries. Their extents point at the records that wait."""
        return join(self.folder, "journal")

    @property
    def pending(self) -> str:
        """The day files that are being rewritten, and the sources that are being pruned."""
        return join(self.folder, "agenda.json")

    @property
    def results(self) -> str:
        """The rows of the day files that are done."""
        return join(self.folder, "reports")


def _safe(code: str) -> str:
    escaped = _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], code.encode()).decode()
    return escaped if len(escaped) <= _LONGEST_CODE else f"{escaped[:23]}~{digest(code)}"
