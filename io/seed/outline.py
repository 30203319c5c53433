"""The structure that a volume's order of blockettes implies: dictionaries, stations, channels."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..source_id import Codes
from .blockettes import Blockette, Fields, value_count
from .headers import LOST, STATION
from .limits import CITED_VALUES, EPOCHS
from .volume import Volume

FORMATS, COMMENTS, SOURCES, ABBREVIATIONS, UNITS, RESPONSES = 30, 31, 32, 33, 34, 41

#: The dictionary that each blockette adds to, and the field that holds its lookup code.
_ENTRIES = {
    30: (FORMATS, "data_format_identifier_code"),
    31: (COMMENTS, "comment_code_key"),
    32: (SOURCES, "source_lookup_code"),
    33: (ABBREVIATIONS, "abbreviation_lookup_code"),
    34: (UNITS, "unit_lookup_code"),
    **dict.fromkeys(range(41, 50), (RESPONSES, "response_lookup_key")),
}
_EPOCH_FIELDS = frozenset({"channel_identifier", "start_date", "end_date"})
_CONTINUED_ENTRIES = frozenset({41, 44, 45})
_REFERENCE = 60
#: The field of each entry that holds text for the epochs which cite it.
_TEXTS = {
    31: ("description_of_comment",),
    33: ("abbreviation_description",),
    34: ("unit_name", "unit_description"),
}
_CHARACTERS_IN_A_VALUE = 16
_CHANNEL_PARTS = frozenset({LOST, *range(53, 63)})


class Dictionary:
    """A volume's lookup codes. Where a repeated header redefines one, it does so from there on."""

    def __init__(self, blockettes: Iterable[Blockette]) -> None:
        #: Rises whenever a code changes its meaning, and so tells when cached lookups are stale.
        self.revision = 0
        #: The characters of the longest comment, abbreviation or unit.
        self.longest_text = 0
        self._entries: dict[tuple[int, int | None], list[Blockette]] = {}
        self._by_offset: dict[int, list[Blockette]] = {}
        previous: list[Blockette] = []
        for blockette in blockettes:
            if blockette.type not in _ENTRIES:
                previous = []
            elif previous and _continues(previous[-1], blockette):
                previous.append(blockette)
            else:
                previous = self._by_offset[blockette.offset] = [blockette]
                self._entries.setdefault(_key(blockette), previous)
                texts = (blockette.fields.get(name, "") for name in _TEXTS.get(blockette.type, ()))
                self.longest_text = max(self.longest_text, sum(map(len, texts)))

    def __bool__(self) -> bool:
        return bool(self._entries)

    def reach(self, blockette: Blockette) -> None:
        """Put in force the definition that starts with this blockette."""
        entry = self._by_offset.get(blockette.offset)
        # The mark of something lost has the offset of the broken entry that hides it.
        if entry and entry[0] is blockette and self._entries[_key(blockette)] is not entry:
            self._entries[_key(blockette)] = entry
            self.revision += 1

    def parts(self, dictionary: int, code: int | None) -> list[Blockette]:
        """The blockettes that define a code: none, one, or several for a long response."""
        return self._entries.get((dictionary, code), [])

    def fields(self, dictionary: int, code: int | None) -> Fields:
        """The readable fields of a code's definition, if it has one."""
        parts = self.parts(dictionary, code)
        return parts[0].fields if parts else {}


@dataclass(slots=True)
class ChannelHeader:
    """A blockette 52, with the responses and comments that follow it."""

    identifier: Blockette
    parts: list[Blockette] = field(default_factory=list)

    @property
    def is_readable(self) -> bool:
        """Whether it is known which channel and which time this is about."""
        return not self.identifier.fault or self.identifier.fields.keys() >= _EPOCH_FIELDS


