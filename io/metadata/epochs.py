"""The rules between epochs, after Appendix F of the Chinese waveform exchange standard.

A start is inclusive and an end is not. A later start closes an open epoch, repeats are one, and an
update overlays whatever it overlaps. Other overlaps that disagree are all kept, and reported.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ..problems import Code, Problem
from ..source_id import Codes
from ..times import format_time
from .model import ChannelEpoch, Comment, Metadata, StationEpoch

#: What two epochs must share to agree. Descriptions and comments may differ.
_SUBSTANCE = (
    "latitude",
    "longitude",
    "elevation",
    "depth",
    "azimuth",
    "dip",
    "sample_rate",
    "response",
)


_Epoch = TypeVar("_Epoch", ChannelEpoch, StationEpoch)


class _Placed(NamedTuple):
    """A channel epoch, and the index of the station epoch that holds it."""

    epoch: ChannelEpoch
    station: int


def resolve_epochs(*sources: Metadata, overrides: Iterable[Metadata] = ()) -> Metadata:
    """Join metadata into one timeline for each channel, with no update left in it.

    Updates apply in the order given. `overrides` are resolved among themselves, and then replace
    `sources` for the channels and times that they cover.
    """
    return resolve_layers({0: sources, 1: tuple(overrides)})


def resolve_layers(layers: Mapping[int, Sequence[Metadata]]) -> Metadata:
    """`resolve_epochs` for any number of layers. Each overrides those with lower numbers."""
    stations = _Stations()
    problems: list[Problem] = []
    timelines: dict[Codes, list[_Placed]] = {}
    for layer in map(layers.__getitem__, sorted(layers)):
        problems += (problem for metadata in layer for problem in metadata.problems)
        for codes, written in stations.place_channels(layer).items():
            problems += (_backward(p.epoch) for p in written if _end(p.epoch) < _start(p.epoch))
            timeline = _timeline(written)
            timelines[codes] = _cut(timelines.get(codes, []), timeline) + timeline
    for timeline in timelines.values():
        timeline.sort(key=_order)
        problems += _conflicts([placed.epoch for placed in timeline])
    placed = (placed for timeline in timelines.values() for placed in timeline)
    return Metadata(stations.holding(placed), tuple(problems))


def covers(epoch: ChannelEpoch | StationEpoch, time: int) -> bool:
    """Whether an epoch is in force at a time."""
    return _start(epoch) <= time < _end(epoch)


def overlap(first: ChannelEpoch, second: ChannelEpoch) -> bool:
    """Whether two epochs share a time, or their start."""
    latest, earliest = max(_start(first), _start(second)), min(_end(first), _end(second))
    return latest < earliest or first.start == second.start


def overrides_all(newer: Iterable[ChannelEpoch], older: Iterable[ChannelEpoch]) -> bool:
    """Whether some epochs leave nothing of some others in force."""
    covered: dict[Codes, _Cover] = defaultdict(_Cover)
    for epoch in newer:
        covered[epoch.codes].add(epoch)
    return not any(covered[epoch.codes].cut([_Placed(epoch, 0)]) for epoch in older)


class _Comments:
    """The distinct comments of epochs that were joined, by the index of the result."""

    def __init__(self) -> None:
        self._joined: dict[int, dict[Comment, None]] = {}

    def join(self, index: int, known: _Epoch, repeat: _Epoch) -> None:
        if index not in self._joined:
            self._joined[index] = dict.fromkeys(known.comments)
        self._joined[index].update(dict.fromkeys(repeat.comments))

    def given_to(self, index: int, epoch: _Epoch) -> _Epoch:
        joined = self._joined.get(index)
        return replace(epoch, comments=tuple(joined)) if joined else epoch


class _Stations:
    """The distinct station epochs: one for each code, start and position."""

    def __init__(self) -> None:
        self._epochs: list[StationEpoch] = []
        self._indexes: dict[tuple[object, ...], int] = {}
        self._comments = _Comments()

    def place_channels(self, sources: Iterable[Metadata]) -> dict[Codes, list[_Placed]]:
        channels: dict[Codes, list[_Placed]] = {}
        for station in (station for metadata in sources for station in metadata.stations):
            index = self._add(station)
            for channel in station.channels:
                channels.setdefault(channel.codes, []).append(_Placed(channel, index))
        return channels

    def holding(self, channels: Iterable[_Placed]) -> tuple[StationEpoch, ...]:
        held: list[list[ChannelEpoch]] = [[] for _ in self._epochs]
        for epoch, index in channels:
            held[index].append(epoch)
        starts: dict[tuple[str, str], list[int]] = {}
        for station in sorted(self._epochs, key=_start):
            known = starts.setdefault((station.network, station.station), [])
            known += [] if station.start is None else [station.start]
        return tuple(
            replace(
                self._comments.given_to(index, station),
                end=_closed_end(station, starts[station.network, station.station]),
                channels=tuple(own),
                is_update=False,
            )
            for index, (station, own) in enumerate(zip(self._epochs, held, strict=True))
        )

    def _add(self, station: StationEpoch) -> int:
        when = (station.network, station.station, station.start)
        where = (*when, station.latitude, station.longitude, station.elevation)
        index = self._indexes.get(when if station.is_update else where, len(self._epochs))
        self._indexes[when] = self._indexes[where] = index
        if index == len(self._epochs):
            self._epochs.append(station)
        elif station.is_update or not self._epochs[index].is_update:
            known = self._epochs[index]
            self._comments.join(index, known, station)
            self._epochs[index] = replace(station, end=max(known, station, key=_end).end)
        return index


def _start(epoch: ChannelEpoch | StationEpoch) -> float:
    return -math.inf if epoch.start is None else epoch.start


def _end(epoch: ChannelEpoch | StationEpoch) -> float:
    return math.inf if epoch.end is None else epoch.end


def _order(placed: _Placed) -> tuple[float, float]:
    return _start(placed.epoch), _end(placed.epoch)


def _closed_end(epoch: ChannelEpoch | StationEpoch, starts: list[int]) -> int | None:
    following = bisect_right(starts, _start(epoch))
    return starts[following] if epoch.end is None and following < len(starts) else epoch.end


def _timeline(written: list[_Placed]) -> list[_Placed]:
    if len(written) == 1 and not written[0].epoch.is_update:
        return written
    ordinary = [placed for placed in written if not placed.epoch.is_update]
    starts = sorted(epoch.start for epoch, _ in ordinary if epoch.start is not None)
    timeline = _join_repeats(sorted((_closed(placed, starts) for placed in ordinary), key=_order))
    later, updates = _Cover(), []
    for epoch, station in reversed(written):
        if epoch.is_update:
            updates += later.cut([_Placed(replace(epoch, is_update=False), station)])
            later.add(epoch)
    return later.cut(timeline) + updates[::-1]


def _closed(placed: _Placed, starts: list[int]) -> _Placed:
    end = _closed_end(placed.epoch, starts)
    return (
        placed if end == placed.epoch.end else placed._replace(epoch=replace(placed.epoch, end=end))
    )


def _join_repeats(timeline: list[_Placed]) -> list[_Placed]:
    """Epochs that overlap and agree become one. They come in order of their starts."""
    joined: list[_Placed] = []
    latest: dict[tuple[object, ...], int] = {}
    reach, comments = -math.inf, _Comments()
    for placed in timeline:
        epoch = placed.epoch
        # Hashing a response is dear, so it waits until something overlaps.
        if joined and (_start(epoch) < reach or _order(placed) == _order(joined[-1])):
            latest.setdefault(_substance(joined[-1].epoch), len(joined) - 1)
            index = latest.get(_substance(epoch))
            if index is not None and _touches(joined[index].epoch, epoch):
                known, station = joined[index]
                comments.join(index, known, epoch)
                joined[index] = _Placed(
                    replace(known, end=max(known, epoch, key=_end).end), station
                )
            else:
                latest[_substance(epoch)] = len(joined)
                joined.append(placed)
        else:
            latest.clear()
            joined.append(placed)
        reach = max(reach, _end(epoch))
    return [_Placed(comments.given_to(i, epoch), at) for i, (epoch, at) in enumerate(joined)]


def _substance(epoch: ChannelEpoch) -> tuple[object, ...]:
    return tuple(getattr(epoch, name) for name in _SUBSTANCE)


def _touches(earlier: ChannelEpoch, later: ChannelEpoch) -> bool:
    return _start(later) < _end(earlier) or later.start == earlier.start


def _cut(timeline: list[_Placed], covering: list[_Placed]) -> list[_Placed]:
    """What is left of a timeline outside some epochs."""
    cover = _Cover()
    for epoch, _ in covering if timeline else ():
        cover.add(epoch)
    return cover.cut(timeline)


class _Cover:
    """The times that some epochs cover, as spans that are in order and do not touch."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []

    def add(self, epoch: ChannelEpoch) -> None:
        start, end = _start(epoch), _end(epoch)
        if start < end:
            met = slice(bisect_left(self._ends, start), bisect_right(self._starts, end))
            self._starts[met] = [min([start, *self._starts[met]])]
            self._ends[met] = [max([end, *self._ends[met]])]

    def cut(self, timeline: list[_Placed]) -> list[_Placed]:
        return [_Placed(piece, at) for epoch, at in timeline for piece in self._outside(epoch)]

    def _outside(self, epoch: ChannelEpoch) -> list[ChannelEpoch]:
        start, end = _start(epoch), _end(epoch)
        met = slice(bisect_right(self._ends, start), bisect_left(self._starts, end))
        if start >= end or met.start >= met.stop:
            return [epoch]
        gaps = zip([start, *self._ends[met]], [*self._starts[met], end], strict=True)
        return [replace(epoch, start=_time(a), end=_time(b)) for a, b in gaps if a < b]


