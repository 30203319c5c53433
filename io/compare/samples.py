"""The samples and times of a batch, read a second way.

Conversion reads headers and turns payloads round in C. Here NumPy does both from the source's own
bytes, and only the decoding of Steim words is left to a kernel. The scan is believed about where
records begin, what they are called, and which byte order and encoding they prove to be in.
"""

import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..codecs.decode import decode_payloads
from ..codecs.encodings import Encoding
from ..kernels import _native
from ..miniseed.records import Bytes, Kind, Note, Records, Rows, copy_rows, noted
from ..source_id import without_dashes
from ..sources.reading import SplitReader
from ..sources.splits import Split
from ..times import SECOND, format_time

_PLAIN = {
    Encoding.INT16: "i2",
    Encoding.INT32: "i4",
    Encoding.FLOAT32: "f4",
    Encoding.FLOAT64: "f8",
}
_STEIM = (Encoding.STEIM1, Encoding.STEIM2)
_FRAME, _TICK, _CORRECTION_APPLIED = 64, 100_000, 0x02
_ACTUAL_RATE, _DATA_EXTENSION = 100, 1001
_HIGHEST_RATE = 2.0**30

_turn = threading.Lock()
#: The path that was in use when each reader of the portable one began.
_paths_before: list[str] = []


class Reading(NamedTuple):
    """Records as arrays. A payload that is not numbers, or that holds more than its header counts,
    gives one value for each byte."""

    offsets: Integers
    source_ids: NDArray[np.object_]
    versions: NDArray[np.uint8]
    starts: Integers
    #: Hertz.
    rates: Floats
    #: Whether it says that it holds a leap second.
    leaping: NDArray[np.bool_]
    numeric: NDArray[np.bool_]
    counts: Integers
    values: Floats

    def split(self, records: int) -> tuple["Reading", "Reading"]:
        """The first records, and the others."""
        ends = (*[records] * (len(self) - 1), int(self.counts[:records].sum()))
        columns: list[tuple[Any, int]] = list(zip(self, ends, strict=True))
        first = Reading(*(column[:end] for column, end in columns))
        return first, Reading(*(column[end:] for column, end in columns))


@contextmanager
def portable_kernels() -> Iterator[None]:
    """Use the portable kernels until the last thread that asked for them has done.

    The choice holds for the whole process. Other work in it gets the same results, more slowly.
    """
    with _turn:
        _paths_before.append(_native.active_path())
        _native.use_path("portable")
    try:
        yield
    finally:
        with _turn:
            _native.use_path(_paths_before.pop())


def read_records(records: Records) -> Reading:
    """Read records of miniSEED 3, or of miniSEED 2 that have not been converted."""
    rows = copy_rows(records.rows)
    with np.errstate(divide="ignore", over="ignore"):
        rows["rate"] = np.where(rows["rate"] < 0, -1 / rows["rate"], rows["rate"])
    as_found = (rows["kind"] == Kind.RECORD2) & ~noted(rows, Note.REENCODED)
    if as_found.any():
        for name, column in _read_headers(records.buffer, copy_rows(rows, as_found)).items():
            rows[name][as_found] = column
    whole = noted(rows, Note.KEPT_WHOLE)
    numeric = np.isin(rows["encoding"], [*_PLAIN, *_STEIM]) & (rows["sample_count"] > 0) & ~whole
    is_counted = (rows["encoding"] == Encoding.TEXT) & ~whole
    lengths = np.where(is_counted, rows["sample_count"], rows["payload_length"])
    counts = np.where(numeric, rows["sample_count"], np.minimum(lengths, rows["payload_length"]))
    source_ids = np.array(list(map(without_dashes, records.source_ids)), object)[rows["series"]]
    columns = (rows["origin"], source_ids, rows["publication_version"], rows["start"], rows["rate"])
    counts = counts.astype(np.int64)
    leaping = (rows["leap_second"] > 0) | rows["second_60"]
    values = _values(records.buffer, rows, numeric, counts)
    return Reading(*columns, leaping, numeric, counts, values)


def read_split(split: Split) -> Iterator[Reading]:
    """Read the sound records of a data file, or of part of one."""
    return (read_records(batch.records) for batch in SplitReader(split) if len(batch.records))


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """The indices of several ranges, one after another."""
    ends = np.cumsum(lengths)
    indices: Integers = np.repeat(starts - (ends - lengths), lengths) + np.arange(lengths.sum())
    return indices


