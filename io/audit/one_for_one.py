"""Compare a source with the data file in which each of its records became one record."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..times import format_time
from .samples import Reading

#: A rate may have been stored as its period.
_RATE_TOLERANCE = 1e-12


class Difference(NamedTuple):
    """Where a record is in the source and in the data, if it is in them, and how it differs."""

    source_offset: int | None
    data_offset: int | None
    cause: str


def compare_in_order(source: Iterable[Reading], data: Iterable[Reading]) -> Iterator[Difference]:
    """The first difference in each chunk of records."""
    sources, datas = iter(source), iter(data)
    theirs, ours = next(sources, None), next(datas, None)
    while theirs is not None and ours is not None:
        count = min(len(theirs.offsets), len(ours.offsets))
        (original, theirs), (written, ours) = theirs.split(count), ours.split(count)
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
