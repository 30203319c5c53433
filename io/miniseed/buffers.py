"""Buffers that are used again once nothing refers to them.

The system allocator hands large blocks back to the kernel, which clears and maps each page anew.
For a stream of chunks, that costs more than decoding them.
"""

import weakref
from collections import defaultdict, deque
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_SMALLEST, _LARGEST = 64 << 10, 4 << 20
_SPARES_OF_A_SIZE = 8
_BYTE = np.dtype(np.uint8)
_Row = TypeVar("_Row", bound=np.generic)

_spares: defaultdict[int, deque[memoryview]] = defaultdict(lambda: deque(maxlen=_SPARES_OF_A_SIZE))


def borrow(size: int) -> NDArray[np.uint8]:
    """As `np.empty`, for bytes."""
    return borrow_table(size, _BYTE)


def borrow_table(count: int, row: np.dtype[_Row]) -> NDArray[_Row]:
    """As `np.empty`. The memory becomes a spare when the array and all views of it are gone."""
    if not _SMALLEST <= (size := count * row.itemsize) <= _LARGEST:
        return np.empty(count, row)
    capacity = 1 << (size - 1).bit_length()
    spares = _spares[capacity]
    try:
        block = spares.pop()
    except IndexError:
        block = np.empty(capacity, np.uint8).data
    # Made from a memoryview, so that NumPy takes it, not the block, as the base of its views.
    array = np.frombuffer(block, row, count)
    weakref.finalize(array, spares.append, block)
    return array
