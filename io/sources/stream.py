"""A stream of records that have not been read yet: the element that Beam carries."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from ..miniseed.batch import Batch
from .pieces import Piece, WorkItem
from .reading import PieceReader, ReadOptions

Step = Callable[[Iterable[Batch]], Iterable[Batch]]


@dataclass(frozen=True)
class RecordStream:
    """A work item, and the steps that its batches are to go through.

    It holds no waveform bytes. They are read when the stream is iterated or written, one batch at
    a time; so on any runner they stay in one stage, cross no shuffle and take bounded memory.
    """

    pieces: WorkItem
    options: ReadOptions = ReadOptions()  # noqa: RUF009  (immutable)
    steps: tuple[Step, ...] = ()

    def map(self, function: Callable[[Batch], Batch]) -> Self:
        """Add a step that takes each batch by itself."""
        return self.pipe(partial(map, function))

    def pipe(self, step: Step) -> Self:
        """Add a step that takes all the batches of a piece, in order."""
        return replace(self, steps=(*self.steps, step))

    def open(self, piece: Piece) -> tuple[PieceReader, Iterable[Batch]]:
        """The reader of one piece, and its batches after every step."""
        reader = PieceReader(piece, self.options)
        batches: Iterable[Batch] = reader
        for step in self.steps:
            batches = step(batches)
        return reader, batches

    def __iter__(self) -> Iterator[Batch]:
        for piece in self.pieces:
            yield from self.open(piece)[1]
