"""FDSN source identifiers, and the four SEED codes that they stand for."""

from collections.abc import Iterable
from typing import NamedTuple

_PREFIX = "FDSN:"
#: How an identifier begins that names no network.
NO_NETWORK = f"{_PREFIX}_"

#: What some writers store for a blank location. FDSN source identifiers do not allow it.
DASHES = ("--", "-")

#: The quality letter of miniSEED 2 that each publication version stands for.
QUALITIES = {1: "R", 2: "D", 3: "Q", 4: "M"}
VERSION_OF_QUALITY = {letter: version for version, letter in QUALITIES.items()}


def join_source_id(parts: Iterable[str]) -> str:
    """An identifier from its six parts. An underscore inside a part is written `%5F`."""
    return _PREFIX + "_".join(part.strip().replace("_", "%5F") for part in parts)


def without_dashes(source_id: str) -> str:
    """The identifier with a blank location, if its location is written as dashes."""
    if "-_" not in source_id:
        return source_id
    codes = Codes.from_source_id(source_id)
    return _with_location(source_id, "") if codes.location in DASHES else source_id


def spellings(source_id: str) -> list[str]:
    """An identifier without dashes, and those that an older archive may have in its place."""
    codes = Codes.from_source_id(source_id)
    is_blank = any(codes) and not codes.location
    return [source_id, *(_with_location(source_id, each) for each in DASHES if is_blank)]


def _with_location(source_id: str, location: str) -> str:
    """An FDSN identifier with another location, and every other character as it was."""
    network, station, _, channel = source_id.split("_", 3)
    return "_".join((network, station, location, channel))


class Codes(NamedTuple):
    """Network, station, location and channel, without their padding."""

    network: str
    station: str
    location: str
    channel: str

    @classmethod
    def from_source_id(cls, source_id: str) -> "Codes":
        """Split an identifier. One that is not the FDSN's gives four empty codes."""
        parts = source_id.removeprefix(_PREFIX).split("_")
        if not source_id.startswith(_PREFIX) or len(parts) != 6:
            return cls("", "", "", "")
        letters = parts[3:]
        if any(len(letter) > 1 for letter in letters):
            return cls(parts[0], parts[1], parts[2], "_".join(letters))
        return cls(parts[0], parts[1], parts[2], "".join(c or " " for c in letters).rstrip())

    @property
    def source_id(self) -> str:
        """`FDSN:NET_STA_LOC_B_S_SS`."""
        extended = len(self.channel) > 3 and self.channel.count("_") == 2
        letters = self.channel.split("_") if extended else self._letters()
        return join_source_id((self.network, self.station, self.location, *letters))

    def _letters(self) -> list[str]:
        return [self.channel[:1], self.channel[1:2], self.channel[2:]]

    def __str__(self) -> str:
        return ".".join(self)
