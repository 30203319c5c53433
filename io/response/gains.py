"""The statements that a response makes of its overall gain, and how far they are apart."""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..metadata.model import ChannelEpoch, Polynomial, Response, ResponseList, Stage
from ..source_id import Codes
from .cascade import Term, cascade, curved_polynomial, magnitude
from .completion import complete, gains_agree, reference_frequency, slope_of, written_gain
from .evaluation import evaluate
from .filters import needs_rate, transfer
from .summary import output_rate, summarise

#: As shares of the Nyquist frequency: where a digital filter's passband is looked for.
_BAND = np.geomspace(1e-4, 0.8, 64)
#: A filter that gives less than this share of its peak has a null there.
_NULL = 1e-3


class Gains(NamedTuple):
    """Counts for each unit that stage 1 takes, with their signs. None where nothing is stated."""

    #: What the stages come to when they are evaluated.
    stages: float | None = None
    #: The slope of the overall polynomial.
    polynomial: float | None = None
    #: Without stage 0, the gains that the stages state stand for it.
    sensitivity: float | None = None
    #: The factor in counts that the higher terms of the overall polynomial are at most off by.
    curvature: float = 1.0

    @property
    def spread(self) -> float:
        """The largest factor between two of the statements, whatever their signs."""
        pairs = combinations(self._given, 2)
        return max([self.curvature, *(_apart(first, second) for first, second in pairs)])

    @property
    def differ_in_sign(self) -> bool:
        """Whether they disagree about the polarity."""
        return len({gain > 0 for gain in self._given}) > 1

    @property
    def _given(self) -> list[float]:
        return list(filter(None, (self.stages, self.polynomial, self.sensitivity)))


def stated_gains(epoch: ChannelEpoch) -> Gains:
    """All that an epoch says of its gain, and nothing if its response cannot be evaluated."""
    return _stated_gains(epoch.response or Response(), epoch.sample_rate)


def curve_ratio(epoch: ChannelEpoch) -> float | None:
    """The magnitude of the stages' gain over that of stage 0, so a sound response gives 1."""
    gains = stated_gains(epoch)
    overall = gains.polynomial or gains.sensitivity
    return abs(gains.stages / overall) if gains.stages and overall else None


def bare_epoch(response: Response, sample_rate: float | None) -> ChannelEpoch:
    """An epoch of no channel, for what depends only on the response and the rate."""
    return ChannelEpoch(Codes("", "", "", ""), sample_rate=sample_rate, response=response)


def passes(epoch: ChannelEpoch, frequency: float) -> bool:
    """Nothing passes at the Nyquist frequency and above: there stage 0 means the written gains."""
    rate = output_rate(epoch)
    return rate is None or frequency < rate / 2


def sensor_polynomial(response: Response) -> Polynomial | None:
    """The polynomial among the stages, if there is one."""
    kinds = (stage.filter for stage in response.stages)
    return next((kind for kind in kinds if isinstance(kind, Polynomial)), None)


def series_of_stages(response: Response) -> list[float]:
    """The input as a series in counts, by the stages. Linear stages say nothing of its offset."""
    sensor = sensor_polynomial(response)
    offset = response.polynomial.coefficients[:1] if response.polynomial else ()
    terms = np.array(sensor.coefficients if sensor else (sum(offset), 1.0))
    with np.errstate(all="ignore"):
        return list(map(float, terms / _after_polynomial(response) ** np.arange(len(terms))))


@lru_cache(maxsize=4096)
def _stated_gains(given: Response, sample_rate: float | None) -> Gains:
    epoch, response = bare_epoch(given, sample_rate), complete(given, sample_rate).response
    if summarise(epoch).fault:
        return Gains()
    polynomial = slope_of(response.polynomial) if response.polynomial else None
    sensitivity, stages = _sensitivity(response), None
    if response.stages and curved_polynomial(response):
        stages = slope_of(Polynomial(tuple(series_of_stages(response))))
    elif response.stages:
        stated = polynomial or sensitivity
        stages = _evaluated(epoch, response, stated)
        sensitivity = sensitivity if stated else _nominal(epoch, response)
    return Gains(_usable(stages), _usable(polynomial), _usable(sensitivity), _curvature(response))


