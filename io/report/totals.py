"""What went in and what came out: the sums of `files`, and `problems` grouped by cause."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from os.path import commonprefix
from typing import NamedTuple

import pyarrow.compute as pc

from ..index.catalogue import Catalogue
from ..index.lookup import read_parts
from ..index.parts import read_part
from ..index.paths import ArchivePaths
from ..index.tables import FILES, PROBLEMS, Row, Status, Table
from ..index.totals import FATES, Totals
from ..problems import ERROR, Code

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
    account, totals = FileTotals(), _totals(paths, FILES)
    for each in totals.values():
        account.sums.update(each.sums)
        account.statuses.update({status: group.rows for status, group in each.groups.items()})
    for status in Status:
        first = _first_rows(paths, FILES, totals, "status", status, ["source"], _MOST_NAMED)
        account.named[status] = sorted(row["source"] for row in first)[:_MOST_NAMED]
    outermost = [source for each in totals.values() for source in each.ranges["source"] if source]
    shared = commonprefix(outermost)  # noqa: RUF071  (`commonpath` would spoil a URL)
    account.folder = shared[: shared.rfind("/") + 1]
    return account


def _totals(paths: ArchivePaths, table: Table) -> dict[int, Totals]:
    totals = Catalogue(paths, table).totals()
    for number in (number for number, each in totals.items() if not each.is_intact):
        read_part(paths, table, number)  # Raises, if its totals are unknown.
    return totals


def _first_rows(
    paths: ArchivePaths,
    table: Table,
    totals: dict[int, Totals],
    column: str,
    value: str,
    columns: Sequence[str],
    count: int,
) -> Iterator[Row]:
    """Some rows that have a value in a column, among them the first by source."""
    least = {
        n: each.groups[value].least_source or ""
        for n, each in totals.items()
        if value in each.groups
    }
    for rows in read_parts(
        paths, table, sorted(least, key=least.__getitem__)[:count], [column, *columns]
    ):
        yield from rows.filter(pc.field(column) == str(value))[:count].select(columns).to_pylist()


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


def read_causes(paths: ArchivePaths) -> list[Cause]:
    """Errors first, and the commonest first."""
    causes, totals = [], _totals(paths, PROBLEMS)
    for code in {code for each in totals.values() for code in each.groups}:
        groups = [each.groups[code] for each in totals.values() if code in each.groups]
        columns = ["severity", *Place._fields]
        first = list(_first_rows(paths, PROBLEMS, totals, "code", code, columns, _MOST_PLACES))
        is_error = first[0]["severity"] == ERROR
        places = (Place(*(row[name] for name in Place._fields)) for row in first)
        causes.append(
            Cause(
                code,
                is_error,
                count=sum(group.sums.get("count", 0) for group in groups),
                place_count=sum(group.rows for group in groups),
                source_count=sum(group.sources for group in groups),
                bytes_left_out=sum(group.sums.get("byte_length", 0) for group in groups) * is_error,
                places=sorted(places, key=Place.order)[:_MOST_PLACES],
            )
        )
    return sorted(causes, key=lambda cause: (not cause.is_error, -cause.count, cause.code))
