"""Supply what a response leaves out, mend what it mislabels, and say what was inferred."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..metadata.model import (
    Coefficients,
    Decimation,
    Gain,
    Polynomial,
    Response,
    Stage,
    Transfer,
    Units,
)
from ..metadata.units import conversion, parse_unit
from ..problems import Code
from .filters import needs_rate

#: How far two statements of one gain may be apart.
GAIN_TOLERANCE = 0.05

_MOST_ANALOGUE_TERMS = 4

_Notes = list[tuple[Code, str]]


class Completed(NamedTuple):
    """A response in which every stage that can have them has its gain and its rate.

    Its stage 0 is in the unit that stage 1 takes, if the one can be converted into the other.
    """

    response: Response
    inferences: tuple[tuple[Code, str], ...]


@lru_cache(maxsize=4096)
def complete(response: Response, sample_rate: float | None) -> Completed:
    """Fill in missing gains and rates. Completing the result changes nothing more."""
    notes: _Notes = []
    if response.sensitivity and not response.sensitivity.value:
        response = replace(response, sensitivity=None)
    response = _in_units_of_stage_one(response)
    mended = (_slope_once(_retyped(stage, notes), response, notes) for stage in response.stages)
    response = replace(response, stages=tuple(mended))
    stages = _with_rates(_with_gains(response, notes), sample_rate, notes)
    return Completed(replace(response, stages=stages), tuple(notes))


def gains_agree(first: float, second: float) -> bool:
    """Whether two statements of one gain are within 5% of each other."""
    return abs(first - second) <= GAIN_TOLERANCE * abs(second)


def stated_gain(response: Response) -> float | None:
    """Counts for each input unit by stage 0: its polynomial's slope, or else its sensitivity."""
    if response.polynomial and (slope := slope_of(response.polynomial)):
        return slope
    return response.sensitivity.value if response.sensitivity else None


def written_gain(response: Response) -> float:
    """The product of the gains that the stages state, whatever their frequencies."""
    return math.prod(stage.gain.value for stage in response.stages if stage.gain)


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


def unit_short_of_counts(response: Response) -> str:
    """The last unit that the stages name, if nothing shows that counts come of it. Else empty.

    Labels slip, so any sign of a digitiser will do: counts in any stage or in a stated stage 0, a
    decimation after the sensor, or in a whole response a last stage that names no units.
    """
    stages, has_stage_zero = response.stages, bool(response.sensitivity or response.polynomial)
    units = [response.output_units] * has_stage_zero
    units += [each for stage in stages for each in (stage.input_units, stage.output_units)]
    if any(parse_unit(each.name).name == "COUNTS" for each in units):
        return ""
    ends_unnamed = len(stages) > 1 and not stages[-1].output_units.name
    if any(map(_sampling, stages[1:])) or (has_stage_zero and ends_unnamed):
        return ""
    named = [stage.output_units.name for stage in stages if stage.output_units.name]
    return named[-1] if named else response.output_units.name


def reference_frequency(response: Response) -> float:
    """Stage 0's frequency or, as in evalresp, the last stage gain's that is not zero."""
    if response.sensitivity:
        return response.sensitivity.frequency
    gains = (stage.gain for stage in reversed(response.stages))
    return next((gain.frequency for gain in gains if gain and gain.frequency), 0.0)


def _in_units_of_stage_one(response: Response) -> Response:
    """Stage 0 has a unit of its own: 0.4 counts per nm/s are 4e8 counts per m/s."""
    taken, overall, series = input_units(response), response.sensitivity, response.polynomial
    factor = conversion(taken.name, response.input_units.name) or _motion_factor(response)
    if factor is None or factor == 1:
        return response
    if overall:
        overall = replace(overall, value=overall.value * factor)
    if series:
        series = replace(
            series,
            coefficients=tuple(term / factor for term in series.coefficients),
            coefficient_errors=tuple(error / factor for error in series.coefficient_errors),
            lower_bound=series.lower_bound / factor,
            upper_bound=series.upper_bound / factor,
            maximum_error=series.maximum_error / factor,
        )
    return replace(response, sensitivity=overall, polynomial=series, input_units=taken)


