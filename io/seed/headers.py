"""Cutting the records of one control header into blockettes (SEED manual, chapter 3)."""

import io
import re
from array import array
from bisect import bisect_left
from collections.abc import MutableSequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

from ..problems import Code, Problem
from .blockettes import HEAD_LENGTH, Blockette, Content, Fault, read_content, value_count
from .layouts import BLOCKETTE_TYPES
from .limits import BLOCKETTES, FINDINGS, VALUES

#: The bytes of sequence number, record type and continuation code that start a control record.
RECORD_HEAD_LENGTH = 8

#: The type given to bytes that are no blockette, so that readers see where something is missing.
LOST = 0
STATION = 50

_LENGTH = rb"(?:\d{4}| \d{3}|  \d\d|   \d|\d{3} |\d\d  )"
_HEAD = re.compile(rb"(\d{3}| [1-7]\d)(" + _LENGTH + rb")")
_KNOWN_HEAD = re.compile(rb"(%b)(%b)" % (b"|".join(b"%03d" % n for n in BLOCKETTE_TYPES), _LENGTH))
_PADDING = re.compile(rb"[\s\0]*")


# A named tuple's own constructor is written in Python, and takes twice as long.
_new_blockette = partial(tuple.__new__, Blockette)


@lru_cache(maxsize=4096)
def _known_head(head: bytes) -> tuple[int, int]:
    match = _KNOWN_HEAD.match(head)
    return (int(match[1]), int(match[2])) if match else (LOST, 0)


@dataclass(slots=True)
class Header:
    """Consecutive control records of one type, by their offsets in the source."""

    record_type: int
    record_length: int
    follows_damage: bool = False
    offsets: MutableSequence[int] = field(default_factory=partial(array, "q"))


@dataclass(slots=True)
class Tally:
    """What the headers of one file have come to so far, to be held to the limits."""

    #: By a blockette's bytes, so that identical ones are parsed once and shared.
    contents: dict[bytes, Content] = field(default_factory=dict)
    values: int = 0
    blockettes: int = 0
    findings: int = 0

    def parse(self, kind: int, raw: bytes) -> Content:
        """Read a blockette that is not among the `contents` yet."""
        content = self.contents[raw] = read_content(kind, raw)
        self.values += value_count(content.fields)
        return content


