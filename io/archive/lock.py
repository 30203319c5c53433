"""A job's hold on an archive, in a form that its workers can carry and check."""

import contextlib
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..errors import StorageError
from ..index.commit import commit_journal, create_tables, drop_damaged_parts, finish_discarding
from ..index.journal import forget_unflushed
from ..index.paths import ArchivePaths
from ..storage.errors import MissingError, cannot
from ..storage.lock import Lock, lock
from ..storage.reading import read_bytes
from ..storage.urls import join
from ..storage.writing import check_writable, discard_unfinished, write_bytes
from .settings import Settings, check_same_settings, read_settings, write_settings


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
    """Workers can outlive their job: threads after an error, a cluster after its driver."""

    paths: ArchivePaths
    token: str

    def confirm(self) -> None:
        """Raise `StorageError` if another job has taken the archive since. For any process."""
        with contextlib.suppress(MissingError):
            if read_bytes(_holder(self.paths)) == self.token.encode():
                return
        raise self._ended()

    def check(self) -> None:
        """Raise `StorageError` if the job ran in this process and has ended. It costs nothing."""
        if (writers := _active.get(self.token)) and writers.cancelled:
            raise self._ended()

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep a job in this process from giving up the archive meanwhile."""
        writers = _active.get(self.token) or _ActiveWriters()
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


@contextlib.contextmanager
def tenure(paths: ArchivePaths) -> Iterator[None]:
    """Begin a tenure, under the archive's claim. It ends when all its threads have stopped."""
    held = FencingToken(paths, uuid.uuid4().hex)
    write_bytes(_holder(paths), held.token.encode(), paths.staging)
    writers = _active[held.token] = _ActiveWriters()
    _held[paths] = held
    try:
        yield
    finally:
        del _held[paths]
        with writers.changed:
            writers.cancelled = True
            writers.changed.wait_for(lambda: writers.busy == 0)
    del _active[held.token]  # Kept after a failure, for a thread that has yet to start.


def current_token(paths: ArchivePaths) -> FencingToken | None:
    """The tenure of the job that this process runs on an archive, if any."""
    return _held.get(paths)


def _holder(paths: ArchivePaths) -> str:
    return join(paths.staging, "holder")


def check_settings(paths: ArchivePaths, settings: Settings) -> bool:
    """Refuse settings that are not the archive's. False if there is no archive yet."""
    if (recorded := read_settings(paths)) is not None:
        check_same_settings(paths, recorded, settings)
    return recorded is not None


def prepare_archive(paths: ArchivePaths, settings: Settings) -> None:
    """Make an empty archive, unless one with these settings is there."""
    if current_token(paths) is not None:
        return  # The job that holds it has done this.
    if not check_settings(paths, settings):
        write_settings(paths, settings)
    create_tables(paths)


@contextmanager
def writing(paths: ArchivePaths, settings: Settings, *, repair: bool = False) -> Iterator[Lock]:
    """Hold an archive against other jobs. Its index is up to date on entry, and after Ctrl-C.

    With `repair`, damaged Parquet files are dropped, so that their sources are done again.
    """
    check_writable(paths.root)
    with lock(paths.workspace) as held:
        prepare_archive(paths, settings)
        if repair:
            drop_damaged_parts(paths)
        forget_unflushed(paths.journal)
        _settle(paths, held)
        try:
            with tenure(paths):
                yield held
        except KeyboardInterrupt:
            _settle(paths, held)
            raise
        held.check()
        discard_unfinished(paths.root, paths.staging)


@contextmanager
def committing(paths: ArchivePaths, held: FencingToken | None) -> Iterator[None]:
    """The right to change the index: by a job's tenure, or else by a claim for just this time."""
    if held is None:
        with lock(paths.workspace):
            yield
    else:
        with held.working():
            held.confirm()
            yield


def _settle(paths: ArchivePaths, held: Lock) -> None:
    held.check()
    finish_discarding(paths)
    commit_journal(paths)
    discard_unfinished(paths.root, paths.staging)
