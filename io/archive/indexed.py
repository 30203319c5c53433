"""What the archive remembers of its sources, as far as a run needs it to tell what has changed."""

import json
from collections.abc import Callable, Collection
from typing import NamedTuple

import pyarrow as pa

from ..index.lookup import members_of, read_rows
from ..index.parts import read_table
from ..index.paths import ArchivePaths
from ..index.tables import FILES, Attempt, Row, Status
from ..storage.file_info import FileInfo
from ..storage.locations import parse_public


class IndexedSource(NamedTuple):
    """What the archive remembers of a source: columns of `files`."""

    source_size: int
    source_version: str
    status: str
    name: str
    read_with: str | None
    recipe: str | None
    certified: str | None
    attempt_status: str | None
    attempt: str | None
    former_source: str | None
    container: str | None
    member_count: int | None

    @property
    def last_read(self) -> "IndexedSource":
        """With the size, version and options of its last reading, if that was refused."""
        is_refused = self.attempt_status == Attempt.REFUSED
        return self._replace(**json.loads(self.attempt or "{}")) if is_refused else self


COLUMNS = ["source", *IndexedSource._fields]


def attempt_text(row: Row) -> str:
    """The `attempt` of a reading that is refused, from the row that it gave."""
    return json.dumps({name: row[name] for name in ("source_size", "source_version", "read_with")})


def by_source(files: pa.Table | None) -> dict[str, IndexedSource]:
    """Rows of `files` that have `COLUMNS`."""
    if files is None:
        return {}
    sources, *columns = (files[name].to_pylist() for name in COLUMNS)
    return dict(zip(sources, map(IndexedSource, *columns), strict=True))


#: Tells whether what the archive holds of a source is what a job would write for it now.
IsCurrent = Callable[[FileInfo, IndexedSource], bool]


def read_indexed(paths: ArchivePaths) -> dict[str, IndexedSource]:
    """Every source of an archive."""
    return by_source(read_table(paths, FILES, COLUMNS))


def look_up(paths: ArchivePaths, sources: Collection[str]) -> dict[str, IndexedSource]:
    """Those of some sources that the archive has."""
    return by_source(read_rows(paths, FILES, sources, COLUMNS))


class Members(NamedTuple):
    """What the archive has from a path that is, or once was, a tar or zip file."""

    container: IndexedSource | None
    #: The members that it had when it was last read, and those that it had only before.
    inside: dict[str, IndexedSource]
    former: dict[str, IndexedSource]

    @property
    def are_known(self) -> bool:
        """Whether its last reading was sound and is recorded, so that former members have gone."""
        own = self.container
        if own is None or own.attempt_status == Attempt.FAILED:
            return False
        is_damaged = own.member_count is not None and own.status != Status.CONVERTED
        return not is_damaged and self._have_all_rows

    @property
    def _have_all_rows(self) -> bool:
        return len(self.inside) >= ((self.container and self.container.member_count) or 0)

    def are_current(self, is_current: IsCurrent) -> bool:
        """Whether each has its row, and none would be read again if it were a file by itself."""
        return self._have_all_rows and all(
            is_current(FileInfo(parse_public(source), *row.last_read[:2], row.name), row)
            for source, row in self.inside.items()
        )


def look_up_members(paths: ArchivePaths, containers: Collection[str]) -> dict[str, Members]:
    """For those of some sources that have any. A member has the version of its container."""
    found: dict[str, Members] = {}
    members = by_source(members_of(paths, containers, COLUMNS))
    held = look_up(paths, {str(row.container) for row in members.values()})
    for source, row in members.items():
        own = held.get(key := str(row.container))
        group = found.setdefault(key, Members(own, {}, {}))
        is_inside = own and own.member_count and row.last_read.source_version == own.source_version
        (group.inside if is_inside and not row.former_source else group.former)[source] = row
    return found
