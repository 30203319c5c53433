"""The kinds of field that control blockettes are made of (SEED manual, chapter 3)."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from ..source_id import DASHES, Codes
from ..times import from_day_of_year

#: The width of a field that ends with a tilde.
VARIABLE = 0

_TIME = re.compile(
    r"""(\d{4}) (?: ,\ *(\d{1,3}) (?: [,:]\ *(\d\d?) (?: :\ *(\d\d?) (?: :\ *(\d\d?)
        (?: [.:](\d+) )? )? )? )? )? [,:.\ ]*""",
    re.VERBOSE | re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Field:
    """One field, numbered as in the manual. A blockette may end before an optional one."""

    number: int
    name: str
    width: int
    convert: Callable[[str], object]
    optional: bool = False


@dataclass(frozen=True, slots=True)
class Repeat:
    """A count, and the fields that it repeats. Each of those is read as a column of values.

    Where the group is `continued`, the count may be the total of several blockettes.
    """

    count: Field
    members: "FieldList"
    continued: bool = False


FieldList = tuple[Field | Repeat, ...]


@lru_cache(maxsize=4096)
def to_integer(raw: str) -> int | None:
    """A whole number, or None for a blank field."""
    return int(raw) if raw.strip() else None


@lru_cache(maxsize=4096)
def to_real(raw: str) -> float | None:
    """A number, or None for a blank field or one that says NaN."""
    try:
        value = float(raw)
    except ValueError:
        # Fortran writes D for E, and leaves blanks after a sign.
        packed = raw.replace(" ", "").upper().replace("D", "E")
        value = float(packed) if packed else math.nan
    return value if math.isfinite(value) else None


def to_code(raw: str) -> str:
    """A code without its padding."""
    return raw.strip(" \0")


def with_blank_location(codes: Codes) -> Codes:
    """The codes with a location of `--` or `-` made blank."""
    return codes._replace(location="") if codes.location in DASHES else codes


@lru_cache(maxsize=4096)
def to_time(raw: str) -> int | None:
    """`YYYY,DDD,HH:MM:SS.FFFF`, cut short anywhere, in nanoseconds. None for an empty field."""
    if not raw.strip():
        return None
    match = _TIME.fullmatch(raw.strip())
    if match is None:
        raise ValueError(raw)
    year, day, hour, minute, second = (int(part or 0) for part in match.groups()[:5])
    if day > 366 or hour > 24 or minute > 59 or second > 60:
        raise ValueError(raw)
    nanosecond = int((match[6] or "")[:9].ljust(9, "0"))
    time = from_day_of_year(year, day or 1, hour, minute, second, nanosecond)
    return min(time, from_day_of_year(9999, 366) - 1000)


def integer(number: int, name: str, width: int, optional: bool = False) -> Field:
    return Field(number, name, width, to_integer, optional)


def real(number: int, name: str, width: int = 12) -> Field:
    return Field(number, name, width, to_real)


def code(number: int, name: str, width: int = 1, optional: bool = False) -> Field:
    return Field(number, name, width, to_code, optional)


def text(number: int, name: str, optional: bool = False) -> Field:
    return Field(number, name, VARIABLE, str.strip, optional)


def time(number: int, name: str, optional: bool = False) -> Field:
    return Field(number, name, VARIABLE, to_time, optional)


def repeat(number: int, name: str, width: int, *members: Field | Repeat) -> Repeat:
    return Repeat(integer(number, name, width), members)


def reals(first: int, *names: str) -> tuple[Field, ...]:
    """Consecutive floating-point fields of the usual width."""
    return tuple(real(number, name) for number, name in enumerate(names, first))
