"""Failures of storage. `UnreadableError` concerns one object; any other should stop the job."""

import errno

from ..errors import StorageError
from ..text import printable
from .urls import public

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


class UnreachableError(TransientError):
    """No connection to the store could be made."""


def cannot(action: str, url: str, cause: str) -> str:
    """Word a failure in one line, free of secrets."""
    return printable(f"cannot {action} {public(url)}: {cause}")


def changed(url: str) -> SourceChangedError:
    return SourceChangedError(cannot("read", url, "it has changed since it was listed"))


def missing(url: str) -> MissingError:
    return MissingError(cannot("read", url, "it does not exist"))


def from_os_error(action: str, url: str, error: OSError) -> StorageError:
    """Translate an error of the operating system, whose own text may hold the whole URL."""
    message = cannot(action, url, error.strerror or type(error).__name__)
    if action != "read" or error.errno in _EXHAUSTED:
        return StorageError(message)
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return missing(url)
    return UnreadableError(message)
