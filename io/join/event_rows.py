"""Hypocentres and phase readings as rows of `events` and `picks`."""

from typing import Any

from ..archive.layout import digest
from ..archive.tables import storable
from ..seed.events import Event, Pick


def event_row(event: Event, source: str) -> dict[str, Any]:
    """The row of a hypocentre."""
    first = event.magnitudes[0] if event.magnitudes else None
    return {
        "event_id": _identify(event),
        "origin_time": storable(event.origin_time),
        "latitude": event.latitude,
        "longitude": event.longitude,
        "depth_km": event.depth_km,
        "magnitude": first.value if first else None,
        "magnitude_type": first.type if first else None,
        "magnitudes": [
            {"value": each.value, "type": each.type, "publication": each.source}
            for each in event.magnitudes
        ],
        "seismic_region": event.seismic_region,
        "seismic_location": event.seismic_location,
        "region_name": event.region_name,
        "publication": event.source,
        "source": source,
    }


def pick_row(pick: Pick, source: str) -> dict[str, Any]:
    """The row of a phase reading."""
    return {
        "source_id": pick.codes.source_id,
        **pick.codes._asdict(),
        "arrival_time": storable(pick.arrival_time),
        "phase": pick.phase,
        "amplitude": pick.amplitude,
        "period": pick.period,
        "signal_to_noise_ratio": pick.signal_to_noise_ratio,
        "event_id": _identify(pick.event) if pick.event else None,
        "publication": pick.source,
        "source": source,
    }


def _identify(event: Event) -> str:
    place = (event.origin_time, event.latitude, event.longitude, event.depth_km, event.source)
    return digest(*map(str, place))
