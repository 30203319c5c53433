"""The selected samples of one indexed file, as miniSEED 3 records, in bounded memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from ..errors import FormatError
from ..kernels import _native
from ..miniseed.batch import Batch
from ..miniseed.records import Records, assemble_in_place, copy_rows
from ..miniseed.timing import last_sample_times
from ..problems import Problem
from ..selection import Selection
from ..storage.listing import existing
from ..storage.locations import Location, public
from ..storage.reading import is_compressed
from ..times import SECOND
from ..waveforms.cut import civil_starts, part_at_leap_seconds
from ..windows import LEAP_SECOND_LEAD, Window
from .availability import Availability
from .completeness import CompletenessCheck, why_lacking
from .fetching import Extent, Fetcher, NeedsContextError
from .in_place import IndexedFile

_MOST_PROBLEMS = 1000


def extents_by_file(index: Availability, selection: Selection) -> dict[Location, list[Extent]]:
    """The extents that may hold selected samples, by the URLs of their files, in order."""
    parts = index.extents(selection, ["path", "byte_offset", "byte_length"])
    rows = pa.concat_tables(parts).select(["path", *Extent._fields])
    files = defaultdict(list)
    for path, *fields in zip(*(c.to_numpy().tolist() for c in rows.columns), strict=True):
        files[path].append(Extent(*fields))
    return dict(sorted((index.url_of(path), extents) for path, extents in files.items()))


def stream_records(
    index: Availability,
    url: Location,
    extents: Sequence[Extent],
    selection: Selection,
) -> Iterator[Records]:
    """Yield the records of some extents of one file, each once, a few megabytes at a time.

    They come in the order of the file, and are cut at the sample where the selection's times end.
    No batch is empty. `Records.packed` gives a batch's bytes.

    A file that was indexed in place is read with the options that it was indexed with.
    Raises `FormatError` if the file lacks samples that the extents promise.
    """
    if not (extents := [each for each in extents if _may_touch(each, selection)]):
        return
    reading = _Reading(Fetcher(url, selection, index.settings.time_tolerance), extents)
    if not index.settings.strategy.points_at_sources:
        yield from reading.records(reading.fetcher.fetch_stored(extents))
        return
    file = IndexedFile(index.paths, existing(url))
    if not is_compressed(file.entry):
        with suppress(NeedsContextError, FormatError):
            yield from reading.records(file.checked(reading.fetcher.fetch(extents)))
            return
    yield from reading.records(file.checked(file.batches()))


def _may_touch(extent: Extent, selection: Selection) -> bool:
    """A leap second may put samples up to a second outside the times of their extent."""
    spare = SECOND if extent.sample_rate else 0
    return selection.overlaps(extent.start_time - spare, extent.end_time + spare)


class _Reading:
    """Remembers what it has handed out, so that a second reading of the file goes on from there."""

    def __init__(self, fetcher: Fetcher, extents: Sequence[Extent]) -> None:
        self.fetcher, self._extents = fetcher, extents
        #: For each extent, the offset of the last record that has been handed out.
        self._done = np.full(len(extents), -1)

    def records(self, batches: Iterable[Batch]) -> Iterator[Records]:
        check, problems = CompletenessCheck(self._extents, self.fetcher), list[Problem]()
        for batch in batches:
            problems += batch.problems[: _MOST_PROBLEMS - len(problems)]
            owners, members = check.add(batch.records)
            for number in check.torn:
                raise self._lacks(self._extents[number], [*batch.problems, *problems])
            origins = batch.records.rows["origin"][members]
            wanted = np.zeros(len(batch.records), bool)
            wanted[members] = True
            wanted[members[origins <= self._done[owners]]] = False
            self._done[owners] = np.maximum(origins, self._done[owners])
            records = batch.records if wanted.all() else batch.records.take(wanted)
            if len(records := cut_to(records, self.fetcher.selection)):
                yield records
        for extent in check.lacking():
            raise self._lacks(extent, problems)

    def _lacks(self, extent: Extent, problems: Sequence[Problem]) -> FormatError:
        return FormatError(why_lacking(extent, public(self.fetcher.url), problems))


def cut_to(records: Records, selection: Selection) -> Records:
    """The samples within a selection's times. Only the records at their ends are encoded anew.

    One that cannot be decoded is kept whole, and one without a time series goes by its start.
    The statistics of the rows are left as they were.
    """
    if selection.start is None and selection.end is None:
        return records
    window, spared = Window.of(selection), b""
    if np.count_nonzero(records.rows["leap_second"]) or np.count_nonzero(records.rows["second_60"]):
        records, spared = _with_leap_seconds(records, window)
    rows = copy_rows(records.rows)
    try:
        count, payloads = _native.cut_rows(records.buffer, rows, *window, spared)
    except ValueError as error:
        raise FormatError(str(error)) from None
    if not payloads:
        return records.with_rows(rows[:count])
    buffer = np.concatenate([records.buffer, np.frombuffer(payloads, np.uint8)])
    return assemble_in_place(Records(buffer, rows[:count], records.source_ids), ())


def _with_leap_seconds(records: Records, window: Window) -> tuple[Records, bytes]:
    """The records without the leap seconds outside a window, and which of them are those inside.

    For a window, a leap second lies wholly in the last microsecond of its day.
    """
    firsts, lasts = records.rows["start"] - 2 * SECOND, last_sample_times(records.rows) + SECOND
    if np.any([(firsts < edge) & (edge <= lasts) for edge in window]):
        records = part_at_leap_seconds(records, exact_flags=True)
    is_leap = civil_starts(records.rows) != records.rows["start"]
    times = records.rows["start"] // SECOND * SECOND - LEAP_SECOND_LEAD
    # One that runs on past its leap second has not been parted, as no edge is near it.
    kept = ~is_leap | ((times >= window.start) & (times < window.end))
    return records.take(kept), is_leap[kept].tobytes()
