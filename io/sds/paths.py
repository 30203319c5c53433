"""Where day files lie, and what belongs to them."""

import re
from dataclasses import dataclass

from ..index.paths import ArchivePaths, digest
from ..source_id import Codes
from ..storage.urls import join
from ..times import DAY, to_datetime

LEDGERS = "ledgers"

_DATA = "data/"
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")
_LONGEST_CODE = 40
#: Stands for an empty code where a folder needs a name. No code is a lone underscore.
_EMPTY = "_"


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
    """An archive as sources are written to it. Their records and receipts wait for the day files,
    in a folder that outlasts a crash; all else goes where it belongs."""

    @property
    def folder(self) -> str:
        """All that waits."""
        return join(self.workspace, "days")

    def url(self, path: str) -> str:
        """The URL of a path that a receipt gives."""
        return join(self.folder, path) if path.startswith(_DATA) else super().url(path)

    @property
    def journal(self) -> str:
        """The receipts. Their extents point at the records that wait."""
        return join(self.folder, "journal")

    @property
    def agenda(self) -> str:
        """The day files that are being rewritten, and the sources that are being pruned."""
        return join(self.folder, "agenda.json")

    @property
    def reports(self) -> str:
        """The rows of the day files that are done."""
        return join(self.folder, "reports")


def _safe(code: str) -> str:
    escaped = _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], code.encode()).decode()
    return escaped if len(escaped) <= _LONGEST_CODE else f"{escaped[:23]}~{digest(code)}"
