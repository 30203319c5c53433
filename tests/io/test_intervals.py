"""Intervals, judged by the sets of the integers in them."""

import random
from itertools import pairwise

from seedbeam.io.intervals import ALWAYS, interval, union, without


def members(intervals):
    return {each for start, end in intervals for each in range(start, end)}


def test_a_union_and_a_difference_have_the_right_members_and_never_touch():
    draw = random.Random(0).randrange
    for _ in range(500):
        some, holes = ([(a := draw(30), a + draw(-2, 9)) for _ in range(draw(5))] for _ in "ab")
        united, left = union(some), without(some, holes)
        assert (members(united), members(left)) == (members(some), members(some) - members(holes))
        assert all(a < b for found in (united, left) for a, b in pairwise(sum(found, ())))


def test_an_open_side_stays_open():
    assert without([ALWAYS], [(1, 2), interval(5, None)]) == [interval(None, 1), (2, 5)]
