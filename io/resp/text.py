"""The lines of a RESP file, grouped into the blockettes that they spell out.

A line is `B053F07 label: value`, or a row of a list: `B053F10-13 index number...`. RESP has no
specification and writers word the labels as they like, so only the numbers after B and F count.
"""

import io
import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from ..errors import FormatError
from ..seed.fields import Repeat
from ..seed.layouts import BLOCKETTE_TYPES
from ..stationxml.encoding import marked_encoding

#: The limits of the reader: the characters in a line, and the lines of one blockette.
LONGEST_LINE, MOST_LINES = 10_000, 100_000
#: The type given to a line that has a tag such as B053F07, but not whole and at its start.
GARBLED = -1

_HEAD_BYTES = 1 << 16
_PADDING = "\ufeff\0\x1a\xa0 \t\n\f"
_LINE = re.compile(r"B(\d{3})F(\d\d)(?:-\d\d)?(?:\s+|$)(.*)", re.IGNORECASE | re.DOTALL)
_TRACE_OF_A_TAG = re.compile(r"^B0\d|B\d{3}F\d\d", re.IGNORECASE)
_FIRST_TAG = re.compile(r"(?:^|[\r\n])[\ufeff \t]*B0[456]\dF\d\d(?:-\d\d)?\s", re.IGNORECASE)


class Paragraph(NamedTuple):
    """The lines of one blockette: the number of the first, and each one's field number and text."""

    type: int
    line: int
    entries: list[tuple[int, str]]


def is_resp(head: bytes) -> bool:
    """Whether a file that starts with these bytes is RESP: text with a line such as B050F03."""
    text = head[:_HEAD_BYTES].decode(marked_encoding(head) or "utf-8", "replace")
    tag = _FIRST_TAG.search(text)
    is_markup = text.lstrip(_PADDING).startswith("<")
    return tag is not None and not is_markup and "\0\0" not in text[: tag.start()]


def paragraphs(stream: io.BufferedReader) -> Iterator[Paragraph]:
    """Nothing marks the end of a blockette. The next has another type, or repeats a field."""
    current, seen = None, set[int]()
    for line, kind, field, text in _tagged_lines(stream):
        if current is None or kind != current.type or field in seen:
            if current:
                yield current
            current, seen = Paragraph(kind, line, []), set()
        if len(current.entries) == MOST_LINES:
            raise FormatError(f"line {line}: blockette {kind} has more than {MOST_LINES:,} lines")
        current.entries.append((field, text))
        if field not in _row_fields(kind):
            seen.add(field)
    if current:
        yield current


def _tagged_lines(stream: io.BufferedReader) -> Iterator[tuple[int, int, int, str]]:
    """Each line's number, blockette type, field number and text. Comments and prose are skipped."""
    for number, line in enumerate(_lines(stream), 1):
        if len(line.removesuffix("\n")) > LONGEST_LINE:
            raise FormatError(f"line {number} is longer than {LONGEST_LINE:,} characters")
        content = line.partition("#")[0].strip(_PADDING)
        if match := _LINE.fullmatch(content):
            yield number, int(match[1]), int(match[2]), match[3]
        elif _TRACE_OF_A_TAG.search(content):
            yield number, GARBLED, 0, content


def _lines(stream: io.BufferedReader) -> Iterator[str]:
    """Lines end with LF, CRLF or CR. Only descriptions can hold letters that are not ASCII."""
    text = io.TextIOWrapper(stream, marked_encoding(stream.peek()) or "utf-8", "replace")
    while line := text.readline(LONGEST_LINE + 1):
        yield line
    text.detach()  # Or it would close the stream.


@cache
def _row_fields(kind: int) -> frozenset[int]:
    """The fields of a blockette that may have many lines. In blockette 60, each stage is apart."""
    layout = BLOCKETTE_TYPES[kind].layout if kind in BLOCKETTE_TYPES and kind != 60 else ()
    groups = [item for item in layout if isinstance(item, Repeat)]
    return frozenset(
        group.count.number + place for group in groups for place in range(1, len(group.members) + 1)
    )
