"""An archive, opened for reading: waveforms, availability and responses."""

import os
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.records import Records
from ..problems import ERROR, Problem
from ..selection import Selection
from ..sources.reading import ReadOptions
from ..storage.listing import existing
from ..storage.locations import Location, public
from ..storage.reading import is_compressed
from ..storage.threads import map_concurrently
from ..text import printable
from ..util import PathOrUrl, PathsOrUrls
from ..waveforms.segments import Segment, to_segments
from ..windows import Windows
from .availability import Availability
from .bulk import Bulk, read_windows
from .completeness import CompletenessCheck, why_lacking
from .fetching import Extent, Fetcher, NeedsContextError
from .files import (
    Patterns,
    Time,
    parse_selection,
    read_batches,
    read_options,
    report,
    time_text,
    warn,
)
from .streaming import extents_by_file

if TYPE_CHECKING:
    from .responses import ChannelResponse


def open_archive(
    dest: PathOrUrl,
    *,
    metadata: PathsOrUrls = (),
    network: str | None = None,
    assume_encoding: str | None = None,
) -> "Archive":
    """Open the DEST of a job, on disk or at a URL.

    The options are for an archive that `seedbeam index` made with them: its files lie unconverted.
    """
    return Archive(
        Availability.of(os.fspath(dest)), read_options(metadata, network, assume_encoding)
    )


class Archive:
    """What `open_archive` gives. Each call sees the index as it is then.

    `select` holds patterns such as `IU.ANMO.00.BH?`, and times run from `start` to before `end`.
    `windows` is a file with the lines of an FDSN bulk request, or a list of such lines.
    """

    def __init__(self, index: Availability, options: ReadOptions) -> None:
        self._index = index
        self._options = options

    def __repr__(self) -> str:
        return f"<Archive {printable(public(self._index.paths.root))}>"

    def waveforms(
        self,
        select: Patterns,
        start: Time | None = None,
        end: Time | None = None,
        *,
        skip_damage: bool = False,
    ) -> list[Segment]:
        """Samples, in segments joined across files. Little more than their bytes is fetched.

        If a file lacks samples that the index promises, this raises `FormatError`, or with
        `skip_damage` gives the others and a `DataWarning`.
        """
        selection, parts = parse_selection(select, start, end), []
        files = extents_by_file(self._index, selection)
        for found in map_concurrently(lambda url: self._fetch(selection, url, files[url]), files):
            found.report(skip_damage)
            parts += found.records
        source_ids = {extent.source_id for own in files.values() for extent in own}
        self._warn_of_unknown(Windows(selection), source_ids)
        tolerance = self._index.settings.time_tolerance
        return to_segments(parts, selection.start, selection.end, tolerance)

    def spans(
        self,
        select: Patterns = (),
        start: Time | None = None,
        end: Time | None = None,
        *,
        windows: Bulk | None = None,
        merge_gaps: float = 0,
    ) -> pa.Table:
        """The continuous spans, as `seedbeam query` gives them."""
        view = partial(self._index.spans, merge_gaps=merge_gaps)
        return self._view(view, parse_selection(select, start, end), windows)

    def extent(
        self,
        select: Patterns = (),
        start: Time | None = None,
        end: Time | None = None,
        *,
        windows: Bulk | None = None,
        merge_gaps: float = 0,
    ) -> pa.Table:
        """Each channel's first and last times, as `seedbeam query --extent` gives them."""
        view = partial(self._index.extent, merge_gaps=merge_gaps)
        return self._view(view, parse_selection(select, start, end), windows)

    def gaps(
        self,
        select: Patterns = (),
        start: Time | None = None,
        end: Time | None = None,
        *,
        windows: Bulk | None = None,
        merge_gaps: float = 0,
    ) -> pa.Table:
        """Where samples are missing, as `seedbeam query --gaps` gives it."""
        view = partial(self._index.gaps, merge_gaps=merge_gaps)
        return self._view(view, parse_selection(select, start, end), windows)

    def overlaps(
        self,
        select: Patterns = (),
        start: Time | None = None,
        end: Time | None = None,
        *,
        windows: Bulk | None = None,
    ) -> pa.Table:
        """Where samples are there twice, as `seedbeam query --overlaps` gives it."""
        return self._view(self._index.overlaps, parse_selection(select, start, end), windows)

    def coverage(
        self,
        select: Patterns = (),
        start: Time | None = None,
        end: Time | None = None,
        *,
        windows: Bulk | None = None,
        merge_gaps: float = 0,
    ) -> pa.Table:
        """The share of each window that has samples, as `seedbeam query --coverage` gives it."""
        view = partial(self._index.coverage, merge_gaps=merge_gaps)
        return self._view(view, parse_selection(select, start, end), windows)

    def response(self, channel: str, time: Time | None = None) -> "ChannelResponse":
        """The response of `NET.STA.LOC.CHA` at a time, which one with a single epoch needs not."""
        from .responses import response_at

        return response_at(self._index.paths, channel, time_text(time))

    def _view(
        self, view: Callable[[Windows], pa.Table], selection: Selection, bulk: Bulk | None
    ) -> pa.Table:
        rows = view(wanted := read_windows(selection, bulk))
        self._warn_of_unknown(wanted, rows["source_id"].unique().to_pylist())
        return rows

    def _warn_of_unknown(self, wanted: Windows, found: Collection[str]) -> None:
        if hint := self._index.hint(wanted, found):
            warn(hint)

    def _fetch(self, selection: Selection, url: Location, extents: Sequence[Extent]) -> "_Found":
        """A file that was indexed in place may be compressed, or its records may need what stands
        elsewhere in it. Then all of it is read."""
        fetcher = Fetcher(url, selection, self._index.settings.time_tolerance)
        in_place = self._index.settings.strategy.points_at_sources
        if not (in_place and is_compressed(existing(url))):
            with suppress(NeedsContextError):
                found = _Found.among(fetcher.fetch(extents), fetcher, extents)
                if not (in_place and found.lacking):
                    return found
        return _Found.among(read_batches(existing(url), self._options, []), fetcher, extents)


class _Found(NamedTuple):
    """The records of some extents of one file, and the extents that lack some."""

    place: str
    records: list[Records]
    lacking: list[Extent]
    problems: list[Problem]

    @classmethod
    def among(cls, batches: Iterable[Batch], fetcher: Fetcher, extents: Sequence[Extent]) -> Self:
        """Pick the extents' records out of some batches, each once."""
        check, records, problems = CompletenessCheck(extents, fetcher), [], list[Problem]()
        for batch in batches:
            problems += batch.problems
            _, members = check.add(batch.records)
            records.append(batch.records.take(np.unique(members)).packed())
        return cls(public(fetcher.url), records, list(check.lacking()), problems)

    def report(self, skip_damage: bool) -> None:
        """Damage that costs no wanted sample, such as another channel's, is passed over."""
        for extent in self.lacking:
            message = why_lacking(extent, self.place, self.problems)
            if not skip_damage:
                raise FormatError(f"{message}; skip_damage=True reads the rest")
            warn(message)
        report(self.place, [p for p in self.problems if p.code.severity is not ERROR], True)