def _time(bound: float) -> int | None:
    return None if math.isinf(bound) else int(bound)


def _conflicts(timeline: list[ChannelEpoch]) -> Iterator[Problem]:
    """One problem for each epoch that starts inside an earlier one."""
    longest: ChannelEpoch | None = None
    for epoch in timeline:
        if longest and _start(epoch) < min(_end(longest), _end(epoch)):
            differing = [
                name for name in _SUBSTANCE if getattr(longest, name) != getattr(epoch, name)
            ]
            message = (
                f"{epoch.codes}: the epochs {_span(longest)} and {_span(epoch)} overlap, and "
                f"differ in {', '.join(differing).replace('_', ' ')}"
            )
            yield Problem(Code.CONFLICTING_EPOCHS, message, source_id=epoch.codes.source_id)
        longest = max(longest or epoch, epoch, key=_end)


def _backward(epoch: ChannelEpoch) -> Problem:
    message = f"{epoch.codes}: the epoch {_span(epoch)} ends before it starts"
    return Problem(Code.BACKWARD_EPOCH, message, source_id=epoch.codes.source_id)


def _span(epoch: ChannelEpoch) -> str:
    start = "the beginning" if epoch.start is None else format_time(epoch.start)
    return f"from {start} " + ("on" if epoch.end is None else f"to {format_time(epoch.end)}")
