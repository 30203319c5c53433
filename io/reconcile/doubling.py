"""Find the data that a run has put into an archive a second time."""

from collections.abc import Collection, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.settings import MigrateSettings
from ..archive.transaction import Notice
from ..index.catalogue import Catalogue
from ..index.lookup import files_like, read_parts, read_rows
from ..index.paths import ArchivePaths
from ..index.spans import furthest
from ..index.tables import (
    EARLIEST,
    EXTENTS,
    FILES,
    LATEST,
    Status,
    nanoseconds,
    of_sources,
    without_sources,
)
from ..problems import Code
from ..times import LEAP_SECONDS, SECOND, format_time
from ..util import batched_by_size

_KEYS = ["source_id", "publication_version"]
_COLUMNS = [*_KEYS, "source", "sample_rate", "start_time", "end_time"]
_ROWS_AT_ONCE = 65_536


def find_doubled(
    paths: ArchivePaths, settings: MigrateSettings, sources: Collection[str]
) -> list[Notice]:
    """A warning for each of some sources that repeats another, or shares times with one."""
    if not sources:
        return []
    found = dict(_copies(paths, sources))
    if not settings.strategy.regroups:  # Day files hold a record once, and report what overlaps.
        own, within = set(sources), bool(settings.rename)
        overlaps = (_overlaps(rows, own, within=within) for rows in _neighbours(paths, own))
        found = dict(chain.from_iterable(overlaps)) | found
    return [Notice(str(Code.DOUBLED_DATA), source, found[source]) for source in sorted(found)]


def _copies(paths: ArchivePaths, sources: Collection[str]) -> Iterator[tuple[str, str]]:
    columns = ["source", "content_size", "source_checksum", "sample_count", "record_count"]
    is_seismic = pc.field("status") != Status.SKIPPED.value
    new = read_rows(paths, FILES, sources, [*columns, "status"]).filter(is_seismic)
    others = without_sources(files_like(paths, new, new.column_names), sources)
    files = pa.concat_tables(
        [new.filter(pc.is_valid(new["source_checksum"])), others.filter(is_seismic)]
    )
    groups = files.group_by(columns[1:], use_threads=False).aggregate([("source", "list")])
    groups = groups.filter(pc.greater(pc.list_value_length(groups["source_list"]), 1))
    own = set(sources)
    for group in groups.filter(pc.field("content_size") > 0)["source_list"].to_pylist():
        first, *rest = sorted(group, key=lambda source: (source in own, source))
        for source in own.intersection(rest):
            yield source, f"It has the size and the checksum of {first}. Both are in the archive."


def _overlaps(extents: pa.Table, sources: set[str], *, within: bool) -> Iterator[tuple[str, str]]:
    """The last of each source. Those inside one are its own affair, unless `within` is set."""
    starts, ends = nanoseconds(extents["start_time"]), nanoseconds(extents["end_time"])
    ids, versions = (extents[name].to_numpy() for name in _KEYS)
    is_first = np.append(True, (ids[1:] != ids[:-1]) | (versions[1:] != versions[:-1]))[: len(ends)]
    before = np.roll(furthest(ends, is_first), 1)
    suspects = np.flatnonzero(~is_first & (starts <= ends[before]))
    names = extents["source"].to_numpy()
    if not within:
        suspects = suspects[names[suspects] != names[before[suspects]]]
    told: set[str] = set()
    for later in suspects[::-1].tolist():
        earlier = before[later]
        new, other = (later, earlier) if names[later] in sources else (earlier, later)
        if names[new] in told or names[new] not in sources:
            continue
        start, end = int(starts[later]), int(min(ends[later], ends[earlier]))
        is_leap = end - start <= SECOND and any(
            abs(start - leap) <= SECOND for leap in LEAP_SECONDS
        )
        if not is_leap:
            told.add(names[new])
            place = "twice in it" if names[new] == names[other] else f"also in {names[other]}"
            times = f"from {format_time(start)} to {format_time(end)}"
            yield names[new], f"{ids[new]} {times} is {place}. Both are in the index."


def _neighbours(paths: ArchivePaths, sources: set[str]) -> Iterator[pa.Table]:
    """The time series of some sources, in order, each time with more of their channels' others."""
    is_timed = pc.field("sample_rate") > 0
    if len(own := read_rows(paths, EXTENTS, sources, _COLUMNS).filter(is_timed)) == 0:
        return
    ids = pc.unique(own["source_id"])
    first = pc.min(own["start_time"])
    last = pc.max(own["end_time"])
    is_near = is_timed & ~of_sources(sources) & pc.field("source_id").isin(ids)
    is_near &= (pc.field("end_time") >= first) & (pc.field("start_time") <= last)
    least, greatest = pc.min_max(ids).as_py().values()
    numbers = [
        number
        for number, totals in Catalogue(paths, EXTENTS).totals().items()
        if totals.reaches("source_id", least, greatest)
        and totals.reaches("end_time", first.value, LATEST)
        and totals.reaches("start_time", EARLIEST, last.value)
    ]
    near = (rows.filter(is_near) for rows in read_parts(paths, EXTENTS, numbers, _COLUMNS))
    order = [(name, "ascending") for name in (*_KEYS, "start_time", "source")]
    for batch in batched_by_size(near, len, _ROWS_AT_ONCE):
        yield EXTENTS.concat([own, *batch], _COLUMNS).sort_by(order)
