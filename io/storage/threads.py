"""Threads that keep several requests to a store in flight, or several steps of one file."""

import functools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

from .locations import Location, is_local

TRANSFER_THREADS = 64
_ITEMS_AHEAD = 2


@functools.cache
def transfers() -> ThreadPoolExecutor:
    """The threads that wait for requests made in the background."""
    return ThreadPoolExecutor(TRANSFER_THREADS, thread_name_prefix="seedbeam-transfer")


os.register_at_fork(after_in_child=transfers.cache_clear)


_T = TypeVar("_T")
_R = TypeVar("_R")


def map_concurrently(
    function: Callable[[_T], _R], items: Iterable[_T], *places: Location, threads: int = 8
) -> Iterator[_R]:
    """`map`, with several calls in flight. It runs only a little ahead of its consumer.

    `places` are the URLs that the calls will wait for. If all are local, no thread is started.
    """
    if threads == 1 or (places and all(map(is_local, places))):
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[_R]] = deque()
        for item in items:
            ahead.append(pool.submit(copy_context().run, function, item))
            if len(ahead) == 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def read_ahead(items: Iterable[_T]) -> Generator[_T, None, None]:
    """The same items, made by another thread a little ahead of their consumer."""
    with ThreadPoolExecutor(1, thread_name_prefix="seedbeam-step") as pool:
        iterator, context = iter(items), copy_context()

        def take() -> Future[list[_T]]:
            return pool.submit(context.run, list, islice(iterator, 1))

        ahead = deque(take() for _ in range(_ITEMS_AHEAD))
        while taken := ahead.popleft().result():
            ahead.append(take())
            yield taken.pop()