def _usable(gain: float | None) -> float | None:
    return gain if gain and math.isfinite(gain) else None


def _sensitivity(response: Response) -> float | None:
    """Beside a polynomial, SEED's stage 0 may be only the gain of the stages after the sensor."""
    if response.sensitivity is None:
        return None
    value = response.sensitivity.value
    is_beside = sensor_polynomial(response) and (response.polynomial or curved_polynomial(response))
    return None if is_beside and gains_agree(_after_polynomial(response), value) else value


def _after_polynomial(response: Response) -> float:
    """The gains of the stages. A polynomial stage may have 0 for none."""
    return written_gain(response) or math.prod(s.gain.value or 1 for s in response.stages if s.gain)


def _curvature(response: Response) -> float:
    overall = response.polynomial.coefficients if response.polynomial else ()
    terms = enumerate(zip(overall, series_of_stages(response), strict=False))
    factors = (_apart(a, b) ** (1 / power) for power, (a, b) in terms if power > 1 and a and b)
    return max(factors, default=1.0)


def _apart(first: float, second: float) -> float:
    return max(abs(first / second), abs(second / first))


def _evaluated(epoch: ChannelEpoch, response: Response, stated: float | None) -> float:
    """The curve at stage 0's frequency. If there is none, or nothing passes there, the gains
    that the stages state, and what their filters add to them."""
    frequency, chain = reference_frequency(response), cascade(epoch)
    nominal = _nominal(epoch, response)
    # A negative A0 may only mend the phase, so stage 0 need not have its sign.
    has_either_sign = nominal * math.prod(term.scale for term in chain.terms) < 0
    sign = stated if stated and has_either_sign else nominal
    if stated and math.isfinite(frequency):
        amplitude = float(abs(evaluate(epoch, [frequency])[0])) * chain.unit.size
        is_sound = 0 < amplitude < math.inf and passes(epoch, frequency)
        if is_sound or gains_agree(amplitude, abs(stated)):
            return math.copysign(amplitude, sign)
    excesses = filter_excesses(epoch, response)
    return math.copysign(nominal * math.prod(excesses), sign)


def _nominal(epoch: ChannelEpoch, response: Response) -> float:
    return math.prod(map(_own_gain, response.stages, cascade(epoch).terms))


def _own_gain(stage: Stage, term: Term) -> float:
    """As it is written, but with what a polynomial or a list of amplitudes holds of it."""
    if stage.gain is None or isinstance(stage.filter, Polynomial | ResponseList):
        return term.gain
    return stage.gain.value


def filter_excesses(epoch: ChannelEpoch, response: Response) -> list[float]:
    """For each stage of a completed response, how many times its stated gain it gives."""
    pairs = zip(response.stages, cascade(epoch).terms, strict=True)
    excesses = (_excess(epoch, response, stage, term) for stage, term in pairs)
    return [excess if 0 < excess < math.inf else 1.0 for excess in excesses]


def _excess(epoch: ChannelEpoch, response: Response, stage: Stage, term: Term) -> float:
    if term.filter is None or stage.gain is None or isinstance(term.filter, ResponseList):
        return 1.0
    scale, frequency = abs(term.scale / stage.gain.value), stage.gain.frequency
    own = magnitude(term.filter, frequency, term.input_rate)
    if not needs_rate(term.filter):
        return scale * own
    band = _BAND * (output_rate(epoch) or term.input_rate) / 2
    with np.errstate(all="ignore"):
        peak = float(np.abs(transfer(term.filter, band, term.input_rate)).max())
    if passes(epoch, frequency) and own > _NULL * peak:
        return scale * own
    # The stage's own frequency tells nothing, so the sensor's serves if it is in the passband.
    sensor = response.stages[0].gain or stage.gain
    at_sensor = magnitude(term.filter, sensor.frequency, term.input_rate)
    is_telling = passes(epoch, sensor.frequency) and at_sensor > peak / 2
    return scale * (at_sensor if is_telling and not gains_agree(scale * peak, 1) else peak)
