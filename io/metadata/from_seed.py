"""The control headers of SEED volumes, as the metadata model."""

from collections.abc import Iterable
from typing import Any

from ..problems import Code, Problem
from ..seed.blockettes import Blockette
from ..seed.fields import with_blank_location
from ..seed.outline import (
    ABBREVIATIONS,
    COMMENTS,
    UNITS,
    ChannelHeader,
    Dictionary,
    StationHeader,
    StationTally,
    dictionaries,
    station_headers,
)
from ..seed.volume import Volume, read_volumes
from ..source_id import Codes
from .model import ChannelEpoch, Comment, Equipment, Metadata, Response, StationEpoch, blank_dashes
from .seed_stages import ResponseReader

_CHANNEL_COMMENT = 59


def read_seed_metadata(data: bytes, network: str | None = None) -> Metadata:
    """Read a dataless or full volume, or several. `network` is for stations that name none.

    Epochs are as written: `epochs.resolve_epochs` applies the rules between them.
    """
    return metadata_from_volumes(read_volumes(data), network)


def metadata_from_volumes(volumes: Iterable[Volume], network: str | None = None) -> Metadata:
    """The same from parsed volumes, whose own problems are among the result's."""
    stations: list[StationEpoch] = []
    problems: list[Problem] = []
    tally = StationTally()
    for volume, dictionary in dictionaries(volumes):
        problems += volume.problems
        reader = _StationReader(dictionary, network or "", problems)
        for header in station_headers(volume, dictionary):
            tally.add(header, dictionary)
            if reader.revision != dictionary.revision:
                reader = _StationReader(dictionary, network or "", problems)
            if station := reader.read(header):
                stations.append(station)
    return Metadata(tuple(stations), tuple(problems))


class _StationReader:
    """Reads stations under one revision of a dictionary, and adds to `problems`."""

    def __init__(self, dictionary: Dictionary, network: str, problems: list[Problem]) -> None:
        self.revision = dictionary.revision
        self._dictionary = dictionary
        self._network = network
        self._problems = problems
        self._responses = ResponseReader(dictionary)
        self._shared_comments: dict[int, Comment] = {}
        self._reported: set[tuple[int, int]] = set()

    def read(self, header: StationHeader) -> StationEpoch | None:
        identifier, fields = header.identifier, header.identifier.fields
        if not header.is_readable:
            message = f"{len(header.channels)} channels have no known station: {identifier.fault}"
            if header.channels:
                self._report(Code.UNREADABLE_CHANNEL, message, identifier)
            return None
        network, name = fields["network_code"] or self._network, fields["station_call_letters"]
        if not network:
            message = f"station {name} ({identifier}) has no network code"
            self._report(Code.STATION_WITHOUT_NETWORK, message, identifier)
        channels = (self._channel(header, channel) for channel in header.channels)
        return StationEpoch(
            network=network,
            station=name,
            start=fields.get("start_date"),
            end=fields.get("end_date"),
            latitude=fields.get("latitude"),
            longitude=fields.get("longitude"),
            elevation=fields.get("elevation"),
            site=fields.get("site_name", ""),
            network_description=self._abbreviation(identifier, "network_identifier_code"),
            comments=self._comments(header.comments),
            channels=tuple(channel for channel in channels if channel),
            is_update=fields["update_flag"] == "U",
        )

    def _channel(self, station: StationHeader, header: ChannelHeader) -> ChannelEpoch | None:
        identifier, fields = header.identifier, header.identifier.fields
        if not header.is_readable:
            name = station.identifier.fields["station_call_letters"]
            channel = fields.get("channel_identifier", "")
            message = f"channel {channel} of station {name} is left out: {identifier.fault}"
            self._report(Code.UNREADABLE_CHANNEL, message, identifier)
            return None
        codes = station.codes(header, self._network)
        calibration_units = self._responses.units(identifier, "units_of_calibration_input")
        epoch = ChannelEpoch(
            codes=codes,
            start=fields["start_date"],
            end=fields["end_date"],
            **position_and_rate(identifier),
            response=self._response(header, with_blank_location(codes)),
            clock_drift=fields.get("max_clock_drift"),
            flags=fields.get("channel_flags", ""),
            description=fields.get("optional_comment", ""),
            calibration_units=calibration_units,
            sensor=Equipment(self._abbreviation(identifier, "instrument_identifier")),
            comments=self._comments([p for p in header.parts if p.type == _CHANNEL_COMMENT]),
            is_update=fields.get("update_flag") == "U",
        )
        return blank_dashes(epoch)

    def _response(self, header: ChannelHeader, codes: Codes) -> Response | None:
        parts = [part for part in header.parts if part.type != _CHANNEL_COMMENT]
        units = self._responses.units(header.identifier, "units_of_signal_response")
        response = self._responses.read(parts, units) if parts else None
        while self._responses.undefined_units:
            code, blockette = self._responses.undefined_units.popitem()
            self._undefined(blockette, UNITS, code)
        if response and response.fault:
            message = f"{codes} has no response: {response.fault}"
            offset = header.identifier.offset
            self._problems.append(
                Problem(Code.UNREADABLE_CHANNEL, message, offset, source_id=codes.source_id)
            )
        return response

    def _comments(self, blockettes: list[Blockette]) -> tuple[Comment, ...]:
        return tuple([self._comment(b) for b in blockettes if "comment_code_key" in b.fields])

    def _comment(self, blockette: Blockette) -> Comment:
        key = id(blockette.fields)
        if key not in self._shared_comments:
            self._shared_comments[key] = Comment(
                self._look_up(blockette, "comment_code_key", COMMENTS, "description_of_comment"),
                blockette.fields.get("beginning_effective_time"),
                blockette.fields.get("end_effective_time"),
            )
        return self._shared_comments[key]

    def _abbreviation(self, blockette: Blockette, field: str) -> str:
        return self._look_up(blockette, field, ABBREVIATIONS, "abbreviation_description")

    def _look_up(self, blockette: Blockette, field: str, dictionary: int, wanted: str) -> str:
        code = blockette.fields.get(field)
        entry = self._dictionary.fields(dictionary, code)
        if code and not entry:
            self._undefined(blockette, dictionary, code)
        text: str = entry.get(wanted, "")
        return text

    def _undefined(self, blockette: Blockette, dictionary: int, code: int) -> None:
        if (dictionary, code) not in self._reported:
            self._reported.add((dictionary, code))
            message = f"{blockette} cites code {code}, which no blockette {dictionary} defines"
            self._report(Code.UNDEFINED_LOOKUP_CODE, message, blockette)

    def _report(self, code: Code, message: str, blockette: Blockette) -> None:
        self._problems.append(Problem(code, message, blockette.offset))


def position_and_rate(identifier: Blockette) -> dict[str, Any]:
    """Those fields of `ChannelEpoch` that a blockette 52 gives as plain numbers, or as None."""
    same = ("latitude", "longitude", "elevation", "azimuth", "dip", "sample_rate")
    fields = identifier.fields
    return {name: fields.get(name) for name in same} | {"depth": fields.get("local_depth")}
