"""What control headers say about data records that have no blockette 1000."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..source_id import Codes
from .fields import with_blank_location
from .outline import (
    FORMATS,
    ChannelHeader,
    Dictionary,
    StationHeader,
    dictionaries,
    station_headers,
)
from .volume import Volume

_FIRST_BYTE_FAMILY = 80
_MULTIPLEXING = re.compile(r"\s*M\s*(\d{1,4})")


class Description(NamedTuple):
    """A blockette 30: a format in the Data Description Language."""

    name: str
    family: int
    keys: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class ChannelFormat:
    """How one channel's records are written. What the headers do not say is None or empty.

    Word orders are as in blockette 50: `3210` and `10` are big-endian. For multiplexed records,
    `subchannels` pairs each subchannel number, in rising order, with the channel that it holds.
    """

    codes: Codes
    description: Description | None
    record_length: int | None
    word_order_32: str
    word_order_16: str
    sample_rate: float | None
    subchannels: tuple[tuple[int, Codes], ...] = ()

    @property
    def is_described(self) -> bool:
        """Whether there is a description that says something. Only binary formats need keys."""
        return self.description is not None and (
            bool(self.description.keys) or self.description.family >= _FIRST_BYTE_FAMILY
        )


class _Epoch(NamedTuple):
    start: int | None
    end: int | None
    is_update: bool
    subchannel: int
    format: ChannelFormat

    @property
    def channel(self) -> tuple[Codes, int]:
        return self.format.codes, self.subchannel if _channel_count(self) > 1 else 0


@dataclass
class _Place:
    """The epochs of one station and location, as written. There may be very many."""

    epochs: tuple[_Epoch, ...] = ()

    @cached_property
    def changes(self) -> list[int]:
        edges = {edge for e in self.epochs for edge in (e.start, e.end) if edge is not None}
        return sorted(edges | {edge + 1 for edge in edges})

    def covering(self, time: int) -> list[_Epoch]:
        (firsts, lasts), now = self._spans, bisect_right(self.changes, time)
        return [self.epochs[index] for index in np.flatnonzero((firsts <= now) & (now <= lasts))]

    @cached_property
    def _spans(self) -> NDArray[np.int64]:
        """Each epoch's first and last interval between changes. An open epoch reaches to the next
        open one of its channel and kind."""
        changes, epochs = self.changes, self.epochs
        firsts = [0 if e.start is None else bisect_right(changes, e.start) for e in epochs]
        lasts = [len(changes) if e.end is None else bisect_right(changes, e.end) for e in epochs]
        opened: dict[tuple[object, bool], int] = {}
        for index in sorted(range(len(epochs)), key=firsts.__getitem__):
            if (epoch := epochs[index]).end is None:
                if (key := (epoch.channel, epoch.is_update)) in opened:
                    lasts[opened[key]] = firsts[index] - 1
                opened[key] = index
        return np.array([firsts, lasts], np.int64)


_NOWHERE = _Place()


@dataclass(frozen=True, slots=True)
class DataFormats:
    """The record formats of every channel epoch in some volumes, by station and location."""

    _places: dict[tuple[str, str], _Place] = field(default_factory=dict)
    #: Why some headers that might have had a say were not parsed.
    refusals: tuple[str, ...] = ()

    @classmethod
    def from_volumes(cls, volumes: Iterable[Volume]) -> "DataFormats":
        """Where headers overlap, those of a later volume win."""
        found: dict[tuple[str, str], dict[_Epoch, None]] = {}
        shared: dict[Description | None, Description | None] = {}
        for volume, dictionary in dictionaries(volumes):
            for station in station_headers(volume, dictionary):
                for channel in station.channels:
                    if station.is_readable and channel.is_readable:
                        description = _description(channel, dictionary)
                        epoch = _epoch(
                            station, channel, shared.setdefault(description, description)
                        )
                        epochs = found.setdefault(epoch.format.codes[1:3], {})
                        epochs.pop(epoch, None)  # A repeat counts where it was last written.
                        epochs[epoch] = None
        return cls({place: _Place(tuple(epochs)) for place, epochs in found.items()})

    @classmethod
    def from_epochs(cls, epochs: Iterable[tuple[Codes, int | None, int | None]]) -> "DataFormats":
        """Channels with a start and an end but no format, as StationXML has them."""
        found: dict[tuple[str, str], list[_Epoch]] = {}
        for codes, start, end in epochs:
            unknown = ChannelFormat(codes, None, None, "", "", None)
            found.setdefault(codes[1:3], []).append(_Epoch(start, end, False, 0, unknown))
        return cls({place: _Place(tuple(epochs)) for place, epochs in found.items()})

    def __bool__(self) -> bool:
        return bool(self._places)

    def changes(self, codes: Codes) -> list[int]:
        """The times, in order, from which `lookup` may give another answer."""
        return self._place(codes).changes

    def lookup(self, codes: Codes, time: int) -> list[ChannelFormat]:
        """The format in force for a record with these codes in its header.

        An empty network, in the record or in the headers, matches any. So there is one result for
        each network that fits, and more than one means that the record is ambiguous.
        """
        in_force = _in_force(self._place(codes).covering(time), time)
        matches = [epoch for epoch in in_force if _is_named(epoch, codes.channel)]
        if codes.network:
            exact = [epoch for epoch in matches if epoch.format.codes.network == codes.network]
            matches = exact or [epoch for epoch in matches if not epoch.format.codes.network]
        first: dict[str, _Epoch] = {}
        for epoch in sorted(matches, key=lambda epoch: epoch.subchannel):
            first.setdefault(epoch.format.codes.network, epoch)
        return [_with_subchannels(first[network], in_force) for network in sorted(first)]

    def _place(self, codes: Codes) -> _Place:
        return self._places.get((codes.station, with_blank_location(codes).location), _NOWHERE)


def _description(channel: ChannelHeader, dictionary: Dictionary) -> Description | None:
    parts = dictionary.parts(FORMATS, channel.identifier.fields.get("data_format_identifier_code"))
    if not parts or parts[0].fault or parts[0].fields["data_family_type"] is None:
        return None
    entry = parts[0].fields
    return Description(
        entry["short_descriptive_name"], entry["data_family_type"], entry["decoder_keys"]
    )


def _epoch(
    station: StationHeader, channel: ChannelHeader, description: Description | None
) -> _Epoch:
    fields = channel.identifier.fields
    exponent = fields.get("data_record_length") or 0
    return _Epoch(
        fields["start_date"],
        fields["end_date"],
        fields.get("update_flag") == "U",
        fields.get("subchannel_identifier") or 0,
        ChannelFormat(
            with_blank_location(station.codes(channel)),
            description,
            1 << exponent if 7 <= exponent <= 20 else None,
            station.identifier.fields["word_order_32_bit"],
            station.identifier.fields["word_order_16_bit"],
            fields.get("sample_rate"),
        ),
    )


def _in_force(epochs: Iterable[_Epoch], time: int) -> list[_Epoch]:
    """For each channel, the last of the epochs that cover a time, unless an earlier outranks it."""
    chosen: dict[tuple[Codes, int], _Epoch] = {}
    for epoch in epochs:
        key = epoch.channel
        if not (key in chosen and _outranks(chosen[key], epoch, time)):
            chosen[key] = epoch
    return list(chosen.values())


def _outranks(earlier: _Epoch, later: _Epoch, time: int) -> bool:
    """An update overlays other records; a later start closes an epoch that is open or ending."""
    if earlier.is_update != later.is_update:
        return earlier.is_update
    starts_later = earlier.start is not None and (
        later.start is None or earlier.start > later.start
    )
    return starts_later and later.end in (None, time)


def _channel_count(epoch: _Epoch) -> int:
    """How many channels share a record: the `M` of the first key (Appendix D, families 0 and 1)."""
    description = epoch.format.description
    match = _MULTIPLEXING.match(description.keys[0]) if description and description.keys else None
    return int(match[1]) if match else 1


def _is_named(epoch: _Epoch, channel: str) -> bool:
    own = epoch.format.codes.channel
    return own == channel or (own[:2] == channel and _channel_count(epoch) > 1)


def _with_subchannels(epoch: _Epoch, in_force: list[_Epoch]) -> ChannelFormat:
    own, count = epoch.format, _channel_count(epoch)
    if count <= 1:
        return own
    alike = [
        (other.subchannel, other.format.codes)
        for other in in_force
        if other.format.codes.network == own.codes.network
        and replace(other.format, codes=own.codes) == own
    ]
    same_instrument = [pair for pair in alike if pair[1].channel[:2] == own.codes.channel[:2]]
    members = same_instrument if len(same_instrument) >= count else alike
    return replace(own, subchannels=tuple(sorted(members)))
