"""Key 4 of family 1: from a mantissa and a gain code to a sample, exactly or not at all."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Integers, Mask
from .primitives import multiplier
from .syntax import Key, KeyField
from .values import Value

_SIGNIFICAND = 1 << 53
_BEYOND_FLOAT64 = 2200  # a power of two that no mantissa brings back into range


class Power(NamedTuple):
    """base ** (slope * code + intercept)"""

    base: int
    slope: int
    intercept: int


@dataclass(frozen=True)
class Gain:
    """The rules that evaluate a gain code."""

    table: tuple[tuple[int, Fraction], ...] = ()
    power: Power | None = None
    hidden_bit: KeyField | None = None
    zero: tuple[int, ...] = ()  # the code, and perhaps the mantissa, of a clean zero

    def apply(self, mantissas: Integers, codes: Integers, denominator: int) -> NDArray[np.float64]:
        """The samples, with NaN for each that a 64-bit float cannot hold exactly."""
        distinct, which = np.unique(codes, return_inverse=True)
        factors = [_split(self._factor(code) / denominator) for code in distinct.tolist()]
        odd, divisor, shift = np.array(factors, np.int64).reshape(-1, 3).T[:, which]
        quotients, remainders = np.divmod(mantissas, divisor)
        exact = (remainders == 0) & (odd != 0) & _product_fits(quotients, odd)
        with np.errstate(over="ignore", under="ignore"):
            unshifted = quotients.astype(np.float64) * odd
            samples = np.ldexp(unshifted, shift)
            exact &= np.ldexp(samples, -shift) == unshifted
        return np.where(exact | (mantissas == 0), samples, np.nan)

    def restore_hidden_bit(self, mantissa: Value) -> Value:
        """With H the mantissa is the fraction 0.1mmm, as the manual's DEC example requires."""
        if self.hidden_bit is None:
            return mantissa
        weights = sorted((weight for _, weight in mantissa.weights), key=abs)
        plain = bool(weights) and weights == [weights[0] << n for n in range(len(weights))]
        if not plain or mantissa.constant or mantissa.bias or not mantissa.fits(62):
            raise self.hidden_bit.error("a hidden bit needs a plain magnitude of at most 61 bits")
        denominator = mantissa.denominator << len(weights) + 1
        return replace(mantissa, constant=2 * weights[-1], denominator=denominator)

    def _factor(self, code: int) -> Fraction:
        """The multiplier of a code, or 0 if it is too large or small to work out."""
        factor = dict(self.table).get(code, Fraction(1))
        if self.power is None:
            return factor
        exponent = self.power.slope * code + self.power.intercept
        if abs(exponent) * (self.power.base.bit_length() - 1) > _BEYOND_FLOAT64:
            return Fraction(0)
        return factor * Fraction(self.power.base) ** exponent


def parse_gain(key: Key) -> Gain:
    """Read the fields P, E, H and Z."""
    gain = Gain()
    for current in key:
        match current.letter:
            case "P":
                pairs = tuple(_table_entry(current, part) for part in current.parts(","))
                gain = replace(gain, table=gain.table + pairs)
            case "E":
                numbers = current.numbers(1, 4, ":")
                base, bias, slope, added = numbers + [2, 0, 1, 0][len(numbers) :]
                power = Power(current.within(base, 1, 1 << 32), slope, slope * bias + added)
                gain = replace(gain, power=power)
            case "H":
                current.numbers(0, 0)
                gain = replace(gain, hidden_bit=current)
            case "Z":
                gain = replace(gain, zero=tuple(current.numbers(1, 2, ":")))
            case _:
                raise current.error("the gain is evaluated by P, E, H and Z only")
    return gain


def _table_entry(current: KeyField, text: str) -> tuple[int, Fraction]:
    code, _, factor = text.partition(":")
    if current.number(factor) == 0:
        raise current.error("a multiplier cannot be 0")
    return current.number(code), multiplier(current.number(factor))


def _split(factor: Fraction) -> tuple[int, int, int]:
    """A factor as odd / odd * 2**shift. The first is 0 where the factor is unusable."""
    if not factor:
        return 0, 1, 0
    up, down = ((n & -n).bit_length() - 1 for n in factor.as_integer_ratio())
    odd, divisor = factor.numerator >> up, factor.denominator >> down
    return (odd, divisor, up - down) if odd < _SIGNIFICAND and divisor < 1 << 63 else (0, 1, 0)


def _product_fits(numbers: Integers, odd: Integers) -> Mask:
    """Whether each product has at most 53 significant bits."""
    significant = np.abs(numbers // np.where(numbers == 0, 1, numbers & -numbers))
    fits: Mask = significant <= (_SIGNIFICAND - 1) // np.maximum(odd, 1)
    return fits
