"""A source id as the twelve bytes of codes in a miniSEED 2 header."""

from functools import lru_cache
from urllib.parse import unquote_to_bytes

from ..miniseed.codes import from_codes
from ..source_id import without_dashes

#: In the order of a source id: network, station, location, band, source and subsource.
_WIDTHS = (2, 5, 2, 1, 1, 1)


@lru_cache(maxsize=1 << 16)
def header_codes(source_id: str) -> bytes | None:
    """The codes that are read back as this source id, or None if there are none."""
    source_id = without_dashes(source_id)
    parts = source_id.removeprefix("FDSN:").split("_")
    if len(parts) != len(_WIDTHS):
        return None
    for spell in (str.encode, unquote_to_bytes):
        network, *others = map(bytes.ljust, map(spell, parts), _WIDTHS)
        field = b"".join([*others, network])
        if len(field) == sum(_WIDTHS) and from_codes(field).source_id == source_id:
            return field
    return None


def why_unfit(source_id: str) -> str | None:
    """A sentence that says why a channel cannot be written as miniSEED 2, or None if it can."""
    if header_codes(source_id) is not None:
        return None
    return (
        f"{source_id} does not fit miniSEED 2, whose network, station, location and channel "
        "have at most 2, 5, 2 and 3 ASCII characters. Give it other codes with --rename."
    )
