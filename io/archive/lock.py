"""One writer at a time: the archive's lock, and the fencing token that a job's workers carry."""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from ..errors import StorageError
from ..index.paths import ArchivePaths
from ..storage.errors import MissingError, cannot
from ..storage.lock import lock
from ..storage.reading import read_bytes
from ..storage.urls import join
from ..storage.writing import write_bytes


@dataclass
class _ActiveWriters:
    """The threads of this process that are writing for one job."""

    busy: int = 0
    cancelled: bool = False
    changed: threading.Condition = field(default_factory=threading.Condition)


_active: dict[str, _ActiveWriters] = {}
_held: dict[ArchivePaths, "FencingToken"] = {}


@dataclass(frozen=True)
class FencingToken:
    """Lets a worker find out that its job has ended, and stop writing.

    Workers can outlive their job: threads after an error, a cluster after its driver.
    """

    paths: ArchivePaths
    value: str

    def confirm(self) -> None:
        """Raise `StorageError` if another job has taken the archive since. For any process."""
        with suppress(MissingError):
            if read_bytes(_holder(self.paths)) == self.value.encode():
                return
        raise self._ended()

    def check(self) -> None:
        """Raise `StorageError` if the job ran in this process and has ended. It costs nothing."""
        if (writers := _active.get(self.value)) and writers.cancelled:
            raise self._ended()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep a job in this process from giving up the archive meanwhile."""
        writers = _active.get(self.value) or _ActiveWriters()
        with writers.changed:
            self.check()
            writers.busy += 1
        try:
            yield
        finally:
            with writers.changed:
                writers.busy -= 1
                writers.changed.notify_all()

    def _ended(self) -> StorageError:
        return StorageError(cannot("write", self.paths.root, "this job no longer holds it"))


@contextmanager
def fenced(paths: ArchivePaths) -> Iterator[None]:
    """Issue a job's token, under the archive's lock. On leaving, wait for its threads to stop."""
    token = _held[paths] = FencingToken(paths, uuid.uuid4().hex)
    writers = _active[token.value] = _ActiveWriters()
    try:
        write_bytes(_holder(paths), token.value.encode(), paths.staging)
        yield
    finally:
        del _held[paths]
        with writers.changed:
            writers.cancelled = True
            writers.changed.wait_for(lambda: writers.busy == 0)
    del _active[token.value]  # Kept after a failure, for a thread that has yet to start.


def current_token(paths: ArchivePaths) -> FencingToken | None:
    """The token of the job that this process runs on an archive, if any."""
    return _held.get(paths)


def _holder(paths: ArchivePaths) -> str:
    return join(paths.staging, "holder")


@contextmanager
def committing(paths: ArchivePaths, held: FencingToken | None) -> Iterator[None]:
    """The right to change the index: by a job's token, or else by taking the lock meanwhile."""
    if held is None:
        with lock(paths.workspace):
            yield
    else:
        with held.working():
            held.confirm()
            yield
