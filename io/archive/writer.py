"""Write the batches of a work item into an archive, and merge the splits of large sources."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace

from ..index.paths import ArchivePaths, Output, digest, pending_path
from ..miniseed.batch import Batch
from ..miniseed.scan import Cursor
from ..problems import Code, Problem
from ..sources.reading import RecordStream, SplitReader
from ..sources.splits import Range, Split, join_ranges
from ..storage.errors import SourceChangedError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing, stat
from ..storage.local import file_info
from ..storage.reading import begins_with
from ..storage.threads import map_concurrently
from ..storage.urls import is_local, join
from ..storage.writing import ObjectWriter, concatenate, remove
from .lock import FencingToken
from .results import SourceResult
from .settings import ArchiveSettings
from .sink import Sink

#: Requests to a store take long, so a worker has this many files, or bytes of them, in flight.
_FILES_IN_FLIGHT, _BYTES_IN_FLIGHT, _MOST_BYTES_HELD = 48, 40 << 20, 32 << 20


@dataclass(frozen=True)
class WrittenSplit:
    """What came of a split, and what it assumed about the splits before it."""

    stream: RecordStream
    result: SourceResult
    failed: bool = False
    entry: Cursor = Cursor()  # noqa: RUF009  (immutable)
    exit: Cursor = Cursor()  # noqa: RUF009
    headers: tuple[Range, ...] = ()

    @property
    def split(self) -> Split:
        """The one split of its stream."""
        return self.stream.splits[0]


@dataclass(frozen=True)
class ArchiveWriter:
    """Writes objects, and leaves their rows to the caller. Doing anything twice is harmless."""

    paths: ArchivePaths
    settings: ArchiveSettings
    #: Told of the source bytes that are done, as they are.
    on_progress: Callable[[int], None] | None = None
    #: The job's fencing token. Writing stops at the next batch once the job ends.
    token: FencingToken | None = None
    #: Whether the archive is known to have no file that could be in the way.
    is_empty: bool = False

    def working(self) -> AbstractContextManager[None]:
        """Keep its job from giving up the archive meanwhile."""
        return self.token.working() if self.token else nullcontext()

    def write(self, stream: RecordStream) -> list[WrittenSplit]:
        """Write a work item: whole sources as they are to stay, and splits of others to staging."""
        streams = [replace(stream, splits=(split,)) for split in self._splits(stream)]
        places = (self.paths.root, *(split.source.url for split in stream.splits))
        threads = _threads(stream.splits)
        return list(map_concurrently(self._write_split, streams, *places, threads=threads))

    def merge_splits(self, splits: Iterable[WrittenSplit]) -> SourceResult:
        """Make the splits of a source into what one pass over all of it would have written."""
        by_start = {written.split.start: written for written in splits}
        written = self._in_step([by_start[start] for start in sorted(by_start)])
        result = SourceResult(written[0].split.source)
        if written[-1].failed:
            result = written[-1].result
        else:
            for each in written:
                result.extend(each.result)
        if not result.seismic:
            result.outputs.clear()
        for output in result.outputs:
            parts = [
                _part(each.split, output, self.paths)
                for each in written
                if each.result.size_of(output)
            ]
            concatenate(parts, self._target(result, output), self.paths.staging)
        self._drop_repeats(result)
        remove([url for each in written for url in self._staged(each)])
        return result

    def _splits(self, stream: RecordStream) -> Sequence[Split]:
        """A source that cannot be taken in parts goes whole to its first."""
        if not self.settings.strategy.whole_files:
            return stream.splits
        return [Split(split.source) for split in stream.splits if split.start == 0]

    def _target(self, result: SourceResult, output: Output) -> str:
        """Where an output of a whole source goes. Only a commit replaces a migrated file."""
        url = self.paths.url(output.path(result.source.name))
        is_regrouped = output is Output.DATA and self.settings.strategy.regroups
        if is_regrouped or (self.settings.keeps_history and not self.is_empty and stat(url)):
            return self.paths.url(result.waiting.setdefault(output, pending_path()))
        return url

    def _drop_repeats(self, result: SourceResult) -> None:
        """An output need not wait if the archive has its very bytes in its place."""
        for output in result.waiting.keys() & result.outputs.keys():
            there = stat(self.paths.url(output.path(result.source.name)))
            is_regrouped = output is Output.DATA and self.settings.strategy.regroups
            if there and there.size == result.size_of(output) and not is_regrouped:
                waiting = existing(self.paths.url(result.waiting[output]))
                if begins_with(waiting, there):
                    remove([self.paths.url(result.waiting.pop(output))])

    def _staged(self, written: WrittenSplit) -> list[str]:
        return [_part(written.split, output, self.paths) for output in written.result.outputs]

    def _write_split(self, stream: RecordStream) -> WrittenSplit:
        (split,) = stream.splits
        try:
            if split.whole and is_local(split.source.url) and not stream.options.growing:
                split = replace(split, source=_as_it_is_now(split.source))
            reader, batches = stream.open(split)
            result = self._write_batches(reader, batches)
        except (UnreadableError, SourceChangedError) as error:
            changed = isinstance(error, SourceChangedError)
            problem = Problem(
                Code.SOURCE_CHANGED if changed else Code.UNREADABLE_SOURCE, str(error)
            )
            return WrittenSplit(stream, SourceResult.failure(split.source, problem), failed=True)
        headers = join_ranges(reader.headers)
        return WrittenSplit(stream, result, False, reader.entry, reader.exit, headers)

    def _write_batches(self, reader: SplitReader, batches: Iterable[Batch]) -> SourceResult:
        split = reader.split

        def open_output(output: Output) -> ObjectWriter:
            url = (
                self._target(sink.result, output)
                if split.whole
                else _part(split, output, self.paths)
            )
            return ObjectWriter(url, self.paths.staging)

        with Sink(split, self.settings, open_output, self.on_progress) as sink:
            for batch in batches:
                if self.token:
                    self.token.check()
                sink.add(batch)
            sink.finish(reader)
        self._drop_repeats(sink.result)
        return sink.result

    def _in_step(self, splits: Iterable[WrittenSplit]) -> list[WrittenSplit]:
        """Do again each split that assumed wrongly, or whose parts an earlier attempt used up."""
        sound: list[WrittenSplit] = []
        cursor, headers = Cursor(), join_ranges(())
        for written in splits:
            if not written.failed and not self._follows(written, cursor, headers):
                remove(self._staged(written))
                split = replace(written.split, cursor=cursor, headers=headers)
                again = replace(self, on_progress=None)
                written = again._write_split(replace(written.stream, splits=(split,)))
            sound.append(written)
            if written.failed:
                break
            cursor, headers = written.exit, join_ranges((*headers, *written.headers))
        return sound

    def _follows(self, written: WrittenSplit, cursor: Cursor, headers: tuple[Range, ...]) -> bool:
        same_headers = written.result.read_with is None or written.split.headers == headers
        return written.entry == cursor and same_headers and all(map(stat, self._staged(written)))


def _part(split: Split, output: Output, paths: ArchivePaths) -> str:
    """Where an output of one split of a source waits for the others."""
    name = f"{digest(split.source.url, split.source.version)}-{split.start}{output.suffix}"
    return join(paths.staging, name)


def _as_it_is_now(source: FileInfo) -> FileInfo:
    """Hours may pass between the listing and a file's turn, and today's files grow meanwhile."""
    with suppress(OSError):  # Reading it will tell the cause.
        return file_info(source.url, os.stat(source.url), source.name)
    return source


def _threads(splits: Sequence[Split]) -> int:
    held = min(max((split.size for split in splits), default=0) + 1, _MOST_BYTES_HELD)
    return max(1, min(_FILES_IN_FLIGHT, _BYTES_IN_FLIGHT // held, len(splits)))
