"""What one epoch's metadata make of its counts, or why they cannot be used."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..archive.processing import Processing, Trust
from ..errors import ResponseError
from ..join.timeline import DISPUTED, NO_EPOCH
from ..metadata.lookup import describe
from ..metadata.model import ChannelEpoch, Polynomial, Response, ResponseList
from ..metadata.units import GROUND_MOTION, conversion, parse_unit
from ..problems import Code, Problem
from ..response.cascade import cascade
from ..response.checks import check_epoch, rates_agree
from ..response.completion import complete, input_units, stated_gain, unit_short_of_counts
from ..response.evaluation import apply_polynomial, evaluate
from ..response.gains import Gains, curve_ratio, stated_gains
from ..response.summary import output_rate, summarise
from ..response.units import Output
from ..source_id import Codes
from .blocks import Block
from .metadata_findings import MetadataFindings

#: Two statements of a gain that differ by more than this factor cannot both be nearly right.
_MOST_DISAGREEMENT = 2
#: For each metre, or m/s or m/s²: a sensitivity so high is in counts, whatever its label says.
_LEAST_COUNTS = 1e6
_NO_METADATA = ChannelEpoch(Codes("", "", "", ""))


class Fault(NamedTuple):
    """A finding about data, whose message goes on from "data from ... to ..."."""

    code: Code
    predicate: str
    #: The findings about their response that may explain it.
    doubts: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class Calibration:
    """How the counts of one epoch become the output."""

    epoch: ChannelEpoch
    processing: Processing
    #: That of the output.
    unit: str = "COUNTS"
    #: The findings about the response.
    doubts: tuple[Problem, ...] = ()
    #: Whether the sensor's polynomial is applied, in place of a division by the response.
    is_polynomial: bool = False
    #: The statements of the gain, if they contradict and `--trust` has chosen among them.
    disputed: Gains | None = None

    @property
    def filtering(self) -> Processing:
        """What the filter has to do. A polynomial leaves it no response to remove."""
        if not self.is_polynomial:
            return self.processing
        return replace(self.processing, output=None, water_level=None, sensitivity_only=False)

    @property
    def scale(self) -> float:
        """What the counts are multiplied by, so that the result has the gain that is trusted."""
        if (gains := self.disputed) is None or self._applies_stages:
            return 1.0
        by_stages = gains.stages or gains.polynomial
        if self.is_polynomial:
            applied = gains.polynomial or gains.stages
        elif self.processing.sensitivity_only:
            size = cascade(self.epoch).unit.size
            applied = (summarise(self.epoch).sensitivity or 0.0) * size
        else:
            applied = by_stages
        is_stages = self.processing.trust is Trust.STAGES
        trusted = by_stages if is_stages else gains.sensitivity or gains.polynomial
        return applied / trusted if applied and trusted else 1.0

    @cached_property
    def joined(self) -> dict[str, Any]:
        """The joined columns of the output.

        Corrected data have no response left, and a sample is one unit. Counts keep their
        sensitivity, and their whole response unless they are filtered.
        """
        if self.processing.output:
            return {"response_id": None, "sensitivity": 1.0, "input_units": self.unit}
        summary = summarise(self.epoch)
        return {
            "response_id": summary.response_id if self.processing.keeps_counts else None,
            "sensitivity": summary.sensitivity,
            "input_units": summary.input_units,
        }

    @cached_property
    def header(self) -> dict[str, object]:
        """What `SEED.Processing` says in each record."""
        options, summary = self.filtering, summarise(self.epoch)
        divisor = summary.sensitivity if options.sensitivity_only else None
        said = {
            "Output": self.processing.output_name,
            "Unit": self.unit,
            "Removed": self._removed,
            "ResponseID": summary.response_id,
            "Sensitivity": divisor and divisor / self.scale,
            "Trusted": self.disputed and self.processing.trust and self.processing.trust.value,
            "PreFilter": options.pre_filter,
            "WaterLevel": options.water_level,
            "Decimation": options.decimate if options.decimate > 1 else None,
            "Resample": options.resample,
            "FillGaps": options.fill_gaps,
        }
        return {name: value for name, value in said.items() if value is not None}

    def prepared(self, block: Block) -> Block:
        """Counts as the filter is to get them."""
        if not self.is_polynomial and self.scale == 1:
            return block
        values = block.samples.astype(np.float64) * self.scale
        if self.is_polynomial:
            epoch = _without_stage_zero(self.epoch) if self._applies_stages else self.epoch
            values = apply_polynomial(epoch, values) * parse_unit(_polynomial_unit(epoch)).size
        return replace(block, samples=values)

    def other_rate(self, rate: float) -> str:
        """The end of a message, if data at this rate are not those that the epoch describes."""
        stated = output_rate(self.epoch)
        if not stated or rates_agree(rate, stated):
            return ""
        return f"have {rate:g} Hz, but their epoch has {stated:g} Hz"

    @property
    def _applies_stages(self) -> bool:
        """Whether the polynomial of stage 1 is trusted, and so is applied whatever stage 0 says."""
        is_trusted = self.disputed is not None and self.processing.trust is Trust.STAGES
        return (
            is_trusted and self.is_polynomial and _has_polynomial(_without_stage_zero(self.epoch))
        )

    @property
    def _removed(self) -> str:
        if self.filtering.output is None:
            return "polynomial" if self.is_polynomial else "nothing"
        return "sensitivity" if self.processing.sensitivity_only else "response"


def calibrate(
    epochs: Sequence[ChannelEpoch],
    row: int,
    processing: Processing,
    findings: MetadataFindings | None = None,
) -> Calibration | Fault:
    """The calibration of a row of a channel's timeline, or else why there is none."""
    epoch = _NO_METADATA if row in (NO_EPOCH, DISPUTED) else epochs[row]
    doubts = () if summarise(epoch).fault else tuple(check_epoch(epoch))
    doubts += findings.about(epoch) if findings else ()
    if processing.output is None:
        return Calibration(epoch, processing, doubts=doubts)
    if row == NO_EPOCH:
        return Fault(Code.NO_RESPONSE, "lie in no epoch of the metadata; give --metadata")
    if row == DISPUTED:
        return Fault(Code.UNUSABLE_RESPONSE, "lie in several epochs, whose responses differ")
    doubts += _short_of_counts(epoch)
    gains = stated_gains(epoch)
    is_far_apart = gains.spread > _MOST_DISAGREEMENT
    disputed = gains if is_far_apart or (gains.differ_in_sign and processing.trust) else None
    is_polynomial = processing.output is Output.NATIVE and _has_polynomial(epoch)
    unit = _unit(epoch, processing.output, is_polynomial)
    calibration = Calibration(epoch, processing, unit, doubts, is_polynomial, disputed)
    if cause := _unusable(calibration):
        return Fault(Code.UNUSABLE_RESPONSE, f"cannot be corrected: {cause}", doubts)
    if is_far_apart and processing.trust is None:
        predicate = (
            f"have a response whose stages and stage 0 disagree by a factor of {gains.spread:.3g}; "
            "give --trust stages or --trust sensitivity"
        )
        return Fault(Code.DISPUTED_GAIN, predicate, doubts)
    return calibration


