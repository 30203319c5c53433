"""Write StationXML 1.2. The same metadata always give the same bytes."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from ..metadata.model import ChannelEpoch, Comment, Equipment, Metadata, StationEpoch
from ..response.completion import complete
from ..times import format_time
from . import vocabulary
from .markup import empty, number, optional_text, parent, start_tag, text, units
from .response_writer import response_markup

_BELOW_THE_POLE = math.nextafter(90, 0)  # The schema's latitudes stop short of 90.


class Extras(NamedTuple):
    """What a web service adds to a network, a station or a channel. Each may be left out."""

    access: str | None = None
    #: How many stations a network has, or channels a station, and how many of them were chosen.
    total: int | None = None
    selected: int | None = None
    #: The times of a channel's first and last samples.
    extent: tuple[int, int] | None = None


class NetworkEpoch(NamedTuple):
    """A network, as far as StationXML's element says more than its stations."""

    code: str
    description: str = ""
    start: int | None = None
    end: int | None = None


_NO_EXTRAS = Extras()


def write_stationxml(metadata: Metadata) -> Iterator[bytes]:
    """The document in UTF-8, about a channel at a time."""
    # The schema demands a time of creation. The latest start stands in for the clock.
    starts = [station.start or 0 for station in metadata.stations]
    starts += [epoch.start or 0 for epoch in metadata.channels()]
    return (piece.encode() for piece in document(_networks(metadata), max(starts, default=0)))


def document(networks: Iterable[str], created: int) -> Iterator[str]:
    """The root element, around the markup of at least one network."""
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield start_tag("FDSNStationXML", xmlns=vocabulary.NAMESPACE, schemaVersion="1.2") + "\n"
    yield text("Source", "") + text("Module", "seedbeam") + text("Created", format_time(created))
    yield from networks
    yield "</FDSNStationXML>\n"


def network_markup(
    network: NetworkEpoch, stations: Iterable[str], extras: Extras = _NO_EXTRAS
) -> Iterator[str]:
    """A Network element, around the markup of its stations."""
    yield start_tag("Network", code=network.code, **_attributes(network, extras)) + "\n"
    yield optional_text("Description", network.description) + _counts("Stations", extras)
    yield from stations
    yield "</Network>\n"


def station_markup(
    station: StationEpoch, channels: Iterable[str], extras: Extras = _NO_EXTRAS
) -> Iterator[str]:
    """A Station element, around the markup of its channels."""
    notes: list[Comment] = []
    position = _position(station, notes)
    yield start_tag("Station", code=station.station, **_attributes(station, extras)) + "\n"
    yield from map(_comment, (*station.comments, *notes))
    yield position + parent("Site", text("Name", station.site)) + _counts("Channels", extras)
    yield from channels
    yield "</Station>\n"


def channel_markup(epoch: ChannelEpoch, extras: Extras = _NO_EXTRAS) -> str:
    """A Channel element."""
    notes: list[Comment] = []
    types = (vocabulary.CHANNEL_TYPES.get(flag) for flag in epoch.flags)
    calibration = epoch.calibration_units
    body = [
        _position(epoch, notes),
        _required("Depth", epoch.depth, notes),
        _bounded("Azimuth", _turned(epoch.azimuth, 0), 0, 360, notes),
        _bounded("Dip", epoch.dip, -90, 90, notes),
        *(optional_text("Type", word) for word in types),
        number("SampleRate", epoch.sample_rate),
        _bounded("ClockDrift", epoch.clock_drift, 0, math.inf, notes),
        units("CalibrationUnits", calibration) if calibration.name else "",
        _equipment("Sensor", epoch.sensor),
        _equipment("DataLogger", epoch.data_logger),
        _response(epoch, notes),
    ]
    return parent(
        "Channel",
        optional_text("Description", epoch.description),
        *map(_comment, (*epoch.comments, *notes)),
        _availability(*extras.extent) if extras.extent else "",
        *body,
        code=epoch.codes.channel,
        locationCode=epoch.codes.location,
        **_attributes(epoch, extras),
    )


