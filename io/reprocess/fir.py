"""The whole processing as one finite impulse response, centred on its middle tap.

A finite filter makes an output sample depend on a known stretch of input and on nothing else. So
blocks, files and workers cannot show in the result. Its length is measured: it is doubled until
the kernel gives the filter that was asked for.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..archive.processing import Processing
from ..arrays import Complexes, Floats
from ..errors import ResponseError
from ..metadata.model import ChannelEpoch
from ..response.evaluation import evaluate
from ..response.summary import summarise
from ..waveforms.continuity import same_rate

#: The most error, at any frequency, in the gain from ground motion to output.
_TOLERANCE = 5e-4
#: A cosine ramp rings for a time inverse to its width. These multiples bound the search.
_LEAST_RINGING, _MOST_RINGING = 8, 32
#: A water level leaves a corner in the spectrum, which never stops ringing.
_SECONDS_WITHOUT_PRE_FILTER = 3600
_SHORTEST, _SHORTEST_LIMIT, _LONGEST = 1 << 6, 1 << 12, 1 << 21
#: The anti-alias filter falls from this share of the new Nyquist frequency to all of it.
PASSBAND = 0.8
#: For --resample it falls as the error function does between these arguments, at which that is
#: within a millionth of its limits. Such a ramp needs twice a cosine's reach, and then is exact.
_ERROR_FUNCTION_SPAN = 3.4
#: A response is not real at the Nyquist frequency, so no real kernel can match it just there.
_JUDGED_SHARE = 0.98


@dataclass(frozen=True, eq=False)
class FirFilter:
    """`taps` reach as far before the middle one as after it."""

    taps: Floats
    #: False if it was cut off at its limit, before it gave the filter.
    settled: bool = True
    _spectra: dict[int, Complexes] = field(default_factory=dict)

    @property
    def reach(self) -> int:
        """The samples on either side that an output sample depends on."""
        return len(self.taps) // 2

    @property
    def block(self) -> int:
        """A length of transform at which little is spent on the overlap."""
        return max(1 << 17, min(8 * self.reach, 1 << 22), 4 * self.reach)

    def apply(self, samples: Floats) -> Floats:
        """The output for all but the first and last `reach` samples."""
        if self.reach == 0:
            return np.asarray(samples * self.taps[0])
        from .spectra import backward, forward

        size = _power_of_two(len(samples))
        if size not in self._spectra:
            self._spectra[size] = forward(self.taps, size)
        spectrum = forward(samples, size)
        spectrum *= self._spectra[size]
        return backward(spectrum, size)[2 * self.reach : len(samples)]


def longest_reach(processing: Processing, rate: float, run_length: float = math.inf) -> int:
    """A bound on a kernel's reach that needs no response. A short run has no use for more than
    twice its own length."""
    if processing.keeps_offset and not lowers_rate(processing, rate):
        return 0
    seconds = _MOST_RINGING / _narrowest_ramp(processing, rate)
    if _is_unbounded(processing):
        seconds = max(seconds, _SECONDS_WITHOUT_PRE_FILTER)
    reach = min(max(seconds * rate, _SHORTEST_LIMIT), max(2 * run_length, _SHORTEST), _LONGEST)
    return _power_of_two(reach)


def lowers_rate(processing: Processing, rate: float) -> bool:
    """Whether data at this rate need an anti-alias filter."""
    wanted = processing.output_rate(rate)
    return wanted < rate and not same_rate(rate, wanted)


@lru_cache(maxsize=4)
def design(epoch: ChannelEpoch, rate: float, processing: Processing, limit: int) -> FirFilter:
    """The shortest kernel that does the processing, or else the one that reaches to `limit`."""
    if limit == 0:
        return FirFilter(np.array([1 / _response(epoch, np.zeros(1), processing)[0].real]))
    least = max(_LEAST_RINGING * rate / _narrowest_ramp(processing, rate), _SHORTEST)
    reach = limit if _is_unbounded(processing) else _power_of_two(min(least, limit))
    while True:
        taps, error = _truncated(epoch, rate, processing, reach)
        if error <= _TOLERANCE or reach >= limit:
            return FirFilter(taps, error <= _TOLERANCE or processing.water_level is not None)
        reach *= 2


def rising(share: Floats) -> Floats:
    """Half a cosine, from 0 at 0 to 1 at 1, and level on either side."""
    values = share.clip(0, 1)
    on_ramp = (values > 0) & (values < 1)
    values[on_ramp] = 0.5 - 0.5 * np.cos(np.pi * values[on_ramp])
    return values


def _truncated(
    epoch: ChannelEpoch, rate: float, processing: Processing, reach: int
) -> tuple[Floats, float]:
    """The taps of one reach, and the greatest error that they make. NumPy's transforms are used
    because SciPy's would keep a table as large as the data."""
    size = 4 * reach
    wanted, weights = _wanted(epoch, rate, processing, size)
    window = rising(2 - 2 * np.abs(np.arange(-reach, reach + 1)) / reach)
    circle = np.fft.irfft(wanted, size)
    taps = np.concatenate([circle[-reach:], circle[: reach + 1]]) * window
    # A digitiser's offset can dwarf the signal, so the gain at 0 Hz has to be exact.
    taps += (wanted[0].real - taps.sum()) / window.sum() * window
    circle[-reach:], circle[: reach + 1], circle[reach + 1 : -reach] = taps[:reach], taps[reach:], 0
    wanted -= np.fft.rfft(circle)
    weights *= np.abs(wanted)
    return taps, float(weights[: int(_JUDGED_SHARE * len(weights))].max())


