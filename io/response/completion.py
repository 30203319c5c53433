"""Supply what a response leaves out, and say what was inferred."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..metadata.model import Decimation, Gain, Polynomial, Response, Stage, Units
from .filters import needs_rate


class Completed(NamedTuple):
    """A response in which every stage that can have them has its gain and its rate."""

    response: Response
    inferences: tuple[str, ...]


@lru_cache(maxsize=4096)
def complete(response: Response, sample_rate: float | None) -> Completed:
    """Fill in missing gains and rates. Completing the result changes nothing more."""
    notes: list[str] = []
    if response.sensitivity and not response.sensitivity.value:
        response = replace(response, sensitivity=None)
    stages = _with_rates(_with_gains(response, notes), sample_rate, notes)
    return Completed(replace(response, stages=stages), tuple(notes))


def input_units(response: Response) -> Units:
    """What a response measures. Like evalresp, this believes stage 1 before stage 0."""
    named = [stage.input_units for stage in response.stages]
    candidates = [*named[:1], response.input_units, *named[1:]]
    return next((units for units in candidates if units.name), Units())


def output_units(response: Response) -> Units:
    """What a response delivers: counts, as a rule."""
    named = [stage.output_units for stage in reversed(response.stages)]
    candidates = [*named[:1], response.output_units, *named[1:]]
    return next((units for units in candidates if units.name), Units())


def reference_frequency(response: Response) -> float:
    """Stage 0's frequency or, as in evalresp, the last stage gain's that is not zero."""
    if response.sensitivity:
        return response.sensitivity.frequency
    gains = (stage.gain for stage in reversed(response.stages))
    return next((gain.frequency for gain in gains if gain and gain.frequency), 0.0)


def _with_gains(response: Response, notes: list[str]) -> list[Stage]:
    """The first stage without a gain gets what stage 0 leaves over, and any other gets 1."""
    known = math.prod(stage.gain.value for stage in response.stages if stage.gain)
    linear = not any(isinstance(stage.filter, Polynomial) for stage in response.stages)
    rest = response.sensitivity.value / known if response.sensitivity and known and linear else 1.0
    stages = list(response.stages)
    for index, stage in enumerate(stages):
        if stage.gain is None and not isinstance(stage.filter, Polynomial):
            own = getattr(stage.filter, "normalization_frequency", 0.0)
            stages[index] = replace(stage, gain=Gain(rest, reference_frequency(response) or own))
            notes.append(f"stage {stage.number} has no gain, so {rest:.6g} is used")
            rest = 1.0
    return stages


def _with_rates(
    stages: list[Stage], sample_rate: float | None, notes: list[str]
) -> tuple[Stage, ...]:
    for index, stage in enumerate(stages):
        if not needs_rate(stage.filter) or _sampling(stage):
            continue
        if inferred := _between(stages[:index], stages[index + 1 :], sample_rate):
            stages[index] = replace(stage, decimation=inferred)
            notes.append(
                f"stage {stage.number} is digital but has no input rate, "
                f"so {inferred.input_rate:g} Hz is taken from its neighbours"
            )
    return tuple(stages)


def _between(
    before: list[Stage], after: list[Stage], sample_rate: float | None
) -> Decimation | None:
    """The decimation that leads from the rate before a stage to the rate after it."""
    previous = next(filter(None, map(_sampling, reversed(before))), None)
    following = next(filter(None, map(_sampling, after)), None)
    leaving = following.input_rate if following else sample_rate
    entering = previous.input_rate / max(previous.factor, 1) if previous else leaving
    if not entering or not 0 < entering < math.inf:
        return None
    ratio = entering / leaving if leaving else 1.0
    return Decimation(entering, round(ratio) if 1 < ratio < math.inf else 1)


def _sampling(stage: Stage) -> Decimation | None:
    return stage.decimation if stage.decimation and stage.decimation.input_rate > 0 else None
