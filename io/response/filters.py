"""Each kind of filter by its formula in Appendix C of the SEED manual, with no scaling or shift."""

import math
from functools import lru_cache
from typing import assert_never

import numpy as np

from ..arrays import Complexes, Floats
from ..metadata import model
from ..metadata.model import taps

_MOST_DIRECT_TERMS = 1 << 19
_TAYLOR_TERMS = 6
_TABLE_POINTS_PER_TAP = 128


def transfer(kind: model.Filter, frequencies: Floats, input_rate: float = 1.0) -> Complexes:
    """A filter's transfer function, without A0. Only digital filters use the `input_rate`."""
    match kind:
        case model.PolesZeros():
            return _from_roots(kind, _variable(kind.transfer, frequencies, input_rate))
        case model.Coefficients():
            return _from_coefficients(kind, frequencies, input_rate)
        case model.Fir():
            return _z_transform(taps(kind), frequencies / input_rate)
        case model.ResponseList():
            return _interpolate(kind, frequencies)
        case model.GenericResponse():
            return _asymptotes(kind, frequencies).astype(np.complex128)
        case model.Polynomial():
            return np.full(len(frequencies), 1 / kind.coefficients[1], np.complex128)
        case _:
            assert_never(kind)


def needs_rate(kind: model.Filter | None) -> bool:
    """Whether a filter is digital and more than a constant."""
    match kind:
        case model.PolesZeros(transfer=model.Transfer.DIGITAL):
            return bool(kind.poles or kind.zeros)
        case model.Coefficients(transfer=model.Transfer.DIGITAL):
            return max(len(kind.numerators), len(kind.denominators)) > 1
    return len(taps(kind)) > 1


def _variable(kind: model.Transfer, frequencies: Floats, input_rate: float) -> Complexes:
    if kind is model.Transfer.DIGITAL:
        return np.asarray(np.exp(frequencies * (2j * np.pi / input_rate)), np.complex128)
    return np.asarray(
        frequencies * (2j * np.pi if kind is model.Transfer.RADIANS else 1j), np.complex128
    )


def _from_roots(kind: model.PolesZeros, variable: Complexes) -> Complexes:
    above: Complexes = np.ones_like(variable)
    below = above.copy()
    for zero in kind.zeros:
        above *= variable - zero
    for pole in kind.poles:
        below *= variable - pole
    return above / below


def _from_coefficients(
    kind: model.Coefficients, frequencies: Floats, input_rate: float
) -> Complexes:
    if kind.transfer is model.Transfer.DIGITAL and not kind.denominators:
        return _z_transform(kind.numerators, frequencies / input_rate)
    variable = _variable(kind.transfer, frequencies, input_rate)
    if kind.transfer is model.Transfer.DIGITAL:
        variable = variable.conj()
    above = np.polyval(kind.numerators[::-1] or (1.0,), variable)
    below = np.polyval(kind.denominators[::-1] or (1.0,), variable)
    return np.asarray(above / below, np.complex128)


def _z_transform(weights: tuple[float, ...], cycles: Floats) -> Complexes:
    """Equation 9, at frequencies in cycles a sample."""
    if len(weights) <= 1:
        return np.full(len(cycles), weights[0] if weights else 1.0, np.complex128)
    if len(cycles) < 2048 and len(weights) * len(cycles) <= _MOST_DIRECT_TERMS:
        powers = np.vander(np.exp(-2j * np.pi * cycles), len(weights), increasing=True)
        return np.asarray((powers * np.array(weights)).sum(axis=1), np.complex128)
    table = _taylor_table(weights)
    position = cycles * table.shape[1]
    nearest = np.rint(position)
    index, offset = nearest.astype(np.intp) % table.shape[1], position - nearest
    total: Complexes = table[-1].take(index)
    for row in table[-2::-1]:
        total *= offset
        total += row.take(index)
    return total


@lru_cache(maxsize=16)
def _taylor_table(weights: tuple[float, ...]) -> Complexes:
    """A FIR filter's Taylor coefficients around evenly spaced frequencies, one row for each power.

    With it a frequency costs the same for any number of taps. The first term left out is below
    (pi / 128)^6 / 6!, or 3e-13.
    """
    size = 1 << (len(weights) * _TABLE_POINTS_PER_TAP - 1).bit_length()
    step = -2j * np.pi * np.arange(len(weights)) / size
    rows = [np.array(weights) * step**n / math.factorial(n) for n in range(_TAYLOR_TERMS)]
    return np.fft.fft(rows, size)


def _interpolate(kind: model.ResponseList, frequencies: Floats) -> Complexes:
    """Cubic splines through amplitude and phase, which is how ObsPy feeds evalresp."""
    from scipy.interpolate import make_interp_spline

    listed, first = np.unique(kind.frequencies, return_index=True)
    points = np.column_stack([kind.amplitudes, np.radians(kind.phases)])[first]
    points[:, 1] = np.unwrap(points[:, 1])
    if len(listed) > 3:
        amplitude, phase = make_interp_spline(listed, points, k=3)(frequencies).T
    else:
        amplitude, phase = (np.interp(frequencies, listed, column) for column in points.T)
    return np.asarray(amplitude * np.exp(1j * phase), np.complex128)


def _asymptotes(kind: model.GenericResponse, frequencies: Floats) -> Floats:
    """Straight lines on a Bode plot, flat up to the first corner."""
    amplitude, before = np.ones(len(frequencies)), 0.0
    for corner, slope in sorted(zip(kind.frequencies, kind.slopes, strict=True)):
        ratio = np.maximum(np.abs(frequencies) / corner, 1) if corner > 0 else np.abs(frequencies)
        amplitude *= ratio ** ((slope - before) / 20)
        before = slope
    return amplitude
