"""The codes, dates and places of station and channel epochs as arrays, to choose among many."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from fnmatch import filter as matching
from functools import lru_cache

import numpy as np

from ..arrays import Indices, Integers, Mask, ranges
from ..index.tables import EARLIEST, LATEST
from ..join.outlines import ChannelKey, Outline
from ..metadata.model import StationEpoch
from ..selection import Selection
from ..source_id import Codes
from ..stationxml.writer import NetworkEpoch, east


def _clipped(time: int | None, if_open: int) -> int:
    """A time within what the tables can hold. An epoch that ends after 2262 is as good as open."""
    return if_open if time is None else min(max(time, EARLIEST), LATEST)


class Dates:
    """The starts and ends of some epochs. Those with equal `owners` follow one another."""

    def __init__(
        self, epochs: Sequence[NetworkEpoch | StationEpoch | ChannelKey], owners: Sequence[Hashable]
    ) -> None:
        starts = [_clipped(each.start, EARLIEST) for each in epochs]
        ends = [_clipped(each.end, LATEST) for each in epochs]
        begun = {(who, a) for who, a, b in zip(owners, starts, ends, strict=True) if a < b}
        is_followed = [pair in begun for pair in zip(owners, ends, strict=True)]
        self.starts: Integers = np.array(starts, np.int64)
        self.ends: Integers = np.array(ends, np.int64)
        #: An epoch's last instant is its own only if no other starts then.
        self.lasts: Integers = self.ends - np.array(is_followed, np.int64)

    def of(self, row: int) -> tuple[int, int]:
        """One epoch's start and end."""
        return int(self.starts[row]), int(self.ends[row])

    def touching(self, selection: Selection, rows: Indices) -> Indices:
        """Those of some rows that are in force at any of a selection's times."""
        first, last = _first_and_last(selection)
        return rows[(self.lasts[rows] >= first) & (self.starts[rows] <= last)]


def _first_and_last(selection: Selection) -> tuple[int, int]:
    """The first and the last instant that a selection includes."""
    last = None if selection.end is None else selection.end - 1
    return _clipped(selection.start, EARLIEST), _clipped(last, LATEST)


class _CodeColumn:
    """One code of each row. A pattern is tried once on each distinct code."""

    def __init__(self, codes: Iterable[str]) -> None:
        self._numbers: dict[str, int] = {}
        numbers = [self._numbers.setdefault(code.upper(), len(self._numbers)) for code in codes]
        self._rows = np.array(numbers, np.intp)
        self._fitting = lru_cache(maxsize=256)(self._try)

    def fit(self, pattern: str, rows: Indices) -> Indices:
        """Those of some rows whose code matches a pattern."""
        return rows if pattern == "*" else rows[self._fitting(pattern)[self._rows[rows]]]

    def _try(self, pattern: str) -> Mask:
        is_literal = pattern.isalnum()
        codes = self._numbers.keys() & {pattern} if is_literal else matching(self._numbers, pattern)
        fits = np.zeros(len(self._numbers), bool)
        fits[[self._numbers[code] for code in codes]] = True
        return fits


class EpochTable:
    """A row for each station epoch, and one for each of their channel epochs, in the same order."""

    def __init__(self, outlines: Sequence[Outline]) -> None:
        stations = [each.station for each in outlines]
        keys = [key for each in outlines for key in each.keys]
        self.counts = np.array([len(each.keys) for each in outlines], np.intp)
        #: For each station, the row of its first channel; for each channel, that of its station.
        self.first_channels = self.counts.cumsum() - self.counts
        self.station_of = np.arange(len(outlines)).repeat(self.counts)
        self.latitudes = np.array([each.latitude for each in stations], float)
        self.longitudes = np.array([east(each.longitude) for each in stations], float)
        self.station_dates = Dates(stations, [(each.network, each.station) for each in stations])
        numbers: dict[Codes, int] = {}
        codes = (key.codes_at(each.station) for each in outlines for key in each.keys)
        owners = [numbers.setdefault(each, len(numbers)) for each in codes]
        self._source_ids = [each.source_id for each in numbers]
        self._owners = np.array(owners, np.intp)
        self.channel_dates = Dates(keys, owners)
        self._networks = _CodeColumn(each.network for each in stations)
        self._stations = _CodeColumn(each.station for each in stations)
        self._locations = _CodeColumn(key.location for key in keys)
        self._channels = _CodeColumn(key.channel for key in keys)

    def select(self, selection: Selection, among: Indices) -> Iterator[tuple[Indices, Indices]]:
        """Rows of stations and of channels that have a selection's codes and times, in batches.

        `among` are the stations that may be chosen. A pattern that names a location or a channel
        gives only channels.
        """
        endings = defaultdict(list)
        for pattern in selection.patterns or [("*", "*", "*", "*")]:
            endings[pattern[:2]].append(pattern[2:])
        for (network, station), own in endings.items():
            stations = self._stations.fit(station, self._networks.fit(network, among))
            channels = self.channel_dates.touching(selection, self._channels_of(stations))
            if ("*", "*") in own:
                yield self.station_dates.touching(selection, stations), channels
                continue
            for location, channel in own if len(channels) else ():
                fitting = self._channels.fit(channel, self._locations.fit(location, channels))
                yield stations[:0], fitting

    def source_id(self, row: int) -> str:
        """The channel of a row."""
        return self._source_ids[int(self._owners[row])]

    def windows(self, rows: Indices, selection: Selection) -> Integers:
        """For each of some channels: its row, and its first and last instants in a selection."""
        (first, last), dates = _first_and_last(selection), self.channel_dates
        return np.column_stack(
            [rows, dates.starts[rows].clip(first), dates.lasts[rows].clip(None, last)]
        )

    def by_source_id(self, windows: Integers) -> dict[str, Integers]:
        """Some of what `windows` gives, grouped by channel."""
        owners = self._owners[windows[:, 0]]
        numbers, counts = np.unique(owners, return_counts=True)
        groups = np.split(windows[owners.argsort()], counts.cumsum())
        return {self._source_ids[n]: own for n, own in zip(numbers.tolist(), groups, strict=False)}

    def _channels_of(self, stations: Indices) -> Indices:
        return ranges(self.first_channels[stations], self.counts[stations])
