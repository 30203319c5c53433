"""A job's hold on an archive, in a form that its workers can carry and check."""

import contextlib
import threading
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..errors import StorageError
from ..storage.errors import MissingError, cannot
from ..storage.reading import read_bytes
from ..storage.urls import join
from ..storage.writing import write_bytes
from .layout import Layout


@dataclass
class _Crew:
    """The threads of this process that are writing for one job."""

    busy: int = 0
    dismissed: bool = False
    changed: threading.Condition = field(default_factory=threading.Condition)


_crews: dict[str, _Crew] = {}
_held: dict[Layout, "Tenure"] = {}


@dataclass(frozen=True)
class Tenure:
    """Workers can outlive their job: threads after an error, a cluster after its driver."""

    layout: Layout
    token: str

    def confirm(self) -> None:
        """Raise `StorageError` if another job has taken the archive since. For any process."""
        with contextlib.suppress(MissingError):
            if read_bytes(_holder(self.layout)) == self.token.encode():
                return
        raise self._ended()

    def check(self) -> None:
        """Raise `StorageError` if the job ran in this process and has ended. It costs nothing."""
        if (crew := _crews.get(self.token)) and crew.dismissed:
            raise self._ended()

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep a job in this process from giving up the archive meanwhile."""
        crew = _crews.get(self.token) or _Crew()
        with crew.changed:
            self.check()
            crew.busy += 1
        try:
            yield
        finally:
            with crew.changed:
                crew.busy -= 1
                crew.changed.notify_all()

    def _ended(self) -> StorageError:
        return StorageError(cannot("write", self.layout.root, "this job no longer holds it"))


@contextlib.contextmanager
def tenure(layout: Layout) -> Iterator[None]:
    """Begin a tenure, under the archive's claim. It ends when all its threads have stopped."""
    held = Tenure(layout, uuid.uuid4().hex)
    write_bytes(_holder(layout), held.token.encode(), layout.staging)
    crew = _crews[held.token] = _Crew()
    _held[layout] = held
    try:
        yield
    finally:
        del _held[layout]
        with crew.changed:
            crew.dismissed = True
            crew.changed.wait_for(lambda: crew.busy == 0)
    del _crews[held.token]  # Kept after a failure, for a thread that has yet to start.


def current_tenure(layout: Layout) -> Tenure | None:
    """The tenure of the job that this process runs on an archive, if any."""
    return _held.get(layout)


def _holder(layout: Layout) -> str:
    return join(layout.staging, "holder")
