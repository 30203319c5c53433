"""Read one split of a source as batches of checked records."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

from ..errors import FormatError
from ..miniseed.batch import Batch
from ..miniseed.payloads import settle_payloads
from ..miniseed.scan import Cursor, Mode, Scanner
from ..problems import Code, Problem
from ..sdac.reader import da_dialect, read_da, to_batch
from ..storage.members import BrokenOffError, each_file
from ..storage.reading import open_source
from .context import SplitContext
from .hints import Hints
from .splits import Range, Split, Unusable, WorkItem, join_ranges

#: A split starts to scan this far before its start, to fall into step with the records.
RUN_UP = 128 << 10


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Hints):
    """How sources are read."""

    #: Whether payloads are decoded, to check and to measure them.
    decode: bool = True
    #: Whether a source may be appended to meanwhile.
    growing: bool = False


class SplitReader:
    """Iterates once over the batches of a split. Afterwards it tells where it began and ended."""

    def __init__(self, split: Split, options: ReadOptions = ReadOptions()) -> None:
        self.split = split
        self.options = options
        self.entry = self.exit = Cursor()
        #: The governing control headers that the split holds, if it is not the whole source.
        self.headers: list[Range] = []
        #: The hints as text, if they or the control headers had a say about any record.
        self.read_with: str | None = None
        #: Why a compressed source or a member ended early, if it did.
        self.failure: FormatError | None = None

    def __iter__(self) -> Iterator[Batch]:
        context = SplitContext(self.split, self.options)
        for batch in self._scan():
            if not self.split.whole:
                self.headers += join_ranges(batch.governing_headers())
            context.enter(batch)
            settled = settle_payloads(batch, context)
            if settled is not batch and not self.options.decode:
                settled.records.rows["counted"] = 0
            if context.consulted and self.read_with is None:
                self.read_with = self.options.as_text()
            yield context.report(settled)

    def problem(self, offset: int | None = None) -> Problem:
        """The `failure` as a finding, by default where the reading ended."""
        code = Code.DAMAGED_COMPRESSION if self.is_kept_as_stored else Code.DAMAGED_CONTAINER
        return Problem(code, str(self.failure), self.exit.offset if offset is None else offset)

    @property
    def is_kept_as_stored(self) -> bool:
        """Whether the source's own compression is damaged, so that it has no whole content."""
        return self.failure is not None and not isinstance(self.failure, BrokenOffError)

    def _scan(self) -> Iterator[Batch]:
        split, cursor = self.split, self._first_cursor()
        growing, decode = self.options.growing, self.options.decode
        with open_source(split.source, cursor.offset, split.stop, growing=growing) as stream:
            size = None if stream.compressed else split.source.size
            scanner = Scanner(stream, cursor, size_hint=size, decode=decode)
            for _ in scanner.chunks(stop=split.start):
                pass
            self.entry = scanner.cursor
            yield from self._batches(scanner)
            self.exit, self.failure = scanner.cursor, scanner.failure

    def _batches(self, scanner: Scanner) -> Iterator[Batch]:
        for chunk in scanner.chunks(stop=self.split.stop):
            if dialect := da_dialect(chunk, self.options.da_dialect):
                blocks = chain([chunk.spans.buffer.tobytes()], scanner.unscanned())
                yield from map(to_batch, read_da(blocks, dialect))
                return
            yield Batch.from_chunk(chunk)

    def _first_cursor(self) -> Cursor:
        if self.split.cursor is not None:
            return self.split.cursor
        if self.split.start <= RUN_UP:
            return Cursor()
        return Cursor(self.split.start - RUN_UP, Mode.IN_GARBAGE, self.split.control_length)


Step = Callable[[Iterable[Batch]], Iterable[Batch]]


@dataclass(frozen=True)
class _Each:
    """A step that takes each batch by itself."""

    function: Callable[[Batch], Batch]

    def __call__(self, batches: Iterable[Batch]) -> Iterable[Batch]:
        return map(self.function, batches)


@dataclass(frozen=True)
class RecordStream:
    """A work item, and the steps that its batches are to go through.

    It holds no waveform bytes. They are read when the stream is iterated or written, one batch at
    a time; so on any runner they stay in one stage, cross no shuffle and take bounded memory.
    """

    splits: WorkItem
    options: ReadOptions = ReadOptions()
    steps: tuple[Step, ...] = ()

    def of(self, split: Split) -> Self:
        """The same steps, for one split."""
        return type(self)((split,), self.options, self.steps)

    def map(self, function: Callable[[Batch], Batch]) -> Self:
        """Add a step that takes each batch by itself."""
        return self.pipe(_Each(function))

    def pipe(self, step: Step) -> Self:
        """Add a step that takes all the batches of a split, in order."""
        return replace(self, steps=(*self.steps, step))

    def open(self, split: Split) -> tuple[SplitReader, Iterable[Batch]]:
        """The reader of one split, and its batches after every step."""
        reader = SplitReader(split, self.options)
        batches: Iterable[Batch] = map(Batch.without_dashes, reader)
        for step in self.steps:
            batches = step(batches)
        return reader, batches

    def parted(self) -> tuple[Self, list[Callable[[Batch], Batch]]]:
        """The stream without its last steps that take each batch by itself, and their functions.

        Other threads can do those while the next batch is read.
        """
        steps, functions = list(self.steps), list[Callable[[Batch], Batch]]()
        while steps and isinstance(last := steps[-1], _Each):
            functions.insert(0, last.function)
            steps.pop()
        return type(self)(self.splits, self.options, tuple(steps)), functions

    def __iter__(self) -> Iterator[Batch]:
        for split in self.splits:
            if not split.whole:
                yield from self.open(split)[1]
            elif not isinstance(split.source, Unusable):
                for file in each_file([split.source], growing=self.options.growing):
                    yield from self.open(replace(split, source=file))[1]
