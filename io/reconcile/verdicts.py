"""How a new version of a source stands to the one that the archive holds.

The verdict rests on the two versions' own bytes and samples. A checksum only says where to look.
"""

import hashlib
from dataclasses import dataclass
from enum import Enum, auto

from ..archive.growth import continues
from ..archive.settings import MigrateSettings
from ..compare.by_time import holds_samples
from ..compare.coverage import covers_epochs, covers_times, read_epochs
from ..errors import SeedbeamError
from ..index.checksum import RunningChecksum, measure
from ..index.paths import Output
from ..index.tables import Row
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import Location
from ..storage.reading import open_source


class Verdict(Enum):
    """What the new version has of the old."""

    #: All of it: it is the same, or has only grown.
    CONTAINS = auto()
    #: It is the same or has grown, and the archive's files of the old one are damaged.
    MENDS = auto()
    #: Every channel and time, with other content.
    COVERS = auto()
    #: Only a part, and also something that the old lacks.
    DIFFERS = auto()
    #: Only a part, and nothing else.
    LACKS = auto()


@dataclass(frozen=True)
class Version:
    """A source as it was converted once: its row of `files`, and the files that are there."""

    row: Row
    #: Each is named by where it lies in the archive.
    files: dict[Output, FileInfo]
    #: False if some of what the row describes is missing.
    is_whole: bool = True
    #: Where its source can be read again.
    origin: Location | None = None

    @property
    def source(self) -> str:
        """Its key in the tables."""
        return str(self.row["source"])

    @property
    def sample_count(self) -> int:
        """As its row says."""
        return int(self.row["sample_count"] or 0)


def content_key(row: Row) -> tuple[int, str] | None:
    """Equal for sources that may have the same content. None if the content is not known."""
    return (row["content_size"], row["source_checksum"]) if row["source_checksum"] else None


def may_be_same(old: Row, new: Row) -> bool:
    """Whether no checksum tells two sources apart."""
    digests = {old["sha256"], new["sha256"]} - {None}
    return (
        content_key(old) is not None and content_key(old) == content_key(new) and len(digests) < 2
    )


def is_reread(old: Row, new: Row) -> bool:
    """Whether the same content has been read with other options or metadata."""
    return may_be_same(old, new) and old["read_with"] != new["read_with"]


def judge(old: Version, new: Version, settings: MigrateSettings) -> Verdict:
    """Compare two versions."""
    kept: dict[Output, bool] = {
        output: output in new.files and continues(new.files[output], file)
        for output, file in old.files.items()
        if output is not Output.RESIDUE
    }
    # A residue also holds the bytes between the records, and only the source can vouch for those.
    if old.is_whole and all(kept.values()) and not (kept and Output.RESIDUE in old.files):
        return Verdict.CONTAINS
    if _descends(old.row, new.row, new.origin) and (
        verdict := _judge_descendant(old, new, kept, settings)
    ):
        return verdict
    data, metadata = ((new.files.get(o), old.files.get(o)) for o in (Output.DATA, Output.METADATA))
    if old.is_whole and covers_times(*data) and covers_epochs(*metadata):
        return Verdict.COVERS
    return Verdict.DIFFERS if _adds(old, new, settings) else Verdict.LACKS


def judge_unpacked(old: Version, members: Version, settings: MigrateSettings) -> Verdict:
    """For a file that has become a container, given the records of all its members together.

    Format 1 took a tar file for records amid damage, which its members now have.
    """
    was_salvaged = Output.DATA in old.files or Output.QUARANTINE in old.files
    return Verdict.COVERS if was_salvaged and _holds(members, old, settings) else Verdict.DIFFERS


def _judge_descendant(
    old: Version, new: Version, kept: dict[Output, bool], settings: MigrateSettings
) -> Verdict | None:
    """For a source that is as it was, or longer, as far as its checksums tell, if it had any.

    `kept` says which of the old files the new ones begin with. None leaves the verdict open.
    """
    is_known, has_enough = content_key(old.row) is not None, new.sample_count >= old.sample_count
    has_other_options = is_known and old.row["read_with"] != new.row["read_with"]
    may_differ = has_other_options or (is_known and content_key(old.row) != content_key(new.row))
    if (
        is_known
        and not may_differ
        and old.row["output_checksum"] not in (None, new.row["output_checksum"])
    ):
        return None  # The same checksum, but other content.
    if any(not kept.get(output) and is_damaged(old, output) for output in old.files):
        return Verdict.MENDS if is_known and has_enough else None
    if all(kept.values()):
        return Verdict.CONTAINS if has_enough else None
    # Quarantined bytes may have become records: the end of a file, or a format that is now known.
    keeps_rest = kept.get(Output.METADATA, True) and (
        may_differ or kept.get(Output.QUARANTINE, True)
    )
    if keeps_rest and (kept.get(Output.DATA, True) or _holds(new, old, settings)):
        return Verdict.CONTAINS
    return Verdict.COVERS if has_enough and is_reread(old.row, new.row) else None


def is_damaged(version: Version, output: Output) -> bool:
    """Whether one of a version's files lacks the checksum that its row gives."""
    checksum = version.row[output.checksum_column]
    return checksum is not None and measure(version.files[output]).checksum != checksum


def _holds(version: Version, other: Version, settings: MigrateSettings) -> bool:
    if Output.DATA not in other.files:
        return True
    file = version.files.get(Output.DATA)
    return file is not None and holds_samples(file, other.files[Output.DATA], settings)


def _adds(old: Version, new: Version, settings: MigrateSettings) -> bool:
    if is_reread(old.row, new.row):
        return False
    if not _holds(old, new, settings):
        return True
    before, metadata = old.files.get(Output.METADATA), new.files.get(Output.METADATA)
    if metadata and not (before and continues(before, metadata)) and read_epochs(metadata):
        return True
    # Records that only an option or a dataless volume can decode.
    return bool(new.row["read_with"] and new.row["bytes_quarantined"] and not new.sample_count)


def _descends(old: Row, new: Row, origin: Location | None) -> bool:
    """Whether the source begins with what it held before. True if that was never recorded."""
    if content_key(old) is None or may_be_same(old, new):
        return True
    if origin is None or new["content_size"] <= old["content_size"]:
        return False
    content, sha256, block = RunningChecksum(), hashlib.sha256(), memoryview(bytearray(1 << 20))
    try:
        with open_source(existing(origin), growing=True) as stream:
            while (left := old["content_size"] - content.size) and (
                n := stream.readinto(block[:left])
            ):
                content = content.plus(block[:n])
                sha256.update(block[: n if old["sha256"] else 0])
    except SeedbeamError:
        return False
    is_same = (content.size, content.checksum) == content_key(old)
    return is_same and old["sha256"] in (None, sha256.hexdigest())
