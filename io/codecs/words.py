"""Formats of one whole word to a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import _native
from .decoder import Decoded, PayloadBatch, Reader, progressions

WORD_COUNT = 1 << 16
_NOT_AN_INTEGER = np.iinfo(np.int32).min


class WordTable:
    """The sample that each big-endian 16-bit word stands for."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._values = _narrowed(values, np.float32)
        whole = (values == np.floor(values)) & (np.abs(values.astype(float)) < -_NOT_AN_INTEGER)
        # Formats such as SRO give fractions only for gain codes that instruments do not use.
        self.mostly_whole = bool(whole.mean() > 0.5)
        integers = np.where(whole, values, _NOT_AN_INTEGER).astype(np.int32)
        self._integers = integers if self.mostly_whole else None

    def look_up(self, payloads: PayloadBatch) -> NDArray[Any]:
        """The samples of payloads that are long enough for them."""
        if self._integers is not None:
            samples = translate(payloads, self._integers)
            if samples.min(initial=0) != _NOT_AN_INTEGER:
                return samples
        return translate(payloads, self._values)


def stored_as(dtype: str) -> Reader:
    """A reader for samples that NumPy has a type for."""
    return _Stored(np.dtype(dtype))


def gather(payloads: PayloadBatch, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The items of payloads that are long enough for them, in this machine's byte order."""
    places = max(len(payloads.data) - dtype.itemsize + 1, 0)
    items: NDArray[Any] = np.ndarray(places, dtype, payloads.data, strides=(1,))
    positions = progressions(payloads.offsets, payloads.counts, dtype.itemsize)
    return items[positions].astype(dtype.newbyteorder("="), copy=False)


def integers_if_exact(samples: NDArray[Any]) -> NDArray[Any]:
    """The samples as 32-bit integers, unless that would change one."""
    return _narrowed(samples, np.int32)


@dataclass(frozen=True)
class _Stored:
    dtype: np.dtype[Any]

    def __call__(self, payloads: PayloadBatch) -> Decoded:
        used = payloads.counts * self.dtype.itemsize
        payloads, short = payloads.screened(used)
        return payloads.unprovable(gather(payloads, self.dtype), used).without(short)


def _narrowed(values: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = values.astype(dtype)
        exact = np.array_equal(narrow.astype(values.dtype), values, equal_nan=True)
    return narrow if exact else values


def translate(payloads: PayloadBatch, table: NDArray[Any]) -> NDArray[Any]:
    """The table's entry for each word of payloads that are long enough."""
    samples = np.empty(payloads.counts.sum(), table.dtype)
    _native.translate_words(payloads.data, payloads.offsets, payloads.counts, table, samples)
    return samples
