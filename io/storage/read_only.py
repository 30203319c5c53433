"""What the stores that cannot be written to have in common."""

import errno
from collections.abc import Callable, Sequence
from typing import NoReturn

from ..errors import StorageError
from .errors import UnreadableError, cannot
from .file_info import FileInfo
from .locations import Location


class ReadOnlyStore:
    """Refuses every change."""

    def upload(self, url: Location, staging: Location) -> NoReturn:
        raise _refusal(url)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        return False

    def remove(self, urls: Sequence[Location]) -> None:
        for url in urls:
            raise _refusal(url)

    def discard_unfinished(
        self, dest: Location, staging: Location, is_ours: Callable[[str], bool]
    ) -> None:
        raise _refusal(dest)


def _refusal(url: Location) -> StorageError:
    return StorageError(cannot("write", url, "such a place can only be read"))


def no_room(action: str, url: Location, error: OSError) -> UnreadableError:
    """The failure to make a temporary copy. Most likely its folder is full."""
    hint = "; set TMPDIR to a folder with room for it" * (error.errno == errno.ENOSPC)
    return UnreadableError(cannot(action, url, (error.strerror or type(error).__name__) + hint))
