"""The lines of an FDSN bulk request: `NET STA LOC CHA START END`, each a window of some channels.

A request includes the end of a window and a `Selection` does not, so a nanosecond is added.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

from .errors import UsageError
from .intervals import union, without
from .selection import Selection, codes_match, parse_pattern
from .source_id import Codes, without_dashes
from .text import plural
from .times import LEAP_SECONDS, SECOND, parse_time

#: The most patterns that the comma lists of one line may multiply to.
MOST_PATTERNS = 10_000
_FIELDS = "NET STA LOC CHA START END"
#: The start and the end of a window that has none: the least and the greatest 64-bit time.
OPEN_START, OPEN_END = -(2**63), 2**63 - 1
#: A window has the samples of a leap second if it has the time so many nanoseconds before midnight.
LEAP_SECOND_LEAD = 1000
#: The index is searched for each pattern in turn, which stops paying beyond this many.
_MOST_SEARCHED = 32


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
    start, end = (None if text == "*" else parse_edge(text) for text in fields[4:])
    if start is not None and end is not None and end < start:
        raise UsageError(f"the end {fields[5]} is before the start {fields[4]}")
    return Selection(parse_code_lists(*fields[:4]), start, None if end is None else end + 1)


def parse_edge(text: str) -> int:
    """Read the start or the end of a window. A time in a leap second stands for all of that."""
    time = parse_time(text)
    is_leaping = "59:60" in text and (midnight := time - time % SECOND) in LEAP_SECONDS
    return midnight - LEAP_SECOND_LEAD if is_leaping else time


def parse_code_lists(network: str, station: str, location: str, channel: str) -> tuple[Codes, ...]:
    """The patterns that four codes stand for, each of which may be a list such as `BHZ,HH?`."""
    lists = [set(text.split(",")) for text in (network, station, location, channel)]
    if (count := prod(map(len, lists))) > MOST_PATTERNS:
        raise UsageError(
            f"the lists of codes make {count:,} patterns, of {MOST_PATTERNS:,} allowed"
        )
    return tuple(sorted({parse_pattern(".".join(codes)) for codes in product(*lists)}))


class Window(NamedTuple):
    """The times from `start` and before `end`, in nanoseconds."""

    start: int
    end: int

    @classmethod
    def of(cls, *selections: Selection) -> "Window":
        """The times that some selections have in common. If none, `end` is not after `start`."""
        starts = [_storable(each.start) for each in selections if each.start is not None]
        ends = [_storable(each.end) for each in selections if each.end is not None]
        return cls(max(starts, default=OPEN_START), min(ends, default=OPEN_END))

    def as_selection(self, patterns: tuple[Codes, ...] = ()) -> Selection:
        """The selection of its times."""
        start = None if self.start == OPEN_START else self.start
        return Selection(patterns, start, None if self.end == OPEN_END else self.end)


def outside(windows: Sequence[Window], holes: Sequence[tuple[int, int]]) -> Sequence[Window]:
    """What is left of some windows outside some holes."""
    return [Window(*each) for each in without(windows, holes)] if holes else windows


def _storable(time: int) -> int:
    """The nearest time that fits 64 bits, and is not taken for an open side."""
    return min(max(time, OPEN_START + 1), OPEN_END - 1)


class Windows:
    """The times that are wanted of each channel: those of a selection or, given the `lines` of a
    bulk request, those parts of their windows that lie in the selection."""

    def __init__(self, selection: Selection, lines: Sequence[Selection] | None = None) -> None:
        self.selection, self.lines = selection, lines
        self._known: dict[str, dict[int, Window]] = {}

    @classmethod
    def of(cls, wanted: "Selection | Windows") -> "Windows":
        """Windows as they are, or those of a selection."""
        return wanted if isinstance(wanted, Windows) else cls(wanted)

    @cached_property
    def hull(self) -> Selection:
        """One selection that takes in every window, by which to search the index."""
        if not self.lines:
            return self.selection
        windows = [Window.of(self.selection, line) for line in self.lines]
        start, end = min(each.start for each in windows), max(each.end for each in windows)
        if end <= start:
            return self.selection
        patterns = {pattern for line in self.lines for pattern in line.patterns}
        if len(patterns) > _MOST_SEARCHED:
            patterns = {Codes(pattern.network, "*", "*", "*") for pattern in patterns}
        searched = tuple(sorted(patterns)) if len(patterns) <= _MOST_SEARCHED else ()
        return Window(start, end).as_selection(self.selection.patterns or searched)

    def by_line(self, source_id: str) -> dict[int, Window]:
        """The windows of a channel, by their places in `lines`. A selection alone is place 0."""
        if source_id not in self._known:
            windows = self._windows(source_id) if self.selection.matches(source_id) else {}
            self._known[source_id] = {n: w for n, w in windows.items() if w.start < w.end}
        return self._known[source_id]

    def united(self, source_id: str) -> list[Window]:
        """The windows of a channel in order, with those that overlap made one."""
        return [Window(*each) for each in union(self.by_line(source_id).values())]

    def unmatched(self, source_ids: Iterable[str]) -> list[Codes]:
        """The patterns of the lines that match none of some channels."""
        matched = {pattern for name in source_ids for pattern, _ in self._matching(name)}
        return sorted({pattern for each in self._places.values() for pattern in each} - matched)

    def _windows(self, source_id: str) -> dict[int, Window]:
        if self.lines is None:
            return {0: Window.of(self.selection)}
        places = (place for _, places in self._matching(source_id) for place in places)
        return {place: Window.of(self.selection, self.lines[place]) for place in places}

    def _matching(self, source_id: str) -> Iterator[tuple[Codes, list[int]]]:
        codes = Codes.from_source_id(without_dashes(source_id))
        for station in (codes.station.upper(), None):
            candidates = self._places.get(station, {}).items()
            yield from (each for each in candidates if codes_match(codes, each[0]))

    @cached_property
    def _places(self) -> dict[str | None, dict[Codes, list[int]]]:
        """The lines that have each pattern, by its station, or by None if that has a wildcard."""
        places: dict[str | None, dict[Codes, list[int]]] = defaultdict(dict)
        for place, line in enumerate(self.lines or ()):
            for pattern in line.patterns:
                station = pattern.station if pattern.station.isalnum() else None
                places[station].setdefault(pattern, []).append(place)
        return places
