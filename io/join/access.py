"""When a channel is closed, by what all the StationXML of an archive says.

A `closed` holds for the element's epoch, and for all that the element contains. Only an `open` in
metadata of a higher rank lifts it: SEED and RESP, which cannot say either, never do. Where
something about a channel is closed, the times for which it has no epoch are closed too.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..archive.metadata_files import MetadataFile
from ..intervals import ALWAYS, Interval, interval, union, without
from ..source_id import Codes, without_dashes
from ..stationxml.access import Access, AccessStatements, Statement
from ..waveforms.edit import Rename, renamed

#: How many codes name a network, a station and a channel.
_LEVELS = (1, 2, 4)


class _Ruling(NamedTuple):
    """A statement, and the file that makes it."""

    said: Statement
    file: MetadataFile
    may_open: bool

    @property
    def closes(self) -> bool:
        return self.said.access is Access.CLOSED

    @property
    def epoch(self) -> Interval:
        return interval(self.said.start, self.said.end)

    def lifts(self, closure: "_Ruling") -> bool:
        """Whether it opens, for its own epoch, what was closed.

        An open network does not open its closed station. The next version of the very file that
        closed something need only stop saying so.
        """
        if not self.may_open or self.said.codes[: len(closure.said.codes)] != closure.said.codes:
            return False
        if self.file.rank <= closure.file.rank:
            return self.said.access is Access.OPEN and self._follows(closure)
        is_revision = self.file.source == closure.file.source
        return not self.closes if is_revision else self.said.access is Access.OPEN

    def restates(self, closure: "_Ruling") -> bool:
        """Whether it closes the same again, in newer metadata."""
        return self.closes and self.file.rank > closure.file.rank

    def _follows(self, other: "_Ruling") -> bool:
        """In one file, a later start ends an epoch that has no end."""
        is_same = (self.file, self.said.codes) == (other.file, other.said.codes)
        return is_same and other.said.end is None and self.epoch[0] > other.epoch[0]


class AccessRules:
    """The statements of some metadata files, by the codes that they are about.

    `--rename` leaves the metadata as they are, so a statement follows its data to their new codes.
    """

    def __init__(
        self, files: Iterable[tuple[MetadataFile, AccessStatements]], renames: Sequence[Rename] = ()
    ) -> None:
        self._rulings: dict[tuple[str, ...], list[_Ruling]] = defaultdict(list)
        #: The networks of files that break off. What is lost of those may have closed anything.
        self._unfinished: set[str] = set()
        for file, found in files:
            for said in found.statements:
                self._rulings[said.codes].append(_Ruling(said, file, found.is_sound))
            if found.breaks_off:
                self._unfinished.update(said.codes[0] for said in found.statements)
        #: By new codes, the codes that the metadata have for them, and the rule between the two.
        self._former: dict[tuple[str, ...], list[tuple[tuple[str, ...], Rename]]] = {}
        for rule in renames:
            for codes in self._rulings:
                if (new := _renamed(codes, rule)) and new != codes:
                    self._former.setdefault(new, []).append((codes, rule))
        rulings = (each for own in self._rulings.values() for each in own)
        #: False if every channel is open at all times.
        self.closes_anything = bool(self._unfinished) or any(each.closes for each in rulings)

    def closed(self, source_id: str, epochs: Iterable[Interval] = ()) -> list[Interval]:
        """When a channel is closed, in order. `epochs` are its own, from metadata of any format."""
        rulings = list(self._about(Codes.from_source_id(without_dashes(source_id).upper())))
        closures = [(each, _in_force(each, rulings)) for each in rulings if each.closes]
        levels = [len(each.said.codes) for each, times in closures if times]
        if any(each.said.codes[0] in self._unfinished for each in rulings):
            levels.append(_LEVELS[-1])
        if not levels:
            return []
        described = [each.epoch for each in rulings if len(each.said.codes) >= max(levels)]
        undescribed = without([ALWAYS], [*epochs, *described])
        return union([*undescribed, *(time for _, times in closures for time in times)])

    def closing_files(self) -> set[MetadataFile]:
        """The files that close something which no newer one has opened, or has closed too."""
        return {
            each.file
            for own in self._rulings.values()
            for each in own
            if each.closes
            and without(_in_force(each, own), (new.epoch for new in own if new.restates(each)))
        }

    def _about(self, channel: Codes) -> Iterator[_Ruling]:
        for level in _LEVELS:
            yield from self._rulings.get(channel[:level], ())
            for codes, rule in self._former.get(channel[:level], ()):
                if _may_give(rule, channel, level):
                    yield from self._rulings[codes]


def _in_force(closure: _Ruling, rulings: Iterable[_Ruling]) -> list[Interval]:
    """An epoch that ends before it starts has a wrong date, so it is taken to close all times."""
    start, end = closure.epoch
    lifted = (each.epoch for each in rulings if each.lifts(closure))
    return without([ALWAYS if end < start else (start, end)], lifted)


def _renamed(codes: tuple[str, ...], rule: Rename) -> tuple[str, ...] | None:
    """A network's, station's or channel's codes after a rule, or None if it is about others."""
    if not all(map(fnmatchcase, codes, rule.old)):
        return None
    channel = Codes(*codes, *[""] * (4 - len(codes)))
    anything = Codes("*", "*", "*", "*")
    new = Codes.from_source_id(renamed(channel.source_id, [Rename(anything, rule.new)]))
    return new[: len(codes)]


def _may_give(rule: Rename, channel: Codes, level: int) -> bool:
    """Whether a channel's codes, after the first `level` of them, can have come from a rule."""
    fields = zip(channel[level:], rule.old[level:], rule.new[level:], strict=True)
    return all(fnmatchcase(code, old if new == "*" else new) for code, old, new in fields)
