"""What StationXML says of who may have the waveforms: each element's `restrictedStatus`.

The tags are found by a pattern, not by a parser. So a `closed` counts even in a document, or on a
channel, that the reader refuses, and no time is spent on the responses.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from enum import StrEnum
from html import unescape
from typing import NamedTuple

from ..errors import FormatError
from ..source_id import DASHES
from .encoding import is_stationxml, to_utf8
from .nodes import time_if_readable

_ROOT = re.compile(rb"<((?:[\w.-]+:)?)FDSNStationXML[\s>/]")
_ATTRIBUTE = re.compile(r"""([\w.:-]+)\s*=\s*(["'])(.*?)\2""", re.DOTALL)
_TAG = (
    rb"<(?:!--.*?-->|!\[CDATA\[.*?]]>"
    rb"""|%s(Network|Station|Channel)\s((?:[^<>"']|"[^<"]*"|'[^<']*')*+))"""
)
_DEPTHS = {b"Network": 0, b"Station": 1, b"Channel": 2}


class Access(StrEnum):
    """The values of `restrictedStatus`."""

    OPEN = "open"
    PARTIAL = "partial"
    CLOSED = "closed"


class Statement(NamedTuple):
    """The access to one network, station or channel during one of its epochs."""

    #: One code for a network, two for a station and four for a channel, in capitals.
    codes: tuple[str, ...]
    start: int | None
    end: int | None
    #: Whatever lies in a closed element is closed. Otherwise it is the element's own status, or
    #: open if it has none and lies in an open one.
    access: Access | None


class AccessStatements(NamedTuple):
    """All that one file says of access."""

    statements: tuple[Statement, ...] = ()
    #: Whether the file is well-formed XML. One that is not may close data, but cannot open any.
    is_sound: bool = True
    #: Whether its end is missing, and with that perhaps some statements.
    breaks_off: bool = False


def read_access(data: bytes) -> AccessStatements:
    """The statements of a metadata file. Only StationXML has any."""
    if not is_stationxml(data):
        return AccessStatements()
    with suppress(FormatError):  # In an unknown encoding, the tags are most likely ASCII.
        data = to_utf8(data)[0]
    prefix = root[1] if (root := _ROOT.search(data)) else b""
    is_sound = _is_well_formed(data)
    breaks_off = not is_sound and b"</%sFDSNStationXML" % prefix not in data
    return AccessStatements(tuple(_statements(data, prefix)), is_sound, breaks_off)


def _statements(document: bytes, prefix: bytes) -> Iterator[Statement]:
    around: list[Statement] = []
    for tag in re.finditer(_TAG % re.escape(prefix), document, re.DOTALL):
        if tag[1] and (depth := _DEPTHS[tag[1]]) <= len(around):
            del around[depth:]
            around.append(_statement(_attributes(tag[2]), around[-1] if around else None))
            yield around[-1]


def _attributes(text: bytes) -> dict[str, str]:
    found = _ATTRIBUTE.findall(text.decode(errors="replace"))
    return {name: unescape(value).strip() for name, _, value in found}


def _statement(attributes: dict[str, str], parent: Statement | None) -> Statement:
    codes = parent.codes if parent else ()
    if len(codes) == 2:
        location = attributes.get("locationCode", "").upper()
        codes += ("" if location in DASHES else location,)
    word, inherited = attributes.get("restrictedStatus", ""), parent.access if parent else None
    access = _access(word.lower(), inherited)
    return Statement(
        (*codes, attributes.get("code", "").upper()), *_dates(attributes, access), access
    )


def _dates(attributes: dict[str, str], access: Access | None) -> tuple[int | None, int | None]:
    """With a date that cannot be read, a closed epoch is open-ended and any other is empty."""
    texts = [attributes.get(name, "") for name in ("startDate", "endDate")]
    start, end = map(time_if_readable, texts)
    is_unreadable = (texts[0] and start is None) or (texts[1] and end is None)
    return (0, 0) if is_unreadable and access is not Access.CLOSED else (start, end)


def _access(word: str, inherited: Access | None) -> Access | None:
    """A word that the schema does not know, such as `restricted`, is taken for `closed`."""
    if inherited is Access.CLOSED or word not in ("", Access.OPEN, Access.PARTIAL):
        return Access.CLOSED
    if word:
        return Access(word)
    return inherited if inherited is Access.OPEN else None


class _Discarding:
    """A parser's target that builds no tree."""

    def close(self) -> None:
        """The one method that a target must have."""


def _is_well_formed(document: bytes) -> bool:
    from lxml import etree

    parser = etree.XMLParser(
        target=_Discarding(), encoding="utf-8", resolve_entities=False, no_network=True
    )
    try:
        etree.fromstring(document, parser)
    except etree.XMLSyntaxError:
        return False
    return True
