"""fdsnws-station: its parameters, and the query that they make."""

import time
from collections.abc import Callable
from functools import lru_cache, partial

from ..errors import UsageError
from ..query.availability import Availability
from ..query.inventory import Inventories, Inventory
from ..query.restrictions import ClosedTimes
from ..query.station_formats import TEXT_HEADERS, as_stationxml, as_text
from ..query.stations import Box, DateLimits, Level, Ring, StationQuery, Stations
from ..times import SECOND
from .parameters import (
    BOOLEAN,
    TIME,
    Answer,
    Method,
    Parameter,
    Request,
    Service,
    as_chunks,
    number,
    one_of,
)

_XML, _TEXT = "application/xml", "text/plain"
_LATITUDE, _LONGITUDE, _RADIUS = number(-90, 90), number(-180, 180), number(0, 180)

# Each of these three is in the order of the fields of its class in the query.
_DATES = (
    Parameter("startbefore", TIME, "Only epochs that start before this"),
    Parameter("startafter", TIME, "Only epochs that start after this"),
    Parameter("endbefore", TIME, "Only epochs that end before this"),
    Parameter("endafter", TIME, "Only epochs that end after this, or are open"),
)
_BOX = (
    Parameter("minlatitude", _LATITUDE, "The southern edge of a box", "-90", "minlat"),
    Parameter("maxlatitude", _LATITUDE, "Its northern edge", "90", "maxlat"),
    Parameter("minlongitude", _LONGITUDE, "Its western edge", "-180", "minlon"),
    Parameter(
        "maxlongitude", _LONGITUDE, "Its eastern edge, also past the date line", "180", "maxlon"
    ),
)
_RING = (
    Parameter("latitude", _LATITUDE, "The latitude of a circle's centre", "0", "lat"),
    Parameter("longitude", _LONGITUDE, "Its longitude", "0", "lon"),
    Parameter("minradius", _RADIUS, "The least distance from it, in degrees", "0"),
    Parameter("maxradius", _RADIUS, "The greatest distance from it, in degrees", "180"),
)
_OTHERS = (
    Parameter("level", one_of(*map(str, Level)), "How deep the answer goes", "station"),
    Parameter("includerestricted", BOOLEAN, "Whether what is closed is listed", "true"),
    Parameter("includeavailability", BOOLEAN, "Give each channel's extent, in XML", "false"),
    Parameter("matchtimeseries", BOOLEAN, "Only channels with data in the times given", "false"),
    Parameter("format", one_of("xml", "text"), "StationXML, or text down to channels", "xml"),
)


def station_service(index: Availability, closed: Callable[[], ClosedTimes]) -> Service:
    """The service for an archive. `closed` tells what is withheld at the moment of a request."""
    inventories = Inventories(index.paths)

    @lru_cache(maxsize=1)
    def stations_of(inventory: Inventory, times: ClosedTimes) -> Stations:
        return Stations(index, inventory, times.of)

    answer = partial(_answer, lambda: stations_of(inventories.current(), closed()))
    query = Method("query", (*_DATES, *_BOX, *_RING, *_OTHERS), (_XML, _TEXT), answer)
    return Service("station", "1.1.0", "Networks, stations, channels and responses", (query,))


def _answer(stations: Callable[[], Stations], request: Request) -> Answer | None:
    query, is_text = _query(request), request.values["format"] == "text"
    if is_text and query.level not in TEXT_HEADERS:
        raise UsageError(f"format=text cannot hold level={query.level}; use format=xml")
    if not (networks := stations().find(query)):
        return None
    if is_text:
        return Answer(_TEXT, as_chunks(as_text(networks, query.level)))
    return Answer(_XML, as_chunks(as_stationxml(networks, int(time.time()) * SECOND)))


def _query(request: Request) -> StationQuery:
    values = request.values
    for low, high in (("minlatitude", "maxlatitude"), ("minradius", "maxradius")):
        if values[low] > values[high]:
            raise UsageError(f"{low} {values[low]:g} is more than {high} {values[high]:g}")
    areas = [
        kind(*(values[each.name] for each in parameters))
        for kind, parameters in ((Box, _BOX), (Ring, _RING))
        if any(each.name in request.given for each in parameters)
    ]
    return StationQuery(
        request.selections,
        Level(values["level"]),
        areas,
        DateLimits(*(values[each.name] for each in _DATES)),
        include_restricted=values["includerestricted"],
        include_availability=values["includeavailability"],
        match_timeseries=values["matchtimeseries"],
    )
