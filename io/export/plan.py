"""Work out from the index which files an export writes, and what it reads for each."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby, zip_longest
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..arrays import Integers, ranges
from ..audit.results import AuditResult
from ..errors import UsageError
from ..index.catalogue import Catalogue
from ..index.paths import Output, day_path
from ..index.rows import by_channel
from ..index.tables import COUNT, EXTENTS, NUMBER, TEXT, nanoseconds
from ..miniseed.timing import periods, sample_times
from ..mseed2.codes import why_unfit
from ..problems import Code
from ..query.availability import Availability
from ..query.fetching import Extent
from ..query.windowing import meetings
from ..selection import Selection
from ..sources.splits import partition
from ..spool import Spool
from ..storage.locations import public
from ..text import plural
from ..times import DAY, LEAP_SECONDS, SECOND, format_time
from ..util import batched_by_size
from ..windows import Window, Windows
from .names import distinct_names, sort_key, source_names
from .settings import ExportSettings

#: The extents and windows of one pipeline, which bound the memory that it is started with.
_ROUND = 200_000
#: The most that one worker sorts by channel at once, in a temporary file.
_GROUP_BYTES = 1 << 30
#: Few records are longer.
_USUAL_RECORD = 4096
_MOST_NAMED = 5
#: An extent, with the file that it goes to and the times that its samples may have.
_PLANNED = pa.schema(
    dict.fromkeys(("key", "name", "path", "source", "source_id"), TEXT)
    | dict.fromkeys(("publication_version", "start_time", "end_time"), COUNT)
    | dict.fromkeys(("record_count", "byte_offset", "byte_length", "first", "last", "day"), COUNT)
    | {"sample_rate": NUMBER}
)


class Reading(NamedTuple):
    """Extents of one file of the archive, and the windows that are wanted of each of them."""

    path: str
    extents: list[Extent]
    windows: tuple[Window, ...]

    @property
    def size(self) -> int:
        """About how many bytes it takes to read, with those of other channels in between."""
        start = min(extent.byte_offset for extent in self.extents)
        end = max(extent.byte_offset + extent.byte_length for extent in self.extents)
        return self._share(end - start)

    @property
    def own_size(self) -> int:
        """The same without other channels, as far as the index tells."""
        return min(
            self.size, self._share(sum(e.record_count for e in self.extents) * _USUAL_RECORD)
        )

    def _share(self, size: int) -> int:
        first = min(extent.start_time for extent in self.extents)
        stop = max(extent.end_time for extent in self.extents) + 1
        wanted = sum(max(min(end, stop) - max(start, first), 0) for start, end in self.windows)
        return size * wanted // max(stop - first, 1)


class ExportTask(NamedTuple):
    """One file to write or, with --layout sds, the files of one channel and day."""

    name: str
    readings: list[Reading]
    #: The originals of its records, which must never be replaced.
    sources: list[str]

    @property
    def size(self) -> int:
        """About how many bytes of the archive it is made from."""
        return sum(reading.own_size for reading in self.readings)


#: Groups of tasks. The tasks of a group share their reading of the archive.
WorkItem = Sequence[Sequence[ExportTask]]


class ExportPlan:
    """The index is read once, as this is made. Raises `UsageError` if `rename` merges channels."""

    def __init__(self, index: Availability, wanted: Windows, settings: ExportSettings) -> None:
        self._index, self._wanted, self._settings = index, wanted, settings
        self._stamps = Catalogue(index.paths, EXTENTS).stamps
        self._united, self._new_id = cache(wanted.united), settings.new_id
        self._planned = Spool(_PLANNED, ["key", "name"])
        self._source_ids: set[str] = set()
        self._lines_met: set[int] = set()
        for rows in index.extents(wanted.hull, ["path", "byte_offset", "byte_length", "source"]):
            self._add(rows)
        self._refuse_collisions()

    def tasks(self) -> Iterator[ExportTask]:
        """Every file to write, in the order of their names."""
        rows = (row for batch in self._planned for row in batch.to_pylist())
        named = ((name, list(own)) for name, own in groupby(rows, itemgetter("name")))
        for name, own in distinct_names(named):
            yield ExportTask(name, self._readings(own), sorted({row["source"] for row in own}))

    def rounds(self, workers: int) -> Iterator[list[WorkItem]]:
        """The work items of one pipeline after another."""
        for tasks in batched_by_size(self.tasks(), _weight, _ROUND):
            groups = list(_groups(tasks))
            items = partition([sum(task.size for task in group) for group in groups], workers)
            yield [[groups[place] for place in item] for item in items]

    def findings(self) -> AuditResult:
        """The channels that cannot be exported, and what was asked for in vain."""
        result, dest = AuditResult(), public(self._index.paths.root)
        for source_id in sorted(self._source_ids):
            if cause := why_unfit(self._new_id(source_id)):
                result.note(Code.CODES_DO_NOT_FIT, source_id, cause)
        for message in self._in_vain():
            result.note(Code.NOTHING_TO_EXPORT, dest, message)
        return result

    def outdated(self) -> AuditResult:
        """An error if a commit has changed what is wanted since the plan was made."""
        result = AuditResult()
        if Catalogue(self._index.paths, EXTENTS).stamps != self._stamps:
            tasks = ExportPlan(self._index, self._wanted, self._settings).tasks()
            for old, new in zip_longest(self.tasks(), tasks):
                if old != new:
                    result.note(Code.ARCHIVE_CHANGED, public(self._index.paths.root))
                    break
        return result

    def _add(self, rows: pa.Table) -> None:
        firsts, lasts = _sample_bounds(rows, self._index.settings.time_tolerance)
        places, starts, ends = meetings(rows, self._wanted, firsts, lasts)
        self._note_lines(rows, firsts, lasts)
        if self._settings.layout == "sds":
            since, until = np.maximum(firsts[places], starts), np.minimum(lasts[places], ends - 1)
            places, days = _each_day(places, since // DAY, until // DAY)
        else:
            places, days = np.unique(places), np.zeros(len(np.unique(places)), np.int64)
        rows = rows.take(places)
        names = self._names(rows, days)
        keys = {name: sort_key(name) for name in set(names)}
        added = {"name": names, "key": list(map(keys.get, names)), "day": days}
        added |= {"first": firsts[places], "last": lasts[places]}
        columns = dict(zip(rows.column_names, rows.columns, strict=True)) | added
        self._planned.extend(pa.table(columns).select(_PLANNED.names).cast(_PLANNED))
        self._source_ids.update(rows["source_id"].unique().to_pylist())

    def _names(self, rows: pa.Table, days: Integers) -> list[str]:
        if self._settings.layout == "sds":
            pairs = list(zip(rows["source_id"].to_pylist(), days.tolist(), strict=True))
            names = {pair: _day_name(self._new_id(pair[0]), pair[1]) for pair in set(pairs)}
            return [names[pair] for pair in pairs]
        paths = rows["path"].to_pylist()
        sources = dict(zip(paths, rows["source"].to_pylist(), strict=True))
        return list(map(source_names(self._index, sources).__getitem__, paths))

    def _readings(self, rows: Sequence[dict[str, Any]]) -> list[Reading]:
        """The channels of a file that have the same windows are read in one pass."""
        channels = defaultdict(list)
        for row in rows:
            channels[row["path"], row["source_id"]].append(row)
        extents: dict[tuple[str, tuple[Window, ...]], list[Extent]] = defaultdict(list)
        for (path, _), own in channels.items():
            alike = extents[path, self._windows(own)]
            alike += (Extent(*itemgetter(*Extent._fields)(row)) for row in own)
        return [
            Reading(path, in_file_order(own), windows)
            for (path, windows), own in sorted(extents.items())
        ]

    def _windows(self, rows: Sequence[dict[str, Any]]) -> tuple[Window, ...]:
        """Those that reach some extents of one channel."""
        united = self._united(rows[0]["source_id"])
        first, last = min(row["first"] for row in rows), max(row["last"] for row in rows)
        low = bisect_right(united, first, key=attrgetter("end"))
        windows = united[low : bisect_right(united, last, key=attrgetter("start"))]
        if self._settings.layout != "sds":
            return tuple(windows)
        midnight = rows[0]["day"] * DAY
        cut = (Window(max(start, midnight), min(end, midnight + DAY)) for start, end in windows)
        return tuple(window for window in cut if window.start < window.end)

    def _note_lines(self, rows: pa.Table, firsts: Integers, lasts: Integers) -> None:
        for source_id, places in by_channel(rows) if self._wanted.lines else ():
            windows = self._wanted.by_line(source_id)
            starts, ends = np.array(list(windows.values()), np.int64).reshape(-1, 2).T
            begun = np.sort(firsts[places]).searchsorted(ends)
            ended = np.sort(lasts[places]).searchsorted(starts)
            self._lines_met.update(np.array(list(windows))[begun > ended].tolist())

    def _refuse_collisions(self) -> None:
        old_ids: dict[str, str] = {}
        for source_id in sorted(self._source_ids):
            if (other := old_ids.setdefault(self._new_id(source_id), source_id)) != source_id:
                raise UsageError(
                    f"--rename would make one channel, {self._new_id(source_id)}, of {other} and "
                    f"{source_id}; give each its own codes, or leave one out with --select"
                )

    def _in_vain(self) -> Iterator[str]:
        selection, lines, ids = self._wanted.selection, self._wanted.lines or (), self._source_ids
        if unmet := [line for place, line in enumerate(lines) if place not in self._lines_met]:
            named = "; ".join(map(_as_typed, unmet[:_MOST_NAMED]))
            more = "; and more" * (len(unmet) > _MOST_NAMED)
            yield f"No data in {len(unmet):,} of {plural(len(lines), 'window')}: {named}{more}."
        if not ids:
            hint = self._index.unknown_channels(Selection(selection.patterns))
            if hint or not unmet:
                yield f"No data are selected by {selection}{f': {hint}' if hint else ''}."
            return
        for pattern in selection.unmatched(ids):
            yield f"--select {pattern} matches no data of the times chosen."
        for rule in self._settings.rules:
            if Selection((rule.old,)).unmatched(ids):
                yield f"--rename {rule} matches no channel that is exported."


def in_file_order(extents: Iterable[Extent]) -> list[Extent]:
    """Extents of one file by their first bytes."""
    return sorted(extents, key=lambda extent: (extent.byte_offset, extent))


def _groups(tasks: Iterable[ExportTask]) -> Iterator[list[ExportTask]]:
    """Day files that begin with the same file of the archive, so that it may be read only once."""
    by_path = defaultdict(list)
    for task in tasks:
        by_path[task.readings[0].path].append(task)
    for own in by_path.values():
        yield from batched_by_size(own, attrgetter("size"), _GROUP_BYTES)


def _day_name(source_id: str, day: int) -> str:
    """The path of a day file below the root of an SDS archive."""
    return day_path(source_id, day).removeprefix(f"{Output.DATA.folder}/")


def _sample_bounds(rows: pa.Table, time_tolerance: float | None) -> tuple[Integers, Integers]:
    """Times between which each extent's samples lie for certain.

    A leap second or tolerated tears can put some outside its own times, which then, as a rule,
    disagree with its count of samples.
    """
    starts, ends = nanoseconds(rows["start_time"]), nanoseconds(rows["end_time"])
    rates = rows["sample_rate"].to_numpy()
    counted = sample_times(starts, rates, rows["sample_count"].to_numpy() - 1)
    is_uneven = (np.abs(counted - ends) > np.minimum(periods(rates), SECOND) / 2) & (rates > 0)
    is_uneven |= (rows["leap"].to_numpy() != 0) | np.isin(starts - starts % SECOND, LEAP_SECONDS)
    spare = is_uneven * round(SECOND * (1 + (time_tolerance or 0)))
    return starts - spare, ends + spare


def _each_day(places: Integers, firsts: Integers, lasts: Integers) -> tuple[Integers, Integers]:
    """The distinct pairs of a place and a day from its first to its last."""
    counts = lasts - firsts + 1
    days = ranges(firsts, counts)
    places, days = np.unique(np.stack([places.repeat(counts), days]), axis=1)
    return places, days


def _weight(task: ExportTask) -> int:
    return sum(len(reading.extents) + len(reading.windows) for reading in task.readings)


def _as_typed(line: Selection) -> str:
    start = "" if line.start is None else f" from {format_time(line.start)}"
    return ",".join(map(str, line.patterns)) + start
