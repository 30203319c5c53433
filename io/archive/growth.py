"""Go on with a file that has only grown, instead of converting all of it again.

A worker remembers where it left off in each live file. What it remembers is used only if the file
still begins with the very same bytes, and the archive still has the very file that was made of
them. If not, or if another process gets the file, it is simply converted whole.
"""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, replace

from xxhash import xxh3_128

from ..index.paths import Output
from ..index.rows import is_error
from ..miniseed.findings import merge_problems
from ..miniseed.runs import Runs
from ..miniseed.scan import Cursor
from ..sources.reading import ReadOptions
from ..storage.file_info import FileInfo
from ..storage.locations import Location, is_local
from ..storage.reading import begins_with, open_source
from ..times import DAY
from .results import SourceResult
from .settings import ArchiveSettings

_MOST_FILES, _BLOCK_BYTES = 50_000, 1 << 20


@dataclass(frozen=True)
class Checkpoint:
    """What came of all that a file held when it was last read."""

    result: SourceResult
    exit: Cursor
    digest: bytes
    #: What it was read and written by.
    terms: tuple[ArchiveSettings, ReadOptions]
    #: The file of records as it was written, and the earlier one that it is a copy of and more.
    output: FileInfo | None = None
    continues: FileInfo | None = None


_checkpoints: OrderedDict[tuple[Location, Location], Checkpoint] = OrderedDict()
_by_output: dict[Location | None, Checkpoint] = {}
_remembering = threading.Lock()


def is_live(source: FileInfo, settings: ArchiveSettings) -> bool:
    """Whether a checkpoint is worth making. In S3, checking one would cost as much as it saves."""
    strategy = settings.strategy
    is_recent = is_local(source.url) and time.time_ns() - int(source.version) < DAY
    return is_recent and not (strategy.whole_files or strategy.regroups)


def remember(root: Location, checkpoint: Checkpoint) -> None:
    """Keep a checkpoint, if the bytes that follow cannot change what the earlier ones gave."""
    result = checkpoint.result
    is_plain = (
        result.content.size == result.source.size
        and result.outputs.keys() <= {Output.DATA}
        and bool(result.runs)
        and not (result.read_with or result.blank_bytes or any(map(is_error, result.problems)))
    )
    with _remembering:
        forgotten = [_checkpoints.pop((root, result.source.url), None)]
        if len(_checkpoints) >= _MOST_FILES:
            forgotten.append(_checkpoints.popitem(last=False)[1])
        for old in forgotten:
            _by_output.pop(old.output.url if old and old.output else None, None)
        if is_plain:
            _checkpoints[root, result.source.url] = checkpoint = _compacted(checkpoint)
            _by_output.update({checkpoint.output.url: checkpoint} if checkpoint.output else {})


def _compacted(checkpoint: Checkpoint) -> Checkpoint:
    """It must not grow with the number of times that it is gone on from."""
    result, tolerance = checkpoint.result, checkpoint.terms[0].time_tolerance
    runs = Runs.concatenate(result.runs).merged(tolerance)
    problems = merge_problems(result.problems)
    return replace(checkpoint, result=replace(result, runs=[(0, runs)], problems=problems))


def recall(
    root: Location, source: FileInfo, terms: tuple[ArchiveSettings, ReadOptions], digest: xxh3_128
) -> Checkpoint | None:
    """The checkpoint that a file has grown from. `digest` then has its bytes up to there."""
    checkpoint = _checkpoints.get((root, source.url))
    if not checkpoint or checkpoint.terms != terms or checkpoint.result.content.size >= source.size:
        return None
    left, block = checkpoint.result.content.size, memoryview(bytearray(_BLOCK_BYTES))
    with open_source(source, growing=True) as stream:
        while left and not stream.compressed and (count := stream.readinto(block[:left])):
            digest.update(block[:count])
            left -= count
    return checkpoint if digest.digest() == checkpoint.digest else None


def is_same_file(first: FileInfo | None, second: FileInfo | None) -> bool:
    """Whether two names are of one file, as a commit's link leaves them."""
    return bool(first and second and (first.size, first.version) == (second.size, second.version))


def continues(file: FileInfo, start: FileInfo) -> bool:
    """Whether a file begins with all of another. One that this process made so is not read."""
    made = _by_output.get(file.url)
    if made and is_same_file(made.output, file) and is_same_file(made.continues, start):
        return True
    return file.url == start.url or begins_with(file, start)
