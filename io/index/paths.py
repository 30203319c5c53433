"""Where each thing lies in an archive."""

import hashlib
import re
import time
import uuid
from dataclasses import dataclass
from enum import Enum, StrEnum
from functools import cached_property
from typing import Self

from ..errors import FormatError
from ..source_id import Codes
from ..storage.fence import fence_at
from ..storage.file_info import safe_name
from ..storage.locations import Location, join, normalise
from ..times import DAY, to_datetime
from ..util import PathOrUrl

MANIFEST = "seedbeam.json"
LEDGERS, HISTORY, RECOVERY = "ledgers", "history", "recovery"
WORKSPACE = ".seedbeam"
#: The folder in which `reprocess` indexes loose sources, with the metadata of the counts.
INPUTS = "inputs"
#: Whole files that wait for a commit to give them their place.
PENDING = f"{WORKSPACE}/pending"
_DATA = "data/"
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")
_DAY_LEDGER = re.compile(r"\d+/[^/]+/[^/]+/[^/]+\.[A-Z]/[^/]+\.[A-Z]\.\d+\.\d+\.parquet")
_TYPE_LETTERS = re.compile(r"\.[A-Z]/([^/]+)\.[A-Z](\.\d+\.\d+)\Z")
_LONGEST_CODE = 40
#: Stands for an empty code where a folder needs a name. No code is a lone underscore.
_EMPTY = "_"


class Output(Enum):
    """The objects that one source can give: folder, suffix, and their columns of `files`."""

    DATA = ("data", ".mseed3", "path", "output_checksum")
    METADATA = ("metadata", ".dataless", "metadata_path", "metadata_checksum")
    QUARANTINE = ("quarantine", ".quarantine", "quarantine_path", "quarantine_checksum")
    RESIDUE = ("residue", ".residue", "residue_path", "residue_checksum")

    __hash__ = object.__hash__  # Enum's own is slow, and each batch looks its outputs up.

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

    def name_of(self, path: str) -> str | None:
        """Undo `path`. None for a path that no source has for this output."""
        name = path.removeprefix(f"{self.folder}/").removesuffix(self.suffix)
        return name if name and self.path(name) == path else None


@dataclass(frozen=True)
class ArchivePaths:
    """The URLs of an archive's parts."""

    root: Location

    @classmethod
    def of(cls, dest: PathOrUrl | Location) -> Self:
        """The archive at a path or URL, as a user gave it."""
        return cls(normalise(dest))

    def url(self, path: str) -> Location:
        """The URL of a path that a table gives."""
        return join(self.root, path)

    def url_inside(self, path: str) -> Location:
        """`url`, for a path that is not trusted. Raises `FormatError` if it could lead outside."""
        if safe_name(path) != path:
            raise FormatError(f"the index names {path!r}, which is not a plain relative path")
        return self.url(path)

    def table(self, name: str) -> Location:
        """The folder of a table."""
        return self.url(f"index/{name}")

    @property
    def manifest(self) -> Location:
        """The format version and the settings."""
        return self.url(MANIFEST)

    @property
    def report(self) -> Location:
        """The page that sums the archive up."""
        return self.url("report.html")

    @property
    def workspace(self) -> Location:
        """All that jobs keep for themselves. No reader needs it."""
        return self.url(WORKSPACE)

    @cached_property
    def staging(self) -> Location:
        """Objects that are not whole yet."""
        return join(self.workspace, "staging")

    @property
    def journal(self) -> Location:
        """Rows of finished work that are not in the index yet."""
        return join(self.workspace, "journal")

    @property
    def transaction(self) -> Location:
        """The commit that is under way."""
        return join(self.workspace, "transaction")

    @property
    def notices(self) -> Location:
        """What commits have done, until a job has told its user."""
        return join(self.workspace, "notices")

    @property
    def repairing(self) -> Location:
        """There while the index is being rebuilt, and so is not to be trusted."""
        return join(self.workspace, "repairing")

    @property
    def commit_lock(self) -> Location:
        """Names the one who may change the index now."""
        return join(self.workspace, "commit-lock")

    @property
    def catalogue(self) -> Location:
        """What a large index has in which part. It follows from the parts, and may be deleted."""
        return join(self.workspace, "catalogue")

    def pending_path(self) -> str:
        """A new place for a file that is to wait for its commit.

        That of a pipeline without a job tells the time, as no job can know when it is abandoned.
        """
        made = "" if fence_at(self.root) else f"{time.time_ns()}-"
        return f"{PENDING}/{made}{uuid.uuid4().hex}"

    def path_of(self, url: Location) -> str:
        """Undo `url`."""
        return url.path.removeprefix(self.root.path).lstrip("/")


