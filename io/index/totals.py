"""What is worth knowing of a part without reading it: its totals, and the keys of its rows."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import FormatError
from ..source_id import Codes
from ..storage.file_info import base_name_of
from .checksum import is_intact
from .parts import open_parquet, parse_part
from .paths import Output
from .tables import DAYS, EXTENTS, FILES, PROBLEMS, TIME, Table

#: What can become of a byte. These columns of `files` add up to `content_size`.
FATES = tuple(name for name in FILES.schema.names if name.startswith("bytes_"))
_SIZES = ("source_size", "content_size", "output_size")
_AS_OUTPUT = re.compile("|".join(f"{re.escape(output.suffix)}/" for output in Output))


class Group(NamedTuple):
    """The rows of a part that have one status, or one code."""

    rows: int
    sources: int
    least_source: str | None
    sums: dict[str, int]


class Totals(NamedTuple):
    """One part, summed up. If it cannot be read, all is empty."""

    #: Whether its embedded checksum holds.
    is_intact: bool
    footer: dict[str, str]
    rows: int
    sums: dict[str, int]
    #: The least and the greatest value of some columns. Times are nanoseconds.
    ranges: dict[str, list[Any]]
    #: How many rows have a value in some columns.
    filled: dict[str, int]
    groups: dict[str, Group]

    @classmethod
    def from_json(cls, values: list[Any]) -> "Totals":
        """Undo what `json` makes of it."""
        totals = cls(*values)
        return totals._replace(groups={key: Group(*each) for key, each in totals.groups.items()})

    def reaches(self, column: str, least: Any, greatest: Any) -> bool:
        """Whether a row may have a value between two. A damaged part may have any."""
        low, high = self.ranges.get(column, (None, None))
        return not self.is_intact or (low is not None and low <= greatest and least <= high)

    def may_have(self, column: str) -> bool:
        """Whether a row may have a value in a column."""
        return not self.is_intact or self.filled.get(column, 0) > 0


class _Recipe(NamedTuple):
    """The columns that the totals of a table are made of."""

    sums: tuple[str, ...] = ()
    ranges: tuple[str, ...] = ()
    filled: tuple[str, ...] = ()
    group_by: tuple[str, ...] = ()
    group_sums: tuple[str, ...] = ()


_RECIPES = {
    FILES: _Recipe(
        sums=(*FATES, *_SIZES, "record_count", "sample_count", "extent_count"),
        ranges=("source",),
        filled=("metadata_path", "read_with", "container"),
        group_by=("status",),
    ),
    EXTENTS: _Recipe(ranges=("source_id", *Codes._fields, "start_time", "end_time")),
    PROBLEMS: _Recipe(filled=("code",), group_by=("code",), group_sums=("count", "byte_length")),
}


def totals_of(content: bytes, table: Table, path: str) -> Totals:
    """The totals of the part at a path."""
    recipe = _RECIPES.get(table, _Recipe())
    columns = sorted({"source", *(name for names in recipe for name in names)})
    with suppress(FormatError):
        rows = parse_part(content, table, path, columns)
        footer = open_parquet(content).schema_arrow.metadata or {}
        return Totals(
            is_intact(content, path),
            {name.decode(): value.decode() for name, value in footer.items()},
            len(rows),
            _sums(_stored_once(rows) if table is FILES else rows, recipe.sums),
            {name: _range(rows[name]) for name in recipe.ranges},
            {name: len(rows) - rows[name].null_count for name in recipe.filled},
            dict(_groups(rows, recipe)),
        )
    return Totals(False, {}, 0, {}, {}, {}, {})


def _stored_once(files: pa.Table) -> pa.Table:
    """The listed bytes of a member are among those of its container."""
    sizes = pc.if_else(pc.is_null(files["container"]), files["source_size"], 0)
    return files.set_column(files.schema.get_field_index("source_size"), "source_size", sizes)


def _sums(rows: pa.Table, columns: Iterable[str]) -> dict[str, int]:
    return {name: total for name in columns if (total := pc.sum(rows[name]).as_py())}


def _range(column: pa.ChunkedArray) -> list[Any]:
    found = pc.min_max(column.cast(pa.int64()) if column.type == TIME else column).as_py()
    return [found["min"], found["max"]]


def _groups(rows: pa.Table, recipe: _Recipe) -> Iterator[tuple[str, Group]]:
    for name in recipe.group_by:
        for value in pc.unique(rows[name]).drop_null().to_pylist():
            own = rows.filter(pc.equal(rows[name], value))
            sources, least = pc.count_distinct(own["source"]), pc.min(own["source"])
            yield (
                value,
                Group(len(own), sources.as_py(), least.as_py(), _sums(own, recipe.group_sums)),
            )


#: The columns by which the rows of a table are looked up.
KEY_COLUMNS = {
    FILES: (
        *("source", "name", "content_size", "source_checksum"),
        *("source_size", "source_version", "read_with", "container"),
    ),
    DAYS: ("path",),
}


def keys_of(rows: pa.Table, table: Table) -> Iterator[str]:
    """All by which some rows can be looked up. Sources, names and paths are their own keys."""
    columns = (rows[name].to_pylist() for name in KEY_COLUMNS[table])
    if table is DAYS:
        yield from filter(None, next(columns))
        return
    for *row, container in zip(*columns, strict=True):
        source, name, size, checksum, listed_size, version, read_with = row
        yield from filter(None, (source, name))
        if checksum:
            yield from (content_key(size, checksum), content_key(size, checksum, source))
        if read_with:
            yield listing_key(source, listed_size, version)
        if container:
            yield members_key(container)
    yield from hidden_by_folders(rows["name"].drop_null().to_pylist())


def content_key(size: int, checksum: str, source: str | None = None) -> str:
    """For sources that may have the same content and, if one is given, have its base name."""
    return f"{size}\0{checksum}\0{base_name_of(source) if source else ''}"


def listing_key(source: str, size: int, version: str) -> str:
    """What a listing shows of a source wherever it is moved: its base name, size and time."""
    return f"{base_name_of(source)}\0{size}\0{version}\0"


def members_key(container: str) -> str:
    """For the members of a tar or zip file."""
    return f"{container}\0"


def hidden_by_folders(names: Iterable[str]) -> set[str]:
    """Names whose output would be called as a folder is: `a` beside `a.mseed3/b`."""
    return {
        name[: found.start()]
        for name in filter(_AS_OUTPUT.search, names)
        for found in _AS_OUTPUT.finditer(name)
    }
