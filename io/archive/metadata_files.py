"""The metadata that an archive holds: those of its sources, and copies of `--metadata`."""

import json
from collections.abc import Container, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pyarrow.compute as pc

from ..errors import FormatError
from ..index.checksum import json_with_checksum
from ..index.lookup import files_with_metadata
from ..index.mirror import mirror_path, read_intact
from ..index.paths import ArchivePaths, Output
from ..index.tables import Row
from ..metadata.model import Metadata
from ..problems import Code
from ..storage.file_info import FileInfo
from ..storage.listing import has_files, list_folder, stat
from ..storage.locations import public
from ..storage.reading import read_bytes

USER_METADATA_FOLDER = "metadata/given"
USER_METADATA = "metadata/given.json"
#: The files that the last join left, each with its checksum, or with null if one is embedded.
JOIN_OUTPUTS = "metadata/joined.json"


@dataclass(frozen=True)
class MetadataFile:
    """A file under `DEST/metadata`, and where it came from.

    The fields are keys of `given.json`, and the join's mark is a digest of the `repr`.
    """

    source: str
    path: str
    checksum: str
    size: int
    #: Whether it replaces, for its channels and times, the files that do not.
    overrides: bool = False
    #: Why it could not be copied, if it could not.
    fault: str = ""
    #: Of those that override, the ones that were given later have higher layers. What a source
    #: held before another file took its place has -1.
    layer: int = field(default=0, repr=False)

    @property
    def rank(self) -> int:
        """It replaces the files of lower rank, for its channels and times."""
        return self.overrides + self.layer

    def as_parsed(self, metadata: Metadata) -> "MetadataFile":
        """A given file that cannot be parsed to its end replaces nothing, and only fills gaps."""
        is_broken = any(each.code is Code.UNREADABLE_METADATA for each in metadata.problems)
        return replace(self, overrides=False, layer=-2) if is_broken and self.overrides else self


@dataclass(frozen=True)
class MetadataFiles:
    """Metadata files, and the options with which they are joined."""

    files: tuple[MetadataFile, ...] = ()
    network: str | None = None
    frequencies: int | None = None
    #: A digest of the listing of `--metadata`, by which a later run knows that it is unchanged.
    listing: str | None = None


def read_metadata_files(paths: ArchivePaths) -> MetadataFiles:
    """All the metadata of an archive, in the order in which they apply."""
    columns = ["source", "metadata_path", "metadata_checksum", "bytes_metadata"]
    files = files_with_metadata(paths, [*columns, "former_source"])
    earlier = set(files.filter(pc.field("former_source").is_valid())["source"].to_pylist())
    rows = files.select(columns).drop_null().sort_by("source").to_pylist()
    own = (replace(MetadataFile(*row.values()), layer=-(row["source"] in earlier)) for row in rows)
    given = read_user_metadata(paths)
    return replace(given, files=(*own, *given.files))


def read_user_metadata(paths: ArchivePaths) -> MetadataFiles:
    """All the `--metadata` that are in force, and the latest `--network` and `--frequencies`."""
    if stat(url := paths.url(USER_METADATA)) is None:
        return MetadataFiles()
    try:
        record: Any = dict(json.loads(read_bytes(url)))
        record.pop("seal", None)
        return MetadataFiles(
            **record | {"files": tuple(MetadataFile(**f) for f in record["files"])}
        )
    except (ValueError, KeyError, TypeError) as error:
        advice = "run `seedbeam verify --repair`"
        raise FormatError(f"{public(url)} is damaged ({error}); {advice}") from None


def has_had_user_metadata(paths: ArchivePaths) -> bool:
    """Whether there should be a `given.json`, unless a commit is under way."""
    lists = map(paths.url, (USER_METADATA, mirror_path(USER_METADATA)))
    return any(map(stat, lists)) or has_files(paths.url(USER_METADATA_FOLDER))


def user_metadata_copies(paths: ArchivePaths) -> tuple[FileInfo, ...]:
    """The copies of `--metadata` that are there, in their order. Each name holds a digest."""
    files = [file for file in read_user_metadata(paths).files if not file.fault]
    found = list_folder(paths.url(USER_METADATA_FOLDER)) if files else []
    by_path = {f"{USER_METADATA_FOLDER}/{entry.name}": entry for entry in found}
    return tuple(by_path[file.path] for file in files if file.path in by_path)


def user_metadata_json(given: MetadataFiles) -> bytes:
    """The content of `given.json`."""
    return json_with_checksum(asdict(given), USER_METADATA)


def join_outputs_json(checksums: Mapping[str, str | None]) -> bytes:
    """The content of `joined.json`, by which `verify` misses what goes."""
    return json_with_checksum({"files": dict(sorted(checksums.items()))}, JOIN_OUTPUTS)


def read_join_outputs(paths: ArchivePaths) -> set[str] | None:
    """The paths that `joined.json` lists, or None if it is missing or damaged."""
    content = read_intact(paths, JOIN_OUTPUTS)
    return None if content is None else set(json.loads(content)["files"])


def dataless_rows(paths: ArchivePaths) -> list[Row]:
    """Some columns of `files`, for the sources that hold metadata and no data."""
    columns = ["source", "metadata_path", "metadata_checksum"]
    files = files_with_metadata(paths, [*columns, "record_count", "read_with"])
    is_empty = pc.and_(pc.equal(files["record_count"], 0), pc.is_null(files["read_with"]))
    return list(files.filter(is_empty).select(columns).drop_null().sort_by("source").to_pylist())


def dataless_sources(paths: ArchivePaths, without: Container[str] = ()) -> tuple[FileInfo, ...]:
    """The archive's copies of sources that hold metadata and no data, each named by checksum."""
    rows = dataless_rows(paths)
    listed = list_folder(paths.url(Output.METADATA.folder)) if rows else []
    copies = {f"{Output.METADATA.folder}/{entry.name}": entry for entry in listed}
    return tuple(
        replace(copies[row["metadata_path"]], name=row["metadata_checksum"])
        for row in rows
        if row["metadata_path"] in copies and row["source"] not in without
    )
