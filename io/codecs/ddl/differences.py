"""Family 50: frames of differences, each introduced by its control codes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ...arrays import Integers
from ...errors import FormatError
from ..decoder import Decoded, PayloadBatch, Verdict, bounds_of
from .values import BitStream, Value


@dataclass(frozen=True, eq=False)
class Action:
    """What a control code stands for: differences in `bits` bits, or a choice by a sub-code."""

    bits: int
    differences: tuple[Value, ...]
    sub_code: Value | None = None
    choices: Mapping[int, "Action"] = field(default_factory=dict)


class Control(NamedTuple):
    """Key 2: the first frame's byte, and the control section at the head of each frame."""

    start: int
    bits: int
    codes: tuple[Value, ...]


@dataclass(frozen=True)
class DifferenceFormat:
    """A compression scheme.

    The language does not say which sample a forward constant is. As in Steim's schemes it is the
    first, and so the first difference, which reaches back to the record before, is not used.
    """

    forward: Mapping[int, Value]  # by order of difference
    reverse: Mapping[int, Value]
    control: Control
    actions: Mapping[int, Action]
    block_frames: int = 1
    trailer_bits: int = 0
    constants_end: int = 0  # bytes

    def __call__(self, payloads: PayloadBatch) -> Decoded:
        stream = BitStream(payloads.data)
        size = len(payloads.counts)
        verdicts = np.full(size, Verdict.PROVEN if self.reverse else Verdict.UNPROVABLE, np.uint8)
        verdicts[payloads.counts == 0] = Verdict.UNPROVABLE
        used, counts = np.zeros(size, np.int64), np.zeros(size, np.int64)
        causes, parts = {}, [np.zeros(0, np.int64)]
        for record in np.flatnonzero(payloads.counts).tolist():
            offset, length, wanted = (int(column[record]) for column in payloads[1:])
            try:
                places, used[record] = self._walk(payloads.data[offset:][:length].tobytes(), wanted)
            except FormatError as error:
                verdicts[record], causes[record] = Verdict.UNDECODABLE, str(error)
                continue
            samples, cause = self._integrate(stream, offset, _read(stream, offset, places, wanted))
            if cause:
                verdicts[record], causes[record] = Verdict.CHECK_FAILED, cause
            counts[record] = wanted
            parts.append(samples)
        flat = np.concatenate(parts).astype(self.sample_type)
        return Decoded(flat, bounds_of(counts), used, verdicts, causes)

    @cached_property
    def sample_type(self) -> type[np.int32] | type[np.int64]:
        """Sums wrap at 32 bits where the constants are signed words of that size."""
        constants = [*self.forward.values(), *self.reverse.values()]
        narrow = all(c.limits[0] >= -(1 << 31) and c.limits[1] < 1 << 32 for c in constants)
        signed_word = any(c.fits(32) and not c.fits(31) for c in constants)
        return np.int32 if narrow and signed_word else np.int64

    def _walk(self, payload: bytes, wanted: int) -> tuple["_Places", int]:
        """Find the differences, and the bytes used. Each code's place follows from the last."""
        places: _Places = defaultdict(list)
        found, size = 0, len(payload) * 8
        if len(payload) >= self.constants_end:
            steps = takewhile(lambda step: step[1] + step[0].bits <= size, self._steps(payload))
            for action, position in steps:
                places[action].append((position, found))
                found += len(action.differences)
                if found >= wanted:
                    return places, max(-(-(position + action.bits) // 8), self.constants_end)
        raise FormatError(f"the payload ends after {found} of {wanted} samples")

    def _steps(self, payload: bytes) -> Iterator[tuple[Action, int]]:
        position = self.control.start * 8
        for frame in count(1):
            head, position = position, position + self.control.bits
            if position > len(payload) * 8:
                return
            for code in self.control.codes:
                action = _choose(self.actions, code.code(payload, head), head)
                if action.sub_code and position + action.bits <= len(payload) * 8:
                    sub_code = action.sub_code.code(payload, position)
                    action = _choose(action.choices, sub_code, position)
                yield action, position
                position += action.bits
            if frame % self.block_frames == 0:
                position += self.trailer_bits

    def _integrate(self, stream: BitStream, offset: int, series: Integers) -> tuple[Integers, str]:
        start, cause = np.array([offset * 8]), ""
        for order in sorted(self.forward, reverse=True):
            series[0] = self.forward[order].numerators(stream, start)[0]
            series = np.cumsum(series)
            if order in self.reverse:
                stored = self.reverse[order].numerators(stream, start)[0]
                last, stored = np.array([series[-1], stored]).astype(self.sample_type)
                if last != stored:
                    cause = f"the differences add up to {last}, but constant R{order} is {stored}"
        return series, cause


#: For each action met: its bit in the payload, and the number of its first difference.
_Places = defaultdict[Action, list[tuple[int, int]]]


def _choose(actions: Mapping[int, Action], code: int, position: int) -> Action:
    if code not in actions:
        raise FormatError(f"control code {code} at byte {position // 8} is not described")
    return actions[code]


def _read(stream: BitStream, offset: int, places: _Places, wanted: int) -> Integers:
    differences = np.zeros(wanted + max(len(action.differences) for action in places), np.int64)
    for action, met in places.items():
        positions, firsts = np.array(met).T
        for slot, value in enumerate(action.differences):
            differences[firsts + slot] = value.numerators(stream, offset * 8 + positions)
    return differences[:wanted]
