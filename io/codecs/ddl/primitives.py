"""The extraction primitives, run once on the positions of bits instead of on the bits."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import lcm

from .syntax import MAX_COPIED_BITS, MAX_STEPS, Key, KeyField
from .values import Value

_WIDEST = 64


@dataclass
class _Sum:
    """A value that the fields of a key are still adding to."""

    origin: KeyField
    weights: defaultdict[int, Fraction] = field(default_factory=lambda: defaultdict(Fraction))
    constant: Fraction = Fraction(0)
    sign_bit: int | None = None
    bias: int = 0
    factor: int = 1
    last_bits: tuple[int, ...] = ()
    last_scale: Fraction = Fraction(1)

    def add(self, bits: tuple[int, ...], scale: Fraction, offset: Fraction) -> None:
        for place, bit in enumerate(bits):
            self.weights[bit] += scale * (1 << place)
        self.constant += offset
        self.last_bits, self.last_scale = bits, scale

    def finish(self) -> Value:
        denominator = lcm(*(w.denominator for w in (self.constant, *self.weights.values())))
        scale = denominator * self.factor
        weights = tuple((bit, int(w * scale)) for bit, w in sorted(self.weights.items()) if w)
        bias = self.bias * denominator
        if self.sign_bit is None:
            value = Value(weights, int(self.constant * scale) + bias, None, 0, denominator)
        else:
            value = Value(weights, int(self.constant * scale), self.sign_bit, bias, denominator)
        if not value.fits(_WIDEST) or denominator >> _WIDEST:
            raise self.origin.error(f"the value needs more than {_WIDEST} bits")
        return value


@dataclass
class Machine:
    """The input stream and the working buffer, as the manual has them."""

    cursor: int = 0  # bits taken from the stream
    buffer: tuple[int, ...] = ()  # the stream position of each bit, least significant first
    rightwards: bool = True  # O0
    position: int | None = None  # of relative extraction, unless it is the default
    _steps: Iterator[int] = field(default_factory=lambda: iter(range(1, MAX_STEPS + 1)))
    _start: int = 0
    _discard_next: bool = False
    _buffer_discarded: bool = False
    _value_discarded: bool = False
    _sum: _Sum | None = None

    def branch(self) -> "Machine":
        """A machine that goes on from here, and shares this one's limit of steps."""
        return replace(self)

    def restart(self, cursor: int = 0) -> None:
        """Begin another unit. The direction of extraction lasts until the next O."""
        self._start, self.cursor, self.buffer = cursor, cursor, ()

    def run(self, fields: Key) -> list[Value]:
        """Carry out fields of one key. They give one value, or one for each repeat."""
        pending, values = [iter(fields)], []
        while pending:
            current = next(pending[-1], None)
            if current is None:
                pending.pop()
                values += self._finish()
            elif current.letter == "Y":
                rest = list(pending[-1])
                repeats = current.single(1, MAX_STEPS)
                self._spend(current, repeats)
                values += self._finish()
                pending += [iter(rest) for _ in range(repeats)]
            else:
                self._carry_out(current)
        return values

    def _spend(self, current: KeyField, steps: int) -> None:
        if not all(next(self._steps, 0) for _ in range(steps)):
            raise current.error(f"the description takes more than {MAX_STEPS} steps")

    def _finish(self) -> list[Value]:
        finished, self._sum, self._value_discarded = self._sum, None, False
        return [finished.finish()] if finished else []

    def _carry_out(self, current: KeyField) -> None:
        self._spend(current, 1)
        if current.letter not in _PRIMITIVES:
            raise current.error("no such field is allowed here")
        _PRIMITIVES[current.letter](self, current)

    def _copy_bytes(self, current: KeyField) -> None:
        size, *order = current.numbers(1, 1 + MAX_COPIED_BITS // 8)
        current.within(size, 1, MAX_COPIED_BITS // 8)
        if order and sorted(order) != list(range(size)):
            raise current.error(f"the order must name each of the {size} bytes once")
        self._copy(current, [8 * byte + bit for byte in order or range(size) for bit in range(8)])

    def _copy_bits(self, current: KeyField) -> None:
        first, *rest = current.parts(",") or [""]
        size = current.within(current.number(first), 1, MAX_COPIED_BITS)
        if rest and current.number(rest[0]) != 0:
            raise current.error("only bit order 0 is defined")
        groups = [current.bit_range(group, size) for group in rest[1:]] or [range(size)]
        if sum(map(len, groups)) != size or len(set[int]().union(*groups)) != size:
            raise current.error(f"the order must name each of the {size} bits once")
        self._copy(current, [size - 1 - bit for group in groups for bit in reversed(group)])

    def _copy(self, current: KeyField, order: list[int]) -> None:
        self.buffer = tuple(self.cursor + bit for bit in reversed(order))
        self.cursor += len(order)
        if self.cursor - self._start > MAX_COPIED_BITS:
            raise current.error(f"one unit copies more than {MAX_COPIED_BITS // 8} bytes")
        self.position = None
        self._buffer_discarded, self._discard_next = self._discard_next, False

    def _extract(self, current: KeyField) -> None:
        # The manual itself writes D4-7%1 for D4-7:%1.
        parameters = re.sub(r"(?<=[0-9])(?=[#%])", ":", ":".join(current.parts(":")))
        selection, *scaling = parameters.split(":")
        bits = self._select(current, selection)
        scale, offset = _scaling(current, [current.number(part) for part in scaling])
        self._value_discarded = self._discard_next or self._buffer_discarded
        self._discard_next = False
        if not self._value_discarded:
            current.within(len(bits), 1, _WIDEST)
            self._sum = self._sum or _Sum(current)
            self._sum.add(bits, scale, offset)

    def _select(self, current: KeyField, selection: str) -> tuple[int, ...]:
        size = len(self.buffer)
        if not size:
            raise current.error("nothing has been copied into the working buffer")
        if not selection:
            bits = range(size)
        elif "-" in selection:
            bits = current.bit_range(selection, size)
        else:
            bits = self._next_bits(current.within(current.number(selection), 1, size))
        if bits.start < 0 or bits.stop > size:
            raise current.error(f"it runs off the working buffer of {size} bits")
        self.position = bits.start - 1 if self.rightwards else bits.stop
        return self.buffer[bits.start : bits.stop]

    def _next_bits(self, width: int) -> range:
        if self.rightwards:
            stop = len(self.buffer) if self.position is None else self.position + 1
            return range(stop - width, stop)
        start = self.position or 0
        return range(start, start + width)

    def _signed(self, current: KeyField) -> _Sum:
        """The sum that a sign applies to. That of a discarded value is thrown away with it."""
        if self._value_discarded:
            return _Sum(current, last_bits=self.buffer[:1])
        if self._sum is None:
            raise current.error("a sign must follow an extraction")
        return self._sum

    def _complement(self, current: KeyField) -> None:
        total = self._signed(current)
        kind, *negate = current.numbers(0, 2) or [2]
        modulus = (1 << len(total.last_bits)) - (current.within(kind, 1, 2) == 1)
        total.weights[total.last_bits[-1]] -= total.last_scale * modulus
        total.factor *= -1 if negate == [1] else 1

    def _sign_bit(self, current: KeyField) -> None:
        total = self._signed(current)
        bit, *negate = current.numbers(1, 2)
        if total.sign_bit is not None:
            raise current.error("the value has a sign bit already")
        total.sign_bit = self.buffer[current.within(bit, 0, len(self.buffer) - 1)]
        total.factor *= -1 if negate == [1] else 1

    def _add_bias(self, current: KeyField) -> None:
        self._signed(current).bias += current.numbers(1, 1)[0]

    def _discard(self, current: KeyField) -> None:
        current.numbers(0, 0)
        self._discard_next = True

    def _set_order(self, current: KeyField) -> None:
        self.rightwards = not current.parts(",") or current.single(0, 1) == 0

    def _jump(self, current: KeyField) -> None:
        self.position = current.single(0, len(self.buffer) - 1)


def _scaling(current: KeyField, numbers: list[int]) -> tuple[Fraction, Fraction]:
    """The scale and the offset that `:b:o:a` stands for."""
    if len(numbers) not in (0, 1, 3) or numbers[:1] == [0]:
        raise current.error("scaling is written :b or :b:o:a, and b is not 0")
    factor, order, offset = numbers + [1, 0, 0][len(numbers) :]
    scale = multiplier(factor)
    return scale, Fraction(offset) if current.within(order, 0, 1) else offset * scale


def multiplier(factor: int) -> Fraction:
    """The language writes a divisor as a negative factor."""
    return Fraction(factor) if factor >= 0 else Fraction(1, -factor)


_PRIMITIVES = {
    "W": Machine._copy_bytes,
    "B": Machine._copy_bits,
    "D": Machine._extract,
    "C": Machine._complement,
    "S": Machine._sign_bit,
    "A": Machine._add_bias,
    "X": Machine._discard,
    "O": Machine._set_order,
    "J": Machine._jump,
}
