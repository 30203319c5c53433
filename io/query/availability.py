"""What an archive holds of a selection, in five views, from its index alone."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.locating import locate_extent
from ..archive.manifest import require_settings
from ..archive.settings import ArchiveSettings
from ..errors import UsageError
from ..index.paths import ArchivePaths
from ..index.rows import by_channel, with_column
from ..index.selecting import has_channel, select_extents
from ..index.spans import (
    COUNTED_SPAN,
    as_spans,
    find_covered,
    find_gaps,
    find_overlaps,
    merge_spans,
    summarise_spans,
)
from ..index.tables import TEXT, nanoseconds
from ..miniseed.timing import sample_times
from ..selection import Selection, parse_pattern
from ..source_id import Codes, without_dashes
from ..storage.locations import Location, public
from ..times import DAY, SECOND
from ..util import batched_by_size
from ..waveforms.continuity import UNKNOWN_LEAP
from ..windows import OPEN_END, OPEN_START, Window, Windows
from .windowing import cut_to_windows, shares_of_windows

Wanted = Selection | Windows

_MOST_LISTED = 5
_TIMES = ("start_time", "end_time")
_MERGED_AT_ONCE = 500_000
_WILDCARD = re.compile(r"[*?[]")
#: How far from a window the samples around it are looked for, before all of the index is read.
_REACHES = (2 * DAY, 200 * DAY)


@dataclass(frozen=True)
class Availability:
    """Each view is a table with `source_id` and the four codes, cut to the times chosen.

    All but `coverage` have the `SPAN` columns.
    """

    paths: ArchivePaths
    settings: ArchiveSettings

    @classmethod
    def of(cls, dest: str) -> "Availability":
        """Open an archive, or say that it is none."""
        return cls(paths := ArchivePaths.of(dest), require_settings(paths))

    def url_of(self, path: str) -> Location:
        """Where the file of an extent lies."""
        return locate_extent(self.paths, self.settings, path)

    def spans(self, wanted: Wanted, merge_gaps: float = 0) -> pa.Table:
        """The continuous spans. Those at most `merge_gaps` seconds apart become one."""
        windows = Windows.of(wanted)
        return _presented(cut_to_windows(self._spans(windows.hull, merge_gaps), windows))

    def extent(self, wanted: Wanted, merge_gaps: float = 0) -> pa.Table:
        """The first and last times, and the `span_count`."""
        windows = Windows.of(wanted)
        spans = cut_to_windows(self._spans(windows.hull, merge_gaps), windows)
        return _presented(summarise_spans(spans))

    def gaps(self, wanted: Wanted, merge_gaps: float = 0) -> pa.Table:
        """The gaps between samples, which themselves may lie outside the times chosen."""
        windows = Windows.of(wanted)
        spans = self._spans_around(windows.hull, merge_gaps)
        gaps = find_gaps(spans, self.settings.time_tolerance, merge_gaps)
        before, after = (nanoseconds(gaps[name]) for name in _TIMES)
        # The samples on either side are not missing, so a window must reach beyond them.
        due = sample_times(before, gaps["sample_rate"].to_numpy(), 1)
        return _presented(cut_to_windows(gaps, windows, (due, after - 1)))

    def overlaps(self, wanted: Wanted) -> pa.Table:
        """The spans that are there more than once."""
        windows = Windows.of(wanted)
        extents = pa.concat_tables(self.extents(windows.hull))
        overlaps = find_overlaps(extents, self.settings.time_tolerance)
        return _presented(cut_to_windows(overlaps, windows))

    def coverage(self, wanted: Wanted, merge_gaps: float = 0) -> pa.Table:
        """For each channel and window, its times and its `coverage`: the share that has samples."""
        windows = Windows.of(wanted)
        spans = self._spans_around(windows.hull, merge_gaps)
        covered = find_covered(spans, self.settings.time_tolerance, merge_gaps)
        return _presented(shares_of_windows(covered, windows))

    def hint(self, wanted: Windows, found: Collection[str]) -> str | None:
        """What `unknown_channels` says of the patterns that match no source id that was `found`."""
        silent = wanted.selection.unmatched(found) + wanted.unmatched(found)
        return self.unknown_channels(Selection(tuple(silent))) if silent or not found else None

    def unknown_channels(self, selection: Selection) -> str | None:
        """If a pattern matches no channel at any time, a sentence that says what is there."""
        patterns = selection.patterns or (parse_pattern("*"),)
        if len(patterns) <= _MOST_LISTED and all(has_channel(self.paths, p) for p in patterns):
            return None
        parts = select_extents(self.paths, Selection(), ["source_id"])
        ids = {name for part in parts for name in part["source_id"].unique().to_pylist()}
        if not ids:
            return f"{public(self.paths.root)} holds no waveforms"
        if not (unknown := Windows(Selection(), [Selection(patterns)]).unmatched(ids)):
            return None
        names = sorted({str(Codes.from_source_id(name)) for name in ids})
        nearest = get_close_matches(str(unknown[0]), names, _MOST_LISTED, cutoff=0)
        others = f" and {more:,} more" if (more := len(unknown[_MOST_LISTED:])) else ""
        listed = Selection(tuple(unknown[:_MOST_LISTED]))
        return f"no channel matches {listed}{others}; the nearest are {', '.join(nearest)}"

    def extents(self, selection: Selection, more: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Yield, part by part, the extents that may hold selected samples, with `more` columns.

        A record that holds a leap second may have samples up to a second past its `end_time`.
        """
        start = Window.of(selection).start
        wider = replace(selection, start=None if selection.start is None else start - SECOND)
        for rows in map(as_spans, select_extents(self.paths, wider, [*COUNTED_SPAN, *more])):
            overruns = np.isin(rows["leap"].to_numpy(), (-SECOND, UNKNOWN_LEAP))
            yield _without_dashes(rows.filter(overruns | (nanoseconds(rows["end_time"]) >= start)))

    def _spans(self, selection: Selection, merge_gaps: float) -> pa.Table:
        """The spans that reach a selection's times, and those that may be merged across its ends.

        A few parts are merged at a time, so that memory follows the spans, not the extents.
        """
        if not 0 <= merge_gaps < math.inf:
            raise UsageError(f"--merge-gaps must be 0 or more seconds, not {merge_gaps}")
        merge = partial(
            merge_spans, time_tolerance=self.settings.time_tolerance, merge_gaps=merge_gaps
        )
        extents = self.extents(_widened(selection, math.ceil(merge_gaps) * SECOND))
        batches = batched_by_size(extents, len, _MERGED_AT_ONCE)
        return merge(pa.concat_tables(merge(pa.concat_tables(batch)) for batch in batches))

    def _spans_around(self, selection: Selection, merge_gaps: float) -> pa.Table:
        """Those spans, and each channel's nearest before and after, however far they are.

        Channels that are named are looked for nearby first. A wildcard may stand for a channel
        that has nothing nearby, and so needs all of the index.
        """
        if selection.patterns and not any(_WILDCARD.search(str(p)) for p in selection.patterns):
            for reach in _REACHES:
                spans = self._spans(_widened(selection, reach), merge_gaps)
                if _enclose(spans, selection):
                    return spans
        return self._spans(Selection(selection.patterns), merge_gaps)


