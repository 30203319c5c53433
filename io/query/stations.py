"""Choose networks, stations and channels, by the rules of the FDSN's station service."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Integers, Mask
from ..index.rows import by_channel
from ..index.tables import EARLIEST, LATEST, nanoseconds
from ..intervals import without
from ..metadata.model import ChannelEpoch, StationEpoch
from ..selection import Selection
from ..source_id import Codes
from ..stationxml.access import Access
from ..stationxml.writer import Extras, NetworkEpoch
from ..util import batched_by_size
from ..windows import Windows
from .availability import Availability
from .epoch_table import Dates
from .inventory import Inventory
from .restrictions import Times

#: In degrees, about a centimetre: the rounding of a distance must not lose a station on the circle.
_ROUNDING = 1e-7
#: The index is read once for so many pairs of a channel epoch and a window.
_WINDOWS_AT_ONCE = 500_000

#: By the row of a channel epoch, the times of its first and last samples.
_Extents = dict[int, tuple[int, int]]


class Level(StrEnum):
    """How deep an answer goes."""

    NETWORK = "network"
    STATION = "station"
    CHANNEL = "channel"
    RESPONSE = "response"

    @property
    def has_channels(self) -> bool:
        """Whether it lists channels."""
        return self in (Level.CHANNEL, Level.RESPONSE)


class Box(NamedTuple):
    """Degrees, with the edges included. If `west` is above `east`, it crosses the date line."""

    south: float = -90.0
    north: float = 90.0
    west: float = -180.0
    east: float = 180.0

    def holds(self, latitudes: Floats, longitudes: Floats) -> Mask:
        """Which places lie in it."""
        width = self.east - self.west + 360 * (self.west > self.east)
        is_between = (longitudes - self.west) % 360 <= width + _ROUNDING
        return is_between & (latitudes >= self.south) & (latitudes <= self.north)


class Ring(NamedTuple):
    """The places from `least` to `most` degrees of a great circle away from a point."""

    latitude: float = 0.0
    longitude: float = 0.0
    least: float = 0.0
    most: float = 180.0

    def holds(self, latitudes: Floats, longitudes: Floats) -> Mask:
        """Which places lie in it. Vincenty's formula for a sphere is exact at any distance."""
        phi, apart = np.radians(latitudes), np.radians(longitudes - self.longitude)
        sin, cos = math.sin(math.radians(self.latitude)), math.cos(math.radians(self.latitude))
        across = np.cos(phi) * np.sin(apart), cos * np.sin(phi) - sin * np.cos(phi) * np.cos(apart)
        along = sin * np.sin(phi) + cos * np.cos(phi) * np.cos(apart)
        distances = np.degrees(np.arctan2(np.hypot(*across), along))
        holds: Mask = (distances >= self.least - _ROUNDING) & (distances <= self.most + _ROUNDING)
        return holds


class DateLimits(NamedTuple):
    """Strict limits on an epoch's own start and end. An open end is after any time."""

    start_before: int | None = None
    start_after: int | None = None
    end_before: int | None = None
    end_after: int | None = None

    def allow(self, epochs: Dates) -> Mask:
        """Which epochs lie within them."""
        allowed = np.ones(len(epochs.starts), bool)
        for times, before, after in ((epochs.starts, *self[:2]), (epochs.ends, *self[2:])):
            if before is not None:
                allowed &= times < min(max(before, EARLIEST + 1), LATEST)
            if after is not None:
                allowed &= times > min(max(after, EARLIEST), LATEST - 1)
        return allowed


@dataclass(frozen=True)
class StationQuery:
    """What is asked for. An epoch must match one of the `selections`, and all the rest."""

    selections: Sequence[Selection] = (Selection(),)
    level: Level = Level.STATION
    #: The station must lie in each of them.
    areas: Sequence[Box | Ring] = ()
    #: They apply to the epochs of the level: networks, stations or channels.
    dates: DateLimits = field(default_factory=DateLimits)
    include_restricted: bool = True
    #: Whether each channel is given the times of its first and last samples.
    include_availability: bool = False
    #: Whether a channel must have samples in the times that select it.
    match_timeseries: bool = False


class FoundChannel(NamedTuple):
    """A channel epoch in an answer."""

    epoch: ChannelEpoch
    extras: Extras


class FoundStation(NamedTuple):
    """A station epoch in an answer. Its channels are read as they are taken."""

    epoch: StationEpoch
    extras: Extras
    channels: Iterable[FoundChannel]


class FoundNetwork(NamedTuple):
    """A network in an answer. Its stations are read as they are taken."""

    epoch: NetworkEpoch
    extras: Extras
    stations: Iterable[FoundStation]


