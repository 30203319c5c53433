"""Real Fourier transforms of a power of two, for convolution alone.

One long transform waits on memory. Cooley and Tukey's split into columns and rows stays in the
processor's cache and uses its vectors. It leaves the frequencies in another order, which a product
of two spectra does not mind.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..arrays import Complexes, Floats

_CACHED_VALUES = 1 << 12


def forward(samples: Floats, size: int) -> Complexes:
    """The spectrum of some samples, with zeros after them up to `size`."""
    padded = samples if len(samples) == size else np.pad(samples, (0, size - len(samples)))
    columns = fft.rfft(padded.reshape(_rows(size), -1), axis=0)
    columns *= _twiddles(size)
    spectrum: Complexes = fft.fft(columns, axis=1, overwrite_x=True)
    return spectrum


def backward(spectrum: Complexes, size: int) -> Floats:
    """The samples of a spectrum, which is used up."""
    columns = fft.ifft(spectrum, axis=1, overwrite_x=True)
    twiddles, step = _twiddles(size), max(_CACHED_VALUES // columns.shape[1], 1)
    for start in range(0, len(columns), step):
        columns[start : start + step] *= twiddles[start : start + step].conj()
    samples: Floats = fft.irfft(columns, _rows(size), axis=0, overwrite_x=True).ravel()
    return samples


def _rows(size: int) -> int:
    return 1 << (size.bit_length() - 1) // 2


@lru_cache(maxsize=2)
def _twiddles(size: int) -> Complexes:
    """Each is the product of a coarse turn and a fine one, which spares most of the sines."""
    rows, width = _rows(size), size // _rows(size)
    turns = -2j * np.pi / size * np.arange(rows // 2 + 1)[:, None, None]
    coarse, fine = np.arange(0, width, step := _rows(width))[:, None], np.arange(step)
    twiddles: Complexes = (np.exp(turns * coarse) * np.exp(turns * fine)).reshape(-1, width)
    return twiddles