def is_own_path(path: str) -> bool:
    """Whether a job would write a file at a relative path. DEST may hold others' files too."""
    folder, _, name = path.partition("/")
    if folder in (INPUTS, RECOVERY, HISTORY):
        return is_own_path(name.partition("/")[2] if folder == HISTORY else name)
    if folder == WORKSPACE:
        return True
    is_day = folder == Output.DATA.folder and day_of_ledger(f"{name}.parquet")
    is_table = folder in ("index", LEDGERS) and name.endswith(".parquet")
    return bool(is_day or is_table or any(output.name_of(path) for output in Output))


def time_in_name(name: str) -> int:
    """When a journal entry or a pending file was made, if its name tells; else 0."""
    made, dash, _ = name.partition("-")
    return int(made) if dash and made.isdecimal() else 0


def digest(*texts: str) -> str:
    """A short name that stands for some texts."""
    return hashlib.sha256("\0".join(texts).encode("utf-8", "surrogateescape")).hexdigest()[:16]


class DayType(StrEnum):
    """The letters by which SDS keeps a channel's kinds of record in files of their own."""

    WAVEFORM = "D"
    DETECTION = "E"
    LOG = "L"
    TIMING = "T"
    CALIBRATION = "C"
    OPAQUE = "O"


def day_path(source_id: str, day: int, letter: str = DayType.WAVEFORM) -> str:
    """`data/YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DDD`, for a day counted from 1970.

    An identifier that is not the FDSN's takes the station's place.
    """
    codes = Codes.from_source_id(source_id)
    network, station, location, channel = map(
        _safe, codes if any(codes) else ("", source_id, "", "")
    )
    network, station, channel = network or _EMPTY, station or _EMPTY, channel or _EMPTY
    year, day_of_year = to_datetime(day * DAY).strftime("%Y %j").split()
    name = f"{network}.{station}.{location}.{channel}.{letter}.{year}.{day_of_year}"
    return f"{_DATA}{year}/{network}/{station}/{channel}.{letter}/{name}"


def as_type_path(path: str, letter: str) -> str:
    """The day file that has one `DayType` of another's channel and day."""
    return _TYPE_LETTERS.sub(rf".{letter}/\1.{letter}\2", path)


def as_waveform_path(path: str) -> str:
    """The day file that has the waveforms of another's channel and day."""
    return as_type_path(path, DayType.WAVEFORM)


def ledger_path(path: str) -> str:
    """Where it is written down which sources the records of a day file came from."""
    return f"{LEDGERS}/{path.removeprefix(_DATA)}.parquet"


def day_of_ledger(name: str) -> str:
    """Undo `ledger_path`, for a name below `ledgers/`. Empty if it is no ledger's."""
    return _DATA + name.removesuffix(".parquet") if _DAY_LEDGER.fullmatch(name) else ""


@dataclass(frozen=True)
class StagingPaths(ArchivePaths):
    """The SDS layout has a journal of its own, whose entries wait until day files are written."""

    @property
    def folder(self) -> Location:
        """All that waits."""
        return join(self.workspace, "days")

    @property
    def journal(self) -> Location:
        """The journal entries. Their extents point at the records that wait."""
        return join(self.folder, "journal")

    @property
    def plan(self) -> Location:
        """What has been decided about the sources whose day files are being written."""
        return join(self.folder, "plan")

    @property
    def results(self) -> Location:
        """The changes for the day files that are done."""
        return join(self.folder, "reports")


def _safe(code: str) -> str:
    escaped = _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], code.encode()).decode()
    return escaped if len(escaped) <= _LONGEST_CODE else f"{escaped[:23]}~{digest(code)}"
