"""Share whole files among workers, and among the threads of one."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..sources.pieces import NEVER_SPLIT, plan_work
from ..storage.listing import Entry
from ..storage.urls import is_local

_T = TypeVar("_T")
_R = TypeVar("_R")

_FILES_IN_FLIGHT = 8


def deal(sizes: Sequence[int], workers: int) -> list[list[int]]:
    """The indices of whole files, in work items that load each worker alike."""
    entries = [Entry("", size, "", str(index)) for index, size in enumerate(sizes)]
    items = plan_work(entries, workers, NEVER_SPLIT)
    return [sorted(int(piece.source.name) for piece in item) for item in items if item]


def map_files(function: Callable[[_T], _R], files: Sequence[_T], *places: str) -> list[_R]:
    """`map`, with several files in flight if any of the places is slow to answer."""
    if all(map(is_local, places)):
        return list(map(function, files))
    with ThreadPoolExecutor(_FILES_IN_FLIGHT) as pool:
        return list(pool.map(function, files))
