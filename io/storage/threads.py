"""Threads that wait for a store, so that several requests are in flight at once."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .urls import is_local

TRANSFER_THREADS = 64


@functools.cache
def transfers() -> ThreadPoolExecutor:
    """The threads that wait for requests made in the background."""
    return ThreadPoolExecutor(TRANSFER_THREADS, thread_name_prefix="seedbeam-transfer")


os.register_at_fork(after_in_child=transfers.cache_clear)


_T = TypeVar("_T")
_R = TypeVar("_R")

_FILES_IN_FLIGHT = 8


def map_files(function: Callable[[_T], _R], files: Sequence[_T], *places: str) -> list[_R]:
    """`map`, with several files in flight if any of the places is slow to answer."""
    if all(map(is_local, places)):
        return list(map(function, files))
    with ThreadPoolExecutor(_FILES_IN_FLIGHT) as pool:
        return list(pool.map(function, files))
