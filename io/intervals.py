"""Sets of times or of bytes, as intervals from a start to before an end."""

import math
from collections.abc import Iterable
from typing import TypeVar

_Number = TypeVar("_Number", bound=float)

#: Times in nanoseconds. An open side is infinite.
Interval = tuple[float, float]

ALWAYS: Interval = (-math.inf, math.inf)


def interval(start: int | None, end: int | None) -> Interval:
    """The times of an epoch, either side of which may be open."""
    return -math.inf if start is None else start, math.inf if end is None else end


def union(intervals: Iterable[tuple[_Number, _Number]]) -> list[tuple[_Number, _Number]]:
    """Some intervals in order, with those that overlap or touch made one, and none empty."""
    joined: list[tuple[_Number, _Number]] = []
    for start, end in sorted(each for each in intervals if each[0] < each[1]):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def without(
    intervals: Iterable[tuple[_Number, _Number]], holes: Iterable[tuple[_Number, _Number]]
) -> list[tuple[_Number, _Number]]:
    """What is left of some intervals outside some others, as `union` would give it."""
    left, ahead = [], union(holes)[::-1]
    for start, end in union(intervals):
        while ahead and ahead[-1][0] < end:
            hole_start, hole_end = ahead[-1]
            if start < hole_start:
                left.append((start, hole_start))
            start = max(start, hole_end)
            if hole_end > end:  # It may reach into the next interval.
                break
            ahead.pop()
        if start < end:
            left.append((start, end))
    return left
