"""One writer at a time: the commit lock, and the fencing token that a job lends to its workers.

Only the holder of the commit lock changes the index. The lock is a `Fence`, so it can be taken from
its holder at any moment without harm, and waiting for it is only a courtesy. A job has it
throughout, and lends it to the workers of each round. A pipeline without a job takes it for each
commit.
"""

import os
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

from ..errors import StorageError, UsageError
from ..index.paths import PENDING, ArchivePaths, StagingPaths
from ..problems import Code
from ..storage.errors import from_os_error
from ..storage.fence import Fence, behind
from ..storage.file_info import FileInfo
from ..storage.locations import Location, is_local, join
from ..storage.lock import Lock, has_died, lock, this_host
from ..storage.register import Seen, register_at

#: A holder that shows no sign of life for this long has stalled, and loses the lock to the next.
PATIENCE_SECONDS = 5.0
#: The scope of every pipeline that has no job.
_NO_JOB = "open"
_SECONDS_BETWEEN_TRIES = 1.0
_T = TypeVar("_T")


class _Holder(NamedTuple):
    """Who has the lock. Its fields make the name in the register."""

    #: Who may take it next: the workers of one round, or all pipelines without a job.
    scope: str
    #: How long the next has to wait for a sign of life. 0 if the lock is lent and not in use.
    milliseconds: int
    host: str
    pid: int
    id: str

    @classmethod
    def new(cls, scope: str, seconds: float) -> "_Holder":
        return cls(scope, round(seconds * 1000), this_host(), os.getpid(), os.urandom(6).hex())

    @classmethod
    def of(cls, seen: Seen) -> "_Holder | None":
        with suppress(ValueError):
            scope, milliseconds, host, pid, own = (seen.name or "").split("-")
            return cls(scope, int(milliseconds), host, int(pid), own)
        return None

    @property
    def name(self) -> str:
        return "-".join(map(str, self))


@dataclass
class _ActiveWriters:
    """The threads of this process that are writing for one round."""

    busy: int = 0
    cancelled: bool = False
    changed: threading.Condition = field(default_factory=threading.Condition)


_active: dict[str, _ActiveWriters] = {}


@dataclass(frozen=True)
class FencingToken(Fence):
    """Lets the workers of one round write, and stops them once it has ended.

    Workers can outlive their round: a bundle that was tried twice, a cluster whose driver has died.
    """

    root: Location
    scope: str
    #: The driver's.
    host: str
    pid: int

    @cached_property
    def folder(self) -> Location:
        return join(ArchivePaths(self.root).staging, self.scope)

    def holds(self) -> bool:
        holder = _Holder.of(register_at(ArchivePaths(self.root).commit_lock).look())
        return bool(holder and holder.scope == self.scope) and not has_died(self.host, self.pid)

    def check(self) -> None:
        """Raise `FencedError` if the round ran in this process and has failed. It costs nothing."""
        if (writers := _active.get(self.scope)) and writers.cancelled:
            raise self.lost()


@contextmanager
def working(token: FencingToken | None) -> Iterator[None]:
    """Do a worker's share behind its token, if it has one. A job in this process that fails waits
    for the end of that."""
    writers = (token and _active.get(token.scope)) or _ActiveWriters()
    with writers.changed:
        writers.busy += 1
    try:
        if token:
            token.check()
            token.confirm()
        with behind(token):
            yield
    finally:
        with writers.changed:
            writers.busy -= 1
            writers.changed.notify_all()


