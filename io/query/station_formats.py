"""The two formats of the FDSN's station service, written a station at a time."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from ..metadata.model import Response
from ..stationxml.writer import channel_markup, document, east, network_markup, station_markup
from ..times import format_time
from .stations import FoundChannel, FoundNetwork, FoundStation, Level

_PLACE = "Latitude|Longitude|Elevation"
TEXT_HEADERS = {
    Level.NETWORK: "#Network|Description|StartTime|EndTime|TotalStations",
    Level.STATION: f"#Network|Station|{_PLACE}|SiteName|StartTime|EndTime",
    Level.CHANNEL: f"#Network|Station|Location|Channel|{_PLACE}|Depth|Azimuth|Dip"
    "|SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime",
}
#: ObsPy's reader of text needs a start and a position. These stand in for any that are not known.
_NO_START, _NO_POSITION = "1900-01-01T00:00:00", "0.0"
#: The format has no escapes. These would end a field or a line, or cannot be encoded.
_BREAKS = re.compile(r"[|\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")


def as_stationxml(networks: Iterable[FoundNetwork], created: int) -> Iterator[str]:
    """StationXML 1.2, in pieces. There must be at least one network."""
    markup = (
        network_markup(epoch, chain.from_iterable(map(_station_markup, stations)), extras)
        for epoch, extras, stations in networks
    )
    return document(chain.from_iterable(markup), created)


def as_text(networks: Iterable[FoundNetwork], level: Level) -> Iterator[str]:
    """A header and a line for each epoch, at a level that is in `TEXT_HEADERS`."""
    stations = (station for network in networks for station in network.stations)
    rows: Iterable[list[str]]
    if level is Level.NETWORK:
        rows = map(_network_row, networks)
    elif level is Level.STATION:
        rows = map(_station_row, stations)
    else:
        rows = (_channel_row(channel) for station in stations for channel in station.channels)
    yield TEXT_HEADERS[level] + "\n"
    yield from ("|".join(row) + "\n" for row in rows)


def _station_markup(station: FoundStation) -> Iterator[str]:
    channels = (channel_markup(*channel) for channel in station.channels)
    return station_markup(station.epoch, channels, station.extras)


def _network_row(network: FoundNetwork) -> list[str]:
    code, description, start, end = network.epoch
    return [_text(code), _text(description), *_dates(start, end), str(network.extras.total)]


def _station_row(station: FoundStation) -> list[str]:
    epoch = station.epoch
    return [
        *map(_text, (epoch.network, epoch.station)),
        *_position(epoch.latitude, epoch.longitude, epoch.elevation),
        _text(epoch.site),
        *_dates(epoch.start, epoch.end),
    ]


def _channel_row(channel: FoundChannel) -> list[str]:
    epoch = channel.epoch
    response = epoch.response or Response()
    gain = None if response.fault else response.sensitivity
    return [
        *map(_text, epoch.codes),
        *_position(epoch.latitude, epoch.longitude, epoch.elevation),
        _number(epoch.depth) or _NO_POSITION,
        *map(_number, (epoch.azimuth, epoch.dip)),
        _text(epoch.sensor.description or epoch.sensor.model),
        *map(_number, (gain.value, gain.frequency) if gain else (None, None)),
        _text(response.input_units.name),
        _number(epoch.sample_rate),
        *_dates(epoch.start, epoch.end),
    ]


def _text(text: str) -> str:
    """Readers of CSV take a field that begins with a double quote to run on to the next one."""
    plain = _BREAKS.sub(" ", text).strip()
    return plain.replace('"', "'") if plain.startswith('"') else plain


def _number(value: float | None) -> str:
    return repr(float(value)) if value is not None and math.isfinite(value) else ""


def _position(latitude: float | None, longitude: float | None, height: float | None) -> list[str]:
    latitude = latitude if latitude is not None and abs(latitude) <= 90 else None
    return [_number(value) or _NO_POSITION for value in (latitude, east(longitude), height)]


def _dates(start: int | None, end: int | None) -> list[str]:
    return [_NO_START if start is None else _time(start), "" if end is None else _time(end)]


def _time(time: int) -> str:
    return format_time(time)[:26].removesuffix(".000000")
