"""Look for each sample of a source in data that were selected, renamed, repacked or regrouped."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..archive.settings import MigrateSettings
from ..arrays import Floats, Integers, Mask, ranges
from ..miniseed.records import Records
from ..miniseed.scan import Cursor
from ..source_id import NO_NETWORK, spellings, without_dashes
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.file_info import FileInfo
from ..times import SECOND, format_time
from ..waveforms.edit import Rename, renamed
from .samples import (
    Difference,
    Reading,
    keep_verbatim,
    read_records,
    read_split,
    same_values,
)

#: Nanoseconds by which cutting a record may round a time.
ROUNDING = 1_000
_LONGEST_RECORD = float(1 << 60)
_CHUNKS_HELD, _FILES_HELD = 2, 1024

#: A source id and a publication version.
_Series = tuple[str, int]
#: The data files that may hold a source id from one time to another.
Locate = Callable[[str, int, int], Iterable[FileInfo]]


class _Samples(NamedTuple):
    """A record that is not a time series stands as one sample, a checksum at its start."""

    times: Integers
    values: Floats
    records: Integers


def compare_by_time(
    source: Iterable[Records], settings: MigrateSettings, locate: Locate, tally: Counter[str]
) -> Iterator[Difference]:
    """The first sample of each series, in each chunk, that the data lack at its time.

    `tally` counts the samples that are `compared`, and those that the selection has `left_out`.
    """
    data, selection = _Data(settings, locate), settings.selection
    others = (_without_copies(records, data, settings, tally) for records in filter(len, source))
    for reading in map(read_records, filter(len, others)):
        for (source_id, version), samples in _by_series(reading, settings):
            series = data.series_of(source_id, version)
            # After a leap second that a record owns to, cutting gives the clock's own times.
            civil = samples.times - SECOND * reading.leaping[samples.records]
            wanted = np.full(len(civil), selection.matches(source_id))
            if selection.start is not None:
                wanted &= civil - _margins(reading)[samples.records] >= selection.start
            if selection.end is not None:
                wanted &= samples.times + _margins(reading)[samples.records] < selection.end
            tally["compared"] += int((wanted & reading.numeric[samples.records]).sum())
            tally["left_out"] += int((~wanted).sum())
            lacking = data.lacking(series, samples.times, samples.values, np.flatnonzero(wanted))
            lacking = data.lacking(series, civil, samples.values, lacking)
            for record, start, text in _texts(reading, samples.records[wanted]):
                if not data.has_text(series, start, text):
                    lacking = np.union1d(lacking, np.flatnonzero(samples.records == record))
            if len(lacking):
                first = lacking[0]
                cause = (
                    f"{len(lacking):,} of the samples of {series[0]} from "
                    f"{format_time(int(samples.times[first]))} are missing or differ"
                )
                yield Difference(int(reading.offsets[samples.records[first]]), None, cause)


def _without_copies(
    records: Records, data: "_Data", settings: MigrateSettings, tally: Counter[str]
) -> Records:
    """The records that must be decoded: all but those selected whole, and held byte for byte."""
    headers, selection = read_records(records, headers_only=True), settings.selection
    is_left = np.ones(len(records), bool)
    for (source_id, version), own in _series(headers):
        whole = np.full(len(own), selection.matches(source_id))
        if selection.start is not None:
            whole &= headers.starts[own] - SECOND - ROUNDING >= selection.start
        if selection.end is not None:
            whole &= _ends(headers, own) + ROUNDING < selection.end
        if len(own := own[whole]):
            series = data.series_of(source_id, version)
            is_left[own] = ~data.has_copies(series, records.take(own), headers.starts[own], tally)
    return records.take(is_left)


def holds_samples(file: FileInfo, other: FileInfo, settings: MigrateSettings) -> bool:
    """Whether one file of an archive has every sample of another, at its time.

    Samples that had no network may have been given one.
    """
    data = _Data(settings, lambda *_: [file], shifts=2)
    for reading in read_split(Split(other)):
        for (source_id, version), (times, values, records) in _by_series(reading, settings):
            names = [source_id]
            if source_id.startswith(NO_NETWORK):
                rest = source_id.partition("_")[2]
                names = sorted(
                    {id_ for id_, _ in data.chunks(file) if id_.partition("_")[2] == rest}
                )
            lacking = np.arange(len(times))
            for name in names:
                lacking = data.lacking((name, version), times, values, lacking)
            texts = _texts(reading, records)
            if len(lacking) or not all(
                any(data.has_text((name, version), start, text) for name in names)
                for _, start, text in texts
            ):
                return False
    return True


def repeated_records(records: Records, others: Records, settings: MigrateSettings) -> Mask:
    """Which records have no sample that the `others` lack."""
    repeated = np.full(len(records), bool(len(others)))
    if repeated.any():
        own, theirs = read_records(records), read_records(others)
        held = {key: _in_order([each]) for key, each in _by_series(theirs, settings)}
        logs = _logs([theirs])
        for series, (times, values, numbers) in _by_series(own, settings):
            for record, start, text in _texts(own, numbers):
                repeated[record] = text in logs.get((series, start), b"")
            if series in held:
                numbers = numbers[~_holds(held[series], times, values, 2 * _tolerance(settings))]
            repeated[numbers] = False
    return repeated


class _Data:
    """Decodes the chunks of data files that are asked about, and holds the latest."""

    def __init__(self, settings: MigrateSettings, locate: Locate, shifts: int = 1) -> None:
        self._settings, self._locate = settings, locate
        self._tolerance = shifts * _tolerance(settings)
        self.chunks = lru_cache(_FILES_HELD)(self._list_chunks)
        self._logs = lru_cache(_CHUNKS_HELD)(lambda file: _logs(read_split(Split(file))))
        self._records = lru_cache(_CHUNKS_HELD)(self._read_chunk)
        self._samples = lru_cache(_CHUNKS_HELD)(self._decode_chunk)
        self._rules = [Rename.parse(rule) for rule in settings.rename]

    def series_of(self, source_id: str, version: int) -> _Series:
        """What a series of a source is called in the data."""
        name = without_dashes(renamed(source_id, self._rules))
        return name, self._settings.publication_version or version

    def has_copies(
        self, series: _Series, records: Records, starts: Integers, tally: Counter[str]
    ) -> Mask:
        """Which records of one series are in the data byte for byte. They count as `compared`."""
        found = np.zeros(len(records), bool)
        records.rows["publication_version"] = series[1]
        for split in self._splits(series, int(starts.min()), int(starts.max())):
            for held, headers in self._records(split):
                own = (headers.source_ids == series[0]) & (headers.versions == series[1])
                if own.any():
                    by_start = np.flatnonzero(own)[np.argsort(headers.starts[own])]
                    places = by_start.take(
                        headers.starts[by_start].searchsorted(starts), mode="clip"
                    )
                    keep_verbatim(records, held.take(places), marks := ~found, tally)
                    found |= marks
            if found.all():
                break
        return found

    def lacking(
        self, series: _Series, times: Integers, values: Floats, which: Integers
    ) -> Integers:
        """Those of the chosen samples that no data file holds."""
        if len(which) == 0:
            return which
        start = int(times[which].min()) - self._tolerance
        end = int(times[which].max()) + self._tolerance
        for split in self._splits(series, start, end):
            if held := self._samples(split).get(series):
                which = which[~_holds(held, times[which], values[which], self._tolerance)]
            if len(which) == 0:
                break
        return which

    def has_text(self, series: _Series, start: int, text: bytes) -> bool:
        """Whether the records of a time have some text, however they have been split."""
        files = self._files(series[0], start, start)
        return any(text in self._logs(file).get((series, start), b"") for file in files)

    def _splits(self, series: _Series, start: int, end: int) -> Iterator[Split]:
        for file in self._files(series[0], start, end):
            for split, first, last in self.chunks(file).get(series, ()):
                if first <= end and last >= start:
                    yield split

    def _files(self, source_id: str, start: int, end: int) -> Iterator[FileInfo]:
        return (file for name in spellings(source_id) for file in self._locate(name, start, end))

    def _list_chunks(self, file: FileInfo) -> dict[_Series, list[tuple[Split, int, int]]]:
        chunks: dict[_Series, list[tuple[Split, int, int]]] = {}
        for _, reading in _headers(Split(file), ReadOptions(decode=False)):
            start, stop = int(reading.offsets[0]), int(reading.offsets[-1]) + 1
            split = Split(file, start, stop, cursor=Cursor(start))
            for series, own in _series(reading):
                span = (split, int(reading.starts[own].min()), int(_ends(reading, own).max()))
                chunks.setdefault(series, []).append(span)
        return chunks

    def _read_chunk(self, split: Split) -> list[tuple[Records, Reading]]:
        return list(_headers(split, ReadOptions()))

    def _decode_chunk(self, split: Split) -> dict[_Series, _Samples]:
        parts: dict[_Series, list[_Samples]] = {}
        for records, _ in self._records(split):
            for series, samples in _by_series(read_records(records), self._settings):
                parts.setdefault(series, []).append(samples)
        return {series: _in_order(samples) for series, samples in parts.items()}


def _headers(split: Split, options: ReadOptions) -> Iterator[tuple[Records, Reading]]:
    for records in filter(len, (batch.records for batch in SplitReader(split, options))):
        yield records, read_records(records, headers_only=True)


def _holds(held: _Samples, times: Integers, values: Floats, tolerance: int) -> NDArray[np.bool_]:
    """Where data overlap, several samples lie at one time, and each is tried."""
    found, trying = np.zeros(len(times), bool), np.arange(len(times))
    places = held.times.searchsorted(times - tolerance)
    while len(trying):
        last = np.minimum(places, len(held.times) - 1)
        near = (places == last) & (held.times[last] <= times[trying] + tolerance)
        same = near & same_values(held.values[last], values[trying])
        found[trying[same]] = True
        trying, places = trying[near & ~same], places[near & ~same] + 1
    return found


def _tolerance(settings: MigrateSettings) -> int:
    """The nanoseconds by which the archive may have moved a sample."""
    return round(settings.max_time_shift * SECOND) * bool(settings.record_length) + ROUNDING


def _texts(reading: Reading, records: Integers) -> Iterator[tuple[int, int, bytes]]:
    """Those of some records that hold bytes and no numbers, each with its start and its bytes."""
    if (has_text := ~reading.numeric & (reading.counts > 0)).any():
        ends = np.cumsum(reading.counts)
        for record in records[has_text[records]].tolist():
            text = reading.values[ends[record] - reading.counts[record] : ends[record]]
            yield record, int(reading.starts[record]), text.astype(np.uint8).tobytes()


def _logs(readings: Iterable[Reading]) -> dict[tuple[_Series, int], bytearray]:
    """All the text of each series and time."""
    logs: dict[tuple[_Series, int], bytearray] = defaultdict(bytearray)
    for reading in readings:
        for series, own in _series(reading):
            for _, start, text in _texts(reading, own):
                logs[series, start] += text
    return logs


def _in_order(parts: list[_Samples]) -> _Samples:
    times, values, records = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return _Samples(times[order], values[order], records[order])


def _series(reading: Reading) -> Iterator[tuple[_Series, Integers]]:
    names, numbers = np.unique(reading.source_ids, return_inverse=True)
    keys = numbers * 256 + reading.versions
    for key in np.unique(keys).tolist():
        yield (names[key // 256], key % 256), np.flatnonzero(keys == key)


def _timed(reading: Reading) -> NDArray[np.bool_]:
    return reading.numeric & np.isfinite(reading.rates) & (reading.rates > 0)


def _margins(reading: Reading) -> Integers:
    """A sample whose time is rounded may fall on either side of a selection's end."""
    periods = SECOND / np.where(_timed(reading), reading.rates, 1)
    return np.where(periods == np.rint(periods), 0, ROUNDING)