class CommitLock(Fence):
    """The commit lock, for one holder. A job also gives the lock that keeps other jobs out."""

    def __init__(self, paths: ArchivePaths, of_job: Lock | None = None) -> None:
        self.root, self._paths, self._of_job = paths.root, paths, of_job
        self._register = register_at(paths.commit_lock)
        self._holder: _Holder | None = None
        #: What the job's user should know of the store, though it does not stop the job.
        self.warnings: dict[Code, str] = {}
        if of_job and of_job.caveat:
            self.warnings[Code.JOBS_NOT_KEPT_APART] = of_job.caveat
        self._listings: dict[Location, list[FileInfo]] = {}
        self._renewed, self._renewing = 0.0, threading.Lock()
        staging = StagingPaths(paths.root)
        named_once = [paths.url(PENDING), paths.staging, paths.journal, staging.journal]
        named_once += (staging.results, paths.notices, paths.catalogue)
        self._unguarded = tuple(f"{folder.path}/" for folder in named_once)

    @property
    def folder(self) -> Location:
        return join(self._paths.commit_lock, self._holder.name if self._holder else _NO_JOB)

    def guards(self, url: Location) -> bool:
        return not url.path.startswith(self._unguarded)

    def listings(self) -> dict[Location, list[FileInfo]]:
        return self._listings

    def holds(self) -> bool:
        """Asking is a sign of life, too. On a disk, every write is one."""
        with self._renewing:
            seen = self._register.look()
            if self._holder is None or seen.name != self._holder.name:
                return False
            if is_local(self.root) or time.monotonic() - self._renewed < PATIENCE_SECONDS / 4:
                return True
            return self._swap(seen, self._holder)

    def take_for_job(self) -> None:
        """Take the lock from the workers of any round. The archive's own lock must be held."""
        holder = _Holder.new(uuid.uuid4().hex, PATIENCE_SECONDS)
        while not self._swap(self._when_free(_NO_JOB), holder):
            continue

    def take_for_commit(self, token: FencingToken | None, patience: float) -> None:
        """Raises `FencedError` if the token's round has ended and, without a token, `UsageError`
        if a job is running."""
        holder = _Holder.new(token.scope if token else _NO_JOB, patience)
        while True:
            other = _Holder.of(seen := self._when_free(holder.scope))
            if token and (other is None or other.scope != token.scope):
                raise token.lost()
            is_jobs = other is not None and other.scope != holder.scope
            with lock(self._paths.workspace) if is_jobs else nullcontext():
                if self._swap(seen, holder):
                    return

    def release(self, token: FencingToken | None = None) -> None:
        """Give the lock up, or back to the round that lent it. One that stays behind is taken."""
        with suppress(StorageError):
            self._hand_to(_Holder.new(token.scope, 0) if token else None)

    @contextmanager
    def lent(self) -> Iterator[FencingToken]:
        """Let the workers of one round commit, and then take the lock back for good."""
        token = FencingToken(self.root, uuid.uuid4().hex, this_host(), os.getpid())
        if self._of_job:
            self._of_job.check()
        if is_local(self.root):
            try:
                os.makedirs(token.folder.path)
            except OSError as error:
                raise from_os_error("write", token.folder, error) from None
        writers = _active[token.scope] = _ActiveWriters()
        try:
            if not self._hand_to(_Holder.new(token.scope, 0)):
                raise self.lost()
            with behind(None):
                yield token
        except BaseException:
            with writers.changed:  # The entry stays, for a thread that has yet to start.
                writers.cancelled = True
                writers.changed.wait_for(lambda: writers.busy == 0)
            with suppress(StorageError):
                self._take_back(token)
            raise
        del _active[token.scope]
        self._take_back(token)

    def _hand_to(self, following: _Holder | None) -> bool:
        seen, own = self._register.look(), self._holder
        is_done = bool(own and seen.name == own.name and self._swap(seen, following))
        self._holder = None
        return is_done

    def _take_back(self, token: FencingToken) -> None:
        if is_local(self.root):
            with suppress(OSError):
                os.rename(token.folder.path, ended := f"{token.folder.path}-ended")
                shutil.rmtree(ended)
        holder = _Holder.new(uuid.uuid4().hex, PATIENCE_SECONDS)
        while (other := _Holder.of(seen := self._register.look())) and other.scope == token.scope:
            if self._swap(seen, holder):
                return
        raise self.lost()

    def _when_free(self, scope: str) -> Seen:
        """Wait while the lock has a holder of this scope that is at work."""
        seen, since = self._register.look(), time.monotonic()
        while seen.name is not None:
            if (other := _Holder.of(seen)) is None:
                self._register.swap(seen, None)
            elif (
                other.scope != scope
                or has_died(other.host, other.pid)
                or time.monotonic() - since >= other.milliseconds / 1000
            ):
                break
            else:
                time.sleep(0.01 if is_local(self.root) else 0.2)
            if (latest := self._register.look()) != seen:
                seen, since = latest, time.monotonic()
        return seen

    def _swap(self, seen: Seen, holder: _Holder | None) -> bool:
        if is_done := self._register.swap(seen, holder and holder.name):
            if holder != self._holder:
                self._listings.clear()
            self._holder, self._renewed = holder, time.monotonic()
        return is_done


@contextmanager
def held_by_job(paths: ArchivePaths) -> Iterator[CommitLock]:
    """Hold an archive against other jobs, and against what is left of those before.

    Raises `UsageError` if another job is running there.
    """
    with lock(paths.workspace) as own:
        commits = CommitLock(paths, own)
        try:
            commits.take_for_job()
            with behind(commits):
                yield commits
        finally:
            commits.release()


def under_commit_lock(
    paths: ArchivePaths, token: FencingToken | None, change: Callable[[], _T], *, wait: bool
) -> _T:
    """Call `change` behind the lock, and again for as long as the lock is lost meanwhile.

    Each time it asks the others for twice the patience, so that a slow commit ends at last.
    """
    commits, patience = CommitLock(paths), PATIENCE_SECONDS
    while True:
        try:
            commits.take_for_commit(token, patience)
        except UsageError:
            if not wait:
                raise
            time.sleep(_SECONDS_BETWEEN_TRIES)
            continue
        try:
            with behind(commits):
                result = change()
            commits.confirm()
        except Exception:
            if commits.holds():
                raise
            patience *= 2
        else:
            return result
        finally:
            commits.release(token)
