"""The types of NumPy arrays that are passed around, named once, and a few helpers for them."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def aligned(size: int, alignment: int) -> NDArray[np.uint8]:
    """Uninitialised bytes, in memory that begins and ends at multiples of `alignment`."""
    block = np.empty(size + 2 * alignment, np.uint8)
    start = -block.ctypes.data % alignment
    return block[start : start + size]


def field_getter(
    table: np.dtype[np.void], *names: str
) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    """Picks fields out of a row's tuple. For a few rows that is quicker than NumPy's columns."""
    return itemgetter(*map((table.names or ()).index, names))


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """The indices of several ranges, one after another."""
    ends = np.cumsum(lengths)
    indices: Integers = np.repeat(starts - (ends - lengths), lengths) + np.arange(lengths.sum())
    return indices
