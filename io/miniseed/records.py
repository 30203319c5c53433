"""Records as a table: one buffer of bytes, and a row that describes each record in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag, auto
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..codecs.decode import TYPE_OF_ENCODING, decode_payloads
from ..codecs.encodings import Encoding
from ..errors import FormatError, UsageError
from ..kernels import _native
from .buffers import borrow, borrow_table

Bytes = NDArray[np.uint8]
Rows = NDArray[np.void]
Selector = NDArray[np.bool_] | NDArray[np.intp] | list[int]

#: The longest extra headers that a record can hold, once a template's slots are filled.
MAX_EXTRA_HEADERS = 65_535 - 36

_IS_NUMERIC = TYPE_OF_ENCODING != 0


def table_type(fields: str) -> np.dtype[np.void]:
    """The NumPy twin of a C structure that the kernels declare."""
    return np.dtype([tuple(field.split(":")) for field in fields.split()], align=True)


#: The fields are explained in kernels/records/row.h, as are the three enumerations.
ROW = table_type(_native.ROW_FIELDS)
_OPAQUE_ROW = np.dtype((np.void, ROW.itemsize))


class Kind(IntEnum):
    """What a span of the source is."""

    RECORD2 = 0
    RECORD3 = auto()
    CONTROL = auto()
    BLANK = auto()
    DAMAGED = auto()


class Fault(IntEnum):
    """Why a span is damaged."""

    NONE = 0
    UNRECOGNISED = auto()
    TRUNCATED = auto()
    BAD_CRC = auto()
    BAD_TIME = auto()
    BAD_DATA_OFFSET = auto()
    SHORT_PAYLOAD = auto()
    INVALID_STEIM = auto()
    UNPROVEN_AFTER_BROKEN_CHAIN = auto()
    TOO_LONG = auto()


class Note(IntFlag):
    """What is unusual about a span."""

    NO_BLOCKETTE_1000 = auto()
    NEEDS_DECODER = auto()
    MORE_BLOCKETTES = auto()
    BROKEN_CHAIN = auto()
    WRONG_BLOCKETTE_COUNT = auto()
    INVALID_WORD_ORDER = auto()
    WRONG_WORD_ORDER = auto()
    LAST_SAMPLE_MISMATCH = auto()
    TEXT_WITH_RATE = auto()
    INVALID_RATE = auto()
    TIME_CARRIED = auto()
    PAYLOAD_WITHOUT_SAMPLES = auto()
    OVERLONG = auto()
    ZERO_FILL = auto()
    TIME_SPAN_HEADER = auto()
    REENCODED = auto()
    WRONG_ENCODING = auto()
    KEPT_WHOLE = auto()
    IMPLAUSIBLE_RATE = auto()
    IMPLAUSIBLE_WORD_ORDER = auto()


def copy_rows(rows: Rows, which: Selector | None = None) -> Rows:
    """Copy whole rows at once. NumPy would go field by field, ten times slower."""
    opaque = rows.view(_OPAQUE_ROW)
    if which is not None:
        return opaque[which].view(ROW)
    copy = borrow_table(len(rows), ROW)
    copy.view(_OPAQUE_ROW)[:] = opaque
    return copy


def join_rows(tables: Sequence[Rows]) -> Rows:
    """Tables of rows, one after another."""
    return np.concatenate([table.view(_OPAQUE_ROW) for table in tables]).view(ROW)


def noted(rows: Rows, notes: int) -> NDArray[np.bool_]:
    """Which rows have any of the notes."""
    found: NDArray[np.bool_] = rows["notes"] & int(notes) != 0
    return found


def share_origin(rows: Rows) -> NDArray[np.bool_]:
    """Which rows, in the order of their source, came from the same bytes as another."""
    shared = np.zeros(len(rows), bool)
    shared[1:] = rows["origin"][1:] == rows["origin"][:-1]
    shared[:-1] |= shared[1:]
    return shared


def hertz(rate: float) -> float:
    """A header's rate, which may be a negative period, in samples per second."""
    return -1 / rate if rate < 0 else rate