def _short_of_counts(epoch: ChannelEpoch) -> tuple[Problem, ...]:
    """The response of a sensor alone is sound in itself, and doubtful only when it is applied."""
    last = unit_short_of_counts(epoch.response or Response())
    message = f"{describe(epoch)}: the response ends in {last}, not in counts"
    doubt = Problem(Code.BROKEN_UNIT_CHAIN, message, source_id=epoch.codes.source_id)
    return (doubt,) if last else ()


def _without_stage_zero(epoch: ChannelEpoch) -> ChannelEpoch:
    response = complete(epoch.response or Response(), epoch.sample_rate).response
    return replace(epoch, response=replace(response, sensitivity=None, polynomial=None))


def _has_polynomial(epoch: ChannelEpoch) -> bool:
    response = epoch.response or Response()
    first = response.stages[0].filter if response.stages else None
    return isinstance(response.polynomial or first, Polynomial)


def _polynomial_unit(epoch: ChannelEpoch) -> str:
    """The overall polynomial is in the unit of stage 0, which need not be that of stage 1."""
    response = complete(epoch.response or Response(), epoch.sample_rate).response
    return (response.input_units.name if response.polynomial else "") or input_units(response).name


def _unit(epoch: ChannelEpoch, output: Output, is_polynomial: bool) -> str:
    """Ground motion is in metres. Any other unit stays as the metadata have it, prefix and all."""
    if output.derivative is not None:
        return GROUND_MOTION[output.derivative]
    if not is_polynomial:
        return summarise(epoch).input_units or ""
    unit = parse_unit(spelling := _polynomial_unit(epoch))
    return spelling if unit.derivative is None else unit.name


