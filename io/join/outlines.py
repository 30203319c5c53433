"""Outlines: station epochs with all that they say of their channels, except the responses' stages.

No table has a row for a station. So each part of `definitions` keeps the outlines of its stations
in its footer, where they are replaced together with the whole epochs that they stand for.
"""

import base64
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from sys import intern
from typing import NamedTuple

from ..metadata.model import ChannelEpoch, StationEpoch
from ..metadata.serial import dump_epochs, dump_station, load_epochs, load_station
from ..response.portable import portable
from ..source_id import Codes
from .definitions import by_source_id

#: The key in the footer. The first part always has it, unless an earlier release joined it.
OUTLINES = "outlines"


class ChannelKey(NamedTuple):
    """What a channel epoch is chosen and found by."""

    location: str
    channel: str
    start: int | None
    end: int | None
    #: Its place among the epochs of its channel in `definitions`.
    place: int

    def codes_at(self, station: StationEpoch) -> Codes:
        """All four codes, given its station."""
        return Codes(station.network, station.station, self.location, self.channel)


class Outline(NamedTuple):
    """One station epoch. Its channels stay packed until they are wanted, to save time and room."""

    #: It has no channels.
    station: StationEpoch
    keys: tuple[ChannelKey, ...]
    packed_channels: bytes

    def channels(self) -> tuple[ChannelEpoch, ...]:
        """The channel epochs, in the order of `keys`, with only stage 0 of their responses."""
        return load_epochs(zlib.decompress(self.packed_channels).decode())


def pack_outlines(stations: Sequence[StationEpoch]) -> str:
    """The text for a footer: compressed lines, each of three JSON values between tabs."""
    return base64.b64encode(zlib.compress("\n".join(_lines(stations)).encode())).decode()


def unpack_outlines(text: str) -> list[Outline]:
    """The outlines in a footer. Raises ValueError, KeyError, TypeError or `zlib.error`."""
    return list(map(_outline, zlib.decompress(base64.b64decode(text)).decode().splitlines()))


def outlines_of(stations: Sequence[StationEpoch]) -> list[Outline]:
    """The outlines of stations that are not in any footer."""
    return list(map(_outline, _lines(stations)))


def _lines(stations: Sequence[StationEpoch]) -> Iterator[str]:
    channels = by_source_id(epoch for station in stations for epoch in station.channels)
    places = {id(epoch): place for own in channels.values() for place, epoch in enumerate(own)}
    for station in stations:
        epochs = sorted(station.channels, key=lambda epoch: (epoch.codes, places[id(epoch)]))
        keys = [(*each.codes[2:], each.start, each.end, places[id(each)]) for each in epochs]
        bare = dump_station(replace(station, channels=()))
        yield "\t".join([bare, json.dumps(keys), dump_epochs(list(map(_without_stages, epochs)))])


def _outline(line: str) -> Outline:
    station, keys, channels = line.split("\t")
    own = (ChannelKey(intern(key[0]), intern(key[1]), *key[2:]) for key in json.loads(keys))
    return Outline(load_station(station), tuple(own), zlib.compress(channels.encode(), 1))


def _without_stages(epoch: ChannelEpoch) -> ChannelEpoch:
    """Stage 0 is as StationXML gives it beside the stages, which decide its units."""
    if epoch.response is None:
        return epoch
    response = (
        epoch.response if epoch.response.fault else portable(epoch.response, epoch.sample_rate)
    )
    return replace(epoch, response=replace(response, stages=()))
