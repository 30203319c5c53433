"""The lines of an FDSN bulk request: `NET STA LOC CHA START END`, each a window of some channels.

A request includes the end of a window and a `Selection` does not, so a nanosecond is added.
"""

from collections.abc import Iterable
from itertools import product
from math import prod
from typing import NamedTuple

from .errors import UsageError
from .selection import Selection, parse_pattern
from .source_id import Codes
from .text import plural
from .times import parse_time

#: The most patterns that the comma lists of one line may multiply to.
MOST_PATTERNS = 10_000
_FIELDS = "NET STA LOC CHA START END"


class BulkRequest(NamedTuple):
    """The `key=value` lines of a request, in their order, and its windows."""

    parameters: list[tuple[str, str]]
    windows: list[Selection]


def parse_bulk_request(lines: Iterable[str]) -> BulkRequest:
    """Read a request. Blank lines and those that begin with `#` are passed over.

    Raises `UsageError`, with the number of the first line that cannot be read.
    """
    request = BulkRequest([], [])
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        key, equals, value = line.partition("=")
        try:
            if equals and key.strip().isidentifier():
                request.parameters.append((key.strip(), value.strip()))
            else:
                request.windows.append(parse_window(line))
        except UsageError as error:
            raise UsageError(f"line {number}: {error}") from None
    return request


def parse_window(line: str) -> Selection:
    """Read one line. `--` is the blank location, and a time of `*` leaves that side open."""
    fields = line.split()
    if len(fields) != len(_FIELDS.split()):
        raise UsageError(
            f"it has {plural(len(fields), 'field')}; write {_FIELDS}, with -- for a blank location"
        )
    start, end = (None if text == "*" else parse_time(text) for text in fields[4:])
    if start is not None and end is not None and end < start:
        raise UsageError(f"the end {fields[5]} is before the start {fields[4]}")
    return Selection(parse_code_lists(*fields[:4]), start, None if end is None else end + 1)


def parse_code_lists(network: str, station: str, location: str, channel: str) -> tuple[Codes, ...]:
    """The patterns that four codes stand for, each of which may be a list such as `BHZ,HH?`."""
    lists = [set(text.split(",")) for text in (network, station, location, channel)]
    if (count := prod(map(len, lists))) > MOST_PATTERNS:
        raise UsageError(
            f"the lists of codes make {count:,} patterns, of {MOST_PATTERNS:,} allowed"
        )
    return tuple(sorted({parse_pattern(".".join(codes)) for codes in product(*lists)}))