def _widened(selection: Selection, reach: int) -> Selection:
    start, end = selection.start, selection.end
    return Selection(
        selection.patterns,
        None if start is None else max(start - reach, min(start, OPEN_START + SECOND)),
        None if end is None else min(end + reach, max(end, OPEN_END)),
    )


def _enclose(spans: pa.Table, selection: Selection) -> bool:
    """Whether each channel of a selection has samples on both sides of its times, or at them."""
    series = spans.filter(spans["sample_rate"].to_numpy() > 0)
    starts, ends = (nanoseconds(series[name]) for name in _TIMES)
    channels, start, end = dict(by_channel(series)), selection.start, selection.end
    return not selection.unmatched(channels) and all(
        (start is None or starts[own].min() <= start) and (end is None or ends[own].max() >= end)
        for own in channels.values()
    )


def _without_dashes(rows: pa.Table) -> pa.Table:
    """An older archive may have a channel both with dashes and with a blank for its location."""
    coded = rows["source_id"].combine_chunks().dictionary_encode()
    if not pc.any(pc.match_substring(coded.dictionary, "-_")).as_py():
        return rows
    names = pa.array(map(without_dashes, coded.dictionary.to_pylist()), TEXT)
    return with_column(rows, "source_id", names.take(coded.indices))


def _presented(rows: pa.Table) -> pa.Table:
    """With the four codes, and without what only merging needs."""
    coded = rows["source_id"].dictionary_encode().combine_chunks()
    codes = [Codes.from_source_id(name) for name in coded.dictionary.to_pylist()]
    for index, name in enumerate(Codes._fields):
        column = pa.array([each[index] for each in codes], TEXT).take(coded.indices)
        rows = rows.add_column(1 + index, name, column)
    return rows.select([name for name in rows.column_names if name != "leap"])