def _read_headers(buffer: Bytes, rows: Rows) -> dict[str, NDArray[Any]]:
    """The columns that the fixed header and blockettes 100 and 1001 give (SEED 2.4, chapter 8)."""

    def field(kind: str, offset: int | Integers) -> NDArray[Any]:
        stored = buffer[(rows["offset"] + offset)[:, None] + np.arange(int(kind[1]))]
        big = np.where(rows["little_header"][:, None], stored[:, ::-1], stored)
        return np.array(big.view(">" + kind)[:, 0], float if kind[0] == "f" else np.int64)

    found = {kind: np.zeros(len(rows), np.int64) for kind in (_ACTUAL_RATE, _DATA_EXTENSION)}
    at = field("u2", 46)
    for step in range(rows["blockette_count"].max()):
        at = np.where(step < rows["blockette_count"], at, 0)
        for kind, first in found.items():
            np.copyto(first, at, where=(first == 0) & (field("u2", at) == kind))
        at = field("u2", at + 2)

    days = (field("u2", 20) - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64)
    minute, second = field("u1", 24) * 60 + field("u1", 25), field("u1", 26)
    ticks = field("u2", 28) + np.where(field("u1", 36) & _CORRECTION_APPLIED, 0, field("i4", 40))
    microseconds = np.where(found[_DATA_EXTENSION], field("i1", found[_DATA_EXTENSION] + 5), 0)
    past = ticks * _TICK + microseconds * 1000
    # A time that corrections carry out of a leap second has spent that second.
    second -= (second == 60) & (minute == 1439) & (past >= SECOND)
    start = (((days + field("u2", 22) - 1) * 1440 + minute) * 60 + second) * SECOND + past
    with np.errstate(invalid="ignore"):
        actual = np.where(found[_ACTUAL_RATE], field("f4", found[_ACTUAL_RATE] + 4), 0)
    nominal = _factor(field("i2", 32), 0) * _factor(field("i2", 34), 1)
    count = field("u2", 30)
    return {
        "start": start,
        "rate": np.where(_is_plausible(actual, nominal), actual, nominal),
        "sample_count": count,
        "payload_offset": np.where(count, rows["offset"] + field("u2", 44), rows["payload_offset"]),
    }


def _is_plausible(actual: Floats, nominal: Floats) -> NDArray[np.bool_]:
    """Whether blockette 100's rate is within a tenth of the nominal one, or rounds to it."""
    apart = np.abs(actual - nominal)
    near = (apart <= nominal / 10) | ((apart < 1) & (np.minimum(actual, nominal) >= 1))
    return np.where(nominal == 0, (actual >= 1 / _HIGHEST_RATE) & (actual <= _HIGHEST_RATE), near)


def _factor(stored: Integers, for_zero: int) -> Floats:
    """A negative factor or multiplier divides."""
    return np.select([stored > 0, stored < 0], [stored, -1 / np.minimum(stored, -1)], for_zero)


def _values(buffer: Bytes, rows: Rows, numeric: NDArray[np.bool_], counts: Integers) -> Floats:
    values = np.empty(counts.sum())
    forms = np.where(numeric, rows["encoding"].astype(int) * 2 + rows["little_payload"], 0)
    present = np.unique(forms).tolist()
    for form in present:
        which = forms == form
        place = np.repeat(which, counts) if len(present) > 1 else slice(None)
        part = (buffer, copy_rows(rows, which), counts[which])
        with np.errstate(invalid="ignore"):
            values[place] = _decode(*part, *divmod(form, 2)) if form else _bytes(*part)
    return values


def _bytes(buffer: Bytes, rows: Rows, counts: Integers) -> Bytes:
    """The bytes of payloads. Those of big-endian numbers are turned round, as in miniSEED 3."""
    widths = np.ones(len(rows), np.int64)
    for encoding, kind in _PLAIN.items():
        widths[(rows["encoding"] == encoding) & ~rows["little_payload"]] = np.dtype(kind).itemsize
    places = ranges(0 * counts, counts)
    in_number = places < np.repeat(counts - counts % widths, counts)
    places ^= np.repeat(widths - 1, counts) * in_number
    found: Bytes = buffer[np.repeat(rows["payload_offset"], counts) + places]
    return found


