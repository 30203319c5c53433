"""Read a RESP file into the metadata model. What the file does not state stays None."""

from collections.abc import Iterator
from dataclasses import replace
from io import BufferedReader

from ..errors import FormatError
from ..metadata.from_seed import position_and_rate
from ..metadata.model import ChannelEpoch, Metadata, Response, StationEpoch, Units, blank_dashes
from ..metadata.seed_stages import ResponseReader
from ..problems import Code, Problem
from ..seed.blockettes import Blockette
from ..seed.limits import EPOCHS, FINDINGS
from ..seed.outline import ChannelHeader, Dictionary
from ..source_id import Codes
from ..times import from_day_of_year
from .blockettes import CHANNEL, STATION, read_blockettes

#: The limit on the blockettes of one epoch. SEED allows 99 stages, of about three each.
MOST_BLOCKETTES = 1_000

#: How the finding ends that `reprocess` looks for among an index's problems.
CUT_SHORT = "has no stage 0, and may have been cut short"

#: Writers that must give an open epoch an end choose the year 2599 or 2999.
_NEVER = from_day_of_year(2599, 1)


def read_resp(stream: BufferedReader, network: str | None = None) -> Metadata:
    """Read all the epochs that can be read, and report the rest. Raises FormatError if none can.

    `network` is for stations that name none.
    """
    reader = _Reader(network or "")
    for epochs, (station, channel) in enumerate(_headers(stream), 1):
        EPOCHS.check(epochs, stream.tell())
        reader.read(station, channel)
    if not reader.channels:
        reasons = (problem.message for problem in reader.problems)
        raise FormatError(next(reasons, "this RESP file has no blockette 52, so names no channel"))
    stations = (replace(place, channels=tuple(own)) for place, own in reader.channels.items())
    return Metadata(tuple(stations), tuple(reader.problems))


def _headers(stream: BufferedReader) -> Iterator[tuple[Blockette | None, ChannelHeader]]:
    """Each blockette 52 with the responses after it, and the blockette 50 before it."""
    station, channel = None, None
    for blockette in read_blockettes(stream):
        if blockette.type in (STATION, CHANNEL) and channel:
            yield station, channel
        if blockette.type == STATION:
            station, channel = blockette, None
        elif blockette.type == CHANNEL:
            channel = ChannelHeader(blockette)
        elif channel is None:
            fault = blockette.fault or f"no blockette 52 names the channel of {blockette}"
            channel = ChannelHeader(Blockette(CHANNEL, blockette.offset, {}, fault))
        elif len(channel.parts) < MOST_BLOCKETTES:
            channel.parts.append(blockette)
        else:
            raise FormatError(f"{blockette}: an epoch has more than {MOST_BLOCKETTES:,} blockettes")
    if channel:
        yield station, channel
    elif station:
        fault = f"the file ends after {station}"
        yield station, ChannelHeader(Blockette(CHANNEL, station.offset, {}, fault))


class _SpelledUnitsReader(ResponseReader):
    """RESP spells out the units that a volume looks up in its dictionary."""

    def units(self, blockette: Blockette, field: str) -> Units:
        units: Units = blockette.fields.get(field, Units())
        return units


class _Reader:
    def __init__(self, network: str) -> None:
        self.channels: dict[StationEpoch, list[ChannelEpoch]] = {}
        self.problems: list[Problem] = []
        self._network = network
        self._responses = _SpelledUnitsReader(Dictionary(()))

    def read(self, station: Blockette | None, header: ChannelHeader) -> None:
        if station is None or station.fault or header.identifier.fault:
            fault = (station and station.fault) or header.identifier.fault
            fault = fault or f"no blockette 50 names the station of {header.identifier}"
            self._report(Code.UNREADABLE_METADATA, f"an epoch of RESP is left out: {fault}")
            return
        place = _station(station, self._network)
        if not place.network and place not in self.channels:
            message = f"station {place.station} ({station}) has no network code"
            self._report(Code.STATION_WITHOUT_NETWORK, message)
        epoch = blank_dashes(_epoch(place, header.identifier))
        response = self._response(header, epoch.codes)
        self.channels.setdefault(place, []).append(replace(epoch, response=response))

    def _response(self, header: ChannelHeader, codes: Codes) -> Response | None:
        if not header.parts:
            return None
        units = self._responses.units(header.identifier, "units_of_signal_response")
        response = self._responses.read(header.parts, units)
        if response.fault:
            message = f"{codes} has no response: {response.fault}"
            self._report(Code.UNREADABLE_CHANNEL, message, codes)
        elif not (response.sensitivity or response.polynomial):
            # Stage 0 comes last, and nothing else shows that an epoch is whole.
            message = f"{codes} ({header.identifier}) {CUT_SHORT}"
            self._report(Code.INCOMPLETE_RESPONSE, message, codes)
        return response

    def _report(self, code: Code, message: str, codes: Codes | None = None) -> None:
        self.problems.append(Problem(code, message, source_id=codes.source_id if codes else None))
        FINDINGS.check(len(self.problems))


def _station(identifier: Blockette, network: str) -> StationEpoch:
    fields = identifier.fields
    return StationEpoch(
        fields.get("network_code") or network,
        fields["station_call_letters"],
        latitude=fields.get("latitude"),
        longitude=fields.get("longitude"),
        elevation=fields.get("elevation"),
    )


def _epoch(station: StationEpoch, identifier: Blockette) -> ChannelEpoch:
    fields, end = identifier.fields, identifier.fields["end_date"]
    location = fields.get("location_identifier", "")
    return ChannelEpoch(
        Codes(station.network, station.station, location, fields["channel_identifier"]),
        fields["start_date"],
        None if end is None or end >= _NEVER else end,
        **position_and_rate(identifier),
    )