@dataclass(frozen=True, slots=True)
class Records:
    """Many records at once. The offsets of `rows` point into `buffer`."""

    buffer: Bytes
    rows: Rows
    source_ids: Sequence[str]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Selector) -> Self:
        """Some of the records, by mask or by index. The buffer is shared."""
        return self.with_rows(copy_rows(self.rows, which))

    def with_rows(self, rows: Rows) -> Self:
        """Other rows over the same buffer."""
        return type(self)(self.buffer, rows, self.source_ids)

    def named(self, source_ids: Sequence[str]) -> Self:
        """The records with a source id for each series. Series that get the same one become one."""
        numbers: dict[str, int] = {}
        series = [numbers.setdefault(name, len(numbers)) for name in source_ids]
        rows = self.rows
        if len(numbers) < len(series):
            rows = copy_rows(rows)
            rows["series"] = np.array(series, np.uint32)[rows["series"]]
        return type(self)(self.buffer, rows, list(numbers))

    def record(self, index: int) -> bytes:
        """All the bytes of one record."""
        return self._bytes(index, "offset", "length")

    def extra_headers(self, index: int) -> bytes:
        """The JSON text of one miniSEED 3 record, which may be empty."""
        return self._bytes(index, "extra_offset", "extra_length")

    def payload(self, index: int) -> bytes:
        """The encoded samples of one record."""
        return self._bytes(index, "payload_offset", "payload_length")

    def numeric(self) -> NDArray[np.bool_]:
        """Which records have samples that `samples` decodes."""
        found: NDArray[np.bool_] = _IS_NUMERIC[self.rows["encoding"]]
        return found & (self.rows["sample_count"] > 0)

    def samples(self) -> NDArray[Any]:
        """The samples of records of one sample type, end to end."""
        # miniSEED 3 has little-endian plain samples and big-endian Steim frames.
        swapped = self.rows["little_payload"] != (self.rows["encoding"] <= Encoding.FLOAT64)
        records = self.assemble() if (swapped & (self.rows["kind"] == Kind.RECORD2)).any() else self
        fields = ("payload_offset", "payload_length", "sample_count", "encoding")
        return decode_payloads(records.buffer, *(records.rows[field] for field in fields))

    def assemble(self, templates: Sequence[bytes] = ()) -> "Records":
        """Write each row as a miniSEED 3 record, into a new buffer that holds nothing else.

        A row's extra headers are `templates[row["template"]]`, or if that is -1, those that
        it points to.
        """
        return assemble_in_place(self.with_rows(copy_rows(self.rows)), templates)

    def packed(self) -> "Records":
        """The miniSEED 3 records in a buffer that holds nothing else, in the order of the rows."""
        if size := _native.packed_size(np.ascontiguousarray(self.rows)):
            return Records(self.buffer[:size], self.rows, self.source_ids)
        if (self.rows["kind"] != Kind.RECORD3).any():
            raise UsageError("only miniSEED 3 records can be written: convert them first")
        return self.assemble()

    def _bytes(self, index: int, offset: str, length: str) -> bytes:
        start = int(self.rows[offset][index])
        return self.buffer[start : start + int(self.rows[length][index])].tobytes()


def assemble_in_place(records: Records, templates: Sequence[bytes]) -> Records:
    """`Records.assemble` for a caller that owns the rows: they are rewritten, not copied."""
    source_ids = tuple(source_id.encode() for source_id in records.source_ids)
    try:
        out, size = _native.assemble(
            records.buffer, records.rows, source_ids, tuple(templates), borrow
        )
    except ValueError as error:
        raise FormatError(str(error)) from None
    return Records(out[:size], records.rows, records.source_ids)


def gather(parts: Iterable[Records], source_ids: Iterable[str] = ()) -> Records:
    """The records as one table, over one buffer. Series are numbered from `source_ids` on."""
    numbers = {name: number for number, name in enumerate(source_ids)}
    buffers, tables, size = [np.empty(0, np.uint8)], [np.empty(0, np.uint8)], 0
    for part in filter(len, parts):
        rows = copy_rows(part.rows)
        renumbered = [numbers.setdefault(name, len(numbers)) for name in part.source_ids]
        rows["series"] = np.array(renumbered, np.uint32)[rows["series"]]
        for name in ("offset", "extra_offset", "payload_offset"):
            rows[name] += size
        buffers.append(part.buffer)
        tables.append(rows.view(np.uint8))
        size += len(part.buffer)
    return Records(np.concatenate(buffers), np.concatenate(tables).view(ROW), list(numbers))