class Stations:
    """Answers queries from one inventory. `closed` gives the closed times of a source id."""

    def __init__(
        self, index: Availability, inventory: Inventory, closed: Callable[[str], Times]
    ) -> None:
        self._index, self._inventory, self._closed = index, inventory, closed
        self._table, self._outlines = inventory.table, inventory.outlines
        self._station_access = cache(self._access_to_station)
        self._network_access = cache(self._access_to_network)

    def find(self, query: StationQuery) -> list[FoundNetwork]:
        """The networks that have anything which matches, in order."""
        stations, channels = self._choose(query)
        extents = self._extents(query, np.flatnonzero(channels))
        found = []
        for number, (network, every) in enumerate(self._inventory.networks):
            rows = list(compress(every, stations[every]))
            is_level = query.level is Level.NETWORK
            if not rows or (
                is_level and not query.dates.allow(Dates([network], [network.code]))[0]
            ):
                continue
            extras = Extras(self._network_access(number), self._count(every), self._count(rows))
            own = (
                self._station(row, query.level, channels, extents)
                for row in (() if is_level else rows)
            )
            found.append(FoundNetwork(network, extras, own))
        return found

    def _count(self, rows: Iterable[int]) -> int:
        """How many station codes some outlines have."""
        return len({self._outlines[row].station.station for row in rows})

    def _choose(self, query: StationQuery) -> tuple[Mask, Mask]:
        """Which stations and which channels match. A station matches if a channel of it does."""
        table, among = self._table, self._allowed_stations(query)
        stations, channels = np.zeros(len(table.counts), bool), np.zeros(table.counts.sum(), bool)
        matches = (
            (selection, *rows)
            for selection in dict.fromkeys(query.selections)
            for rows in table.select(selection, among)
        )
        if query.match_timeseries:
            wanted = (table.windows(rows, selection) for selection, _, rows in matches)
            for windows in batched_by_size(wanted, len, _WINDOWS_AT_ONCE):
                channels[list(self._samples(np.concatenate(windows), _hull(query)))] = True
        else:
            for _, whole, own in matches:
                stations[whole], channels[own] = not query.level.has_channels, True
        if query.level.has_channels:
            channels &= query.dates.allow(table.channel_dates)
        if not query.include_restricted:
            for row in np.flatnonzero(channels).tolist():
                channels[row] = self._access_to_channel(row) is not Access.CLOSED
        stations[table.station_of[channels]] = True
        return stations, channels

    def _allowed_stations(self, query: StationQuery) -> Indices:
        table = self._table
        allowed = np.ones(len(table.counts), bool)
        for area in query.areas:
            allowed &= area.holds(table.latitudes, table.longitudes)
        if query.level is Level.STATION:
            allowed &= query.dates.allow(table.station_dates)
        rows = np.flatnonzero(allowed)
        if query.include_restricted:
            return rows
        return rows[[self._station_access(row) is not Access.CLOSED for row in rows.tolist()]]

    def _extents(self, query: StationQuery, rows: Indices) -> _Extents:
        if not (query.include_availability and query.level.has_channels):
            return {}
        windows = self._table.windows(rows, Selection())
        return self._samples(windows, Selection(_hull(query).patterns))

    def _samples(self, windows: Integers, hull: Selection) -> _Extents:
        """For each channel row that has data in one of some windows, when they begin and end.

        The windows are as `EpochTable.windows` gives them, and `hull` takes in all of them.
        """
        found: _Extents = {}
        by_name = self._table.by_source_id(windows)
        for extents in self._index.extents(hull) if by_name else ():
            starts, ends = nanoseconds(extents["start_time"]), nanoseconds(extents["end_time"])
            for name, own in by_channel(extents):
                for row, first, last in _covered(starts[own], ends[own], by_name.get(name)):
                    known = found.get(row, (first, last))
                    found[row] = min(first, known[0]), max(last, known[1])
        return found

    def _station(self, row: int, level: Level, chosen: Mask, extents: _Extents) -> FoundStation:
        outline, first = self._outlines[row], int(self._table.first_channels[row])
        places = np.flatnonzero(chosen[first : first + len(outline.keys)]).tolist()
        epochs: Iterable[ChannelEpoch] = ()
        if level is Level.RESPONSE:
            epochs = self._inventory.whole_epochs(
                outline.station, (outline.keys[n] for n in places)
            )
        elif level is Level.CHANNEL:
            epochs = map(outline.channels().__getitem__, places)
        channels = (
            FoundChannel(epoch, Extras(self._access_to_channel(n), extent=extents.get(n)))
            for epoch, n in zip(epochs, (first + place for place in places), strict=False)
        )
        extras = Extras(self._station_access(row), len(outline.keys), len(places))
        return FoundStation(outline.station, extras, channels)

    def _access_to_network(self, number: int) -> Access:
        return _overall(map(self._station_access, self._inventory.networks[number][1]))

    def _access_to_station(self, row: int) -> Access:
        station, keys, _ = self._outlines[row]
        if not keys:
            nameless = Codes(station.network, station.station, "", "").source_id
            return _access(self._closed(nameless), *self._table.station_dates.of(row))
        first = int(self._table.first_channels[row])
        return _overall(map(self._access_to_channel, range(first, first + len(keys))))

    def _access_to_channel(self, row: int) -> Access:
        closed = self._closed(self._table.source_id(row))
        return _access(closed, *self._table.channel_dates.of(row)) if closed else Access.OPEN


def _hull(query: StationQuery) -> Selection:
    return Windows(Selection(), query.selections).hull


def _covered(starts: Integers, ends: Integers, windows: Integers | None) -> list[list[int]]:
    """Those of a channel's windows that its extents reach, each cut to the extents."""
    if windows is None:
        return []
    order = starts.argsort()
    starts, reaches = starts[order], np.maximum.accumulate(ends[order])
    rows, firsts, lasts = windows.T
    low, high = reaches.searchsorted(firsts), starts.searchsorted(lasts, "right") - 1
    met = (low <= high) & (firsts <= lasts)
    times = np.maximum(firsts[met], starts[low[met]]), np.minimum(lasts[met], reaches[high[met]])
    covered: list[list[int]] = np.column_stack([rows[met], *times]).tolist()
    return covered


def _access(closed: Times, start: int, end: int) -> Access:
    epoch = (start, max(end, start + 1))
    left = without([epoch], closed)
    return Access.OPEN if left == [epoch] else Access.PARTIAL if left else Access.CLOSED


def _overall(parts: Iterable[Access]) -> Access:
    kinds = set(parts)
    return kinds.pop() if len(kinds) == 1 else Access.PARTIAL
