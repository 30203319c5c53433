"""What an archive holds of a selection, in four views, from its index alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.locating import locate_extent
from ..archive.manifest import require_settings
from ..archive.settings import ArchiveSettings
from ..index.paths import ArchivePaths
from ..index.rows import with_column
from ..index.selecting import has_channel, select_extents, within
from ..index.spans import (
    COUNTED_SPAN,
    as_spans,
    find_gaps,
    find_overlaps,
    merge_spans,
    summarise_spans,
)
from ..index.tables import TEXT, TIME, nanoseconds
from ..miniseed.timing import sample_times
from ..selection import Selection, parse_pattern
from ..source_id import Codes, without_dashes
from ..storage.locations import Location, public
from ..times import SECOND
from ..util import batched_by_size
from ..waveforms.continuity import UNKNOWN_LEAP

_MOST_LISTED = 5
_TIMES = ("start_time", "end_time")
_MERGED_AT_ONCE = 500_000


@dataclass(frozen=True)
class Availability:
    """Each view is a table with the `SPAN` columns and the four codes, cut to the times chosen."""

    paths: ArchivePaths
    settings: ArchiveSettings

    @classmethod
    def of(cls, dest: str) -> "Availability":
        """Open an archive, or say that it is none."""
        return cls(paths := ArchivePaths.of(dest), require_settings(paths))

    def url_of(self, path: str) -> Location:
        """Where the file of an extent lies."""
        return locate_extent(self.paths, self.settings, path)

    def spans(self, selection: Selection) -> pa.Table:
        """The continuous spans."""
        return _presented(self._spans(selection), selection)

    def extent(self, selection: Selection) -> pa.Table:
        """The first and last times, and the `span_count`."""
        return _presented(summarise_spans(self._spans(selection)), selection)

    def gaps(self, selection: Selection) -> pa.Table:
        """The gaps between samples, which themselves may lie outside the times chosen."""
        gaps = find_gaps(self._spans(Selection(selection.patterns)), self.settings.time_tolerance)
        start, end = _window(selection)
        before, after = (nanoseconds(gaps[name]) for name in _TIMES)
        # The samples on either side are not missing, so a window must reach beyond them.
        due = sample_times(before, gaps["sample_rate"].to_numpy(), 1)
        return _presented(gaps.filter((due < end) & (after > start)), selection)

    def overlaps(self, selection: Selection) -> pa.Table:
        """The spans that are there more than once."""
        extents = pa.concat_tables(self.extents(selection))
        overlaps = find_overlaps(extents, self.settings.time_tolerance)
        return _presented(within(overlaps, selection.start, selection.end), selection)

    def unknown_channels(self, selection: Selection) -> str | None:
        """If a pattern matches no channel at any time, a sentence that says what is there."""
        patterns = selection.patterns or (parse_pattern("*"),)
        if not (unknown := [each for each in patterns if not has_channel(self.paths, each)]):
            return None
        parts = select_extents(self.paths, Selection(), ["source_id"])
        ids = {name for part in parts for name in part["source_id"].unique().to_pylist()}
        if not ids:
            return f"{public(self.paths.root)} holds no waveforms"
        names = sorted({str(Codes.from_source_id(name)) for name in ids})
        nearest = get_close_matches(str(unknown[0]), names, _MOST_LISTED, cutoff=0)
        return (
            f"no channel matches {Selection(tuple(unknown))}; the nearest are {', '.join(nearest)}"
        )

    def extents(self, selection: Selection, more: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Yield, part by part, the extents that may hold selected samples, with `more` columns.

        A record that holds a leap second may have samples up to a second past its `end_time`.
        """
        start = _window(selection)[0]
        wider = replace(selection, start=None if selection.start is None else start - SECOND)
        for rows in map(as_spans, select_extents(self.paths, wider, [*COUNTED_SPAN, *more])):
            overruns = np.isin(rows["leap"].to_numpy(), (-SECOND, UNKNOWN_LEAP))
            yield _without_dashes(rows.filter(overruns | (nanoseconds(rows["end_time"]) >= start)))

    def _spans(self, selection: Selection) -> pa.Table:
        """A few parts are merged at a time, so that memory follows the spans, not the extents."""
        tolerance = self.settings.time_tolerance
        batches = batched_by_size(self.extents(selection), len, _MERGED_AT_ONCE)
        parts = [merge_spans(pa.concat_tables(batch), tolerance) for batch in batches]
        spans = merge_spans(pa.concat_tables(parts), tolerance)
        return within(spans, selection.start, selection.end)


def _without_dashes(rows: pa.Table) -> pa.Table:
    """An older archive may have a channel both with dashes and with a blank for its location."""
    coded = rows["source_id"].combine_chunks().dictionary_encode()
    if not pc.any(pc.match_substring(coded.dictionary, "-_")).as_py():
        return rows
    names = pa.array(map(without_dashes, coded.dictionary.to_pylist()), TEXT)
    return with_column(rows, "source_id", names.take(coded.indices))


def _window(selection: Selection) -> tuple[int, int]:
    """A selection's times, within the range that the tables can hold."""
    least, most = np.iinfo(np.int64).min, np.iinfo(np.int64).max
    start = least if selection.start is None else min(max(selection.start, least), most)
    return start, most if selection.end is None else min(max(selection.end, least), most)


def _presented(rows: pa.Table, selection: Selection) -> pa.Table:
    for name in _TIMES:
        times = np.clip(nanoseconds(rows[name]), *_window(selection))
        rows = with_column(rows, name, pa.array(times, TIME))
    coded = rows["source_id"].dictionary_encode().combine_chunks()
    codes = [Codes.from_source_id(name) for name in coded.dictionary.to_pylist()]
    for index, name in enumerate(Codes._fields):
        column = pa.array([each[index] for each in codes], TEXT).take(coded.indices)
        rows = rows.add_column(1 + index, name, column)
    return rows.drop_columns("leap")
