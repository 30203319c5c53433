"""Sort more rows than memory holds, through temporary files."""

import os
import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .errors import StorageError

#: The rows that are sorted in memory at once, and that are read back from each file at once.
HELD_ROWS, _READ_ROWS = 16_384, 2_048
_FAN_IN = 16
_WRITING = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
_READING = pa.ipc.IpcReadOptions(use_threads=False)


class Spool:
    """Takes rows in any order, and gives them sorted, in batches, as often as it is asked.

    Rows with equal keys come in one batch, in the order in which they were added. With `unique`,
    only the first of them is kept. No key may be null. Of narrow rows, it may hold `scale` times
    as many at once.
    """

    def __init__(
        self, schema: pa.Schema, keys: Sequence[str], *, unique: bool = False, scale: int = 1
    ) -> None:
        self.schema, self._keys, self._unique = schema, keys, unique
        self._most, self._read_rows = HELD_ROWS * scale, _READ_ROWS * scale
        self._rows: list[Sequence[Any]] = []
        self._held = schema.empty_table()
        #: Sorted files, oldest first, each with the number of merges that it has been through.
        self._files: list[tuple[int, _SortedFile]] = []

    def append(self, *values: Any) -> None:
        """Add one row."""
        self._rows.append(values)
        if len(self._rows) >= self._most:
            self.extend(self.schema.empty_table())

    def extend(self, rows: pa.Table) -> None:
        """Add rows that have at least its columns."""
        self._held = pa.concat_tables([self._all_held(), rows.select(self.schema.names)])
        if len(self._held) >= self._most:
            self._files.append((0, self._stored([self._sorted(self._held)])))
            self._held = self.schema.empty_table()
        while len(last := self._files[-_FAN_IN:]) == _FAN_IN and last[0][0] == last[-1][0]:
            merged = self._stored(self._merged([file for _, file in last]))
            self._files[-_FAN_IN:] = [(last[0][0] + 1, merged)]

    def __bool__(self) -> bool:
        return bool(self._rows or len(self._held) or self._files)

    def __iter__(self) -> Iterator[pa.Table]:
        self._held = self._sorted(self._all_held()).combine_chunks()
        return self._merged([*(file for _, file in self._files), [self._held]])

    def values(self, column: str) -> Iterator[Any]:
        """The values of one column, in order."""
        return (value for rows in self for value in rows[column].to_pylist())

    def _all_held(self) -> pa.Table:
        if self._rows:
            columns = map(pa.array, zip(*self._rows, strict=True), self.schema.types)
            added, self._rows = pa.table(list(columns), schema=self.schema), []
            self._held = pa.concat_tables([self._held, added])
        return self._held

    def _sorted(self, rows: pa.Table) -> pa.Table:
        rows = rows.take(_order(rows, self._keys))
        return rows.filter(firsts(rows, self._keys)) if self._unique else rows

    def _stored(self, batches: Iterable[pa.Table]) -> "_SortedFile":
        return _SortedFile(
            piece for rows in batches for piece in _pieces(rows, self._keys, self._read_rows)
        )

    def _merged(self, files: Sequence[Iterable[pa.Table]]) -> Iterator[pa.Table]:
        held = self.schema.empty_table()
        for step in aligned(files, self._keys):
            held = pa.concat_tables([held, *(rows for rows in step if rows is not None)])
            if len(held) >= self._most:
                yield self._sorted(held)
                held = self.schema.empty_table()
        if len(held):
            yield self._sorted(held)


def _order(rows: pa.Table, keys: Sequence[str]) -> Any:
    """A stable order. Texts that times follow are few, and far quicker to sort by their ranks."""
    if len(keys) != 2 or not pa.types.is_timestamp(rows[keys[1]].type) or not len(rows):
        return pc.sort_indices(rows, [(name, "ascending") for name in keys])
    texts = rows[keys[0]].dictionary_encode().combine_chunks()
    ranks = pc.rank(texts.dictionary).to_numpy()[texts.indices.to_numpy()]
    return np.lexsort((rows[keys[1]].to_numpy().view(np.int64), ranks))


def firsts(rows: pa.Table, keys: Sequence[str]) -> pa.Array:
    """Which of some sorted rows have other keys than the row before."""
    differs = np.zeros(len(rows), bool)
    differs[:1] = True
    for column in (rows[name] for name in keys if len(rows) > 1):
        differs[1:] |= pc.not_equal(column[1:], column[:-1]).to_numpy()
    return pa.array(differs)


def aligned(
    streams: Sequence[Iterable[pa.Table]], keys: Sequence[str]
) -> Iterator[list[pa.Table | None]]:
    """Go through sorted streams side by side. Each step has what every stream, unless it has
    ended, holds of the next keys. A stream must not part rows with equal keys."""
    sources = [filter(len, stream) for stream in streams]
    heads = [next(source, None) for source in sources]
    while live := [rows for rows in heads if rows is not None]:
        limit = min(_key(rows, keys, -1) for rows in live)
        step: list[pa.Table | None] = []
        for index, rows in enumerate(heads):
            count = 0 if rows is None else _count_up_to(rows, keys, limit)
            step.append(rows if rows is None else rows[:count])
            if rows is not None and count:
                heads[index] = rows[count:] if count < len(rows) else next(sources[index], None)
        yield step


def _pieces(rows: pa.Table, keys: Sequence[str], size: int) -> Iterator[pa.Table]:
    while len(rows):
        count = _count_up_to(rows, keys, _key(rows, keys, min(len(rows), size) - 1))
        yield rows[:count]
        rows = rows[count:]


def _count_up_to(rows: pa.Table, keys: Sequence[str], limit: tuple[Any, ...]) -> int:
    key = partial(_key, rows, keys)
    if key(0) > limit:
        return 0
    return len(rows) if key(-1) <= limit else bisect_right(range(len(rows)), limit, key=key)


def _key(rows: pa.Table, keys: Sequence[str], index: int) -> tuple[Any, ...]:
    values = (rows[name][index] for name in keys)
    return tuple(v.value if isinstance(v, pa.TimestampScalar) else v.as_py() for v in values)


class _SortedFile:
    """Batches in a file that has no name, and so goes with its process."""

    def __init__(self, batches: Iterable[pa.Table]) -> None:
        self._sizes: list[int] = []
        try:
            self._file = tempfile.TemporaryFile(prefix="seedbeam-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for rows in batches:
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, rows.schema, options=_WRITING) as stream:
                    stream.write_table(rows.combine_chunks())
                self._sizes.append(self._file.write(sink.getvalue()))
            self._file.flush()
        except OSError as error:
            cause = f"{error.strerror}; set TMPDIR to a folder with room"
            raise StorageError(f"cannot write a temporary file: {cause}") from None

    def __iter__(self) -> Iterator[pa.Table]:
        offset = 0
        for size in self._sizes:
            content = os.pread(self._file.fileno(), size, offset)
            yield pa.ipc.open_stream(content, options=_READING).read_all()
            offset += size
