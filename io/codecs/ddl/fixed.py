"""Families 0 and 1: integers and gain-ranged numbers in units of a fixed size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Integers
from ...errors import FormatError
from ..decoder import Decoded, PayloadBatch, progressions
from ..words import WORD_COUNT, WordTable
from .gain import Gain, parse_gain
from .primitives import Machine
from .syntax import MAX_OFFSET, Key
from .values import BitStream, Value

_MAX_CHANNELS = 9999  # blockette 52 numbers a subchannel with four digits
_GAIN_CODE_BITS = 17  # a sign and 16 bits


class Multiplexing(NamedTuple):
    """Key 1."""

    channels: int = 1
    interleaved: bool = True
    boundary: int = 0  # bytes, where each subchannel's block is aligned


class Sample(NamedTuple):
    """One sample of a unit."""

    mantissa: Value
    gain_code: Value | None = None


@dataclass(frozen=True)
class FixedFormat:
    """A unit of `bits` bits, which holds `samples` and repeats."""

    multiplexing: Multiplexing
    bits: int
    samples: tuple[Sample, ...]
    gain: Gain

    def __call__(self, payloads: PayloadBatch) -> Decoded:
        channels = self.multiplexing.channels
        uneven = payloads.counts % channels != 0
        causes = {
            record: f"{payloads.counts[record]} samples do not divide among {channels} subchannels"
            for record in np.flatnonzero(uneven).tolist()
        }
        payloads = payloads._replace(counts=np.where(uneven, 0, payloads.counts))
        used = self._bytes_used(payloads.counts)
        payloads, short = payloads.screened(used)
        decoded = replace(
            payloads.unprovable(self._read(payloads), used),
            channels=channels,
            widens=self._by_table and self._table.mostly_whole,
        )
        return decoded.without(causes | short | _inexact(decoded))

    def word_values(self) -> NDArray[Any]:
        """For a format of one 16-bit word to a sample, the meaning of every word."""
        words = np.arange(WORD_COUNT).astype(">u2").view(np.uint8)
        return self._evaluate(self.samples[0], BitStream(words), np.arange(WORD_COUNT) * 16)

    @property
    def _by_table(self) -> bool:
        return self.bits == 16 and len(self.samples) == 1 and self.multiplexing.channels == 1

    @cached_property
    def _table(self) -> WordTable:
        return WordTable(self.word_values())

    @cached_property
    def _reach(self) -> Integers:
        """For n samples left over after the whole units, the bits that they need."""
        ends = [_end(value) for value, _ in self.samples]
        gain_ends = [_end(code) if code else 0 for _, code in self.samples]
        return np.maximum.accumulate(np.concatenate(([0], np.maximum(ends, gain_ends)[:-1])))

    def _bits_used(self, counts: Integers) -> Integers:
        units, rest = np.divmod(counts, len(self.samples))
        bits: Integers = units * self.bits + self._reach[rest]
        return bits

    def _block_bytes(self, counts: Integers) -> tuple[Integers, Integers]:
        """With L, the bytes that one subchannel's block fills, and the distance to the next."""
        channels, interleaved, boundary = self.multiplexing
        in_block = np.minimum(counts, 1) if interleaved else counts // channels
        filled: Integers = (self._bits_used(in_block) + 7) // 8
        stride: Integers = (filled + boundary - 1) // boundary * boundary
        return filled, stride

    def _bytes_used(self, counts: Integers) -> Integers:
        channels, interleaved, boundary = self.multiplexing
        if not boundary:
            return -(-self._bits_used(counts) // 8)
        filled, stride = self._block_bytes(counts)
        return ((counts if interleaved else channels) - 1) * stride + filled

    def _read(self, payloads: PayloadBatch) -> NDArray[Any]:
        if self._by_table:
            return self._table.look_up(payloads)
        stream = BitStream(payloads.data)
        if len(self.samples) == 1 and self.multiplexing.channels == 1:
            units = progressions(payloads.offsets * 8, payloads.counts, self.bits)
            return self._evaluate(self.samples[0], stream, units)
        starts, ordinals = self._places(payloads)
        repeats, slots = np.divmod(ordinals, len(self.samples))
        units = starts + repeats * self.bits
        parts = [self._evaluate(s, stream, units[slots == n]) for n, s in enumerate(self.samples)]
        samples = np.empty(len(units), np.result_type(*parts))
        samples[np.argsort(slots, kind="stable")] = np.concatenate(parts)
        return samples

    def _places(self, payloads: PayloadBatch) -> tuple[Integers, Integers]:
        """For each sample, subchannel after subchannel: where its block starts, and its place."""
        channels, interleaved, boundary = self.multiplexing
        counts = payloads.counts
        starts = np.repeat(payloads.offsets * 8, counts)
        ordinals = progressions(np.zeros_like(counts), counts, 1)
        per_channel: Integers = np.repeat(counts // channels, counts)
        channel: Integers = ordinals // per_channel
        frame: Integers = ordinals % per_channel
        if interleaved:
            ordinals = frame * channels + channel
        if not boundary:
            return starts, ordinals
        strides: Integers = np.repeat(self._block_bytes(counts)[1] * 8, counts)
        if interleaved:
            return starts + ordinals * strides, np.zeros_like(ordinals)
        return starts + channel * strides, frame

    def _evaluate(self, sample: Sample, stream: BitStream, units: Integers) -> NDArray[Any]:
        mantissa = self.gain.restore_hidden_bit(sample.mantissa)
        numerators = mantissa.numerators(stream, units)
        if self._integral:
            return numerators.astype(np.int32) if mantissa.fits(32) else numerators
        codes = sample.gain_code.numerators(stream, units) if sample.gain_code else units * 0
        if self.gain.zero:
            zero = codes == self.gain.zero[0]
            if len(self.gain.zero) > 1:
                stored = sample.mantissa.numerators(stream, units)
                zero &= stored == self.gain.zero[1] * sample.mantissa.denominator
            numerators[zero] = 0
        return self.gain.apply(numerators, codes, mantissa.denominator)

    @cached_property
    def _integral(self) -> bool:
        return all(code is None and value.denominator == 1 for value, code in self.samples)


def compile_integers(keys: list[Key]) -> FixedFormat:
    """Family 0. Each key after the first gives further samples of the unit."""
    if len(keys) < 2:
        raise FormatError(f"family 0 needs 2 keys, not {len(keys)}")
    machine = Machine()
    samples = tuple(Sample(value) for key in keys[1:] for value in machine.run(key))
    if not samples:
        raise FormatError("key 2 extracts no sample")
    return FixedFormat(_multiplexing(keys[0]), machine.cursor, samples, Gain())


def compile_gain_ranged(keys: list[Key]) -> FixedFormat:
    """Family 1. The mantissas of a unit have a gain code each, or share one."""
    if len(keys) != 4:
        raise FormatError(f"family 1 needs 4 keys, not {len(keys)}")
    machine = Machine()
    mantissas = machine.run(keys[1])
    if not mantissas:
        raise FormatError("key 2 extracts no mantissa")
    for current in keys[2]:
        if current.letter in "WB":
            raise current.error("the working buffer is filled by key 2 only")
    codes = machine.run(keys[2])
    if len(codes) not in (1, len(mantissas)):
        raise FormatError(f"key 3 extracts {len(codes)} gain codes for {len(mantissas)} mantissas")
    if not all(code.denominator == 1 and code.fits(_GAIN_CODE_BITS) for code in codes):
        raise keys[2][0].error("a gain code must be a whole number of at most 16 bits")
    gain = parse_gain(keys[3])
    for mantissa in mantissas:
        gain.restore_hidden_bit(mantissa)
    samples = tuple(map(Sample, mantissas, codes * len(mantissas)))
    return FixedFormat(_multiplexing(keys[0]), machine.cursor, samples, gain)


def _multiplexing(key: Key) -> Multiplexing:
    limits = {"M": _MAX_CHANNELS, "I": 1, "L": MAX_OFFSET}
    given = {}
    for current in key:
        if current.letter not in limits:
            raise current.error("multiplexing is described by M, I and L only")
        given[current.letter] = current.single(0, limits[current.letter])
    if given.get("M", 0) <= 1:
        return Multiplexing()
    if "I" not in given:
        raise key[0].error("I0 or I1 must say whether the subchannels are interleaved")
    return Multiplexing(given["M"], given["I"] == 0, given.get("L", 0))


def _end(value: Value) -> int:
    return max([bit for bit, _ in value.weights] + [value.sign_bit or 0]) + 1


def _inexact(decoded: Decoded) -> dict[int, str]:
    if decoded.samples.dtype.kind != "f":
        return {}
    positions = np.flatnonzero(np.isnan(decoded.samples))
    records, first = np.unique(decoded.bounds.searchsorted(positions, "right"), return_index=True)
    return {
        record: f"no encoding holds sample {position - decoded.bounds[record]} exactly"
        for record, position in zip((records - 1).tolist(), positions[first], strict=True)
    }