def _networks(metadata: Metadata) -> Iterator[str]:
    networks: dict[str, list[StationEpoch]] = {}
    for station in metadata.stations:
        networks.setdefault(station.network, []).append(station)
    for code, own in (networks or {"": []}).items():  # The schema demands one network.
        description = next(filter(None, (station.network_description for station in own)), "")
        stations = (station_markup(each, map(channel_markup, each.channels)) for each in own)
        yield from network_markup(NetworkEpoch(code, description), chain.from_iterable(stations))


def _counts(noun: str, extras: Extras) -> str:
    counts = {"TotalNumber": extras.total, "SelectedNumber": extras.selected}
    return "".join(text(tag + noun, str(n)) for tag, n in counts.items() if n is not None)


def _availability(first: int, last: int) -> str:
    return parent(
        "DataAvailability", empty("Extent", start=format_time(first), end=format_time(last))
    )


def _response(epoch: ChannelEpoch, notes: list[Comment]) -> str:
    if epoch.response is None:
        return ""
    if epoch.response.fault:
        notes.append(Comment(epoch.response.fault, subject=vocabulary.FAULT_SUBJECT))
        return ""
    inferences = complete(epoch.response, epoch.sample_rate).inferences
    notes += [Comment(f"In the source, {inference}.") for _, inference in inferences]
    return response_markup(epoch.response, epoch.sample_rate)


def _position(epoch: StationEpoch | ChannelEpoch, notes: list[Comment]) -> str:
    latitude = _BELOW_THE_POLE if epoch.latitude == 90 else epoch.latitude
    return (
        _required("Latitude", latitude, notes, 90)
        + _required("Longitude", east(epoch.longitude), notes, 180)
        + _required("Elevation", epoch.elevation, notes)
    )


def east(longitude: float | None) -> float | None:
    """A longitude from -180 to 180. Some files count on to 360."""
    return longitude if longitude == 180 else _turned(longitude, -180)


def _turned(angle: float | None, lowest: float) -> float | None:
    """The same direction, within the turn that starts at `lowest`."""
    if angle is None or not math.isfinite(angle) or lowest <= angle < lowest + 360:
        return angle
    return round((angle - lowest) % 360, 9) % 360 + lowest


def _required(tag: str, value: float | None, notes: list[Comment], limit: float = math.inf) -> str:
    if value is not None and abs(value) <= limit:
        return number(tag, value)
    given = "missing" if value is None else value
    notes.append(Comment(f"{tag} is {given} in the source. StationXML needs one, so 0 stands in."))
    return number(tag, 0.0)


def _bounded(tag: str, value: float | None, low: float, high: float, notes: list[Comment]) -> str:
    if value is None or low <= value <= high:
        return number(tag, value)
    notes.append(Comment(f"{tag} is {value} in the source, which StationXML does not allow."))
    return ""


def _attributes(
    epoch: NetworkEpoch | StationEpoch | ChannelEpoch, extras: Extras
) -> dict[str, str | None]:
    dates = {"startDate": _time(epoch.start), "endDate": _time(epoch.end)}
    return dates | {"restrictedStatus": extras.access}


def _time(time: int | None) -> str | None:
    return None if time is None else format_time(time)


def _comment(comment: Comment) -> str:
    return parent(
        "Comment",
        text("Value", comment.text),
        optional_text("BeginEffectiveTime", _time(comment.start)),
        optional_text("EndEffectiveTime", _time(comment.end)),
        subject=comment.subject or None,
    )


def _equipment(tag: str, equipment: Equipment) -> str:
    fields = vocabulary.EQUIPMENT_FIELDS.items()
    body = "".join(optional_text(name, getattr(equipment, field)) for name, field in fields)
    return parent(tag, body) if body else ""
