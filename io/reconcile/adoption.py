"""Give files of an archive their rows, from nothing but the files themselves."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping

from ..errors import FormatError
from ..index.checksum import RunningChecksum, measure
from ..index.paths import Output
from ..index.rows import counts_of
from ..index.tables import FILES, Row, Status
from ..miniseed.records import Kind
from ..miniseed.runs import Runs
from ..residue.steps import rebuild
from ..sources.reading import SplitReader
from ..sources.splits import Split
from ..storage.file_info import FileInfo
from ..storage.reading import StoredFile


def group_by_name(files: Iterable[FileInfo]) -> dict[str, dict[Output, FileInfo]]:
    """Files that are named by their paths in the archive, by the source name that they have."""
    groups: dict[str, dict[Output, FileInfo]] = defaultdict(dict)
    for file in files:
        for output in Output:
            if name := output.name_of(file.name):
                groups[name][output] = file
    return groups


def scan_extents(file: FileInfo, time_tolerance: float | None) -> Runs:
    """The extents that the sound miniSEED 3 records of a data file make."""
    runs = []
    for batch in SplitReader(Split(file)):
        records = batch.records.take(batch.records.rows["kind"] == Kind.RECORD3)
        if len(records):
            runs.append((batch.offset, Runs.of_channels(records, time_tolerance)))
    return Runs.concatenate(runs).merged(time_tolerance)


def describe_files(
    source: str, name: str, files: Mapping[Output, FileInfo], time_tolerance: float | None
) -> tuple[Row, Runs]:
    """The row of `files` and the extents. A file that is not what its name says is left out."""
    files, extents = dict(files), Runs.concatenate([])
    if Output.DATA in files and not len(
        (extents := scan_extents(files[Output.DATA], time_tolerance)).rows
    ):
        del files[Output.DATA]
    row: Row = (
        dict.fromkeys(FILES.schema.names) | {"source": source, "name": name} | counts_of(extents)
    )
    if Output.RESIDUE in files:
        try:
            row |= _of_original(files)
        except FormatError:
            del files[Output.RESIDUE]
    for output, file in files.items():
        row |= {
            output.path_column: output.path(name),
            output.checksum_column: measure(file).checksum,
        }
    sizes = {output: files[output].size if output in files else 0 for output in Output}
    row |= {"output_size": sizes[Output.DATA], "bytes_metadata": sizes[Output.METADATA]}
    row["bytes_quarantined"] = sizes[Output.QUARANTINE]
    if row["content_size"] is not None:
        row["bytes_converted"] = (
            row["content_size"] - row["bytes_metadata"] - row["bytes_quarantined"]
        )
    return row | {"status": status_of(row).value}, extents


def status_of(row: Row) -> Status:
    """What became of a source, judged by the files that it has."""
    if row["record_count"] or row["metadata_path"]:
        return Status.PARTIAL if row["quarantine_path"] else Status.CONVERTED
    return Status.FAILED if row["quarantine_path"] else Status.SKIPPED


def _of_original(files: Mapping[Output, FileInfo]) -> Row:
    """The size and checksums of the source that a residue rebuilds."""
    content, sha256 = RunningChecksum(), hashlib.sha256()
    for part in rebuild(
        StoredFile(files[Output.RESIDUE]).read, StoredFile(files.get(Output.DATA)).read
    ):
        content = content.plus(part)
        sha256.update(part)
    sizes = dict.fromkeys(("content_size", "restored_size"), content.size)
    return sizes | {"source_checksum": content.checksum, "sha256": sha256.hexdigest()}