@dataclass(slots=True)
class StationHeader:
    """A blockette 50, with its comments and channels."""

    identifier: Blockette
    comments: list[Blockette] = field(default_factory=list)
    channels: list[ChannelHeader] = field(default_factory=list)

    @property
    def is_readable(self) -> bool:
        """Whether it is known which station this is about."""
        return "network_code" in self.identifier.fields

    def codes(self, channel: ChannelHeader, default_network: str = "") -> Codes:
        """The codes of one of the station's readable channels."""
        return Codes(
            self.identifier.fields["network_code"] or default_network,
            self.identifier.fields["station_call_letters"],
            channel.identifier.fields["location_identifier"],
            channel.identifier.fields["channel_identifier"],
        )


class StationTally:
    """Holds a file's stations to the limits, before what they cite is spelled out."""

    def __init__(self) -> None:
        self._epochs = self._cited = 0
        #: By the offset of an entry of the dictionary.
        self._entry_values: dict[int, int] = {}

    def add(self, station: StationHeader, dictionary: Dictionary) -> None:
        """Count the next station. Raises `LimitError`."""
        parts = [part for channel in station.channels for part in channel.parts]
        epochs = 1 + len(station.channels)
        citing = epochs + len(station.comments) + len(parts)
        self._epochs += epochs
        self._cited += citing * (dictionary.longest_text // _CHARACTERS_IN_A_VALUE)
        for reference in (part for part in parts if part.type == _REFERENCE):
            stages = reference.fields.get("response_lookup_key", ())
            entries = (dictionary.parts(RESPONSES, key) for keys in stages for key in keys or ())
            self._cited += sum(self._values_of(entry) for entry in entries if entry)
        size = (station.channels[-1] if station.channels else station).identifier.offset
        EPOCHS.check(self._epochs, size)
        CITED_VALUES.check(self._cited, size)

    def _values_of(self, entry: list[Blockette]) -> int:
        if (offset := entry[0].offset) not in self._entry_values:
            self._entry_values[offset] = sum(value_count(part.fields) for part in entry)
        return self._entry_values[offset]


def dictionaries(volumes: Iterable[Volume]) -> Iterator[tuple[Volume, Dictionary]]:
    """Each volume with its own codes. A field or telemetry sub-volume need not repeat them."""
    dictionary = Dictionary(())
    for volume in volumes:
        own = Dictionary(volume.blockettes)
        if own or volume.kind not in ("field", "telemetry"):
            dictionary = own
        yield volume, dictionary


def station_headers(volume: Volume, dictionary: Dictionary) -> Iterator[StationHeader]:
    """The volume's stations. As each is given, `dictionary` holds the codes in force for it."""
    station: StationHeader | None = None
    pending: list[Blockette] = []
    for blockette in volume.blockettes:
        if blockette.type in _CHANNEL_PARTS:
            if station and station.channels:
                station.channels[-1].parts.append(blockette)
        elif blockette.type in _ENTRIES:
            pending.append(blockette)
        elif blockette.type == STATION or (blockette.type == 52 and (pending or not station)):
            if station:
                yield station
            for entry in pending:
                dictionary.reach(entry)
            pending = []
            station = _next_station(station, blockette)
        elif station and blockette.type == 52:
            station.channels.append(ChannelHeader(blockette))
        elif station and blockette.type == 51:
            station.comments.append(blockette)
    if station:
        yield station


def _next_station(previous: StationHeader | None, blockette: Blockette) -> StationHeader:
    if blockette.type == STATION:
        return StationHeader(blockette)
    missing = Blockette(STATION, blockette.offset, {}, f"no blockette 50 comes before {blockette}")
    identifier = previous.identifier if previous else missing
    return StationHeader(identifier, channels=[ChannelHeader(blockette)])


def _key(blockette: Blockette) -> tuple[int, int | None]:
    dictionary, name = _ENTRIES[blockette.type]
    return dictionary, blockette.fields.get(name)


def _continues(previous: Blockette, blockette: Blockette) -> bool:
    same_entry = previous.type == blockette.type and _key(previous) == _key(blockette)
    return same_entry and blockette.type in _CONTINUED_ENTRIES
