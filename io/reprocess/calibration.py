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
from ..metadata.model import ChannelEpoch, Polynomial, Response
from ..metadata.units import GROUND_MOTION, parse_unit
from ..problems import Code, Problem
from ..response.checks import check_epoch, curve_ratio, rates_agree
from ..response.completion import complete, input_units
from ..response.evaluation import apply_polynomial, evaluate
from ..response.summary import output_rate, summarise
from ..response.units import Output
from ..source_id import Codes
from .blocks import Block

#: A curve and a sensitivity that differ by more than this factor cannot both be nearly right.
_MOST_DISAGREEMENT = 2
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
    #: The curve over the sensitivity, if they contradict and `--trust` has chosen between them.
    ratio: float | None = None

    @property
    def filtering(self) -> Processing:
        """What the filter has to do. A polynomial leaves it no response to remove."""
        if not self.is_polynomial:
            return self.processing
        return replace(self.processing, output=None, water_level=None, sensitivity_only=False)

    @property
    def scale(self) -> float:
        """What the counts are multiplied by, so that the result has the gain that is trusted."""
        if self.ratio is None:
            return 1.0
        if self.epoch.response and self.epoch.response.polynomial:
            uses_stage_zero = self.is_polynomial
        else:
            uses_stage_zero = self.filtering.sensitivity_only
        if self.processing.trust is Trust.SENSITIVITY:
            return 1.0 if uses_stage_zero else self.ratio
        return 1 / self.ratio if uses_stage_zero else 1.0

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
            "Trusted": self.ratio and self.processing.trust and self.processing.trust.value,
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
            metres = parse_unit(_polynomial_unit(self.epoch)).size
            values = apply_polynomial(self.epoch, values) * metres
        return replace(block, samples=values)

    def other_rate(self, rate: float) -> str:
        """The end of a message, if data at this rate are not those that the epoch describes."""
        stated = output_rate(self.epoch)
        if not stated or rates_agree(rate, stated):
            return ""
        return f"have {rate:g} Hz, but their epoch has {stated:g} Hz"

    @property
    def _removed(self) -> str:
        if self.filtering.output is None:
            return "polynomial" if self.is_polynomial else "nothing"
        return "sensitivity" if self.processing.sensitivity_only else "response"


def calibrate(
    epochs: Sequence[ChannelEpoch], row: int, processing: Processing
) -> Calibration | Fault:
    """The calibration of a row of a channel's timeline, or else why there is none."""
    epoch = _NO_METADATA if row in (NO_EPOCH, DISPUTED) else epochs[row]
    doubts = () if summarise(epoch).fault else tuple(check_epoch(epoch))
    if processing.output is None:
        return Calibration(epoch, processing, doubts=doubts)
    if row == NO_EPOCH:
        return Fault(Code.NO_RESPONSE, "lie in no epoch of the metadata; give --metadata")
    if row == DISPUTED:
        return Fault(Code.UNUSABLE_RESPONSE, "lie in several epochs, whose responses differ")
    ratio = _disputed_ratio(epoch)
    is_polynomial = processing.output is Output.NATIVE and _has_polynomial(epoch)
    unit = _unit(epoch, processing.output, is_polynomial)
    calibration = Calibration(epoch, processing, unit, doubts, is_polynomial, ratio)
    if cause := _unusable(calibration):
        return Fault(Code.UNUSABLE_RESPONSE, f"cannot be corrected: {cause}")
    if ratio and processing.trust is None:
        predicate = (
            f"have a response whose curve is {ratio:.3g} times its sensitivity; "
            "give --trust stages or --trust sensitivity"
        )
        return Fault(Code.DISPUTED_GAIN, predicate, doubts)
    return calibration


def _disputed_ratio(epoch: ChannelEpoch) -> float | None:
    ratio = curve_ratio(epoch)
    return ratio if ratio and max(ratio, 1 / ratio) > _MOST_DISAGREEMENT else None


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
