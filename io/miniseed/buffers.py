"""Buffers that are used again once nothing refers to them.

The system allocator hands large blocks back to the kernel, which clears and maps each page anew.
For a stream of chunks, that costs more than decoding them.
"""

import weakref
from collections import defaultdict, deque

import numpy as np
from numpy.typing import NDArray

from ..arrays import aligned

_SMALLEST, _LARGEST = 64 << 10, 4 << 20
_SPARES_OF_A_SIZE = 8
#: A large block begins 16 bytes into a page. AMD's Zen 3 reads a file to there six times slower.
_CACHE_LINE = 64

_spares: defaultdict[int, deque[memoryview]] = defaultdict(lambda: deque(maxlen=_SPARES_OF_A_SIZE))


def borrow(size: int) -> NDArray[np.uint8]:
    """As `np.empty`. The memory becomes a spare when the array and all views of it are gone."""
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(size, np.uint8)
    capacity = 1 << (size - 1).bit_length()
    spares = _spares[capacity]
    try:
        block = spares.pop()
    except IndexError:
        block = aligned(capacity, _CACHE_LINE).data
    # Made from a memoryview, so that NumPy takes it, not the block, as the base of its views.
    array = np.frombuffer(block, np.uint8, size)
    weakref.finalize(array, spares.append, block)
    return array


def borrow_table(count: int, row: np.dtype[np.void]) -> NDArray[np.void]:
    """Room for `count` rows."""
    return borrow(count * row.itemsize).view(row)
