"""Trying again, with exponential back-off and jitter, for a bounded time."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from ..errors import StorageError
from .errors import TransientError, UnreachableError

T = TypeVar("T")

PASSING_STATUSES = frozenset({408, 429, 500, 502, 503, 504})
PATIENCE_SECONDS = 120.0
FIRST_CONTACT_SECONDS = 2.0
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 10.0
_jitter = random.SystemRandom()


class Retrier:
    """Repeats the requests to one store.

    A store that has answered before may be restarting, and is waited for. One that never has is
    more likely a wrong address.
    """

    def __init__(self) -> None:
        self._has_answered = False

    def run(self, request: Callable[[], T]) -> T:
        started = time.monotonic()
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                result = request()
            except TransientError as error:
                waited = time.monotonic() - started
                if waited >= self._patience(error):
                    raise StorageError(f"{error} (tried for {waited:.0f} s)") from None
                time.sleep(_jitter.uniform(pause / 2, pause))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            else:
                self._has_answered = True
                return result

    def _patience(self, error: TransientError) -> float:
        unknown = isinstance(error, UnreachableError) and not self._has_answered
        return FIRST_CONTACT_SECONDS if unknown else PATIENCE_SECONDS
