"""The limits on what one file of metadata may hold, so that parsing it takes bounded memory.

Those that grow with the file lie several times above the densest real metadata. So they let
through a real file of any size, and stop one that swells after a few megabytes.
"""

from typing import NamedTuple

from ..errors import FormatError


class LimitError(FormatError):
    """Metadata pass one of the limits."""


class Limit(NamedTuple):
    """So many of something, and `per_kib` more for each KiB of the file that has been read."""

    subject: str
    most: int
    per_kib: int = 0

    def check(self, count: int, size: int = 0) -> None:
        """Raise `LimitError` if `count` is too many for the first `size` bytes of a file."""
        if count > (allowed := self.most + self.per_kib * size // 1024):
            place = f" in its first {size:,} bytes" if self.per_kib else ""
            raise LimitError(
                f"more than {allowed:,} {self.subject}{place}, which is the limit; "
                "give these metadata in several smaller files, with --metadata"
            )


FILE_BYTES = Limit("bytes of metadata", 2 << 30)
HEADER_BYTES = Limit("bytes of control headers", 256 << 20)
FINDINGS = Limit("faults", 100_000)
EPOCHS = Limit("station and channel epochs", 50_000, 6)

#: A header is a run of control records of one type.
HEADERS = Limit("separate control headers", 200_000)
BLOCKETTES = Limit("blockettes", 200_000, 40)
#: Identical blockettes are parsed once, and count once.
VALUES = Limit("values in distinct blockettes", 1_000_000, 160)
#: An entry of the dictionary counts each time, as the tables and StationXML spell it out each time.
CITED_VALUES = Limit("values cited from the dictionary", 4_000_000, 8192)

XML_NODES = Limit("elements and attributes", 200_000, 100)
#: Channels and stations are dropped once they are read. The rest of the document stays.
XML_HELD = Limit("bytes of XML in one channel, or outside the channels", 16 << 20)

RESP_LINES = Limit("lines in distinct blockettes", 500_000, 32)
