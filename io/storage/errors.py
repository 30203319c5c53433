"""Failures of storage, and retrying them.

`UnreadableError` concerns one object; any other should stop the job.
"""

import errno
import math
import random
import time
from collections.abc import Callable
from typing import TypeVar

from ..errors import StorageError
from ..text import printable
from .locations import Location, public

_EXHAUSTED = frozenset({errno.EMFILE, errno.ENFILE, errno.ENOMEM})


class UnreadableError(StorageError):
    """One object cannot be read, though the others may."""


class MissingError(UnreadableError):
    """There is no such object."""


class SourceChangedError(UnreadableError):
    """An object is no longer what was listed."""


class ConflictError(StorageError):
    """A conditional write found another version of the object than it expected."""


class TransientError(StorageError):
    """A request failed in a way that may pass."""


class ServerError(TransientError):
    """A web server fails on one file. If it goes on doing so, that file alone is unreadable."""


class UnreachableError(TransientError):
    """No connection to the store could be made."""


#: Is told of a place that a listing cannot look at, so that the listing can go on.
OnUnreadable = Callable[[Location, UnreadableError], None]


def cannot(action: str, url: Location, cause: str) -> str:
    """Word a failure in one line, free of secrets."""
    return printable(f"cannot {action} {public(url)}: {cause}")


def changed(url: Location) -> SourceChangedError:
    return SourceChangedError(cannot("read", url, "it has changed since it was listed"))


def missing(url: Location) -> MissingError:
    return MissingError(cannot("read", url, "it does not exist"))


def taken(url: Location) -> ConflictError:
    return ConflictError(cannot("write", url, "something else has been put there"))


def from_os_error(action: str, url: Location, error: OSError) -> StorageError:
    """Translate an error of the operating system, whose own text may hold the whole URL."""
    message = cannot(action, url, error.strerror or type(error).__name__)
    if action != "read" or error.errno in _EXHAUSTED:
        return StorageError(message)
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return missing(url)
    return UnreadableError(message)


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
    more likely a wrong address. Once one request has waited in vain, those that follow it do not
    wait again, so that a job ends in minutes however much it had queued.
    """

    def __init__(self) -> None:
        self._has_answered = False
        self._silent_since: float | None = None
        self._last_failure = -math.inf

    def run(self, request: Callable[[], T]) -> T:
        started = time.monotonic()
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                result = request()
            except TransientError as error:
                waited = time.monotonic() - started
                if self._has_answered and not isinstance(error, ServerError):
                    waited = max(waited, self._silence())
                if waited >= self._patience(error):
                    kind = UnreadableError if isinstance(error, ServerError) else StorageError
                    raise kind(f"{error} (tried for {waited:.0f} s)") from None
                time.sleep(_jitter.uniform(pause / 2, pause))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            except StorageError:
                self._silent_since = None
                raise
            else:
                self._has_answered, self._silent_since = True, None
                return result

    def _silence(self) -> float:
        """For how long the store has failed every request, this one included."""
        now, since = time.monotonic(), self._silent_since
        if since is None or now - self._last_failure > PATIENCE_SECONDS:
            since = self._silent_since = now
        self._last_failure = now
        return now - since

    def _patience(self, error: TransientError) -> float:
        unknown = isinstance(error, UnreachableError) and not self._has_answered
        return FIRST_CONTACT_SECONDS if unknown else PATIENCE_SECONDS
