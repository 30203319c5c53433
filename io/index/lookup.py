"""Read rows by their source, name or content, from just the parts that have them."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ..storage.threads import map_concurrently
from .catalogue import Catalogue
from .parts import read_part
from .paths import ArchivePaths
from .tables import DAYS, FILES, Status, Table, is_one_of, of_sources
from .totals import content_key, hidden_by_folders, listing_key, members_key

#: Any number of files may be alike. Those of so many parts are enough to find one that has moved.
_PARTS_OF_ONE_CONTENT = 4


def read_parts(
    paths: ArchivePaths,
    table: Table,
    numbers: Iterable[int],
    columns: Sequence[str] | None = None,
) -> Iterator[pa.Table]:
    """The rows of some parts, one after another."""
    return map_concurrently(lambda n: read_part(paths, table, n, columns), numbers, paths.root)


def read_rows(
    paths: ArchivePaths,
    table: Table,
    sources: Collection[str],
    columns: Sequence[str] | None = None,
) -> pa.Table:
    """The rows of some sources. `columns` include `source`."""
    numbers = Catalogue(paths, FILES).find(sources) if sources else []
    return _read_where(paths, table, numbers, of_sources(sources), columns)


def files_named(paths: ArchivePaths, names: Collection[str]) -> pa.Table:
    """The rows of `files` that have some names."""
    numbers = Catalogue(paths, FILES).find(names) if names else []
    return _read_where(paths, FILES, numbers, is_one_of("name", names))


def members_of(
    paths: ArchivePaths, containers: Collection[str], columns: Sequence[str] | None = None
) -> pa.Table:
    """The rows of `files` that came from some tar or zip files. `columns` include `container`."""
    numbers = Catalogue(paths, FILES).find(map(members_key, containers)) if containers else []
    return _read_where(paths, FILES, numbers, is_one_of("container", containers), columns)


def any_file_has(paths: ArchivePaths, column: str) -> bool:
    """Whether a row of `files` may have a value in `read_with` or `container`."""
    return any(each.may_have(column) for each in Catalogue(paths, FILES).totals().values())


def names_in_use(paths: ArchivePaths, names: Collection[str]) -> dict[str, str]:
    """Those of some names that are taken, each with its source, or with "" if a folder hides it."""
    numbers, wanted = Catalogue(paths, FILES).find(names) if names else [], set(names)
    found: dict[str, str] = {}
    for rows in read_parts(paths, FILES, numbers, ["name", "source"]):
        found |= dict.fromkeys(wanted & hidden_by_folders(rows["name"].drop_null().to_pylist()), "")
        own = rows.filter(is_one_of("name", names))
        found |= zip(own["name"].to_pylist(), own["source"].to_pylist(), strict=True)
    return found


def files_like(
    paths: ArchivePaths, files: pa.Table, columns: Sequence[str] | None = None
) -> pa.Table:
    """Rows of `files` with the checksums of some others. Of a skipped file, only its namesakes."""
    files = files.filter(pc.is_valid(files["source_checksum"]))

    def keys() -> Iterator[str]:
        names = ("content_size", "source_checksum", "source", "status")
        for size, checksum, source, status in zip(
            *(files[n].to_pylist() for n in names), strict=True
        ):
            yield content_key(size, checksum, source)
            if status != Status.SKIPPED:
                yield content_key(size, checksum)

    numbers = Catalogue(paths, FILES).find(keys(), _PARTS_OF_ONE_CONTENT) if len(files) else []
    is_alike = pc.field("source_checksum").isin(pc.unique(files["source_checksum"]))
    return _read_where(paths, FILES, numbers, is_alike, columns)


def read_with_of_moved(paths: ArchivePaths, keys: Collection[str]) -> dict[str, str]:
    """The options by which sources were read, by their `listing_key`, for some such keys."""
    columns = ["source", "source_size", "source_version", "read_with"]
    numbers, wanted, found = Catalogue(paths, FILES).find(keys, 1), set(keys), dict[str, str]()
    for rows in read_parts(paths, FILES, numbers, [*columns, "recipe"]):
        for row in rows.filter(pc.is_null(rows["recipe"])).select(columns).drop_null().to_pylist():
            *listed, read_with = row.values()
            if (key := listing_key(*listed)) in wanted:
                found[key] = read_with
    return found


def files_with_metadata(paths: ArchivePaths, columns: Sequence[str]) -> pa.Table:
    """The rows of `files` that have control headers or StationXML. `columns` include the path."""
    totals = Catalogue(paths, FILES).totals()
    numbers = [number for number, each in totals.items() if each.may_have("metadata_path")]
    return _read_where(paths, FILES, numbers, pc.field("metadata_path").is_valid(), columns)


def days_at(paths: ArchivePaths, days: Collection[str], columns: Sequence[str]) -> pa.Table:
    """The rows of `days` for some day files. `columns` include `path`."""
    numbers = Catalogue(paths, DAYS).find(days) if days else []
    return _read_where(paths, DAYS, numbers, is_one_of("path", days), columns)


def sum_of(paths: ArchivePaths, column: str) -> int:
    """The sum of a column of `files`."""
    return sum(each.sums.get(column, 0) for each in Catalogue(paths, FILES).totals().values())


def row_count(paths: ArchivePaths, table: Table) -> int:
    """The rows in the numbered parts of a table."""
    return sum(each.rows for each in Catalogue(paths, table).totals().values())


def _read_where(
    paths: ArchivePaths,
    table: Table,
    numbers: Iterable[int],
    condition: pc.Expression,
    columns: Sequence[str] | None = None,
) -> pa.Table:
    parts = read_parts(paths, table, numbers, columns)
    return table.concat((rows.filter(condition) for rows in parts), columns)