def _decode(
    buffer: Bytes, rows: Rows, counts: Integers, encoding: int, little: int
) -> NDArray[Any]:
    offsets, lengths = rows["payload_offset"], rows["payload_length"].astype(np.int64)
    if encoding not in _STEIM:
        kind = np.dtype("><"[little] + _PLAIN[Encoding(encoding)])
        return buffer[ranges(offsets, counts * kind.itemsize)].view(kind)
    if little:
        lengths -= lengths % _FRAME
        frames, offsets = buffer[ranges(offsets, lengths)], np.cumsum(lengths) - lengths
        buffer = _big_endian_frames(frames, offsets // _FRAME, encoding)
    return decode_payloads(buffer, offsets, lengths, counts, rows["encoding"])


def _big_endian_frames(frames: Bytes, firsts: Integers, encoding: int) -> Bytes:
    """Each word is turned round by the width of what it holds (SEED 2.4, appendix B)."""
    words = frames.reshape(-1, 16, 4)
    nibbles = frames.view("<u4")[::16, None] >> np.arange(30, -1, -2, dtype=np.uint32) & 3
    nibbles[:, 0] = nibbles[firsts, 1:3] = 0  # The two constants are whole words, whatever it says.
    halves = (nibbles == 2) & (encoding == Encoding.STEIM1)
    turned = np.where(halves[..., None], words[..., [1, 0, 3, 2]], words[..., ::-1])
    return np.where((nibbles == 1)[..., None], words, turned).reshape(-1)


#: A rate may have been stored as its period.
_RATE_TOLERANCE = 1e-12


class Difference(NamedTuple):
    """Where a record is in the source and in the data, if it is in them, and how it differs."""

    source_offset: int | None
    data_offset: int | None
    cause: str


def compare_in_order(
    source: Iterable[Reading], data: Iterable[Reading], tally: Counter[str]
) -> Iterator[Difference]:
    """The first difference in each chunk of records. `tally` counts the samples `compared`."""
    sources, datas = iter(source), iter(data)
    theirs, ours = next(sources, None), next(datas, None)
    while theirs is not None and ours is not None:
        count = min(len(theirs.offsets), len(ours.offsets))
        (original, theirs), (written, ours) = theirs.split(count), ours.split(count)
        tally["compared"] += int(original.counts[original.numeric].sum())
        if difference := _header_difference(original, written) or _value_difference(
            original, written
        ):
            index, cause = difference
            yield Difference(int(original.offsets[index]), int(written.offsets[index]), cause)
        theirs = theirs if len(theirs.offsets) else next(sources, None)
        ours = ours if len(ours.offsets) else next(datas, None)
    if theirs is not None:
        yield Difference(int(theirs.offsets[0]), None, "the data end before this record")
    if ours is not None:
        yield Difference(None, int(ours.offsets[0]), "the source ends before this record")


def same_values(first: Floats, second: Floats) -> np.typing.NDArray[np.bool_]:
    """Which are equal, or both not a number."""
    same: np.typing.NDArray[np.bool_] = first == second
    return same if same.all() else same | (np.isnan(first) & np.isnan(second))


def _header_difference(original: Reading, written: Reading) -> tuple[int, str] | None:
    fields = {
        "source id": (original.source_ids, written.source_ids),
        "publication version": (original.versions, written.versions),
        "start": (original.starts, written.starts),
        "sample count": (original.counts, written.counts),
        "rate": (original.rates, written.rates),
    }
    for name, (theirs, ours) in fields.items():
        differs = theirs != ours
        if name == "rate":
            differs = ~np.isclose(theirs, ours, _RATE_TOLERANCE, 0, equal_nan=True)
        if differs.any():
            index = int(differs.argmax())
            shown = [
                format_time(int(v[index])) if name == "start" else v[index] for v in (ours, theirs)
            ]
            return index, f"the {name} is {shown[0]}, not {shown[1]}"
    return None


def _value_difference(original: Reading, written: Reading) -> tuple[int, str] | None:
    if (same := same_values(original.values, written.values)).all():
        return None
    place, ends = int(same.argmin()), np.cumsum(original.counts)
    index = int(ends.searchsorted(place, "right"))
    sample = place - (ends[index] - original.counts[index])
    return (
        index,
        f"sample {sample} is {written.values[place]:.17g}, not {original.values[place]:.17g}",
    )
