"""SEED volumes: finding the control records among the others, and reading their headers."""

import re
from dataclasses import dataclass, field
from typing import Any

from ..problems import Code, Problem
from ..util import collector_paused
from .blockettes import HEAD_LENGTH, Blockette, Fields
from .headers import RECORD_HEAD_LENGTH, Header, HeaderReader, Tally
from .layouts import VOLUME_KINDS
from .limits import FINDINGS, HEADERS

_Bytes = bytes | bytearray

_RECORD_LENGTHS = tuple(1 << exponent for exponent in range(7, 21))
_USUAL_RECORD_LENGTH = 4096

_CONTROL_RECORD = re.compile(rb"[\d \0]{6}[VAST][ *]")
_VOLUME_START = re.compile(rb"[\d \0]{6}V \s*[0 ](?:05|08|10|11|12)[ \d]{4}")
# Stricter than _CONTROL_RECORD, because it is searched for among samples.
_NEXT_CONTROL_RECORD = re.compile(rb"[VAST](?<=\d{6}.)(?:\*[ -~]{8}| 0[0-7]\d[ \d]{3}\d)")
_DATA_OR_BLANK_RECORD = re.compile(rb"[\d \0]{6}(?:[DRQM][ \0*]|[\s\0]{8})")
_FILLER = re.compile(rb"[ \0\r\n]*")
_IDENTIFIER = re.compile(rb"[0 ](?:05|08|10)[ \d]{4}[ \d]\d\.\d([ \d]\d)")
_INDEX = re.compile(rb"\s*01[12]([ \d]{3}\d)")


@dataclass(slots=True)
class Volume:
    """The control headers of one logical volume, in the order in which they were written."""

    offset: int
    record_length: int
    blockettes: list[Blockette] = field(default_factory=list, repr=False)
    problems: list[Problem] = field(default_factory=list)

    @property
    def version(self) -> float | None:
        """The version of the format, such as 2.4."""
        version: float | None = self._identifier()[1].get("version_of_format")
        return version

    @property
    def kind(self) -> str:
        """`field`, `telemetry`, or a network volume that is `station` or `event` oriented."""
        kind = self._identifier()[0]
        if kind != "network":
            return kind
        flags = (b.fields.get("time_span_flag") for b in self.blockettes if b.type == 70)
        return "event" if "E" in flags else "station"

    def as_json(self) -> dict[str, Any]:
        """The volume as plain values."""
        return {
            "offset": self.offset,
            "kind": self.kind,
            "version": self.version,
            "record_length": self.record_length,
            "blockettes": [blockette.as_json() for blockette in self.blockettes],
            "problems": [{"code": str(p.code), "message": p.message} for p in self.problems],
        }

    def _identifier(self) -> tuple[str, Fields]:
        found = (
            (VOLUME_KINDS[b.type], b.fields) for b in self.blockettes if b.type in VOLUME_KINDS
        )
        return next(found, ("network", {}))


def is_volume(head: bytes) -> bool:
    """Whether these first bytes of a file (32 are enough) open a SEED volume."""
    return bool(_VOLUME_START.match(head))


@collector_paused()
def read_volumes(data: _Bytes) -> list[Volume]:
    """Read every volume's control headers, stepping over data and blank records.

    Bad input becomes `problems`, and only what passes a limit raises `LimitError`. Bytes without
    control records give no volume.
    """
    tally, volumes = Tally(), []
    for volume, headers in _find_volumes(data):
        for header in headers:
            reader = HeaderReader(data, header, tally)
            reader.read()
            volume.blockettes += reader.blockettes
            volume.problems += reader.problems
        volumes.append(volume)
    return volumes


def _find_volumes(data: _Bytes) -> list[tuple[Volume, list[Header]]]:
    found: list[tuple[Volume, list[Header]]] = []
    expected = header_count = finding_count = 0
    while (offset := _next_control_record(data, expected)) is not None:
        damage = _damage(data, expected, offset)
        if not found or _opens_volume(data, offset, found[-1][1][-1]):
            found.append((_open_volume(data, offset), []))
        volume, headers = found[-1]
        volume.problems += damage
        if damage or not headers or headers[-1].record_type != data[offset + 6]:
            headers.append(Header(data[offset + 6], volume.record_length, bool(damage)))
            HEADERS.check(header_count := header_count + 1)
            FINDINGS.check(finding_count := finding_count + len(damage))
        headers[-1].offsets.append(offset)
        expected = offset + volume.record_length
    if found:
        found[-1][0].problems += _damage(data, expected, len(data))
    return found


def _next_control_record(data: _Bytes, expected: int) -> int | None:
    if _CONTROL_RECORD.match(data, expected):
        return expected
    match = _NEXT_CONTROL_RECORD.search(data, expected + 6)
    return match.start() - 6 if match else None


def _damage(data: _Bytes, start: int, end: int) -> list[Problem]:
    """The problem with what lies between two control records, if that is not data or filler."""
    if end - start < RECORD_HEAD_LENGTH or _DATA_OR_BLANK_RECORD.match(data, start):
        return []
    if _FILLER.fullmatch(data, start, end):
        return []
    found = data[start : start + RECORD_HEAD_LENGTH].decode("latin-1")
    message = f"{found!r} at byte {start} does not start a record; {end - start} bytes are not read"
    return [Problem(Code.MALFORMED_CONTROL_HEADER, message, start, end - start)]


def _opens_volume(data: _Bytes, offset: int, previous: Header) -> bool:
    """A volume header may take several records, and its indexes may come before its identifier."""
    if data[offset + 6 : offset + RECORD_HEAD_LENGTH] != b"V ":
        return False
    if _declared_length(data, offset) is not None:
        return previous.record_type != ord("V") or bool(_declared_length(data, previous.offsets[0]))
    return previous.record_type != ord("V") and data.startswith(b"000001", offset)


def _open_volume(data: _Bytes, offset: int) -> Volume:
    declared = _declared_length(data, offset)
    volume = Volume(offset, _record_length(data, offset, declared))
    if declared not in (None, volume.record_length):
        message = (
            f"the volume at byte {offset} declares records of {declared} bytes (field 4 of its "
            f"identifier), but they are {volume.record_length} bytes apart"
        )
        volume.problems.append(Problem(Code.WRONG_VOLUME_RECORD_LENGTH, message, offset))
    return volume


def _declared_length(data: _Bytes, offset: int) -> int | None:
    position = offset + RECORD_HEAD_LENGTH
    while (index := _INDEX.match(data, position)) and index[1].strip().isdigit():
        position = index.end() + max(int(index[1]) - HEAD_LENGTH, 0)
    identifier = _IDENTIFIER.match(data[position : position + 32].lstrip(b"\r\n"))
    return 1 << int(identifier[1]) if identifier else None


def _record_length(data: _Bytes, offset: int, declared: int | None) -> int:
    """The declared length, unless the next control record proves it wrong."""
    usable = declared if declared and declared in _RECORD_LENGTHS else _USUAL_RECORD_LENGTH
    for length in _RECORD_LENGTHS:
        following = data[offset + length : offset + length + RECORD_HEAD_LENGTH]
        is_second = data.startswith(b"000001", offset) and following.startswith(b"000002")
        if _CONTROL_RECORD.match(following) and (is_second or length <= usable):
            return length
    return usable
