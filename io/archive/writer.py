"""Write the batches of a work item into an archive, and merge the splits of large sources."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from xxhash import xxh3_128

from ..index.paths import ArchivePaths, Output
from ..miniseed.batch import Batch
from ..miniseed.scan import Cursor
from ..problems import Code, Problem
from ..sources.reading import ReadOptions, RecordStream
from ..sources.splits import Range, Split, Unusable, join_ranges
from ..storage.errors import ConflictError, MissingError, SourceChangedError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing, stat
from ..storage.local import file_info
from ..storage.locations import Location, containers_of, is_local
from ..storage.members import is_container, opened
from ..storage.reading import Opened, begins_with, listed
from ..storage.threads import map_concurrently, run_in_stages
from ..storage.writing import ObjectWriter, concatenate, remove
from .containers import ContainerWriter
from .growth import Checkpoint, is_live, is_same_file, recall, remember
from .lock import FencingToken
from .results import SourceResult
from .settings import ArchiveSettings
from .sink import Sink

#: Requests to a store take long, so a worker has this many files, or bytes of them, in flight.
_FILES_IN_FLIGHT, _BYTES_IN_FLIGHT, _MOST_BYTES_HELD = 48, 40 << 20, 32 << 20
_T = TypeVar("_T")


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
    """Writes objects, and leaves their rows to the caller.

    It overwrites nothing, so doing anything twice or late is harmless: an output whose place is
    taken waits for the commit.
    """

    paths: ArchivePaths
    settings: ArchiveSettings
    #: Told of the source bytes that are done, as they are.
    on_progress: Callable[[int], None] | None = None
    #: The fencing token of its job. Writing stops at the next batch once the job ends.
    token: FencingToken | None = None
    #: Whether places are free or taken, if that is known without a look at each.
    is_free: bool | None = None

    def write(self, stream: RecordStream) -> list[WrittenSplit]:
        """Write a work item: whole sources as they are to stay, and splits of others to wait.

        A tar or zip file gives a result for each member, and then its own.
        """
        streams = list(map(stream.of, self._splits(stream)))
        places = (self.paths.root, *(split.source.url for split in stream.splits))
        threads = _threads(stream.splits)
        written = map_concurrently(self._write_source, streams, *places, threads=threads)
        return [each for own in written for each in own]

    def merge_splits(self, splits: Iterable[WrittenSplit]) -> SourceResult:
        """Make the splits of a source into what one pass over all of it would have written."""
        given = list(splits)
        by_start = {written.split.start: written for written in given}
        written = [by_start[start] for start in sorted(by_start)]
        result = None
        if [0, *(each.split.stop for each in written)] == [*sorted(by_start), None]:
            with suppress(MissingError, ConflictError):  # Another attempt has used the parts up.
                given += (written := self._in_step(written))
                result = self._merged(written)
        if result is None:
            whole = _of_whole(written[0].stream, written[0].split.source)
            result = replace(self, on_progress=None)._write_split(whole).result
        remove([url for each in given for url in self._parts(each)])
        return result

    def _merged(self, written: Sequence[WrittenSplit]) -> SourceResult:
        if written[-1].failed:
            return written[-1].result
        result = SourceResult(written[0].split.source)
        for each in written:
            result.extend(each.result)
        if not result.seismic:
            result.outputs.clear()
        for output in result.outputs:
            own = (each.result for each in written if each.result.size_of(output))
            parts = [self.paths.url(each.waiting[output]) for each in own]
            url = self._place(result, output)
            concatenate(parts, url, self.paths.staging, exclusive=output not in result.waiting)
        self._drop_repeats(result)
        return result

    def _splits(self, stream: RecordStream) -> Sequence[Split]:
        """A source that cannot be taken in parts goes whole to its first."""
        if not self.settings.strategy.whole_files:
            return stream.splits
        return [replace(split, stop=None) for split in stream.splits if split.start == 0]

    def _place(self, result: SourceResult, output: Output, *, is_part: bool = False) -> Location:
        """Where an output goes. Only a commit replaces a file."""
        url = self.paths.url(output.path(result.source.name))
        is_regrouped = output is Output.DATA and self.settings.strategy.regroups
        if (
            is_part
            or is_regrouped
            or not (self.is_free if self.is_free is not None else not stat(url))
        ):
            return self.paths.url(result.waiting.setdefault(output, self.paths.pending_path()))
        return url

    def open(self, result: SourceResult, output: Output, *, is_part: bool = False) -> ObjectWriter:
        """Begin an output. Its commit raises `ConflictError` if its place was taken meanwhile."""
        url = self._place(result, output, is_part=is_part)
        return ObjectWriter(url, self.paths.staging, exclusive=output not in result.waiting)

    def with_retries(self, write: Callable[["ArchiveWriter"], _T]) -> _T:
        """Write again, and let it wait, if a place is taken or a job clears the work away."""
        again = replace(self, on_progress=None, is_free=False)
        for writer in (self, again):
            with suppress(ConflictError):
                return write(writer)
        return write(again)

    def _drop_repeats(self, result: SourceResult) -> None:
        """An output need not wait if its place has its very bytes, and no other commit can come."""
        for output in result.waiting.keys() & result.outputs.keys() if self.token else ():
            there = stat(self.paths.url(output.path(result.source.name)))
            is_regrouped = output is Output.DATA and self.settings.strategy.regroups
            if there and there.size == result.size_of(output) and not is_regrouped:
                waiting = existing(self.paths.url(result.waiting[output]))
                if begins_with(waiting, there):
                    remove([self.paths.url(result.waiting.pop(output))])

    def _parts(self, written: WrittenSplit) -> list[Location]:
        result = written.result
        return [self.paths.url(result.waiting[output]) for output in result.outputs]

    def _write_source(self, stream: RecordStream) -> list[WrittenSplit]:
        (split,) = stream.splits
        source, growing = split.source, stream.options.growing
        if isinstance(source, Unusable):
            return [_failure(stream, source, UnreadableError(source.cause))]
        if not split.whole:
            return [self._write_split(stream)]
        if is_local(source.url) and not growing:
            source = _as_it_is_now(source)
        try:
            with opened(source, growing=growing) as file:
                if is_container(file):
                    return self._write_container(_of_whole(stream, source), file)
                return [self._write_split(_of_whole(stream, file))]
        except UnreadableError as error:
            return [_failure(stream, source, error)]

    def _write_container(self, stream: RecordStream, file: Opened) -> list[WrittenSplit]:
        """One of no interest is skipped as one file. A damaged one is quarantined whole."""
        (split,), container = stream.splits, ContainerWriter(file, self.paths)

        def write_member(member: Opened) -> SourceResult:
            own, quiet = _of_whole(stream, member), replace(self, on_progress=None)
            return quiet.with_retries(lambda w: w._write_outputs(own, Split(member))).result

        def write_own(writer: ArchiveWriter) -> SourceResult:
            with Sink(split, self.settings, lambda o: writer.open(sink.result, o), None) as sink:
                if container.is_damaged:
                    sink.quarantine_whole()
            return sink.result

        try:
            container.write_members(write_member)
            if not container.is_noteworthy:
                return [self._write_split(stream)]
            self._drop_repeats(result := self.with_retries(write_own))
            last = WrittenSplit(stream, container.own_result(result))
        except UnreadableError as error:
            last = _failure(stream, split.source, error)
        if self.on_progress:
            self.on_progress(split.size)
        return [*(WrittenSplit(_of_whole(stream, m.source), m) for m in container.members), last]

    def _write_split(self, stream: RecordStream) -> WrittenSplit:
        (split,) = stream.splits
        try:
            return self.with_retries(lambda writer: writer._write_outputs(stream, split))
        except UnreadableError as error:
            return _failure(stream, listed(split.source), error)

    def _write_outputs(self, stream: RecordStream, split: Split) -> WrittenSplit:
        source, terms = listed(split.source), (self.settings, stream.options)
        is_watched = split.whole and self.token is not None and stream.options.growing
        is_watched = is_watched and not containers_of(source.url)
        digest = xxh3_128() if is_watched and is_live(source, self.settings) else None
        checkpoint, earlier = self._resumable(source, terms, digest) if digest else (None, None)
        rest = (
            Split(source, checkpoint.exit.offset, cursor=checkpoint.exit) if checkpoint else split
        )
        early, late = stream.parted()
        reader, batches = early.open(rest)
        split = replace(split, source=source)

        def open_output(output: Output) -> ObjectWriter:
            return self.open(sink.result, output, is_part=not split.whole)

        def checked(batch: Batch) -> Batch:
            if self.token:
                self.token.check()
            if digest:
                digest.update(batch.chunk.spans.buffer.data)
            return batch

        with Sink(split, self.settings, open_output, self.on_progress) as sink:
            if checkpoint:
                sink.resume(checkpoint.result, earlier)
            run_in_stages(map(checked, batches), [*late, *sink.stages], split.threads)
            sink.finish(reader)
        result = sink.result
        if split.whole:
            self._drop_repeats(result)
        if digest:
            path = result.waiting.get(Output.DATA) or Output.DATA.path(source.name)
            made = stat(self.paths.url(path)) if Output.DATA in result.outputs else None
            remember(
                self.paths.root,
                Checkpoint(result, reader.exit, digest.digest(), terms, made, earlier),
            )
        return WrittenSplit(
            stream.of(split),
            result,
            False,
            reader.entry,
            reader.exit,
            join_ranges(reader.headers),
        )

    def _resumable(
        self, source: FileInfo, terms: tuple[ArchiveSettings, ReadOptions], digest: xxh3_128
    ) -> tuple[Checkpoint | None, FileInfo | None]:
        """Where a source can be gone on with, and the archive's file of its records up to there."""
        if checkpoint := recall(self.paths.root, source, terms, digest):
            earlier = checkpoint.output and stat(self.paths.url(Output.DATA.path(source.name)))
            if checkpoint.output is None or is_same_file(checkpoint.output, earlier):
                return checkpoint, earlier
        digest.reset()
        return None, None

    def _in_step(self, splits: Iterable[WrittenSplit]) -> list[WrittenSplit]:
        """Do again each split that assumed wrongly, or whose parts an earlier attempt used up."""
        sound: list[WrittenSplit] = []
        cursor, headers = Cursor(), join_ranges(())
        for written in splits:
            if not written.failed and not self._follows(written, cursor, headers):
                split = replace(written.split, cursor=cursor, headers=headers)
                again = replace(self, on_progress=None)
                written = again._write_split(written.stream.of(split))
            sound.append(written)
            if written.failed:
                break
            cursor, headers = written.exit, join_ranges((*headers, *written.headers))
        return sound

    def _follows(self, written: WrittenSplit, cursor: Cursor, headers: tuple[Range, ...]) -> bool:
        same_headers = written.result.read_with is None or written.split.headers == headers
        return written.entry == cursor and same_headers and all(map(stat, self._parts(written)))


def _of_whole(stream: RecordStream, source: FileInfo) -> RecordStream:
    return stream.of(Split(source, threads=stream.splits[0].threads))


def _failure(stream: RecordStream, source: FileInfo, error: UnreadableError) -> WrittenSplit:
    code = Code.SOURCE_CHANGED if isinstance(error, SourceChangedError) else Code.UNREADABLE_SOURCE
    stream = stream.of(replace(stream.splits[0], source=source))
    return WrittenSplit(
        stream, SourceResult.failure(source, Problem(code, str(error))), failed=True
    )


def _as_it_is_now(source: FileInfo) -> FileInfo:
    """Hours may pass between the listing and a file's turn, and today's files grow meanwhile."""
    with suppress(OSError):  # Reading it will tell the cause.
        return file_info(source.url.path, os.stat(source.url.path), source.name)
    return source


def _threads(splits: Sequence[Split]) -> int:
    held = min(max((split.size for split in splits), default=0) + 1, _MOST_BYTES_HELD)
    return max(1, min(_FILES_IN_FLIGHT, _BYTES_IN_FLIGHT // held, len(splits)))
