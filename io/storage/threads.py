"""Threads that keep several requests to a store in flight, or several stages of one file."""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from threading import Lock
from typing import Any, TypeVar

from .locations import Location, is_local

TRANSFER_THREADS = 64
_END = object()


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
        try:
            for item in items:
                ahead.append(pool.submit(copy_context().run, function, item))
                if len(ahead) == 2 * threads:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def run_in_stages(
    items: Iterable[Any], stages: Sequence[Callable[[Any], Any]], threads: int
) -> None:
    """Put each item through the stages, each of which is given what the one before returns.

    Making the items is a stage too. Each stage has one item at a time, in their order, but
    different stages run at once. One thread takes an item all the way, so that its bytes stay in
    one core's cache.
    """
    if threads == 1:
        for item in items:
            for stage in stages:
                item = stage(item)
        return
    iterator, failures = iter(items), list[BaseException]()
    locks = [Lock() for _ in range(len(stages) + 1)]

    def take_one() -> bool:
        (held := locks[0]).acquire()
        try:
            if failures or (item := next(iterator, _END)) is _END:
                return False
            for stage, lock in zip(stages, locks[1:], strict=True):
                lock.acquire()  # Holding the last one meanwhile keeps the next item behind.
                held, last = lock, held
                last.release()
                item = None if failures else stage(item)
            return True
        except BaseException as error:  # noqa: BLE001  (raised once all threads have ended)
            failures.append(error)
            return False
        finally:
            held.release()

    def work() -> None:
        while take_one():
            pass

    with ThreadPoolExecutor(threads - 1, thread_name_prefix="seedbeam-stage") as pool:
        for _ in range(threads - 1):
            pool.submit(copy_context().run, work)
        work()
    if failures:
        raise failures[0]
