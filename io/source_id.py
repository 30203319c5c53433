"""FDSN source identifiers, and the four SEED codes that they stand for."""

from collections.abc import Iterable
from typing import NamedTuple

_PREFIX = "FDSN:"

#: The quality letter of miniSEED 2 that each publication version stands for.
QUALITIES = {1: "R", 2: "D", 3: "Q", 4: "M"}


def join_source_id(parts: Iterable[str]) -> str:
    """An identifier from its six parts. An underscore inside a part is written `%5F`."""
    return _PREFIX + "_".join(part.strip().replace("_", "%5F") for part in parts)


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
