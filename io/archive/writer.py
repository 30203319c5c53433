"""Write the batches of a work item into an archive, and join the pieces of split sources."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace

from ..miniseed.batch import Batch
from ..miniseed.scan import Cursor
from ..problems import Code, Problem
from ..sources.pieces import Piece, Range, join_ranges
from ..sources.reading import PieceReader
from ..sources.stream import RecordStream
from ..storage.errors import SourceChangedError, UnreadableError
from ..storage.listing import Entry, stat
from ..storage.local import entry_of
from ..storage.urls import is_local, join
from ..storage.writing import ObjectWriter, concatenate, remove
from .layout import Layout, Output, digest
from .outcome import Outcome
from .settings import Settings
from .sink import Sink
from .tenure import Tenure

#: Requests to a store take long, so a worker has this many files, or bytes of them, in flight.
_FILES_IN_FLIGHT, _BYTES_IN_FLIGHT, _MOST_BYTES_HELD = 48, 40 << 20, 32 << 20


@dataclass(frozen=True)
class WrittenPiece:
    """What came of a piece, and what it assumed about the pieces before it."""

    stream: RecordStream
    outcome: Outcome
    failed: bool = False
    entry: Cursor = Cursor()  # noqa: RUF009  (immutable)
    exit: Cursor = Cursor()  # noqa: RUF009
    headers: tuple[Range, ...] = ()

    @property
    def piece(self) -> Piece:
        """The one piece of its stream."""
        return self.stream.pieces[0]


@dataclass(frozen=True)
class ArchiveWriter:
    """Writes objects, and leaves their rows to the caller. Doing anything twice is harmless."""

    layout: Layout
    settings: Settings
    #: Told of the source bytes that are done, as they are.
    advance: Callable[[int], None] | None = None
    #: That of the job for which it writes. It stops at the next batch once that job has ended.
    tenure: Tenure | None = None

    def working(self) -> AbstractContextManager[None]:
        """Keep its job from giving up the archive meanwhile."""
        return self.tenure.working() if self.tenure else nullcontext()

    def write(self, stream: RecordStream) -> list[WrittenPiece]:
        """Write a work item: whole sources to their place, and pieces of others to staging."""
        streams = [replace(stream, pieces=(piece,)) for piece in self._pieces(stream)]
        if (threads := self._threads(stream.pieces)) == 1:
            return [self._write_piece(each) for each in streams]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(self._write_piece, streams))

    def join(self, pieces: Iterable[WrittenPiece]) -> Outcome:
        """Make the pieces of a source into what one pass over all of it would have written."""
        by_start = {written.piece.start: written for written in pieces}
        written = self._in_step([by_start[start] for start in sorted(by_start)])
        outcome = Outcome(written[0].piece.source)
        if written[-1].failed:
            outcome = written[-1].outcome
        else:
            for each in written:
                outcome.extend(each.outcome)
        if not outcome.seismic:
            outcome.outputs.clear()
        for output in outcome.outputs:
            parts = [
                self._url(each.piece, output) for each in written if each.outcome.size_of(output)
            ]
            concatenate(parts, self._url(Piece(outcome.source), output), self.layout.staging)
        remove([url for each in written for url in self._staged(each)])
        return outcome

    def _pieces(self, stream: RecordStream) -> Sequence[Piece]:
        """A source that cannot be taken in parts goes whole to its first."""
        if not self.settings.needs_whole_files:
            return stream.pieces
        return [Piece(piece.source) for piece in stream.pieces if piece.start == 0]

    def _threads(self, pieces: Sequence[Piece]) -> int:
        urls = (self.layout.root, *(piece.source.url for piece in pieces))
        if len(pieces) < 2 or all(map(is_local, urls)):
            return 1
        held = min(max(piece.size for piece in pieces) + 1, _MOST_BYTES_HELD)
        return min(_FILES_IN_FLIGHT, _BYTES_IN_FLIGHT // held)

    def _url(self, piece: Piece, output: Output) -> str:
        source = piece.source
        if piece.whole:
            return self.layout.url(output.path(source.name))
        name = f"{digest(source.url, source.version)}-{piece.start}{output.suffix}"
        return join(self.layout.staging, name)

    def _staged(self, written: WrittenPiece) -> list[str]:
        return [self._url(written.piece, output) for output in written.outcome.outputs]

    def _write_piece(self, stream: RecordStream) -> WrittenPiece:
        (piece,) = stream.pieces
        try:
            if piece.whole and is_local(piece.source.url) and not stream.options.growing:
                piece = replace(piece, source=_as_it_is_now(piece.source))
            reader, batches = stream.open(piece)
            outcome = self._write_batches(reader, batches)
        except (UnreadableError, SourceChangedError) as error:
            changed = isinstance(error, SourceChangedError)
            problem = Problem(
                Code.SOURCE_CHANGED if changed else Code.UNREADABLE_SOURCE, str(error)
            )
            return WrittenPiece(stream, Outcome.failure(piece.source, problem), failed=True)
        headers = join_ranges(reader.headers)
        return WrittenPiece(stream, outcome, False, reader.entry, reader.exit, headers)

    def _write_batches(self, reader: PieceReader, batches: Iterable[Batch]) -> Outcome:
        piece = reader.piece

        def open_output(output: Output) -> ObjectWriter:
            return ObjectWriter(self._url(piece, output), self.layout.staging)

        with Sink(piece, self.settings, open_output, self.advance) as sink:
            for batch in batches:
                if self.tenure:
                    self.tenure.check()
                sink.add(batch)
            sink.finish(reader)
        return sink.outcome

    def _in_step(self, pieces: Iterable[WrittenPiece]) -> list[WrittenPiece]:
        """Do again each piece that assumed wrongly, or whose parts an earlier attempt used up."""
        sound: list[WrittenPiece] = []
        cursor, headers = Cursor(), join_ranges(())
        for written in pieces:
            if not written.failed and not self._follows(written, cursor, headers):
                remove(self._staged(written))
                piece = replace(written.piece, cursor=cursor, headers=headers)
                again = replace(self, advance=None)
                written = again._write_piece(replace(written.stream, pieces=(piece,)))
            sound.append(written)
            if written.failed:
                break
            cursor, headers = written.exit, join_ranges((*headers, *written.headers))
        return sound

    def _follows(self, written: WrittenPiece, cursor: Cursor, headers: tuple[Range, ...]) -> bool:
        same_headers = written.outcome.read_with is None or written.piece.headers == headers
        return written.entry == cursor and same_headers and all(map(stat, self._staged(written)))


def _as_it_is_now(source: Entry) -> Entry:
    """Hours may pass between the listing and a file's turn, and today's files grow meanwhile."""
    with suppress(OSError):  # Reading it will tell the cause.
        return entry_of(source.url, os.stat(source.url), source.name)
    return source
