"""Keep a copy of `--metadata` in the archive, so that the archive is complete by itself.

Metadata add up: what a run is given overrides the older only for its own channels and times.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from hashlib import sha256
from itertools import chain
from typing import NamedTuple

import pyarrow.compute as pc

from ..archive.history import HistoryEntry, Reason
from ..archive.manifest import NEWLY_READ
from ..archive.metadata_files import (
    USER_METADATA,
    USER_METADATA_FOLDER,
    MetadataFile,
    MetadataFiles,
    read_metadata_files,
    read_user_metadata,
    user_metadata_copies,
    user_metadata_json,
)
from ..archive.transaction import Transaction, commit
from ..errors import FormatError, UsageError
from ..index.checksum import RunningChecksum
from ..index.mirror import mirror_path
from ..index.parts import read_part
from ..index.paths import ArchivePaths, digest
from ..index.tables import PROBLEMS
from ..metadata.epochs import overrides_all, resolve_epochs
from ..metadata.model import ChannelEpoch, Metadata
from ..problems import Code, Problem
from ..seed.volume import is_volume
from ..sources.metadata import is_archive, is_metadata, parse_or_report, read_content
from ..sources.other_formats import unread_format
from ..stationxml.access import read_access
from ..storage.errors import MissingError
from ..storage.file_info import FileInfo, base_name_of
from ..storage.listing import list_sources, stat
from ..storage.locations import Location, containers_of, is_web, normalise, parse_public, public
from ..storage.members import each_file
from ..storage.reading import read_bytes
from ..util import PathsOrUrls, as_texts
from .access import AccessRules
from .plan import PROBLEMS_PART

_KEPT_CHARACTERS = 48


class Offered(NamedTuple):
    """A file that `--metadata` names. If it was named `alone`, it is expected to be metadata."""

    entry: FileInfo
    source: str
    alone: bool = False
    overrides: bool = True
    layer: int = 0
    #: Why it cannot be used, if that is known before it is read.
    fault: str = ""


def list_offered(locations: PathsOrUrls, dest: Location) -> list[Offered]:
    """The files of `--metadata`. A location that has none is an error."""
    offered: dict[Location, Offered] = {}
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
    paths: ArchivePaths, locations: PathsOrUrls, network: str | None, frequencies: int | None
) -> None:
    """Add what this run is given to what earlier runs were."""
    before, change = read_user_metadata(paths), Transaction()
    given = replace(
        before, network=network or before.network, frequencies=frequencies or before.frequencies
    )
    offered = list_offered(locations, paths.root)
    listing = _listing(offered)
    is_listed = listing is not None and listing == before.listing
    is_whole = len(user_metadata_copies(paths)) == sum(not file.fault for file in before.files)
    if offered and not (is_listed and is_whole):
        new = _copy_all(paths, offered, before, change)
        given = replace(add_layer(paths, given, new, change), listing=listing)
    elif not offered and (broken := _broken(paths, before)):
        given = replace(given, files=_without(paths, before.files, broken, change), listing=None)
    if given != before or change.additions:
        commit_user_metadata(paths, given, change)


def drop_user_metadata(paths: ArchivePaths, globs: Sequence[str]) -> list[str]:
    """Move to history the copies of `--metadata` whose paths, URLs or base names match,
    or those of their containers. Returns the globs that match none."""
    given, change = read_user_metadata(paths), Transaction()
    matches = {glob: {f.path for f in given.files if _is_named(f, glob)} for glob in globs}
    if ended := set[str]().union(*matches.values()):
        files = _without(paths, given.files, ended, change, Reason.PRUNED)
        commit_user_metadata(paths, replace(given, files=files, listing=None), change)
    return [glob for glob, matched in matches.items() if not matched]


def add_layer(
    paths: ArchivePaths, given: MetadataFiles, new: Sequence[MetadataFile], change: Transaction
) -> MetadataFiles:
    """With some files on top. Those of which nothing stays in force go to history."""
    places = {file.path for file in new}
    older = [file for file in given.files if file.path not in places]
    older = list(
        _without(paths, older, _overridden(paths, older, new, given.network, change), change)
    )
    layers = sorted({file.layer for file in older if file.overrides})
    files = [
        replace(file, layer=layers.index(file.layer)) if file.overrides else file for file in older
    ]
    files += (replace(file, layer=file.layer + len(layers) * file.overrides) for file in new)
    return replace(given, files=tuple(files))


def commit_user_metadata(paths: ArchivePaths, given: MetadataFiles, change: Transaction) -> None:
    """Commit a change, with the list of the files that are then in force."""
    for path in (mirror_path(USER_METADATA), USER_METADATA):
        change.additions[path] = change.stage(paths, user_metadata_json(given))
    commit(paths, change)


def _is_named(file: MetadataFile, glob: str) -> bool:
    sources = (file.source, *map(public, containers_of(parse_public(file.source))))
    return any(fnmatchcase(name, glob) for each in sources for name in (each, base_name_of(each)))


def _list(location: str, dest: Location) -> list[Offered]:
    entries = list_sources([location], exclude=dest)
    return [Offered(entry, public(entry.url), alone=len(entries) == 1) for entry in entries]


def _from_archive(location: str) -> Iterator[Offered]:
    paths = ArchivePaths.of(location)
    for file in (each for each in read_metadata_files(paths).files if not each.fault):
        (entry,) = list_sources([paths.url(file.path).text])
        yield Offered(entry, file.source, overrides=file.overrides, layer=file.layer)


def _listing(offered: Sequence[Offered]) -> str | None:
    """None where a listing cannot vouch for the content, as for the answer of a web service."""
    entries = [each.entry for each in offered]
    if any(is_web(entry.url) or not entry.version for entry in entries):
        return None
    # A listing of format 1 does not vouch for files that were then passed over.
    mark = ["again"] * any(NEWLY_READ.search(entry.name) for entry in entries)
    return digest(
        *(f"{public(entry.url)} {entry.size} {entry.version}" for entry in entries), *mark
    )


def _copy_all(
    paths: ArchivePaths, offered: Sequence[Offered], before: MetadataFiles, change: Transaction
) -> list[MetadataFile]:
    """If no file is metadata, the first is kept all the same, so that the join reports it."""
    copy = partial(_copy, paths, before, change)
    copies = list(filter(None, map(copy, chain.from_iterable(map(_unpacked, offered)))))
    return copies or list(filter(None, [copy(offered[0]._replace(alone=True))]))


def _unpacked(offered: Offered) -> Iterator[Offered]:
    """The file itself or, if it is a tar or zip file, its members and then any damage."""
    damage: list[Problem] = []
    for file in each_file([offered.entry], lambda _, found: damage.append(found)):
        is_member = file.url != offered.entry.url
        own = offered._replace(entry=file)
        yield own._replace(source=public(file.url), alone=False) if is_member else own
    yield from (offered._replace(fault=found.message) for found in damage)


def _copy(
    paths: ArchivePaths, before: MetadataFiles, change: Transaction, offered: Offered
) -> MetadataFile | None:
    """A copy is named by its content, so that the one in use is never overwritten."""
    fault = offered.fault
    try:
        data = b"" if fault else read_content(offered.entry)
        if not is_metadata(data) and (other := unread_format(data, waveforms=offered.alone)):
            data, fault = b"", f"{offered.source}: {other}"
    except FormatError as error:
        data, fault = b"", str(error)
    if not (fault or offered.alone or is_metadata(data)):
        return None
    longer = (file for file in before.files if file.size > len(data) and is_volume(data))
    if any(_read(paths, file.path, len(data)) == data for file in longer):
        fault = f"{offered.source}: it is a volume that was given before, cut short"
    name = base_name_of(offered.source)[-_KEPT_CHARACTERS:]
    path = f"{USER_METADATA_FOLDER}/{sha256(data).hexdigest()[:12]}-{name}"
    if (there := _read(paths, path)) != data:
        if there is not None:
            change.set_aside(Reason.DAMAGED, path, source=offered.source)
        change.additions[path] = change.stage(paths, data)
    checksum = RunningChecksum().plus(data).checksum
    return MetadataFile(
        offered.source, path, checksum, len(data), offered.overrides, fault, offered.layer
    )


def _read(paths: ArchivePaths, path: str, size: int | None = None) -> bytes | None:
    try:
        return read_bytes(paths.url(path), 0, size)
    except MissingError:
        return None


def _parse(data: bytes | None, file: MetadataFile, network: str | None) -> Metadata:
    return resolve_epochs(parse_or_report(b"" if file.fault else data or b"", file.source, network))


def _overridden(
    paths: ArchivePaths,
    older: Sequence[MetadataFile],
    new: Sequence[MetadataFile],
    network: str | None,
    change: Transaction,
) -> set[str]:
    """A SEED volume also tells how to decode records, so only its own next version ends it.

    StationXML stays for as long as it closes anything.
    """
    if not older:
        return set()
    newer: dict[str, list[ChannelEpoch]] = {}
    top, access = 1 + max(file.layer for file in older), []
    for file in new:
        data = _read(paths, change.additions.get(file.path, file.path))
        access.append((replace(file, layer=top), read_access(data or b"")))
        metadata = _parse(data, file, network)
        newer[file.source] = list(metadata.channels()) if file.as_parsed(metadata).overrides else []
    ended = []
    for file in older:
        data = _read(paths, file.path)
        by = newer.get(file.source, []) if is_volume(data or b"") else chain(*newer.values())
        is_sound = data is not None and RunningChecksum().plus(data).checksum == file.checksum
        if is_sound and overrides_all(by, _parse(data, file, network).channels()):
            ended.append(file)
            access.append((file, read_access(data or b"")))
    closing = AccessRules(access).closing_files()
    return {file.path for file in ended if file not in closing}


def _broken(paths: ArchivePaths, given: MetadataFiles) -> set[str]:
    """The files that an earlier run was given, and reported as unreadable."""
    if not given.files:
        return set()
    problems = read_part(paths, PROBLEMS, PROBLEMS_PART, ["source", "code"])
    sources = problems.filter(pc.field("code") == str(Code.UNREADABLE_METADATA))["source"]
    suspects = [file for file in given.files if file.source in sources.to_pylist()]
    return _overridden(paths, suspects, [], given.network, Transaction())


def _without(
    paths: ArchivePaths,
    files: Sequence[MetadataFile],
    ended: set[str],
    change: Transaction,
    reason: Reason = Reason.REPLACED,
) -> tuple[MetadataFile, ...]:
    """The files that stay. The others go to history."""
    for file in {file.path: file for file in files if file.path in ended}.values():
        if stat(paths.url(file.path)):
            change.withdraw(HistoryEntry.new(file.source, reason), {file.path: file.path})
        change.discards.append(file.path)
    return tuple(file for file in files if file.path not in ended)
