"""The metadata that an archive holds: those of its sources, and copies of `--metadata`."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..errors import FormatError
from ..storage.listing import Entry, list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import write_bytes
from .layout import Layout
from .parts import read_table
from .seal import sealed_json
from .tables import FILES

GIVEN_FOLDER = "metadata/given"
GIVEN = "metadata/given.json"
#: The files that the last join left, each with its checksum, or with null if it has a seal.
JOIN_OUTPUTS = "metadata/joined.json"


@dataclass(frozen=True)
class MetadataFile:
    """A file under `DEST/metadata`, and where it came from."""

    source: str
    path: str
    checksum: str
    size: int
    #: Whether it replaces, for its channels and times, the files that do not.
    overrides: bool = False
    #: Why it could not be copied, if it could not.
    fault: str = ""


@dataclass(frozen=True)
class Holdings:
    """Metadata files, and the options with which they are joined."""

    files: tuple[MetadataFile, ...] = ()
    network: str | None = None
    frequencies: int | None = None
    #: A digest of the listing of `--metadata`, by which a later run knows that it is unchanged.
    listing: str | None = None


def read_holdings(layout: Layout) -> Holdings:
    """All the metadata of an archive, in the order in which they apply."""
    columns = ["source", "metadata_path", "metadata_checksum", "bytes_metadata"]
    rows = read_table(layout, FILES, columns).drop_null().sort_by("source").to_pylist()
    given = read_given(layout)
    return replace(given, files=(*(MetadataFile(*row.values()) for row in rows), *given.files))


def read_given(layout: Layout) -> Holdings:
    """What the latest `--metadata`, `--network` and `--frequencies` were."""
    if stat(url := layout.url(GIVEN)) is None:
        return Holdings()
    try:
        record: Any = dict(json.loads(read_bytes(url)))
        record.pop("seal", None)
        return Holdings(**record | {"files": tuple(MetadataFile(**f) for f in record["files"])})
    except (ValueError, KeyError, TypeError) as error:
        advice = "remove it, and give --metadata again"
        raise FormatError(f"{public(url)} is damaged ({error}); {advice}") from None


def given_entries(layout: Layout) -> tuple[Entry, ...]:
    """The copies of `--metadata` that are there, in their order. Each name holds a digest."""
    files = read_given(layout).files
    found = list_folder(layout.url(GIVEN_FOLDER)) if files else []
    by_path = {f"{GIVEN_FOLDER}/{entry.name}": entry for entry in found}
    return tuple(by_path[file.path] for file in files if file.path in by_path)


def write_given(layout: Layout, given: Holdings) -> None:
    """Record them, once the files are in place."""
    write_bytes(layout.url(GIVEN), sealed_json(asdict(given), GIVEN), layout.staging)


def write_join_outputs(layout: Layout, checksums: Mapping[str, str | None]) -> None:
    """Record what the join has written, so that `verify` misses what goes."""
    content = sealed_json({"files": dict(sorted(checksums.items()))}, JOIN_OUTPUTS)
    write_bytes(layout.url(JOIN_OUTPUTS), content, layout.staging)
