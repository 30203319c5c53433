"""What is to be done to the samples: the options of `reprocess`, checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple, Self

from ..errors import UsageError
from ..response.units import GROUND_MOTION, Output

#: In decibels, where there is no pre-filter. It is ObsPy's default too.
USUAL_WATER_LEVEL = 60.0
_MOST_DECIBELS, _MOST_DECIMATION = 600, 10_000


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


@dataclass(frozen=True)
class Processing:
    """Each field is named as its flag."""

    output: Output
    pre_filter: Band | None = None
    water_level: float | None = None
    sensitivity_only: bool = False
    decimate: int = 1

    @classmethod
    def parse(
        cls,
        output: str | None,
        pre_filter: str | Sequence[float] | None = None,
        water_level: float | None = None,
        sensitivity_only: bool = False,
        decimate: int = 1,
    ) -> Self:
        """Check the options, and fill in the water level."""
        if output is None or (quantity := Output.parse(output)) is Output.NATIVE:
            raise UsageError("--output must be displacement, velocity or acceleration")
        if not (isinstance(decimate, Integral) and 1 <= decimate <= _MOST_DECIMATION):
            raise UsageError(f"--decimate is {decimate}; give a factor, 1 to {_MOST_DECIMATION:,}")
        if water_level is None:
            water_level = USUAL_WATER_LEVEL if pre_filter is None and not sensitivity_only else None
        elif sensitivity_only:
            raise UsageError("--water-level has no meaning with --sensitivity-only; drop one")
        elif not 0 <= water_level <= _MOST_DECIBELS:
            raise UsageError(f"--water-level is {water_level}; give 0 to {_MOST_DECIBELS} decibels")
        band = None if pre_filter is None else Band.parse(pre_filter)
        level = None if water_level is None else float(water_level)
        return cls(quantity, band, level, sensitivity_only, int(decimate))

    @property
    def unit(self) -> str:
        """That of the output, as the tables spell it."""
        return GROUND_MOTION[self.output.derivative or 0]

    @property
    def joined(self) -> dict[str, object]:
        """The joined columns of the output: no response is left, and a sample is one unit."""
        return {"response_id": None, "sensitivity": 1.0, "input_units": self.unit}

    @property
    def keeps_offset(self) -> bool:
        """Whether a constant passes. Then the ends of a run need no taper either."""
        return self.sensitivity_only and self.pre_filter is None

    def nyquist(self, rate: float) -> float:
        """The highest frequency of the output, for input at `rate`."""
        return rate / self.decimate / 2

    def header(self, response_id: str | None, sensitivity: float | None) -> dict[str, object]:
        """What `SEED.Processing` says in each record."""
        said = {
            "Output": self.output.value,
            "Unit": self.unit,
            "Removed": "sensitivity" if self.sensitivity_only else "response",
            "ResponseID": response_id,
            "Sensitivity": sensitivity if self.sensitivity_only else None,
            "PreFilter": self.pre_filter,
            "WaterLevel": self.water_level,
            "Decimation": self.decimate if self.decimate > 1 else None,
        }
        return {name: value for name, value in said.items() if value is not None}
