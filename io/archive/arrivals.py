"""Sources that are announced one by one, as by a queue of notifications, and never listed."""

from dataclasses import dataclass, replace
from typing import Self

from ..errors import UsageError
from ..index.paths import ArchivePaths
from ..sources.growing import without_unfinished_record
from ..storage.errors import UnreadableError, cannot, missing
from ..storage.file_info import FileInfo, safe_name
from ..storage.listing import stat
from ..storage.urls import is_below, normalise, public, split
from .changes import free_name, read_indexed
from .results import write_unreadable


@dataclass(frozen=True)
class Arrivals:
    """Names each source as a job on `root` would, so that such a job can go on from there."""

    root: str
    paths: ArchivePaths
    #: The names in the archive that do not follow from a path below `root`, by source.
    given: dict[str, str]
    taken: frozenset[str]
    growing: bool = False

    @classmethod
    def into(cls, paths: ArchivePaths, root: str, *, growing: bool = False) -> Self:
        """Look at what an archive holds already."""
        known = read_indexed(paths).items()
        given = {url: each.name for url, each in known if each.name != _name_below(root, url)}
        return cls(root, paths, given, frozenset(given.values()), growing)

    def receive(self, announced: str) -> list[FileInfo]:
        """The source at a URL, unless that lies in the archive itself.

        One that cannot be used gets a journal entry that says why, for the next commit.
        """
        url = str(announced)
        try:
            url = normalise(url)
            if is_below(split(self.paths.root)[0], split(url)[0]):
                return []
            return [self._source(url)]
        except (UnreadableError, UsageError) as error:
            write_unreadable(self.paths, {public(url): str(error)})
            return []

    def _source(self, url: str) -> FileInfo:
        if (name := _name_below(self.root, url)) is None:
            raise UsageError(cannot("use", url, f"it is not below {public(self.root)}"))
        if (found := stat(url)) is None:
            raise missing(url)
        found = replace(found, name=name)
        found = replace(found, name=self.given.get(public(url)) or free_name(found, self.taken))
        return without_unfinished_record(found) if self.growing else found


def _name_below(root: str, url: str) -> str | None:
    folder, place = (split(public(each))[0] for each in (root, url))
    return safe_name(place[len(folder) :]) if place != folder and is_below(folder, place) else None
