"""Read slices as blocks of samples, in bounded memory."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from ..arrays import Floats, Integers
from ..errors import FormatError
from ..miniseed.records import Records, gather, hertz
from ..query.completeness import is_whole, records_of
from ..query.fetching import Fetcher, NeedsContextError
from ..query.files import read_batches, selected
from ..selection import Selection
from ..sources.reading import ReadOptions
from ..storage.listing import existing
from ..storage.locations import Location
from ..storage.reading import is_compressed
from ..times import SECOND, format_time
from ..waveforms.continuity import find_record_runs
from ..waveforms.segments import index_at
from .blocks import SECOND_60, Block
from .inputs import Input
from .slices import ExtentSlice

_BLOCK_SAMPLES = 1 << 20
#: In periods: how far the rate of its block may move a record's last sample.
_RATE_SLIP = 0.01
#: Of a file that is read from its beginning, this much is held for the blocks to come.
HELD_BYTES = 32 << 20
_HELD_FILES = 3


class ProcessedError(FormatError):
    """Records say that `reprocess` wrote them."""


@dataclass
class BlockReader:
    """Reads by ranges, except from `whole` and from files that cannot be entered midway."""

    files: Mapping[Location, Input]
    options: ReadOptions
    whole: Location | None = None
    _held: dict[Location, Records] = field(default_factory=dict)

    def blocks(self, extent_slice: ExtentSlice) -> Iterator[Block]:
        """Each is cut by its records' own clocks, so that none shares or misses a sample."""
        step = max(round(_BLOCK_SAMPLES * extent_slice.period), 1)
        for start in range(extent_slice.start, extent_slice.end, step):
            end = min(start + step, extent_slice.end)
            records = self._records(extent_slice, start, end)
            if len(records) and b'"Processing":{"Output"' in records.extra_headers(0):
                raise ProcessedError("they are ground motion already, or reprocessed counts")
            # A leap second can put samples up to a second outside the times of their extent.
            early, late = (
                start == extent_slice.extent.start_time,
                end > extent_slice.extent.end_time,
            )
            yield from _cut(records, start - SECOND * early, end + SECOND * late)

    def _records(self, extent_slice: ExtentSlice, start: int, end: int) -> Records:
        url, extent = extent_slice.url, extent_slice.extent
        tolerance = self.files[url].time_tolerance
        fetcher = Fetcher(url, Selection((), start, end), tolerance)
        margin = round(2 * extent_slice.period + SECOND * (1 + (tolerance or 0)))
        near = Selection((), start - margin, end + margin)
        for records in self._candidates(fetcher, extent_slice, near):
            own = selected(records_of(extent, records), near)
            if len(own) and is_whole(extent, own, fetcher):
                return own
        raise FormatError(
            f"{self.files[url].source} lacks samples of {extent.source_id} from "
            f"{format_time(start)}: it is damaged, or has changed since it was indexed"
        )

    def _candidates(
        self, fetcher: Fetcher, extent_slice: ExtentSlice, near: Selection
    ) -> Iterator[Records]:
        """Records among which the wanted ones may be, the cheapest first."""
        url, needs_options = extent_slice.url, self.files[extent_slice.url].account.get("read_with")
        if url in self._held:
            yield self._held[url]
        elif url != self.whole and not needs_options and not is_compressed(existing(url)):
            with suppress(NeedsContextError):
                yield gather(batch.records for batch in fetcher.fetch([extent_slice.extent]))
        self._held.pop(url, None)
        if len(self._held) == _HELD_FILES:
            del self._held[next(iter(self._held))]
        self._held[url] = self._scan(extent_slice, near)
        yield self._held[url]

    def _scan(self, extent_slice: ExtentSlice, near: Selection) -> Records:
        """The wanted records, and as many of those around them as may be held."""
        file, extent = self.files[extent_slice.url], extent_slice.extent
        options = self.options.recalling(file.account.get("read_with"))
        parts: list[Records] = []
        size, begun = 0, False
        for batch in read_batches(existing(extent_slice.url), options, []):
            own = records_of(extent, batch.records)
            wanted = selected(own, near)
            if size > HELD_BYTES and not begun:
                parts, size = [], 0
            begun = begun or len(wanted) > 0
            parts.append(wanted.packed() if size > HELD_BYTES else batch.records)
            size += len(parts[-1].buffer)
            is_past = batch.offset >= extent.byte_offset + extent.byte_length
            if size > HELD_BYTES and begun and (is_past or len(own) > 0 == len(wanted)):
                break
        return gather(parts)


def _cut(records: Records, start: int, end: int) -> Iterator[Block]:
    """One block, unless the type of the samples or their rate changes."""
    for run in find_record_runs(records, inf):
        alike = records.take(run.indices)
        first, stop = (index_at(alike, run, time) for time in (start, end))
        if first >= stop:
            continue
        rows = alike.rows
        counts = rows["sample_count"].astype(np.int64)
        firsts = np.cumsum(counts) - counts
        flags = rows["flags"] | rows["second_60"].astype(np.uint16) * SECOND_60
        version, starts = int(rows["publication_version"][0]), rows["start"].copy()
        block = Block(alike.samples(), run.rate, version, firsts, starts, flags)
        for since, until, rate in _steady_rates(rows["rate"], counts):
            begin, finish = max(first, firsts[since]), min(stop, firsts[until] + counts[until])
            if begin < finish:
                yield replace(block.part(int(begin), int(finish)), rate=rate)


def _steady_rates(rates: Floats, counts: Integers) -> Iterator[tuple[int, int, float]]:
    """The first and last record of each stretch that one rate can stand for, and that rate."""
    since, rate = 0, hertz(float(rates[0]))
    for index in range(1, len(rates)) if np.ptp(rates) else ():
        if abs((own := hertz(float(rates[index]))) / rate - 1) * counts[index] > _RATE_SLIP:
            yield since, index - 1, rate
            since, rate = index, own
    yield since, len(rates) - 1, rate
