"""Hints: the options and the dataless metadata by which records are read where they do not say."""

import hashlib
import json
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from ..errors import FormatError, UsageError
from ..miniseed.batch import Batch
from ..miniseed.scan import Scanner
from ..sdac.records import Dialect
from ..seed.formats import DataFormats
from ..seed.limits import HEADER_BYTES, LimitError
from ..seed.volume import Volume, is_volume, read_volumes
from ..source_id import Codes
from ..storage.file_info import FileInfo
from ..storage.listing import list_folder, list_sources
from ..storage.locations import join, normalise
from ..storage.members import each_file
from ..storage.reading import listed, open_source
from ..util import PathsOrUrls, as_texts

Files = tuple[FileInfo, ...]

_HEAD_BYTES = 64 << 10
_PARSING = threading.Lock()


def list_metadata(locations: Iterable[str]) -> Files:
    """The files behind `--metadata` arguments. An archive stands for its own metadata."""
    return tuple(entry for location in locations for entry in _list(location))


def dataless_formats(files: Files) -> DataFormats:
    """The formats in the SEED volumes among some files. A later file outranks an earlier."""
    return _once(_read_dataless, files)


def stationxml_channels(files: Files) -> DataFormats:
    """The channels in the StationXML and RESP among some files, which tell a record's network."""
    return _once(_read_stationxml, files)


def _list(location: str) -> list[FileInfo]:
    from .metadata import is_archive

    if is_archive(location):
        return list_folder(join(normalise(location), "metadata"))
    return list(map(listed, each_file(list_sources([location]))))


def _once(read: Callable[[Files], DataFormats], files: Files) -> DataFormats:
    with _PARSING:  # Threads wait for the first, and do not each parse a copy.
        return _remembered(read, files)


@lru_cache(maxsize=6)
def _remembered(read: Callable[[Files], DataFormats], files: Files) -> DataFormats:
    return read(files)


def _read_dataless(files: Files) -> DataFormats:
    refusals: list[str] = []
    entries = (entry for entry in files if is_volume(_head(entry)))
    volumes = (volume for entry in entries for volume in _volumes(entry, refusals))
    return replace(DataFormats.from_volumes(volumes), refusals=tuple(refusals))


def _volumes(entry: FileInfo, refusals: list[str]) -> list[Volume]:
    """The file may be a full volume, of any size."""
    headers = bytearray()
    try:
        with open_source(entry) as stream:
            for chunk in Scanner(stream, decode=False).chunks():
                batch = Batch(chunk, chunk.spans)
                for offset, length in batch.governing_headers():
                    headers += batch.source_bytes(offset, length).data
                HEADER_BYTES.check(len(headers))
        return read_volumes(headers)
    except LimitError as error:
        refusals.append(f"{entry.name}: {error}")
        return []


def _read_stationxml(files: Files) -> DataFormats:
    return DataFormats.from_epochs(epoch for entry in files for epoch in _channels(entry))


def _channels(entry: FileInfo) -> Iterator[tuple[Codes, int | None, int | None]]:
    from ..metadata.epochs import resolve_epochs
    from .metadata import is_text_metadata, parse_metadata

    # The join reads these files too, and reports those that are broken.
    with suppress(FormatError):
        if is_text_metadata(_head(entry)):
            for epoch in resolve_epochs(parse_metadata(entry, entry.name)).channels():
                yield epoch.codes, epoch.start, epoch.end


def _head(entry: FileInfo) -> bytes:
    head = memoryview(bytearray(_HEAD_BYTES))
    with suppress(FormatError), open_source(entry, stop=_HEAD_BYTES) as stream:
        return bytes(head[: stream.readinto(head)])
    return b""


_NETWORK = re.compile(r"[A-Za-z0-9]{1,8}")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """They shape the output of only those sources that need them, so each source records them."""

    #: The network code of records and headers that have none.
    network: str | None = None
    #: The name or description of the format of records that neither say nor prove theirs.
    assume_encoding: str | None = None
    #: What the 1981 report leaves open about DA records: `day-one`, `padded` or `unpadded`.
    da_dialect: tuple[str, ...] = ()
    #: The files of `--metadata`, which `with_metadata` lists.
    metadata_files: Files = ()
    #: The dataless volumes and StationXML that lie among the sources.
    dataless_sources: Files = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "da_dialect", as_texts(self.da_dialect))
        Dialect.named(self.da_dialect)
        if self.network is not None and not _NETWORK.fullmatch(self.network):
            raise UsageError(f"--network is {self.network!r}; give 1 to 8 letters or digits")
        if self.assume_encoding is not None:
            object.__setattr__(self, "assume_encoding", _spelling(self.assume_encoding))

    def with_metadata(self, locations: PathsOrUrls) -> Self:
        """With the dataless volumes and StationXML in these files, folders or URLs."""
        files = list_metadata(as_texts(locations))
        return replace(self, metadata_files=self.metadata_files + files)

    def as_text(self) -> str:
        """The `read_with` of a source that needed them: JSON, with a digest for lists of files."""
        given = {
            "network": self.network,
            "assume_encoding": self.assume_encoding,
            "da_dialect": sorted(set(self.da_dialect)),
            "metadata_files": _digest(self.metadata_files),
            "dataless_sources": _digest(self.dataless_sources),
        }
        return json.dumps({name: value for name, value in given.items() if value})

    def recalling(self, read_with: str | None) -> Self:
        """With the options that a source was once read with, where none is given now."""
        try:
            before = dict(json.loads(read_with or "{}"))
            return replace(
                self,
                network=self.network or before.get("network"),
                assume_encoding=self.assume_encoding or before.get("assume_encoding"),
                da_dialect=self.da_dialect or tuple(before.get("da_dialect", ())),
            )
        except (ValueError, TypeError):
            raise FormatError(f"a source's `read_with` is damaged: {read_with}") from None


def _spelling(name: str) -> str:
    from ..codecs.named import is_description, named_decoder

    try:
        decoder = named_decoder(name)
    except UsageError as error:
        raise UsageError(f"--assume-encoding: {error}") from None
    return name if is_description(name) else decoder.name


def _digest(files: Files) -> str | None:
    """A job reads the archive's copies, whose names change only with their content."""
    names = json.dumps([file.name for file in files])
    return hashlib.sha256(names.encode()).hexdigest()[:16] if files else None