class HeaderReader:
    """Reads a header's blockettes, and adds them to the file's `tally`."""

    def __init__(self, data: bytes | bytearray, header: Header, tally: Tally) -> None:
        self.blockettes: list[Blockette] = []
        self.problems: list[Problem] = []
        self._header = header
        self._tally = tally
        self._room = header.record_length - RECORD_HEAD_LENGTH
        self._fresh_starts, body = array("q"), io.BytesIO()
        for index, offset in enumerate(header.offsets):
            body.write(data[offset + RECORD_HEAD_LENGTH : offset + header.record_length])
            if data[offset + RECORD_HEAD_LENGTH - 1] != ord("*"):
                self._fresh_starts.append(index * self._room)
        self._body = body.getvalue()

    def read(self) -> None:
        """Fill `blockettes` and `problems`. Raises `LimitError`."""
        if self._header.follows_damage and 0 not in self._fresh_starts[:1]:
            self._mark_lost(0, "the record before it is damaged", may_hide_station=True)
        position = 0
        while (position := self._read_sound_run(position)) < len(self._body):
            self._check_limits(self._offset(position))
            left = self._room - position % self._room
            head = _HEAD.match(self._body, position)
            if left < HEAD_LENGTH and self._is_pad(position, left):
                position += left
            elif head and (length := int(head[2])) >= HEAD_LENGTH:
                position = self._read_blockette(int(head[1]), position, length)
            else:
                position = self._skip(position, left)
        self._check_limits(self._header.offsets[-1] + self._header.record_length)
        self._tally.blockettes += len(self.blockettes)
        self._tally.findings += len(self.problems)

    def _check_limits(self, size: int) -> None:
        FINDINGS.check(self._tally.findings + len(self.problems))
        BLOCKETTES.check(self._tally.blockettes + len(self.blockettes), size)
        VALUES.check(self._tally.values, size)

    def _read_sound_run(self, position: int) -> int:
        """The hot loop: take a record's blockettes for as long as nothing is odd about them."""
        if position >= len(self._body):
            return position
        body, seen, append = self._body, self._tally.contents, self.blockettes.append
        shift = self._offset(position) - position
        last = position - position % self._room + self._room - HEAD_LENGTH
        while position <= last:
            kind, length = _known_head(body[position : position + HEAD_LENGTH])
            if length < HEAD_LENGTH:
                break
            raw = body[position : position + length]
            fields, used, fault = seen.get(raw) or self._tally.parse(kind, raw)
            if fault or used != length:
                break
            append(_new_blockette((kind, position + shift, fields, None)))
            position += length
        return position

    def _is_pad(self, position: int, left: int) -> bool:
        """Whether a record's last few bytes are filler, and not a head that a writer split."""
        if not _KNOWN_HEAD.match(self._body, position):
            return True
        return left < 3 and bool(_KNOWN_HEAD.match(self._body, position + left))

    def _read_blockette(self, kind: int, position: int, length: int) -> int:
        raw = self._body[position : position + length]
        content = self._tally.contents.get(raw) or self._tally.parse(kind, raw)
        end = position + length
        if kind not in BLOCKETTE_TYPES:
            return self._keep_unknown(kind, position, end, content)
        if content.fault:
            self._keep_malformed(kind, position, content, content.fault)
            return end if self._is_boundary(end) else self._resume(position)
        self.blockettes.append(Blockette(kind, self._offset(position), content.fields))
        if content.length < length and self._is_boundary(position + content.length):
            return position + content.length  # The length overstates it: keep what follows.
        return end

    def _keep_unknown(self, kind: int, position: int, end: int, content: Content) -> int:
        if (
            kind == LOST
            or not self._is_boundary(end)
            or self._crosses_fresh_start(position + 1, end)
        ):
            return self._skip_garbage(position)
        blockette = Blockette(kind, self._offset(position), content.fields)
        self.blockettes.append(blockette)
        message = f"{blockette} is of a type that SEED 2.4 does not define"
        self.problems.append(Problem(Code.UNKNOWN_CONTROL_BLOCKETTE, message, blockette.offset))
        return end

    def _keep_malformed(self, kind: int, position: int, content: Content, fault: Fault) -> None:
        offset = self._offset(position)
        place = self._offset(min(position + fault.position, len(self._body) - 1))
        message = f"blockette {kind} at byte {offset}: {fault.cause} (byte {place})"
        self.blockettes.append(Blockette(kind, offset, content.fields, message))
        self.problems.append(Problem(Code.MALFORMED_CONTROL_HEADER, message, offset))

    def _skip(self, position: int, left: int) -> int:
        end = self._after_padding(position, position + left)
        if end > position:
            return end
        if len(self._body) - position < 3:  # A stray byte at the end of the file.
            return len(self._body)
        return self._skip_garbage(position)

    def _skip_garbage(self, position: int) -> int:
        end = self._next_sound_blockette(position + 1)
        found = self._body[position : position + HEAD_LENGTH].decode("latin-1")
        cause = f"{found!r} is not a blockette's type and length (fields 1 and 2)"
        message = self._mark_lost(position, cause, self._crosses_fresh_start(position, end))
        offset = self._offset(position)
        length = self._offset(end - 1) + 1 - offset
        self.problems.append(Problem(Code.MALFORMED_CONTROL_HEADER, message, offset, length))
        return end

    def _resume(self, position: int) -> int:
        """Go on after a malformed blockette whose length cannot be trusted either."""
        end = self._next_sound_blockette(position + HEAD_LENGTH)
        if self._crosses_fresh_start(position + 1, end):
            self._mark_lost(position, "the end of the blockette is unknown", may_hide_station=True)
        return end

    def _mark_lost(self, position: int, cause: str, may_hide_station: bool) -> str:
        """Channels that follow a lost station must not pass for those of the one before."""
        kind = STATION if may_hide_station and self._header.record_type == ord("S") else LOST
        message = f"control header at byte {self._offset(position)}: {cause}"
        self.blockettes.append(Blockette(kind, self._offset(position), {}, message))
        return message

    def _next_sound_blockette(self, position: int) -> int:
        while head := _KNOWN_HEAD.search(self._body, position):
            start, length = head.start(), int(head[2])
            if length > HEAD_LENGTH and self._is_boundary(start + length):
                content = read_content(int(head[1]), self._body[start : start + length])
                if not content.fault and content.length == length:
                    return start
            position = start + 1
        return len(self._body)

    def _is_boundary(self, position: int) -> bool:
        """Whether a blockette could end here: before another, or before a record's padding."""
        if position >= len(self._body):
            return position == len(self._body)
        record_end = position + -position % self._room
        following = self._after_padding(position, min(record_end, position + 64))
        return (
            0 < record_end - position < HEAD_LENGTH
            or following > position + HEAD_LENGTH
            or following == len(self._body)
            or bool(_KNOWN_HEAD.match(self._body, following))
            or self._is_unknown_blockette(following)
        )

    def _is_unknown_blockette(self, position: int) -> bool:
        head = _HEAD.match(self._body, position)
        if head is None:
            return not self._body[position : position + HEAD_LENGTH].strip()
        following = self._body[position + int(head[2]) : position + int(head[2]) + HEAD_LENGTH]
        return following.isspace() or bool(_KNOWN_HEAD.match(following))

    def _after_padding(self, position: int, limit: int) -> int:
        padding = _PADDING.match(self._body, position, limit)
        return padding.end() if padding else position

    def _crosses_fresh_start(self, start: int, end: int) -> bool:
        return bisect_left(self._fresh_starts, start) < bisect_left(self._fresh_starts, end)

    def _offset(self, position: int) -> int:
        record, within = divmod(position, self._room)
        return self._header.offsets[record] + RECORD_HEAD_LENGTH + within
