"""The rules between epochs, after Appendix F of the Chinese waveform exchange standard.

A start is inclusive and an end is not. A later start closes an open epoch, copies are one, and an
update overlays whatever it overlaps. Other overlaps that disagree are all kept, and reported. An
epoch that does not end after it starts has no effect on any other.
"""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from ..problems import Code, Problem
from ..source_id import Codes
from ..times import format_time, from_day_of_year
from .copies import differences, is_whole, merged, stated, supplemented
from .model import ChannelEpoch, Comment, Metadata, StationEpoch

#: RESP files round times to the second, and SEED to a ten-thousandth of one.
_ROUNDING = 10**9
#: An end in this year or later is a writer's way to say that there is none.
_NEVER = from_day_of_year(2500, 1)
#: How many of the epochs that overlap one are searched for a copy, so that the work stays linear.
_MOST_COMPARED = 32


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
            problems += (_void_problem(p.epoch) for p in written if is_void(p.epoch))
            newer, older = _timeline(written), timelines.get(codes, [])
            timelines[codes] = _cut(older, newer) + _supplemented(newer, older)
    for timeline in timelines.values():
        timeline.sort(key=_order)
        problems += _conflicts([placed.epoch for placed in timeline])
    placed = (placed for timeline in timelines.values() for placed in timeline)
    return Metadata(stations.holding(placed), tuple(problems))


def covers(epoch: ChannelEpoch | StationEpoch, time: int) -> bool:
    """Whether an epoch is in force at a time."""
    return _start(epoch) <= time < _end(epoch)


def is_void(epoch: ChannelEpoch | StationEpoch) -> bool:
    """Whether an epoch covers no time, because it ends as it starts or before."""
    return _end(epoch) <= _start(epoch)


def overlap(first: ChannelEpoch | StationEpoch, second: ChannelEpoch | StationEpoch) -> bool:
    """Whether two epochs share a time, or their start."""
    latest, earliest = max(_start(first), _start(second)), min(_end(first), _end(second))
    return latest < earliest or first.start == second.start


def overrides_all(newer: Iterable[ChannelEpoch], older: Iterable[ChannelEpoch]) -> bool:
    """Whether some epochs leave nothing of some others in force, not even their coordinates."""
    above, below = _by_channel(newer), _by_channel(older)
    return not any(
        _cut(own, above[codes]) or _supplemented(above[codes], own) != above[codes]
        for codes, own in below.items()
    )


def _by_channel(epochs: Iterable[ChannelEpoch]) -> dict[Codes, list[_Placed]]:
    channels = defaultdict(list)
    for epoch in epochs:
        channels[epoch.codes].append(_Placed(epoch, 0))
    return channels