def _motion_factor(response: Response) -> float | None:
    """What turns a sensitivity to velocity, say, into one to the displacement that stage 1 takes.

    Such a pair of units is often a slip of the label, so the stages' gains must bear it out.
    """
    own, taken = parse_unit(response.input_units.name), parse_unit(input_units(response).name)
    overall = response.sensitivity
    if own.derivative is None or taken.derivative is None or response.polynomial:
        return None
    if overall is None or not 1e-30 < overall.frequency < 1e30:
        return None
    turns = (math.tau * overall.frequency) ** (own.derivative - taken.derivative)
    factor: float = turns * taken.size / own.size
    return factor if gains_agree(written_gain(response), overall.value * factor) else None


def _retyped(stage: Stage, notes: _Notes) -> Stage:
    """Numerators alone would be an analogue filter that grows without bound. They are FIR taps."""
    kind = stage.filter
    if not isinstance(kind, Coefficients) or kind.transfer is Transfer.DIGITAL:
        return stage
    count = len(kind.numerators)
    is_sampled = _sampling(stage) or parse_unit(stage.input_units.name).name == "COUNTS"
    if kind.denominators not in ((), (1.0,)) or count <= (
        1 if is_sampled else _MOST_ANALOGUE_TERMS
    ):
        return stage
    message = f"stage {stage.number} is typed analogue, but is read as a FIR filter of {count} taps"
    notes.append((Code.FIR_TYPED_ANALOGUE, message))
    fir = replace(kind, transfer=Transfer.DIGITAL, denominators=(), denominator_errors=())
    return replace(stage, filter=fir)


def _slope_once(stage: Stage, response: Response, notes: _Notes) -> Stage:
    """A polynomial stage's gain may only repeat what its coefficients say. Then it counts as 1.

    Stage 0 decides. Where it does not, a gain that equals the polynomial's own is a repeat.
    """
    slope = slope_of(stage.filter) if isinstance(stage.filter, Polynomial) else None
    if not slope or not stage.gain or stage.gain.value in (0, 1):
        return stage
    twice, overall = written_gain(response) * slope, stated_gain(response)
    if overall and gains_agree(twice, overall):
        return stage
    is_borne_out = overall is not None and gains_agree(twice / stage.gain.value, overall)
    if not (is_borne_out or gains_agree(stage.gain.value, slope)):
        return stage
    if not is_borne_out:
        message = f"stage {stage.number} has a gain that repeats its polynomial's, and counts once"
        notes.append((Code.INCOMPLETE_RESPONSE, message))
    return replace(stage, gain=replace(stage.gain, value=1.0))


def slope_of(series: Polynomial) -> float | None:
    """A polynomial gives the input from the output, so its gain is 1 over its linear term."""
    return 1 / series.coefficients[1] if any(series.coefficients[1:2]) else None


def _with_gains(response: Response, notes: _Notes) -> list[Stage]:
    """The first stage without a gain gets what stage 0 leaves over, and any other gets 1."""
    known = written_gain(response)
    linear = not any(isinstance(stage.filter, Polynomial) for stage in response.stages)
    rest = response.sensitivity.value / known if response.sensitivity and known and linear else 1.0
    stages = list(response.stages)
    for index, stage in enumerate(stages):
        if stage.gain is None and not isinstance(stage.filter, Polynomial):
            own = getattr(stage.filter, "normalization_frequency", 0.0)
            stages[index] = replace(stage, gain=Gain(rest, reference_frequency(response) or own))
            message = f"stage {stage.number} has no gain, so {rest:.6g} is used"
            notes.append((Code.INCOMPLETE_RESPONSE, message))
            rest = 1.0
    return stages


def _with_rates(stages: list[Stage], sample_rate: float | None, notes: _Notes) -> tuple[Stage, ...]:
    for index, stage in enumerate(stages):
        if not needs_rate(stage.filter) or _sampling(stage):
            continue
        if inferred := _between(stages[:index], stages[index + 1 :], sample_rate):
            stages[index] = replace(stage, decimation=inferred)
            message = (
                f"stage {stage.number} is digital but has no input rate, "
                f"so {inferred.input_rate:g} Hz is taken from its neighbours"
            )
            notes.append((Code.INCOMPLETE_RESPONSE, message))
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
