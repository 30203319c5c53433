"""The complex response of a channel epoch, for ground motion or in its native unit."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Floats
from ..errors import ResponseError, UsageError
from ..metadata.model import ChannelEpoch, Filter, Polynomial, Response
from .cascade import Cascade, cascade
from .completion import complete
from .filters import transfer
from .units import Output

_BLOCK = 1 << 14  # Frequencies at a time, so that the temporaries stay in the processor's cache.
_LARGEST_REMEMBERED_GRID = 512


def evaluate(
    epoch: ChannelEpoch, frequencies: ArrayLike, output: Output | str = Output.NATIVE
) -> Complexes:
    """Counts for each unit of `output`, at frequencies in Hz. Ground motion is in metres.

    Raises ResponseError, with the reason, if there is no such response.
    """
    chain = cascade(epoch)
    order = _differentiations(chain, Output.parse(output))
    grid = np.asarray(frequencies, np.float64)
    if not np.isfinite(grid).all():
        raise UsageError("frequencies must be finite")
    flat = grid.ravel()
    values = np.empty(len(flat), np.complex128)
    with np.errstate(all="ignore"):
        for start in range(0, len(flat), _BLOCK):
            values[start : start + _BLOCK] = _product(chain, flat[start : start + _BLOCK], order)
    return values.reshape(grid.shape)


def apply_polynomial(epoch: ChannelEpoch, counts: ArrayLike) -> Floats:
    """What a polynomial sensor measured, in the unit that its metadata name."""
    response = complete(epoch.response or Response(), epoch.sample_rate).response
    values = np.asarray(counts, np.float64)
    series = response.polynomial or (response.stages[0].filter if response.stages else None)
    if not isinstance(series, Polynomial):
        raise ResponseError("the response is not a polynomial")
    if response.polynomial is None:
        values = values / math.prod(s.gain.value or 1.0 for s in response.stages if s.gain)
    return np.asarray(np.polyval(series.coefficients[::-1], values), np.float64)


def _differentiations(chain: Cascade, output: Output) -> int:
    if output.derivative is None:
        return 0
    if chain.unit.derivative is None:
        raise ResponseError(
            f"the input is {chain.unit.name or 'in no stated unit'}, not ground translation, "
            f"so there is no {output} response; ask for the native output"
        )
    return chain.unit.derivative - output.derivative


def _product(chain: Cascade, frequencies: Floats, order: int) -> Complexes:
    values: Complexes = np.exp(frequencies * (2j * np.pi * sum(term.shift for term in chain.terms)))
    values /= chain.unit.size
    grid = frequencies.tobytes() if len(frequencies) <= _LARGEST_REMEMBERED_GRID else None
    for term in chain.terms:
        values *= term.scale
        if term.filter and grid:
            values *= _remembered(term.filter, grid, term.input_rate)
        elif term.filter:
            values *= transfer(term.filter, frequencies, term.input_rate)
    if order:
        values *= (2j * np.pi * frequencies) ** order
        values[frequencies == 0] = 0  # As in evalresp, where integration would divide by zero.
    return values


@lru_cache(maxsize=4096)
def _remembered(kind: Filter, grid: bytes, input_rate: float) -> Complexes:
    return transfer(kind, np.frombuffer(grid), input_rate)
