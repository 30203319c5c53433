"""Fences: a writer that has lost its right to write cannot, however long it was stalled.

Asking before a write is not enough, as the writer may stall between the answer and the write. So
the store itself refuses. On a disk, every change is a rename from or into a folder that only the
writer's right keeps in being. On S3, it is conditional on the version that was there when the right
was last confirmed. `writing.py` applies the fence that is in force.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import StorageError
from .errors import cannot
from .file_info import FileInfo
from .locations import Location, is_below


class FencedError(StorageError):
    """Another has taken over the right to write."""


class Fence(ABC):
    """The right to change what lies below `root`."""

    root: Location

    @property
    @abstractmethod
    def folder(self) -> Location:
        """On a disk, the folder for temporary files. It ends with the right."""

    @abstractmethod
    def holds(self) -> bool:
        """Ask the store whether the right still stands."""

    def guards(self, url: Location) -> bool:
        """Whether a late change to this object could undo another's, and so needs a condition."""
        return False

    def listings(self) -> dict[Location, list[FileInfo]]:
        """Folders that were listed, and that nobody can have changed since."""
        return {}

    def confirm(self) -> None:
        """Raise `FencedError` unless the right still stands."""
        if not self.holds():
            raise self.lost()

    def lost(self) -> FencedError:
        """The error for a write that comes too late."""
        return FencedError(cannot("write", self.root, "this job no longer holds it"))


_in_force: ContextVar[Fence | None] = ContextVar("fence", default=None)


@contextmanager
def behind(fence: Fence | None) -> Iterator[None]:
    """Put a fence in force, for this thread and those of `map_concurrently`."""
    before = _in_force.set(fence)
    try:
        yield
    finally:
        _in_force.reset(before)


def fence_at(url: Location) -> Fence | None:
    """The fence in force, if the URL lies within it."""
    fence = _in_force.get()
    return fence if fence and is_below(fence.root.path, url.path) else None