def _times(reading: Reading, records: Integers, indices: Integers) -> Integers:
    rates = np.where(_timed(reading), reading.rates, np.inf)[records]
    with np.errstate(over="ignore"):
        elapsed = np.minimum(indices / rates * SECOND, _LONGEST_RECORD)
    times: Integers = reading.starts[records] + np.rint(elapsed).astype(np.int64)
    return times


def _ends(reading: Reading, records: Integers) -> Integers:
    return _times(reading, records, np.maximum(reading.counts[records] - 1, 0))


def _by_series(reading: Reading, settings: MigrateSettings) -> Iterator[tuple[_Series, _Samples]]:
    timed, firsts = _timed(reading), np.cumsum(reading.counts) - reading.counts
    values, places = reading.values, firsts.copy()
    if len(untimed := np.flatnonzero(~timed)):
        wholes = [values[firsts[i] : firsts[i] + reading.counts[i]] for i in untimed]
        # A log may have been split to fit the record length, so its text is compared apart.
        checksums = np.array([zlib.crc32(whole.data) for whole in wholes])
        checksums *= reading.numeric[untimed] | (settings.record_length is None)
        places[untimed] = len(values) + np.arange(len(untimed))
        values = np.concatenate([values, checksums])
    counts = np.where(timed, reading.counts, 1)
    for series, own in _series(reading):
        records, indices = np.repeat(own, counts[own]), ranges(0 * own, counts[own])
        times = _times(reading, records, indices)
        yield series, _Samples(times, values[places[records] + indices], records)
