"""Sources that are announced one by one, as by a queue of notifications, and never listed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..errors import UsageError
from ..index.paths import ArchivePaths
from ..sources.growing import without_unfinished_record
from ..sources.splits import Unusable
from ..storage.errors import UnreadableError, cannot
from ..storage.file_info import FileInfo, name_below
from ..storage.listing import existing
from ..storage.locations import Location, is_below, normalise, public
from ..storage.threads import map_concurrently
from .names import assign_names, held_names


@dataclass(frozen=True)
class Arrivals:
    """Names each source as a job on `root` would, so that such a job can go on from there."""

    root: Location
    paths: ArchivePaths
    growing: bool = False

    def receive(self, announced: Iterable[str]) -> list[FileInfo]:
        """The sources at some URLs, each once, but for those that lie in the archive itself."""
        urls = sorted(set(map(str, announced)))
        found = map_concurrently(self._look_at, urls, self.root)
        files = list({file.url: file for file in found if file}.values())
        usable = [file for file in files if not isinstance(file, Unusable)]
        unusable = [file for file in files if isinstance(file, Unusable)]
        return [*assign_names(self.paths, usable, held_names(self.paths, usable)), *unusable]

    def _look_at(self, announced: str) -> FileInfo | None:
        url = Location.parse(announced.replace("\0", "%00") or '""')
        try:
            url = normalise(announced)
            if is_below(self.paths.root.path, url.path):
                return None
            if (name := name_below(self.root, url)) is None:
                raise UsageError(cannot("use", url, f"it is not below {public(self.root)}"))
            found = replace(existing(url), name=name)
        except (UnreadableError, UsageError) as error:
            return Unusable(url, 0, "", "", str(error))
        return without_unfinished_record(found) if self.growing else found
