"""Find the data that a run has put into an archive a second time."""

from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.settings import MigrateSettings
from ..archive.transaction import Notice
from ..index.parts import read_table, row_groups
from ..index.paths import ArchivePaths
from ..index.spans import furthest
from ..index.tables import EXTENTS, FILES, Status, nanoseconds, of_sources
from ..problems import Code
from ..times import LEAP_SECONDS, SECOND, format_time

_KEYS = ["source_id", "publication_version"]
_COLUMNS = [*_KEYS, "source", "sample_rate", "start_time", "end_time"]


def find_doubled(
    paths: ArchivePaths, settings: MigrateSettings, sources: Collection[str]
) -> list[Notice]:
    """A warning for each of some sources that repeats another, or shares times with one."""
    if not sources:
        return []
    found = dict(_copies(paths, sources))
    if not settings.strategy.regroups:  # Day files hold a record once, and report what overlaps.
        found = dict(_overlaps(paths, set(sources), within=bool(settings.rename))) | found
    return [Notice(str(Code.DOUBLED_DATA), source, found[source]) for source in sorted(found)]


def _copies(paths: ArchivePaths, sources: Collection[str]) -> Iterator[tuple[str, str]]:
    columns = ["source", "content_size", "source_checksum", "sample_count", "record_count"]
    files = read_table(paths, FILES, [*columns, "status"]).filter(
        pc.field("status") != Status.SKIPPED.value
    )
    checksums = files.filter(of_sources(sources))["source_checksum"].combine_chunks()
    files = files.filter(pc.field("source_checksum").isin(checksums.drop_null()))
    groups = files.group_by(columns[1:], use_threads=False).aggregate([("source", "list")])
    groups, own = (
        groups.filter(pc.greater(pc.list_value_length(groups["source_list"]), 1)),
        set(sources),
    )
    for group in groups.filter(pc.field("content_size") > 0)["source_list"].to_pylist():
        first, *others = sorted(group, key=lambda source: (source in own, source))
        for source in own.intersection(others):
            yield source, f"It has the size and the checksum of {first}. Both are in the archive."


def _overlaps(paths: ArchivePaths, sources: set[str], *, within: bool) -> Iterator[tuple[str, str]]:
    """Overlaps inside one source are its own affair, unless `within` says to tell those too."""
    extents = _neighbours(paths, sources)
    starts, ends = nanoseconds(extents["start_time"]), nanoseconds(extents["end_time"])
    ids, versions = (extents[name].to_numpy() for name in _KEYS)
    is_first = np.append(True, (ids[1:] != ids[:-1]) | (versions[1:] != versions[:-1]))[: len(ends)]
    before = np.roll(furthest(ends, is_first), 1)
    suspects = np.flatnonzero(~is_first & (starts <= ends[before]))
    names = extents["source"].to_numpy()
    for later, earlier in zip(suspects.tolist(), before[suspects].tolist(), strict=True):
        new, other = (later, earlier) if names[later] in sources else (earlier, later)
        start, end = int(starts[later]), int(min(ends[later], ends[earlier]))
        is_leap = end - start <= SECOND and any(
            abs(start - leap) <= SECOND for leap in LEAP_SECONDS
        )
        if names[new] in sources and (within or names[new] != names[other]) and not is_leap:
            place = "twice in it" if names[new] == names[other] else f"also in {names[other]}"
            times = f"from {format_time(start)} to {format_time(end)}"
            yield names[new], f"{ids[new]} {times} is {place}. Both are in the index."


def _neighbours(paths: ArchivePaths, sources: set[str]) -> pa.Table:
    """The time series of some sources and of their channels in those times, in order."""
    is_timed, is_own = pc.field("sample_rate") > 0, of_sources(sources)
    own = EXTENTS.concat(
        (rows.filter(is_timed & is_own) for rows in row_groups(paths, EXTENTS, _COLUMNS)), _COLUMNS
    )
    if len(own) == 0:
        return own
    is_near = is_timed & ~is_own & pc.field("source_id").isin(pc.unique(own["source_id"]))
    is_near &= pc.field("end_time") >= pc.min(own["start_time"])
    is_near &= pc.field("start_time") <= pc.max(own["end_time"])
    near = (rows.filter(is_near) for rows in row_groups(paths, EXTENTS, _COLUMNS))
    order = [(name, "ascending") for name in (*_KEYS, "start_time", "source")]
    return EXTENTS.concat([own, *near], _COLUMNS).sort_by(order)
