"""The selected samples of one indexed file, as miniSEED 3 records, in bounded memory."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..arrays import Indices, Integers
from ..codecs.encode import encode_exact
from ..codecs.encodings import Encoding
from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.records import Records, Rows, assemble_in_place
from ..miniseed.timing import last_sample_times
from ..problems import Problem
from ..selection import Selection
from ..sources.reading import ReadOptions
from ..storage.listing import existing
from ..storage.locations import Location, public
from ..storage.reading import is_compressed
from ..times import SECOND
from ..waveforms.cut import civil_starts, part_at_leap_seconds
from ..windows import LEAP_SECOND_LEAD, OPEN_END, Window
from .availability import Availability
from .fetching import Extent, Fetcher, NeedsContextError, Tally, why_lacking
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
    options: ReadOptions | None = None,
) -> Iterator[Records]:
    """Yield the records of some extents of one file, each once, a few megabytes at a time.

    They come in the order of the file, and are cut at the sample where the selection's times end.
    No batch is empty. `Records.packed` gives a batch's bytes.

    A file that was indexed in place is read with the options that it was indexed with, unless
    others are given. Raises `FormatError` if the file lacks samples that the extents promise.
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
    yield from reading.records(file.checked(file.batches(options)))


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
        tally, problems = Tally(self._extents, self.fetcher), list[Problem]()
        for batch in batches:
            problems += batch.problems[: _MOST_PROBLEMS - len(problems)]
            owners, members = tally.add(batch.records)
            for number in tally.torn:
                raise self._lacks(self._extents[number], [*batch.problems, *problems])
            origins = batch.records.rows["origin"][members]
            wanted = np.zeros(len(batch.records), bool)
            wanted[members] = True
            wanted[members[origins <= self._done[owners]]] = False
            self._done[owners] = np.maximum(origins, self._done[owners])
            records = batch.records if wanted.all() else batch.records.take(wanted)
            if not (tally.times and self._is_well_inside(*tally.times)):
                records = cut_to(records, self.fetcher.selection)
            if len(records):
                yield records
        for extent in tally.lacking():
            raise self._lacks(extent, problems)

    def _is_well_inside(self, first: int, last: int) -> bool:
        """With room for a leap second, and for records that overlap within the tolerance."""
        window, spare = Window.of(self.fetcher.selection), 2 + (self.fetcher.time_tolerance or 0)
        return window.start <= first - spare * SECOND and last + spare * SECOND < window.end

    def _lacks(self, extent: Extent, problems: Sequence[Problem]) -> FormatError:
        return FormatError(why_lacking(extent, public(self.fetcher.url), problems))


def cut_to(records: Records, selection: Selection) -> Records:
    """The samples within a selection's times. Only the records at their ends are encoded anew.

    One that cannot be decoded is kept whole, and one without a time series goes by its start.
    """
    if selection.start is None and selection.end is None:
        return records
    window = Window.of(selection)
    firsts, lasts = _first_and_last_times(records.rows)
    if records.rows["leap_second"].any() or records.rows["second_60"].any():
        is_near = [(firsts - SECOND < edge) & (edge <= lasts + SECOND) for edge in window]
        if (
            np.any(is_near)
            and (parted := part_at_leap_seconds(records, exact_flags=True)) is not records
        ):
            return cut_to(parted, selection)
    is_inside = (firsts >= window.start) & (lasts < window.end)
    if is_inside.all():
        return records
    touches = (lasts >= window.start) & (firsts < window.end)
    records, firsts = records.take(touches), firsts[touches]
    at_ends = np.flatnonzero(~is_inside[touches] & records.numeric())
    return _trimmed(records, at_ends, firsts[at_ends], window) if len(at_ends) else records


def _first_and_last_times(rows: Rows) -> tuple[Integers, Integers]:
    """As a window sees them: a leap second lies wholly in the last microsecond of its day."""
    firsts, lasts = civil_starts(rows), last_sample_times(rows)
    if rows["second_60"].any():
        leaping = firsts != rows["start"]
        midnights = rows["start"][leaping] // SECOND * SECOND
        firsts[leaping] = midnights - LEAP_SECOND_LEAD
        after = lasts[leaping] - SECOND
        lasts[leaping] = np.where(after < midnights, firsts[leaping], after)
    return firsts, lasts


def _trimmed(records: Records, ends: Indices, civil: Integers, window: Window) -> Records:
    """Take the samples outside a window off some records, given by index and by civil start.

    The rows are changed in place, and their statistics are left as they were.
    """
    rows, buffers = records.rows, [records.buffer]
    encodings = rows["encoding"][ends]
    for encoding in set(encodings.tolist()):
        which, starts = ends[encodings == encoding], civil[encodings == encoding].tolist()
        samples, kept = records.take(which).samples(), []
        for index, start in zip(which.tolist(), starts, strict=True):
            count = int(rows["sample_count"][index])
            kept.append(samples[_narrow(rows[index], start, window)])
            samples = samples[count:]
        payloads = encode_exact(np.concatenate(kept), list(map(len, kept)), encoding)
        rows["payload_offset"][which] = payloads.offsets + sum(map(len, buffers))
        rows["payload_length"][which] = payloads.lengths
        rows["encoding"][which] = payloads.encodings
        rows["little_payload"][which] = payloads.encodings <= Encoding.FLOAT64.value
        buffers.append(payloads.data)
    if len(emptied := ends[rows["sample_count"][ends] == 0]):
        records = records.take(np.delete(np.arange(len(rows)), emptied))
    return assemble_in_place(replace(records, buffer=np.concatenate(buffers)), ())


def _narrow(row: np.void, civil_start: int, window: Window) -> slice:
    """Give a row the start and the count of its samples in a window, and say which those are."""
    start, rate, samples = int(row["start"]), float(row["rate"]), range(row["sample_count"])

    def elapsed(count: int) -> int:
        """As `sample_times` has it. NumPy would take twenty times as long for the few needed."""
        return int(min((count / rate if rate > 0 else count * -rate) * SECOND + 0.5, OPEN_END))

    first, stop = (bisect_left(samples, edge - civil_start, key=elapsed) for edge in window)
    if first < stop:
        row["start"] = moved = start + elapsed(first)
        row["second_60"] &= moved // SECOND == start // SECOND
    row["sample_count"], row["notes"] = stop - first, 0
    return slice(first, stop)
