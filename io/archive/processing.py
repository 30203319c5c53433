"""What is to be done to the samples: the options of `reprocess`, checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from numbers import Integral, Real
from typing import NamedTuple, Self

from ..errors import UsageError
from ..response.units import Output

#: In decibels, where there is no pre-filter. It is ObsPy's default too.
USUAL_WATER_LEVEL = 60.0
#: The greatest factor by which a sample rate is changed.
MOST_RATE_CHANGE = 10_000
_MOST_DECIBELS = 600
_LOWEST_RATE, _HIGHEST_RATE = 1e-5, 1e6
_LONGEST_GAP = 86_400
_COUNTS = "counts"


class Band(NamedTuple):
    """A taper in frequency: 0 up to `f1`, 1 from `f2` to `f3`, and 0 from `f4`. In hertz."""

    f1: float
    f2: float
    f3: float
    f4: float

    @classmethod
    def parse(cls, given: str | Sequence[float]) -> Self:
        """Read `f1,f2,f3,f4`, or four numbers."""
        try:
            band = cls(*map(float, given.split(",") if isinstance(given, str) else given))
        except (TypeError, ValueError):
            raise UsageError(
                f"--pre-filter is {given!r}; give four frequencies in hertz, as in 0.005,0.01,8,10"
            ) from None
        if not 0 <= band.f1 < band.f2 <= band.f3 < band.f4 < math.inf:
            raise UsageError(
                f"--pre-filter {band} is not a band: its corners must rise, 0 <= f1 < f2 <= f3 < f4"
            )
        return band

    def __str__(self) -> str:
        return ",".join(repr(corner).removesuffix(".0") for corner in self)


class Trust(StrEnum):
    """Which is right, where a response's curve and its overall sensitivity contradict."""

    STAGES = "stages"
    SENSITIVITY = "sensitivity"


@dataclass(frozen=True)
class Processing:
    """Each field is named as its flag. An `output` of None stands for counts."""

    output: Output | None
    pre_filter: Band | None = None
    water_level: float | None = None
    sensitivity_only: bool = False
    decimate: int = 1
    resample: float | None = None
    fill_gaps: float | None = None
    trust: Trust | None = None

    @classmethod
    def parse(
        cls,
        output: str | None,
        pre_filter: str | Sequence[float] | None = None,
        water_level: float | None = None,
        sensitivity_only: bool = False,
        decimate: int = 1,
        resample: float | None = None,
        fill_gaps: float | None = None,
        trust: str | None = None,
    ) -> Self:
        """Check the options, and fill in the water level."""
        quantity = _parse_output(output)
        if quantity is None and (water_level is not None or sensitivity_only or trust):
            raise UsageError(
                "--output counts removes no response, so it takes no --water-level, "
                "--sensitivity-only or --trust"
            )
        if not (isinstance(decimate, Integral) and 1 <= decimate <= MOST_RATE_CHANGE):
            raise UsageError(f"--decimate is {decimate}; give a factor, 1 to {MOST_RATE_CHANGE:,}")
        if resample is not None and decimate > 1:
            raise UsageError("--resample and --decimate both set the sample rate; drop one")
        if water_level is not None and sensitivity_only:
            raise UsageError("--water-level has no meaning with --sensitivity-only; drop one")
        if water_level is None and quantity and pre_filter is None and not sensitivity_only:
            water_level = USUAL_WATER_LEVEL
        if trust not in (None, *Trust):
            raise UsageError(f"--trust is {trust!r}; choose from {', '.join(Trust)}")
        return cls(
            quantity,
            None if pre_filter is None else Band.parse(pre_filter),
            _number("--water-level", water_level, 0, _MOST_DECIBELS, "decibels"),
            sensitivity_only,
            int(decimate),
            _number("--resample", resample, _LOWEST_RATE, _HIGHEST_RATE, "hertz"),
            _number("--fill-gaps", fill_gaps, 0, _LONGEST_GAP, "seconds") or None,
            None if trust is None else Trust(trust),
        )

    @property
    def output_name(self) -> str:
        """The value of `--output`."""
        return self.output.value if self.output else _COUNTS

    @property
    def is_flat(self) -> bool:
        """Whether the counts are divided by the same number at every frequency."""
        return self.sensitivity_only or self.output is None

    @property
    def keeps_offset(self) -> bool:
        """Whether a constant passes. Then the ends of a run need no taper either."""
        return self.is_flat and self.pre_filter is None

    @property
    def keeps_counts(self) -> bool:
        """Whether samples are written as they were recorded, so that their response still holds."""
        is_filtered = self.pre_filter or self.resample or self.decimate > 1
        return self.output is None and not is_filtered

    def output_rate(self, rate: float) -> float:
        """The sample rate of the output, for input at `rate`."""
        return self.resample or rate / self.decimate

    def nyquist(self, rate: float) -> float:
        """The highest frequency of the output, for input at `rate`."""
        return min(rate, self.output_rate(rate)) / 2


def _parse_output(text: str | None) -> Output | None:
    if text and text.strip().lower() in (_COUNTS, "count"):
        return None
    try:
        return Output.parse(text or "")
    except UsageError:
        given = "missing" if text is None else repr(text)
        choices = ", ".join([*Output, _COUNTS])
        raise UsageError(f"--output is {given}; choose from {choices}") from None


def _number(flag: str, value: float | None, least: float, most: float, unit: str) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, Real) and least <= value <= most):
        raise UsageError(f"{flag} is {value!r}; give {least:g} to {most:,.0f} {unit}")
    return float(value)
