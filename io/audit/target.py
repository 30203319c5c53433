"""TARGET: the folder outside an archive in which `restore` and `export` write."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from ..errors import FormatError, StorageError, UsageError
from ..index.paths import ArchivePaths
from ..storage.locations import Location, is_local, public
from ..storage.stores import contains
from ..storage.writing import discard_unfinished, flush


def check_target(paths: ArchivePaths, target: ArchivePaths) -> None:
    """Refuse a TARGET that is part of the archive."""
    if contains(paths.root, target.root):
        raise UsageError(f"TARGET {public(target.root)} is inside the archive; choose another")


def place_in_target(paths: ArchivePaths, target: ArchivePaths, name: str) -> Location:
    """Where the file of a name goes. Raises `FormatError` if it cannot safely be written there."""
    url = target.url_inside(name)
    if not contains(target.root, url):
        raise FormatError(f"a link leads from {public(url)} out of TARGET")
    if contains(paths.root, url) or contains(target.staging, url):
        raise FormatError(f"{public(url)} would be among seedbeam's own files")
    if is_local(url) and (obstacle := _in_the_way(url.path)):
        raise FormatError(f"{public(Location(obstacle))} is in its way")
    return url


@contextmanager
def tidied(target: ArchivePaths) -> Iterator[None]:
    """Leave nothing in TARGET but whole files, and those safely on the disk.

    Where several jobs write to one folder at once, the last to end clears up.
    """
    with _shared(target.root) as is_alone:
        try:
            yield
            flush(target.root)
        finally:
            with suppress(StorageError, OSError):
                if is_alone():
                    discard_unfinished(target.root, target.staging)
                if is_local(target.root):
                    os.rmdir(target.workspace.path)


@contextmanager
def _shared(folder: Location) -> Iterator[Callable[[], bool]]:
    """Give a function that tells whether no other job holds a folder. A store has no such locks."""
    with ExitStack() as stack:
        descriptor = None
        with suppress(OSError):
            if is_local(folder):
                os.makedirs(folder.path, exist_ok=True)
                stack.callback(os.close, held := os.open(folder.path, os.O_RDONLY))
                fcntl.flock(held, fcntl.LOCK_SH)
                descriptor = held
        yield lambda: descriptor is None or _can_take_over(descriptor)


def _can_take_over(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _in_the_way(path: str) -> str | None:
    """Anything but a file at the path, or anything but a folder above it."""
    if os.path.lexists(path):
        return None if os.path.isfile(path) else path
    while not os.path.lexists(path):
        path = os.path.dirname(path)
    return None if os.path.isdir(path) else path