def _wanted(
    epoch: ChannelEpoch, rate: float, processing: Processing, size: int
) -> tuple[Complexes, Floats]:
    """The filter at the frequencies of a transform, and how much an error counts at each."""
    frequencies = np.arange(size // 2 + 1, dtype=np.float64) * (rate / size)
    wanted = _response(epoch, frequencies, processing)
    modulus = np.abs(wanted)
    _invert(wanted, modulus, processing.water_level)
    wanted *= _passed(frequencies, rate, processing)
    if not (peak := np.abs(wanted).max()) < math.inf:
        raise ResponseError("the response is too small to divide by; give --water-level")
    # Where the sensor is deaf, the counts still hold noise, which must not leak either.
    return wanted, np.maximum(modulus, 1 / peak if peak else 0, out=modulus)


def _response(epoch: ChannelEpoch, frequencies: Floats, processing: Processing) -> Complexes:
    if processing.output is None:
        return np.ones(len(frequencies), np.complex128)
    if processing.sensitivity_only:
        return np.full(len(frequencies), summarise(epoch).sensitivity, np.complex128)
    response = evaluate(epoch, frequencies, processing.output)
    response[~np.isfinite(response)] = 0
    return response


def _invert(response: Complexes, modulus: Floats, water_level: float | None) -> None:
    """In place. As in ObsPy, a modulus below the level is raised to it, and a zero stays a zero."""
    floor = 0 if water_level is None else modulus.max() * 10 ** (-water_level / 20)
    np.conjugate(response, out=response)
    with np.errstate(all="ignore"):
        response /= modulus
        response /= np.maximum(modulus, floor)
    response[modulus == 0] = 0


def _passed(frequencies: Floats, rate: float, processing: Processing) -> Floats:
    """The pre-filter and the anti-alias filter. Both are real, and so shift nothing in time."""
    passed = np.ones(len(frequencies))
    passed[0] = processing.keeps_offset
    if band := processing.pre_filter:
        passed *= rising((frequencies - band.f1) / (band.f2 - band.f1))
        passed *= rising((band.f4 - frequencies) / (band.f4 - band.f3))
    if lowers_rate(processing, rate):
        ramp = _rising_as_error_function if processing.resample else rising
        passed *= ramp((1 - frequencies / processing.nyquist(rate)) / (1 - PASSBAND))
    return passed


def _rising_as_error_function(share: Floats) -> Floats:
    from scipy.special import erf

    return np.asarray(0.5 + 0.5 * erf(_ERROR_FUNCTION_SPAN * (2 * share - 1)))


def _narrowest_ramp(processing: Processing, rate: float) -> float:
    widths = [(1 - PASSBAND) * processing.nyquist(rate) / (2 if processing.resample else 1)]
    if band := processing.pre_filter:
        widths += [band.f2 - band.f1, band.f4 - band.f3]
    return min(widths)


def _is_unbounded(processing: Processing) -> bool:
    """Without a pre-filter, only the kernel's length sets the longest period that is kept."""
    return processing.pre_filter is None and not processing.is_flat


def _power_of_two(least: float) -> int:
    return 1 << (math.ceil(least) - 1).bit_length()
