"""What went in and what came out: the sums of `files`, and `problems` grouped by cause."""

from collections import Counter
from dataclasses import dataclass, field
from os.path import commonprefix
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..index.parts import row_groups
from ..index.paths import ArchivePaths
from ..index.tables import FILES, PROBLEMS, Status
from ..problems import ERROR, Code

#: What can become of a byte. These columns add up to `content_size`.
FATES = tuple(name for name in FILES.schema.names if name.startswith("bytes_"))
_SUMS = (*FATES, "source_size", "content_size", "output_size", "record_count", "sample_count")
_MOST_NAMED = 5


@dataclass
class FileTotals:
    """The sources of an archive, counted."""

    statuses: Counter[str] = field(default_factory=Counter)
    sums: Counter[str] = field(default_factory=Counter)
    #: The first few sources of each status.
    named: dict[str, list[str]] = field(default_factory=dict)
    #: The folder that holds every source, with its last slash.
    folder: str = ""

    @property
    def files(self) -> int:
        """All the sources."""
        return self.statuses.total()

    @property
    def troubled(self) -> int:
        """The sources of which something was left out."""
        return self.statuses[Status.PARTIAL] + self.statuses[Status.FAILED]

    @property
    def unaccounted(self) -> int:
        """Bytes that were read and have no fate. There are none in a sound index."""
        return self.sums["content_size"] - sum(self.sums[fate] for fate in FATES)

    def relative(self, source: str) -> str:
        """A source without the folder that all share."""
        return source.removeprefix(self.folder)


def read_file_totals(paths: ArchivePaths) -> FileTotals:
    """Add up `files`."""
    account, outermost = FileTotals(), list[str]()
    for rows in row_groups(paths, FILES, ["source", "status", *_SUMS]):
        account.sums.update({name: pc.sum(rows[name]).as_py() or 0 for name in _SUMS})
        outermost += pc.min_max(rows["source"]).as_py().values()
        for status in Status:
            sources = rows["source"].filter(pc.equal(rows["status"], status.value))
            account.statuses[status] += len(sources)
            first = account.named.get(status, []) + sources[:_MOST_NAMED].to_pylist()
            account.named[status] = sorted(first)[:_MOST_NAMED]
    shared = commonprefix(outermost)  # noqa: RUF071  (`commonpath` would spoil a URL)
    account.folder = shared[: shared.rfind("/") + 1]
    return account


_MOST_PLACES = 5
_CODES = {str(code): code for code in Code}


class Place(NamedTuple):
    """Where a problem was found, and what."""

    source: str | None
    byte_offset: int | None
    message: str

    def order(self) -> tuple[str, int, str]:
        """By source, then by byte."""
        return self.source or "", self.byte_offset or 0, self.message


@dataclass
class Cause:
    """All the problems of one code."""

    code: str
    is_error: bool
    count: int = 0
    place_count: int = 0
    source_count: int = 0
    bytes_left_out: int = 0
    places: list[Place] = field(default_factory=list)
    _last_source: str | None = None

    @property
    def known(self) -> Code | None:
        """Its meaning and advice, unless a later seedbeam wrote it."""
        return _CODES.get(self.code)

    def particulars(self, place: Place) -> str:
        """What a message says beyond the meaning and the advice."""
        if self.known is None:
            return place.message
        return (
            place.message.removeprefix(self.known.meaning).removesuffix(self.known.advice).strip()
        )

    def add(self, rows: pa.Table) -> None:
        """Count more rows. Those of one source come one after another."""
        sources = pc.unique(rows["source"]).drop_null().to_pylist()
        self.source_count += len(sources) - (self._last_source in sources[:1])
        self._last_source = rows["source"][-1].as_py()
        self.count += pc.sum(rows["count"]).as_py() or 0
        self.place_count += len(rows)
        if self.is_error:
            self.bytes_left_out += pc.sum(rows["byte_length"]).as_py() or 0
        first = [Place(**row) for row in rows[:_MOST_PLACES].select(Place._fields).to_pylist()]
        self.places = sorted(self.places + first, key=Place.order)[:_MOST_PLACES]


def read_causes(paths: ArchivePaths) -> list[Cause]:
    """Errors first, and the commonest first."""
    causes: dict[str, Cause] = {}
    columns = [*Place._fields, "byte_length", "severity", "code", "count"]
    for rows in row_groups(paths, PROBLEMS, columns):
        for code in pc.unique(rows["code"]).to_pylist():
            own = rows.filter(pc.equal(rows["code"], code))
            causes.setdefault(code, Cause(code, own["severity"][0].as_py() == ERROR)).add(own)
    return sorted(causes.values(), key=lambda cause: (not cause.is_error, -cause.count, cause.code))
