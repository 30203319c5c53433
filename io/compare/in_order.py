"""Compare the records of a source with those that were made from them, one for one.

Nearly every record is a verbatim copy: a kernel reads its header a second way, and finds the same
bytes in its payload. Only the others are decoded, and compared sample by sample.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Mask
from ..kernels import _native
from ..miniseed.records import Records
from ..source_id import without_dashes
from ..times import format_time
from .samples import Difference, Reading, keep_verbatim, portable_kernels, read_records, same_values

#: A rate may have been stored as its period.
_RATE_TOLERANCE = 1e-12


def compare_in_order(
    source: Iterable[Records], data: Iterable[Records], tally: Counter[str]
) -> Iterator[Difference]:
    """The first difference in each chunk of records. `tally` counts the samples `compared`."""
    for original, written in _side_by_side(source, data):
        if written is None:
            yield Difference(_offset(original), None, "the data end before this record")
        elif original is None:
            yield Difference(None, _offset(written), "the source ends before this record")
        else:
            yield from _compare(original, written, tally)


def are_verbatim(source: Iterable[Records], data: Iterable[Records], tally: Counter[str]) -> bool:
    """Whether the data are verbatim copies of all the source's records, and nothing else.

    The source need not have been decoded. False says only that `compare_in_order` must decide.
    """
    for original, written in _side_by_side(source, data):
        if original is None or written is None:
            return False
        marks = _have_one_name(original, written)
        if not keep_verbatim(original, written, marks, tally, source_is_decoded=False):
            return False
        if _native.find_wrong_crc(written.buffer, written.rows) is not None:
            return False
    return True


def _side_by_side(
    source: Iterable[Records], data: Iterable[Records]
) -> Iterator[tuple[Records | None, Records | None]]:
    """Equally many records of each. If one ends first, the last pair has None for it."""
    sources, datas = filter(len, source), filter(len, data)
    theirs, ours = next(sources, None), next(datas, None)
    while theirs and ours:
        count = min(len(theirs), len(ours))
        yield _part(theirs, slice(count)), _part(ours, slice(count))
        theirs = _part(theirs, slice(count, None)) or next(sources, None)
        ours = _part(ours, slice(count, None)) or next(datas, None)
    if theirs or ours:
        yield theirs, ours


def _part(records: Records, which: slice) -> Records:
    return Records(records.buffer, records.rows[which], records.source_ids)


def _offset(records: Records | None, index: int = 0) -> int | None:
    return int(records.rows["origin"][index]) if records else None


def _have_one_name(original: Records, written: Records) -> Mask:
    numbers: dict[str, int] = {}
    theirs, ours = (
        [numbers.setdefault(without_dashes(name), len(numbers)) for name in each.source_ids]
        for each in (original, written)
    )
    if len(numbers) == 1:
        return np.ones(len(original), bool)
    same: Mask = np.take(theirs, original.rows["series"]) == np.take(ours, written.rows["series"])
    return same


def _compare(original: Records, written: Records, tally: Counter[str]) -> Iterator[Difference]:
    if not keep_verbatim(original, written, marks := _have_one_name(original, written), tally):
        yield from _compare_samples(original.take(~marks), written.take(~marks), tally)
    if (index := _native.find_wrong_crc(written.buffer, written.rows)) is not None:
        yield Difference(_offset(original, index), _offset(written, index), "the CRC is wrong")


def _compare_samples(source: Records, data: Records, tally: Counter[str]) -> Iterator[Difference]:
    with portable_kernels():
        original, written = read_records(source), read_records(data)
    tally["compared"] += int(original.counts[original.numeric].sum())
    if difference := _header_difference(original, written) or _value_difference(original, written):
        index, cause = difference
        yield Difference(_offset(source, index), _offset(data, index), cause)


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
