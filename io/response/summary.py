"""What the index says about an epoch's response."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..errors import ResponseError
from ..metadata.model import ChannelEpoch, Response, ResponseList
from ..metadata.units import GROUND_MOTION, parse_unit
from ..source_id import Codes
from .cascade import cascade, curved_polynomial
from .completion import complete, input_units, output_units, reference_frequency
from .evaluation import evaluate
from .portable import identify
from .units import Output

FREQUENCY_COUNT = 200

_LOWEST_FREQUENCY = 1e-3
_FEWEST_DECADES = 3


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """A response at some frequencies in Hz: counts for each input unit, and radians."""

    frequency: Floats
    amplitude: Floats
    phase: Floats


@dataclass(frozen=True, slots=True)
class ResponseSummary:
    """An epoch's joined columns, and its row of the `responses` table.

    An unusable response has a `fault` and no `response_id`. A polynomial that is not linear is a
    valid response with an empty curve. Ground motion is in metres throughout.
    """

    response_id: str | None
    sensitivity: float | None
    sensitivity_frequency: float | None
    input_units: str | None
    curve: Curve
    fault: str = ""


_NO_CURVE = Curve(np.empty(0), np.empty(0), np.empty(0))


def summarise(epoch: ChannelEpoch, count: int = FREQUENCY_COUNT) -> ResponseSummary:
    """Identify and evaluate an epoch's response, once for all epochs that share it and its rate."""
    return _summarise(epoch.response or Response(), epoch.sample_rate, count)


def tabulate(
    epoch: ChannelEpoch, output: Output | str = Output.NATIVE, count: int = FREQUENCY_COUNT
) -> Curve:
    """The response at `count` log-spaced frequencies that end at the Nyquist frequency."""
    frequency = _frequencies(epoch, count)
    values = evaluate(epoch, frequency, output)
    if not np.isfinite(values).all():
        raise ResponseError(
            f"the response is not finite at {frequency[~np.isfinite(values)][0]:g} Hz"
        )
    if not values.any():
        raise ResponseError("the response is zero at every frequency")
    return Curve(frequency, np.abs(values), np.angle(values))


def amplitude_units(epoch: ChannelEpoch, output: Output) -> str:
    """The unit of a curve's amplitude, such as `COUNTS per M/S`."""
    delivered = output_units(epoch.response or Response()).name or "COUNTS"
    native = summarise(epoch).input_units or "input unit"
    measured = native if output.derivative is None else GROUND_MOTION[output.derivative]
    return f"{delivered} per {measured}"


@lru_cache(maxsize=4096)
def _summarise(given: Response, sample_rate: float | None, count: int) -> ResponseSummary:
    epoch = ChannelEpoch(Codes("", "", "", ""), sample_rate=sample_rate, response=given)
    response = complete(given, sample_rate).response
    spelling = input_units(response).name
    unit = parse_unit(spelling)
    name = (spelling or None) if unit.derivative is None else unit.name
    if curved_polynomial(response) and not response.fault:
        return ResponseSummary(
            identify(given, sample_rate), None, None, spelling or None, _NO_CURVE
        )
    try:
        curve = tabulate(epoch, count=count)
    except ResponseError as error:
        return ResponseSummary(None, None, None, name, _NO_CURVE, str(error))
    if response.sensitivity and not response.polynomial:
        sensitivity = response.sensitivity.value
    else:
        sensitivity = math.prod(term.gain for term in cascade(epoch).terms)
    frequency = reference_frequency(response)
    return ResponseSummary(
        identify(given, sample_rate), sensitivity / unit.size, frequency, name, curve
    )


def _frequencies(epoch: ChannelEpoch, count: int) -> Floats:
    """From 1 mHz, or three decades below Nyquist if that is lower, but within a response list."""
    stages = epoch.response.stages if epoch.response else ()
    nyquist = (output_rate(epoch) or 1.0) / 2
    lowest = min(_LOWEST_FREQUENCY, nyquist / 10**_FEWEST_DECADES)
    for stage in stages:
        if isinstance(stage.filter, ResponseList):
            first = min(stage.filter.frequencies, default=0.0)
            lowest = first if lowest < first < nyquist else lowest
    return np.geomspace(lowest, nyquist, count)


def output_rate(epoch: ChannelEpoch) -> float | None:
    """The channel's rate, or else the one that its last stage gives. RESP states only that one."""
    stages = epoch.response.stages if epoch.response else ()
    decimations = (stage.decimation for stage in reversed(stages) if stage.decimation)
    rates = [epoch.sample_rate, *(step.input_rate / max(step.factor, 1) for step in decimations)]
    return next((rate for rate in rates if rate and 1e-30 < rate < math.inf), None)
