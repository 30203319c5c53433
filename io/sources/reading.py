"""Read one piece of a source as batches of checked records."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.payloads import settle_payloads
from ..miniseed.scan import Cursor, Mode, Scanner
from ..sdac.batches import da_dialect, to_batch
from ..sdac.reader import read_da
from ..storage.reading import open_source
from .context import PieceContext
from .hints import Hints
from .pieces import Piece, Range

#: A piece starts to scan this far before its start, to fall into step with the records.
RUN_UP = 128 << 10


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Hints):
    """How sources are read."""

    #: Whether payloads are decoded, to check and to measure them.
    decode: bool = True
    #: Whether a source may be appended to meanwhile.
    growing: bool = False


class PieceReader:
    """Iterates once over the batches of a piece. Afterwards it tells where it began and ended."""

    def __init__(self, piece: Piece, options: ReadOptions = ReadOptions()) -> None:
        self.piece = piece
        self.options = options
        self.entry = self.exit = Cursor()
        #: The governing control headers that the piece holds.
        self.headers: list[Range] = []
        #: The hints as text, if they or the control headers had a say about any record.
        self.read_with: str | None = None
        #: Why a compressed source ended early, if it did.
        self.failure: FormatError | None = None

    def __iter__(self) -> Iterator[Batch]:
        context = PieceContext(self.piece, self.options)
        for batch in self._scan():
            self.headers += batch.governing_headers()
            context.enter(batch)
            settled = settle_payloads(batch, context)
            if settled is not batch and not self.options.decode:
                settled.records.rows["counted"] = 0
            if context.consulted and self.read_with is None:
                self.read_with = self.options.as_text()
            yield settled

    def _scan(self) -> Iterator[Batch]:
        piece, cursor = self.piece, self._first_cursor()
        growing, decode = self.options.growing, self.options.decode
        with open_source(piece.source, cursor.offset, piece.stop, growing=growing) as stream:
            size = None if stream.compressed else piece.source.size
            scanner = Scanner(stream, cursor, size_hint=size, decode=decode)
            for _ in scanner.chunks(stop=piece.start):
                pass
            self.entry = scanner.cursor
            yield from self._batches(scanner)
            self.exit, self.failure = scanner.cursor, scanner.failure

    def _batches(self, scanner: Scanner) -> Iterator[Batch]:
        for chunk in scanner.chunks(stop=self.piece.stop):
            if dialect := da_dialect(chunk, self.options.da_dialect):
                blocks = chain([chunk.spans.buffer.tobytes()], scanner.unscanned())
                yield from map(to_batch, read_da(blocks, dialect))
                return
            yield Batch.from_chunk(chunk)

    def _first_cursor(self) -> Cursor:
        if self.piece.cursor is not None:
            return self.piece.cursor
        if self.piece.start <= RUN_UP:
            return Cursor()
        return Cursor(self.piece.start - RUN_UP, Mode.IN_GARBAGE, self.piece.control_length)
