"""Keep a copy of `--metadata` in the archive, so that the archive is complete by itself."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from hashlib import sha256
from typing import NamedTuple

from ..archive.metadata_files import (
    USER_METADATA_FOLDER,
    MetadataFile,
    read_metadata_files,
    read_user_metadata,
    user_metadata_copies,
    write_user_metadata,
)
from ..errors import FormatError, UsageError
from ..index.checksum import RunningChecksum
from ..index.paths import ArchivePaths, digest
from ..sources.metadata import is_archive, is_metadata, read_content
from ..storage.file_info import FileInfo, base_name
from ..storage.listing import list_folder, list_sources
from ..storage.urls import is_web, normalise, public
from ..storage.writing import flush, remove, write_bytes
from ..util import Locations, as_texts

_KEPT_CHARACTERS = 48


class Offered(NamedTuple):
    """A file that `--metadata` names. If it was named `alone`, it is expected to be metadata."""

    entry: FileInfo
    source: str
    alone: bool = False
    overrides: bool = True


def list_offered(locations: Locations, dest: str) -> list[Offered]:
    """The files of `--metadata`. A location that has none is an error."""
    offered: dict[str, Offered] = {}
    for location in as_texts(locations):
        try:
            found = list(_from_archive(location) if is_archive(location) else _list(location, dest))
        except UsageError as error:
            raise UsageError(f"--metadata: {error}") from None
        if not found:
            raise UsageError(f"--metadata: {public(normalise(location))} holds no metadata")
        offered |= {each.entry.url: each for each in found}
    return list(offered.values())


def keep_user_metadata(
    paths: ArchivePaths, locations: Locations, network: str | None, frequencies: int | None
) -> None:
    """Replace what an earlier run was given by what this one is. What it is not given stays."""
    before = read_user_metadata(paths)
    given = replace(
        before, network=network or before.network, frequencies=frequencies or before.frequencies
    )
    offered = list_offered(locations, paths.root)
    listing = _listing(offered)
    is_listed = listing is not None and listing == before.listing
    if offered and not (is_listed and len(user_metadata_copies(paths)) == len(before.files)):
        given = replace(given, files=_copy_all(paths, offered), listing=listing)
        flush(paths.root)
    if given != before:
        write_user_metadata(paths, given)
        sweep(paths, USER_METADATA_FOLDER)


def sweep(paths: ArchivePaths, folder: str, wanted: Iterable[str] = ()) -> None:
    """Remove the files of a folder that are neither `wanted` nor metadata in use."""
    if found := list_folder(paths.url(folder)):
        used = {*wanted, *(file.path for file in read_metadata_files(paths).files)}
        unused = [entry.url for entry in found if f"{folder}/{entry.name}" not in used]
        remove(unused, prune_below=paths.url("metadata"))


def _list(location: str, dest: str) -> list[Offered]:
    entries = list_sources([location], exclude=dest)
    return [Offered(entry, public(entry.url), alone=len(entries) == 1) for entry in entries]


def _from_archive(location: str) -> Iterator[Offered]:
    paths = ArchivePaths.of(location)
    for file in read_metadata_files(paths).files:
        (entry,) = list_sources([paths.url(file.path)])
        yield Offered(entry, file.source, overrides=file.overrides)


def _listing(offered: Sequence[Offered]) -> str | None:
    """None where a listing cannot vouch for the content, as for the answer of a web service."""
    entries = [each.entry for each in offered]
    if any(is_web(entry.url) or not entry.version for entry in entries):
        return None
    return digest(*(f"{public(entry.url)} {entry.size} {entry.version}" for entry in entries))


def _copy_all(paths: ArchivePaths, offered: Sequence[Offered]) -> tuple[MetadataFile, ...]:
    """If no file is metadata, the first is kept all the same, so that the join reports it."""
    copies = tuple(filter(None, (_copy(paths, each) for each in offered)))
    return copies or tuple(filter(None, [_copy(paths, offered[0]._replace(alone=True))]))


def _copy(paths: ArchivePaths, offered: Offered) -> MetadataFile | None:
    """A copy is named by its content, so that the one in use is never overwritten."""
    fault = ""
    try:
        data = read_content(offered.entry)
    except FormatError as error:
        data, fault = b"", str(error)
    if not (fault or offered.alone or is_metadata(data)):
        return None
    name = base_name(offered.source)[-_KEPT_CHARACTERS:]
    path = f"{USER_METADATA_FOLDER}/{sha256(data).hexdigest()[:12]}-{name}"
    write_bytes(paths.url(path), data, paths.staging)
    checksum = RunningChecksum().plus(data).checksum
    return MetadataFile(offered.source, path, checksum, len(data), offered.overrides, fault)
