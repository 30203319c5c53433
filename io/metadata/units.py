"""What the many spellings of a unit mean."""

import re
from functools import lru_cache
from typing import NamedTuple

#: Ground translation in metres, by how often displacement has been differentiated.
GROUND_MOTION = ("M", "M/S", "M/S**2")

_PREFIXES = {
    "": 1.0,
    "K": 1e3,
    "H": 1e2,
    "D": 1e-1,
    "C": 1e-2,
    "M": 1e-3,
    "U": 1e-6,
    "N": 1e-9,
    "P": 1e-12,
}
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
_MULTIPLE = re.compile(r"([HKCMUNP]??)(PA|BAR|T|V|A|RAD(?:/S(?:\*\*2)?)?)")
_PASCALS_IN_A_BAR = 1e5
_TRANSLATION = re.compile(r"([KDCMUNP]?)(M(?:/S(?:\*\*2)?)?)")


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
    return Unit(match[2], _PREFIXES[match[1]]) if match else Unit(name)


def conversion(source: str, target: str) -> float | None:
    """How many of the `target` unit make one of the `source`. None if they measure other things."""
    first, second = _unprefixed(source), _unprefixed(target)
    return first.size / second.size if first.name == second.name else None


def _unprefixed(spelling: str) -> Unit:
    """Also for the units that responses keep as they are written: `hPa` is 100 `PA`."""
    unit = parse_unit(spelling)
    if (match := _MULTIPLE.fullmatch(unit.name.replace("HECTO", "H").replace("KILO", "K"))) is None:
        return unit
    size = _PREFIXES[match[1]]
    return Unit("PA", size * _PASCALS_IN_A_BAR) if match[2] == "BAR" else Unit(match[2], size)
