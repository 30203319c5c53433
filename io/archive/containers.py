"""What comes of a tar or zip file: a result for each of its members, and one for itself."""

from collections.abc import Callable
from dataclasses import replace

from ..index.checksum import RunningChecksum
from ..index.paths import ArchivePaths
from ..problems import Code, Problem
from ..storage.locations import public
from ..storage.members import Container
from ..storage.reading import Opened
from .names import Spellings, member_name
from .results import SourceResult

_SUSPECT = "Its container fails its checksum, so any of its samples may be wrong."


class ContainerWriter:
    """Has the members of a container written in turn. If it fails, `members` has those done."""

    def __init__(self, file: Opened, paths: ArchivePaths) -> None:
        self._file, self._container, self._spellings = file, Container(file), Spellings(paths)
        self.members: list[SourceResult] = []

    def write_members(self, write: Callable[[Opened], SourceResult]) -> None:
        """`write` is given each member under its name in the archive."""
        for member in self._container:
            name = self._spellings.fit(member_name(member, self._file))
            result = write(replace(member, name=name))
            result.container, result.source_name = public(self._file.url), member.name
            self.members.append(result)
        for result in self.members if self._container.is_corrupt else ():
            result.problems.append(Problem(Code.DAMAGED_CONTAINER, _SUSPECT))

    @property
    def is_damaged(self) -> bool:
        """Whether some of its content could not be read."""
        return self._container.damage is not None

    @property
    def is_noteworthy(self) -> bool:
        """False if nothing in it is kept or reported, as in a spreadsheet."""
        return self.is_damaged or any(each.is_noteworthy for each in self.members)

    def own_result(self, written: SourceResult) -> SourceResult:
        """Its bytes are accounted for by its members, and its checksum is made of theirs."""
        sums = " ".join(f"{each.content.size} {each.content.checksum}" for each in self.members)
        return replace(
            written,
            content=RunningChecksum(0, RunningChecksum().plus(sums.encode()).crc),
            seismic=True,
            member_count=len(self.members),
            problems=self._container.problems,
            read_with=next((each.read_with for each in self.members if each.read_with), None),
        )
