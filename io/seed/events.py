"""Hypocentres (blockette 71) and phase readings (72) of event-oriented volumes."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..source_id import Codes
from .blockettes import Fields
from .fields import with_blank_location
from .headers import LOST
from .outline import SOURCES, Dictionary, dictionaries
from .volume import Volume


@dataclass(frozen=True, slots=True)
class Magnitude:
    """One estimate of an event's size, and who published it."""

    value: float | None
    type: str
    source: str | None


@dataclass(frozen=True, slots=True)
class Event:
    """One hypocentre. The regions are Flinn-Engdahl numbers, which SEED has from 2.3 on."""

    origin_time: int | None
    latitude: float | None
    longitude: float | None
    depth_km: float | None
    source: str | None
    magnitudes: tuple[Magnitude, ...]
    seismic_region: int | None
    seismic_location: int | None
    region_name: str | None


@dataclass(frozen=True, slots=True)
class Pick:
    """One phase reading. Its event is the last hypocentre before it in its time span."""

    event: Event | None
    codes: Codes
    phase: str
    arrival_time: int | None
    amplitude: float | None
    period: float | None
    signal_to_noise_ratio: float | None
    source: str | None


def read_events(
    volumes: Iterable[Volume], network: str | None = None
) -> tuple[list[Event], list[Pick]]:
    """Every distinct hypocentre and reading. `network` is for readings that name none."""
    events: dict[Event, None] = {}
    picks: dict[Pick, None] = {}
    for volume, dictionary in dictionaries(volumes):
        event = None
        for blockette in volume.blockettes:
            dictionary.reach(blockette)
            if blockette.type == 71 and not blockette.fault:
                event = _event(blockette.fields, dictionary)
                events[event] = None
            elif blockette.type == 72:
                if not blockette.fault:
                    picks[_pick(blockette.fields, event, dictionary, network or "")] = None
            elif blockette.type in (LOST, 70, 71):
                event = None
    return list(events), list(picks)


def _event(fields: Fields, dictionary: Dictionary) -> Event:
    sources = (_source(code, dictionary) for code in fields["magnitude_source"])
    return Event(
        origin_time=fields["origin_time"],
        latitude=fields["latitude"],
        longitude=fields["longitude"],
        depth_km=fields["depth"],
        source=_source(fields["hypocenter_source_identifier"], dictionary),
        magnitudes=tuple(map(Magnitude, fields["magnitude"], fields["magnitude_type"], sources)),
        seismic_region=fields["seismic_region"],
        seismic_location=fields["seismic_location"],
        region_name=fields["region_name"],
    )


def _pick(fields: Fields, event: Event | None, dictionary: Dictionary, network: str) -> Pick:
    place = (fields[f"{part}_identifier"] for part in ("station", "location", "channel"))
    return Pick(
        event=event,
        codes=with_blank_location(Codes(fields["network_code"] or network, *place)),
        phase=fields["name_of_phase"],
        arrival_time=fields["arrival_time"],
        amplitude=fields["amplitude"],
        period=fields["period"],
        signal_to_noise_ratio=fields["signal_to_noise_ratio"],
        source=_source(fields["source"], dictionary),
    )


def _source(code: int | None, dictionary: Dictionary) -> str | None:
    return dictionary.fields(SOURCES, code).get("name_of_publication")
