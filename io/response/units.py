"""What the many spellings of a unit mean, and the quantities that a response is given for."""

import re
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from ..errors import UsageError

#: Ground translation in metres, by how often displacement has been differentiated.
GROUND_MOTION = ("M", "M/S", "M/S**2")

_METRES = {"": 1.0, "K": 1e3, "D": 1e-1, "C": 1e-2, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}
_SPELLINGS = tuple(
    (re.compile(pattern), usual)
    for pattern, usual in [
        (r"\s+-\s.*", ""),  # "M/S - Velocity in Meters Per Second", as RESP files have it
        (r"\bPER\b", "/"),
        (r"[\s()]", ""),
        (r"MICRONS?", "UM"),
        (r"MICRO|\u039c", "U"),
        (r"NANO", "N"),
        (r"MILLI", "M"),
        (r"CENTI", "C"),
        (r"MET(ER|RE)S?", "M"),
        (r"SEC(OND)?S?", "S"),
        (r"[.*]?S(\*\*|\^)?-1$", "/S"),
        (r"(/S/S|/S(\*\*|\^)?[2²]|/SSQUARED|[.*]?S(\*\*|\^)?-2)$", "/S**2"),
        (r"^GALS?$", "CM/S**2"),
        (r"^(DIGITAL_?)?(COUNTS?|CNTS?)$|^DU$", "COUNTS"),
        (r"VOLTS?", "V"),
        (r"PASCALS?", "PA"),
        (r"^AMPERES?$", "A"),
    ]
)
_TRANSLATION = re.compile(rf"([{''.join(_METRES)}]?)(M(?:/S(?:\*\*2)?)?)")


class Unit(NamedTuple):
    """A unit under one spelling. For ground translation `name` is in metres, `size` to the unit."""

    name: str
    size: float = 1.0

    @property
    def derivative(self) -> int | None:
        """0 for displacement, 1 for velocity, 2 for acceleration, and None for all else."""
        return GROUND_MOTION.index(self.name) if self.name in GROUND_MOTION else None


@lru_cache(maxsize=1024)
def parse_unit(spelling: str) -> Unit:
    """Bring a unit to its usual SEED spelling: `nm/sec` is 1e-9 `M/S`."""
    name = spelling.upper()
    for pattern, usual in _SPELLINGS:
        name = pattern.sub(usual, name)
    match = _TRANSLATION.fullmatch(name)
    return Unit(match[2], _METRES[match[1]]) if match else Unit(name)


class Output(StrEnum):
    """Ground motion in metres, or whatever the sensor measures."""

    DISPLACEMENT = "displacement"
    VELOCITY = "velocity"
    ACCELERATION = "acceleration"
    NATIVE = "native"

    @classmethod
    def parse(cls, text: str) -> "Output":
        """Read a name in any case, or evalresp's: DISP, VEL, ACC or DEF."""
        word = text.strip().lower()
        for output in cls:
            if len(word) >= 3 and output.startswith("native" if word == "def" else word):
                return output
        raise UsageError(f"{text!r} is not an output; choose from {', '.join(cls)}")

    @property
    def derivative(self) -> int | None:
        """How often displacement is differentiated to give this, if it is ground motion."""
        return None if self is Output.NATIVE else list(Output).index(self)
