"""Give each source a name in the archive that no other has."""

import os
import unicodedata
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from ..index.lookup import names_in_use, read_rows
from ..index.paths import MANIFEST, ArchivePaths, Output, digest
from ..index.tables import FILES, UNKNOWN_SOURCE
from ..index.totals import hidden_by_folders
from ..sources.listing import LISTED, files_of, take_listing
from ..spool import Spool
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import is_list
from ..storage.locations import is_local, public

#: File systems allow 255 bytes, and a file's name needs room for a suffix.
_LONGEST_NAME, _LONGEST_FOLDER = 230, 255
#: S3 allows 1,024 bytes in a key, which also has the archive's prefix, and that of history.
_LONGEST_PATH = 700


def assign_names(
    paths: ArchivePaths | None,
    sources: Sequence[FileInfo],
    given: Mapping[str, str],
    taken: Container[str] = (),
) -> list[FileInfo]:
    """The sources with names that are neither `taken` nor in an archive. Those that they were
    `given` earlier are kept.

    The first source keeps its relative path; another with the same gets `~` and a digest added.
    Data of unknown origin may be a new source's own, and so leave their name to it.
    """
    wanted = [source.name for source in sources if not given.get(public(source.url))]
    holders = names_in_use(paths, wanted) if paths else {}
    used = {name for name, holder in holders.items() if not holder.startswith(UNKNOWN_SOURCE)}
    used |= hidden_by_folders(wanted) | {name for name in wanted if name in taken}
    named, spellings = [], Spellings(paths)
    for source in sources:
        used.add(name := spellings.fit(given.get(public(source.url)) or _free_name(source, used)))
        named.append(source if name == source.name else replace(source, name=name))
    return named


def held_names(paths: ArchivePaths | None, sources: Sequence[FileInfo]) -> dict[str, str]:
    """The names that an archive has given to some sources."""
    if paths is None:
        return {}
    held = read_rows(paths, FILES, [public(file.url) for file in sources], ["source", "name"])
    return dict(zip(held["source"].to_pylist(), held["name"].to_pylist(), strict=True))


def named_sources(sources: Sequence[str], paths: ArchivePaths | None) -> Iterator[FileInfo]:
    """The files that SOURCE arguments name, with names of their own. None may be unreadable."""
    listing = take_listing(sources, paths.root if paths else None)
    for cause in listing.unreadable.values():
        raise UnreadableError(cause)
    in_order, taken = Spool(LISTED, ["order", "name", "url"]), set[str]()
    for rows in listing:
        in_order.extend(rows)
        taken |= hidden_by_folders(rows["name"].to_pylist())
    for files in map(list, map(files_of, in_order)):
        yield from (named := assign_names(paths, files, held_names(paths, files), taken))
        if len(sources) > 1 or is_list(sources[0]):  # Within one folder, no two have one name.
            taken.update(file.name for file in named)


def member_name(member: FileInfo, container: FileInfo) -> str:
    """The name of a member, changed only if a store could not hold its outputs under it."""
    above, slash, base = container.name.rpartition("/")
    *folders, own = member.name.removeprefix(above + slash).split("/")
    if len(member.name.encode()) > _LONGEST_PATH:
        folders, own = [base], marked(own, member.name)
    folders = [marked(f, f) if hidden_by_folders([f"{f}/"]) else f for f in folders]
    return _free_name(replace(member, name=above + slash + "/".join([*folders, own])), ())


def ignores_case(paths: ArchivePaths) -> bool:
    """Whether an archive lies on a disk that takes `A` and `a` for one name."""
    return is_local(paths.root) and os.path.exists(paths.url(MANIFEST.upper()).path)


class Spellings:
    """On a disk that ignores case, keeps names that differ only in case from sharing a file."""

    def __init__(self, paths: ArchivePaths | None) -> None:
        self._paths = paths if paths and ignores_case(paths) else None
        #: For each folder that has been looked at, how it spells its names. A folder's ends in `/`.
        self._folders: dict[str, dict[str, str]] = {}

    def fit(self, name: str) -> str:
        """A folder takes the spelling that it has already, and a file gets a digest added."""
        if self._paths is None:
            return name
        folder, (*parts, base) = "", name.split("/")
        for part in parts:
            folder += self._spelled(self._paths, folder, f"{part}/")
        if self._spelled(self._paths, folder, base) != base:
            base = self._spelled(self._paths, folder, marked(base, name))
        return folder + base

    def _spelled(self, paths: ArchivePaths, folder: str, part: str) -> str:
        if folder not in self._folders:
            self._folders[folder] = {_folded(name): name for name in _names_in(paths, folder)}
        return self._folders[folder].setdefault(_folded(part), part)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _names_in(paths: ArchivePaths, folder: str) -> Iterator[str]:
    """The last parts of the names that have an output in a folder, and the folders in it."""
    for output in Output:
        with suppress(OSError), os.scandir(paths.url(f"{output.folder}/{folder}").path) as entries:
            for entry in entries:
                yield f"{entry.name}/" if entry.is_dir() else entry.name.removesuffix(output.suffix)


def marked(part: str, identity: str) -> str:
    """The name of a file or folder with `~` and a digest added, and short enough for a disk."""
    return f"{part.encode()[: _LONGEST_NAME - 9].decode(errors='ignore')}~{digest(identity)[:8]}"


def _free_name(source: FileInfo, taken: Container[str]) -> str:
    """The name of a source, changed only if it is taken or too long for a disk."""
    if source.name not in taken and len(source.name.encode()) <= _LONGEST_NAME:
        return source.name
    *folders, base = source.name.split("/")
    folders = [
        folder if len(folder.encode()) <= _LONGEST_FOLDER else marked(folder, folder)
        for folder in folders
    ]
    if len(base.encode()) > _LONGEST_NAME or "/".join([*folders, base]) in taken:
        base = marked(base, public(source.url))
    return "/".join([*folders, base])