def _unusable(calibration: Calibration) -> str:
    epoch, processing = calibration.epoch, calibration.filtering
    summary = summarise(epoch)
    if summary.fault:
        return summary.fault
    if missing := _missing_digitiser(epoch, processing.trust) or _missing_gain(epoch):
        return missing
    if not calibration.unit:
        return "the metadata do not say what the sensor measures"
    if processing.output is None:
        return ""
    try:
        evaluate(epoch, (), processing.output)
    except ResponseError as error:
        is_native_possible = _has_polynomial(epoch) or "native output" in str(error)
        cause = str(error).removesuffix("; ask for the native output")
        return cause + "; see --output native" * is_native_possible
    if processing.sensitivity_only:
        if summary.input_units != calibration.unit:
            return f"a sensitivity for {summary.input_units} alone gives no {processing.output}"
        return "" if 0 < abs(summary.sensitivity or 0) < math.inf else "there is no sensitivity"
    if not (epoch.response and epoch.response.stages):
        return "the metadata give a sensitivity and no stages; see --sensitivity-only"
    return ""


def _missing_digitiser(epoch: ChannelEpoch, trust: Trust | None) -> str:
    """Why a response that ends in volts or amperes cannot be applied, if it cannot."""
    response = epoch.response or Response()
    last = unit_short_of_counts(response)
    if not (conversion(last, "V") or conversion(last, "A")):
        return ""
    if stated_gain(response) and _is_of_samples(epoch, last, trust):
        return ""
    return f"the response ends in {last}, not in counts, so the digitiser is missing"


def _is_of_samples(epoch: ChannelEpoch, last_unit: str, trust: Trust | None) -> bool:
    """Whether stage 0 leads to the samples, although the stages end in another unit than counts.

    It may hold the digitiser that the stages lack, or the samples may be the measured volts.
    """
    summary = summarise(epoch)
    if (curve_ratio(epoch) or 1) < 1 / _MOST_DISAGREEMENT:
        return trust is not Trust.STAGES
    if summary.input_units in GROUND_MOTION:
        return abs(summary.sensitivity or 0) >= _LEAST_COUNTS
    return conversion(last_unit, summary.input_units or "") is not None


def _missing_gain(epoch: ChannelEpoch) -> str:
    """A filter without a gain is taken as 1. For a sensor or a digitiser that is no fair guess."""
    response = epoch.response or Response()
    for stage in () if stated_gain(response) else response.stages:
        has_gain = stage.gain or isinstance(stage.filter, Polynomial | ResponseList)
        taken, given = stage.input_units.name, stage.output_units.name
        if not has_gain and taken and given and parse_unit(taken) != parse_unit(given):
            return f"stage {stage.number} has no gain, and there is no stage 0 to infer it from"
    return ""
