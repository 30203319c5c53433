"""The types of NumPy arrays that are passed around, named once, and aligned memory for them."""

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
