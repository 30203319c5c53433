"""The source id of a record, from the bytes of its header."""

import re
from functools import lru_cache
from typing import NamedTuple

from ..source_id import join_source_id, without_dashes
from .records import Bytes, Kind

_ORDINARY = re.compile(rb"[A-Za-z0-9-]*")
_UNSAFE = re.compile(rb"[^\x21-\x7e]")
# Network, station, location, band, source and subsource, among the header's twelve bytes.
_PARTS = ((10, 12), (0, 5), (5, 7), (7, 8), (8, 9), (9, 10))
_RECORD2 = Kind.RECORD2.value


class Identity(NamedTuple):
    """A source id, and the header's own bytes if the id does not simply spell them."""

    source_id: str
    unusual: bytes | None = None
    #: Whether the header's location is dashes, where the id's is blank.
    has_dashes: bool = False


def identify(buffer: Bytes, offset: int, kind: int) -> Identity:
    """The identity of the record at `offset`.

    A miniSEED 3 record keeps a location of dashes here, since it may be an archive's own, which the
    index and the day files know by that name. `Batch.without_dashes` is for those of sources.
    """
    if kind == _RECORD2:
        return from_codes(buffer[offset + 8 : offset + 20].tobytes())
    start = offset + 40
    return _from_source_id(buffer[start : start + int(buffer[offset + 33])].tobytes())


@lru_cache(maxsize=1 << 16)
def from_codes(field: bytes) -> Identity:
    """The identity that the twelve bytes of codes in a miniSEED 2 header stand for."""
    blanked = field.replace(b"\0", b" ")
    parts = [blanked[start:stop].strip(b" ") for start, stop in _PARTS]
    source_id = join_source_id(_escape(part.replace(b" ", b"")) for part in parts)
    if (blank := without_dashes(source_id)) != source_id:
        return Identity(blank, field, has_dashes=True)
    return Identity(source_id, None if all(map(_ORDINARY.fullmatch, parts)) else field)


@lru_cache(maxsize=1 << 16)
def _from_source_id(field: bytes) -> Identity:
    try:
        return Identity(field.decode())
    except UnicodeDecodeError:
        return Identity(_escape(field)[:255], field)


def _escape(code: bytes) -> str:
    return _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], code).decode()