class _Stations:
    """The distinct station epochs: one for each code, start and position."""

    def __init__(self) -> None:
        self._epochs: list[StationEpoch] = []
        self._indexes: dict[tuple[object, ...], int] = {}
        self._comments: dict[int, dict[Comment, None]] = {}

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
            known += [] if station.start is None or is_void(station) else [station.start]
        return tuple(
            replace(
                station,
                comments=tuple(self._comments.get(index, station.comments)),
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
            comments = self._comments.setdefault(index, dict.fromkeys(known.comments))
            comments.update(dict.fromkeys(station.comments))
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
    ordinary = sorted((placed for placed in written if not placed.epoch.is_update), key=_order)
    void = {_order(placed): placed for placed in ordinary if is_void(placed.epoch)}
    lasting = _aligned([placed for placed in ordinary if not is_void(placed.epoch)])
    starts = sorted(epoch.start for epoch, _ in lasting if epoch.start is not None)
    timeline = [*_join_copies([_closed(placed, starts) for placed in lasting]), *void.values()]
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


def _aligned(timeline: list[_Placed]) -> list[_Placed]:
    """Copies whose starts differ only by rounding get the earlier. They come in order of start."""
    aligned: list[_Placed] = []
    for epoch, station in timeline:
        before = aligned[-1].epoch if aligned else epoch
        is_near = 0 < _start(epoch) - _start(before) < _ROUNDING and _start(epoch) < _end(before)
        is_copy = is_near and not differences(before, epoch)
        aligned.append(_Placed(replace(epoch, start=before.start) if is_copy else epoch, station))
    return aligned


def _join_copies(timeline: list[_Placed]) -> list[_Placed]:
    """Epochs that overlap and agree become one. None of them is void."""
    waiting = [(_order(placed), number, placed) for number, placed in enumerate(timeline)]
    heapq.heapify(waiting)
    done: list[_Placed] = []
    current: list[_Placed] = []
    while waiting:
        (start, _), number, placed = heapq.heappop(waiting)
        while len(current) > _MOST_COMPARED:
            done.append(current.pop(0))
        done += [each for each in current if _end(each.epoch) <= start]
        current = [each for each in current if _end(each.epoch) > start]
        at = next(
            (i for i, e in enumerate(current) if not differences(e.epoch, placed.epoch)), None
        )
        if at is None:
            current.append(placed)
            continue
        before, current[at], after = _combined(current[at], placed)
        done += [before] if before else []
        if after:
            heapq.heappush(waiting, (_order(after), number, after))
    return done + current


def _combined(first: _Placed, second: _Placed) -> tuple[_Placed | None, _Placed, _Placed | None]:
    """What comes before the time that two copies share, that time, and what comes after it.

    Copies that state the same things become one epoch, from the first start to the last end. What
    only one of them states does not hold beyond that one's own span. `first` starts no later.
    """
    comments = tuple(dict.fromkeys((*first.epoch.comments, *second.epoch.comments)))
    epoch = replace(merged(first.epoch, second.epoch), comments=comments)
    both = _Placed(epoch, (second if first.epoch.latitude is None else first).station)
    shorter, longer = sorted((first, second), key=lambda placed: _end(placed.epoch))
    start, end, before, after = _start(first.epoch), _end(longer.epoch), None, None
    if stated(first.epoch) != stated(epoch) and start < _start(second.epoch):
        before, start = _spanning(first, start, _start(second.epoch)), _start(second.epoch)
    if stated(longer.epoch) != stated(epoch) and not _same_end(shorter.epoch, longer.epoch):
        after, end = _spanning(longer, _end(shorter.epoch), end), _end(shorter.epoch)
    return before, _spanning(both, start, end), after


def _same_end(shorter: ChannelEpoch, longer: ChannelEpoch) -> bool:
    return _end(shorter) >= _NEVER or _end(longer) - _end(shorter) <= _ROUNDING


def _spanning(placed: _Placed, start: float, end: float) -> _Placed:
    return _Placed(replace(placed.epoch, start=_time(start), end=_time(end)), placed.station)


def _supplemented(newer: list[_Placed], older: list[_Placed]) -> list[_Placed]:
    """Overriding epochs, with what they leave out taken from the older ones that they cover."""
    below = sorted((placed for placed in older if not is_void(placed.epoch)), key=_order)
    if not below:
        return newer
    reaches = list(accumulate((_end(placed.epoch) for placed in below), max))
    starts = [_start(placed.epoch) for placed in below]
    result: list[_Placed] = []
    for placed in newer:
        start, end = _order(placed)
        met = slice(bisect_right(reaches, start), bisect_left(starts, end))
        result += [placed] if is_whole(placed.epoch) else _laid_over(placed, below[met])
    return result


def _laid_over(placed: _Placed, older: list[_Placed]) -> list[_Placed]:
    """An epoch in pieces, one for each of some older epochs that adds to it, and for the rest."""
    pieces, (start, end) = [], _order(placed)
    for below in older:
        fuller = supplemented(placed.epoch, below.epoch)
        first, last = max(start, _start(below.epoch)), min(end, _end(below.epoch))
        if first >= last or fuller == placed.epoch:
            continue
        if first > start + _ROUNDING:
            pieces.append(_spanning(placed, start, first))
            start = first
        last = end if _same_end(below.epoch, placed.epoch) else last
        station = (below if placed.epoch.latitude is None else placed).station
        pieces.append(_spanning(_Placed(fuller, station), start, last))
        start = last
    if not pieces:
        return [placed]
    return [*pieces, _spanning(placed, start, end)] if start < end else pieces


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
            differing = differences(longest, epoch) or ["their dates"]
            message = (
                f"{epoch.codes}: the epochs {_span(longest)} and {_span(epoch)} overlap, and "
                f"differ in {', '.join(differing).replace('_', ' ')}"
            )
            yield Problem(Code.CONFLICTING_EPOCHS, message, source_id=epoch.codes.source_id)
        longest = max(longest or epoch, epoch, key=_end)


def _void_problem(epoch: ChannelEpoch) -> Problem:
    is_empty = epoch.start == epoch.end
    code, when = (Code.EMPTY_EPOCH, "as") if is_empty else (Code.BACKWARD_EPOCH, "before")
    message = f"{epoch.codes}: the epoch {_span(epoch)} ends {when} it starts"
    return Problem(code, message, source_id=epoch.codes.source_id)


def _span(epoch: ChannelEpoch) -> str:
    start = "the beginning" if epoch.start is None else format_time(epoch.start)
    return f"from {start} " + ("on" if epoch.end is None else f"to {format_time(epoch.end)}")
