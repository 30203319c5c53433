"""A batch: one range of bytes of a source on its way through the pipeline."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..problems import Code, Problem
from ..source_id import without_dashes
from .codes import Identity
from .findings import damage, remarks, unusual_codes
from .records import Bytes, Fault, Kind, Note, Records, Selector, copy_rows, noted
from .scan import Chunk


@dataclass(frozen=True, slots=True)
class Batch:
    """Records, with the account of the source bytes that they came from.

    `chunk` never changes: it is the bytes as they were found. `records` begin as its data records,
    and each step replaces them. An error among `problems` sends its byte range to quarantine.
    """

    chunk: Chunk
    records: Records
    problems: tuple[Problem, ...] = ()
    #: Bytes of its data records that a selection left out altogether.
    unselected: int = 0

    @classmethod
    def from_chunk(cls, chunk: Chunk) -> Self:
        """The data records of a chunk, and the findings of the scan."""
        records, problems = chunk.spans, tuple(remarks(chunk))
        if max(chunk.kinds) > Kind.RECORD3:
            records = records.take(records.rows["kind"] <= Kind.RECORD3)
            problems += tuple(damage(chunk.spans.rows))
        return cls(chunk, records, problems)

    @property
    def offset(self) -> int:
        """Where it begins in its source."""
        return int(self.chunk.spans.rows["origin"][0])

    def identity(self, series: int) -> Identity:
        """The identity of a series of `records`, as the scan found it."""
        found = self.chunk.identities
        return found[series] if series < len(found) else Identity(self.records.source_ids[series])

    def source_bytes(self, offset: int, length: int) -> Bytes:
        """Some of its bytes, by their place in the source."""
        start = offset - self.offset
        return self.chunk.spans.buffer[start : start + length]

    def spans_of(self, kind: Kind, *, without: int = 0) -> Iterator[tuple[int, int]]:
        """The offset in the source and the length of each span of a kind."""
        if kind in self.chunk.kinds:
            rows = self.chunk.spans.rows
            which = (rows["kind"] == kind) & ~noted(rows, without)
            yield from zip(
                rows["origin"][which].tolist(), rows["length"][which].tolist(), strict=True
            )

    def governing_headers(self) -> Iterator[tuple[int, int]]:
        """The control records that say how to read later data: all but time span headers."""
        return self.spans_of(Kind.CONTROL, without=Note.TIME_SPAN_HEADER)

    def as_metadata(self) -> Self:
        """The batch with all its bytes taken as control headers, whatever the scan found."""
        rows = copy_rows(self.chunk.spans.rows)
        rows["kind"], rows["fault"], rows["notes"] = Kind.CONTROL, Fault.NONE, 0
        spans = replace(self.chunk.spans, rows=rows)
        chunk = replace(self.chunk, spans=spans, kinds=frozenset({Kind.CONTROL}), notes=0)
        return type(self)(chunk, spans.take(np.empty(0, np.intp)))

    def without_dashes(self) -> Self:
        """The batch with a blank location where its miniSEED 3 records have dashes.

        Only the names of the series change. Conversion writes the records by these.
        """
        names = [without_dashes(name) for name in self.records.source_ids]
        if names == list(self.records.source_ids):
            return self
        news = [
            Identity(new) if new == old else Identity(new, old.encode(), has_dashes=True)
            for old, new in zip(self.records.source_ids, names, strict=True)
        ]
        identities = [new if new.has_dashes else self.identity(n) for n, new in enumerate(news)]
        chunk = replace(self.chunk, identities=identities)
        blank = replace(self, chunk=chunk, records=replace(self.records, source_ids=names))
        return blank.warned(unusual_codes(chunk, news))

    def with_records(self, records: Records) -> Self:
        """The batch after a step. `dataclasses.replace` would cost more than some steps do."""
        return type(self)(self.chunk, records, self.problems, self.unselected)

    def warned(self, problems: Iterable[Problem]) -> Self:
        """The batch with more findings."""
        return replace(self, problems=(*self.problems, *problems))

    def reject(self, which: Selector, code: Code, message: str | None = None) -> Self:
        """Send the source records behind the chosen ones to quarantine."""
        origins = np.unique(self.records.rows["origin"][which])
        spans = self.chunk.spans.rows
        lengths = spans["length"][np.searchsorted(spans["origin"], origins)]
        errors = [
            Problem(code, message or code.meaning, origin, length)
            for origin, length in zip(origins.tolist(), lengths.tolist(), strict=True)
        ]
        kept = self.records.take(~np.isin(self.records.rows["origin"], origins))
        return replace(self, records=kept).warned(errors)
