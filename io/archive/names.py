"""Give each source a name in the archive that no other has."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

from ..index.lookup import names_in_use, read_rows
from ..index.paths import ArchivePaths, digest
from ..index.tables import FILES, UNKNOWN_SOURCE
from ..index.totals import hidden_by_folders
from ..sources.listing import LISTED, files_of, take_listing
from ..spool import Spool
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import is_list
from ..storage.urls import public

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
    named = []
    for source in sources:
        used.add(name := given.get(public(source.url)) or _free_name(source, used))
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
