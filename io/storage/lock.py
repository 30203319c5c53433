"""One job at a time in a folder, without a dead job standing in the way of the next."""

import contextlib
import errno
import fcntl
import hashlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from ..errors import StorageError, UsageError
from .errors import cannot, from_os_error
from .locations import Location, is_local, is_s3, join
from .mounts import why_locks_are_local
from .register import Seen, register_at

TERM_SECONDS = 15.0
_BEATS_PER_TERM = 6
_NAME = "claim"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_ONLY_A_LEASE = (
    "Only a lease keeps two jobs apart, which it cannot if they start together or one stalls. "
    "Run one job at a time."
)


class _Hold(Protocol):
    def check(self) -> None: ...

    def release(self) -> None: ...


@dataclass
class Lock:
    """A folder that is held against other jobs."""

    holds: list[_Hold]
    #: Why two jobs cannot be kept apart for certain, if so.
    caveat: str | None = None

    def check(self) -> None:
        """Raise `StorageError` if the lock has been lost. Call it before each commit."""
        for hold in self.holds:
            hold.check()


@contextlib.contextmanager
def lock(folder: Location) -> Iterator[Lock]:
    """Hold a folder, or raise `UsageError` if another job does."""
    held = Lock([])
    try:
        weakness = _lock_file(folder, held) if is_local(folder) else _why_leases_are_weak(folder)
        if weakness or not is_local(folder):
            held.holds.append(_Lease(folder, reads_back=weakness is not None))
        held.caveat = weakness and f"{weakness}. {_ONLY_A_LEASE}"
        yield held
    finally:
        for hold in reversed(held.holds):
            hold.release()


def _lock_file(folder: Location, held: Lock) -> str | None:
    """Returns why the lock is not enough, if so."""
    try:
        held.holds.append(_FileLock(folder))
    except BlockingIOError:
        raise busy(folder) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise from_os_error("write", folder, error) from None
        return "DEST's file system has no locks"
    cause = why_locks_are_local(folder.path)
    return cause and f"A lock on DEST does not reach other hosts, as {cause}"


def _why_leases_are_weak(folder: Location) -> str | None:
    if is_s3(folder):
        from .s3.store import store_at

        if store_at(folder).honours_conditions(folder):
            return None
    return "DEST's store does not honour conditional writes"


def busy(folder: Location) -> UsageError:
    return UsageError(cannot("use", folder, "another job is running there; wait for it or stop it"))


def _lost(folder: Location) -> StorageError:
    return StorageError(cannot("write", folder, "this job's lock on it has been lost"))


class _FileLock:
    """The kernel lifts the lock when its holder dies. The empty file stays."""

    def __init__(self, folder: Location) -> None:
        self._folder, self._path = folder, join(folder, _NAME).path
        os.makedirs(folder.path, exist_ok=True)
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.release()
            raise

    def check(self) -> None:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(self._path), os.fstat(self._descriptor)):
                return
        raise _lost(self._folder)

    def release(self) -> None:
        os.close(self._descriptor)


class _Lease:
    """A register in which its holder keeps putting a new name: host, process, job and a count.

    No clocks are compared: a lease has run out when it has been watched for a term, unchanged.
    """

    def __init__(self, folder: Location, *, reads_back: bool) -> None:
        self._folder, self._reads_back = folder, reads_back
        self._register = register_at(join(folder, "lease" if is_local(folder) else _NAME))
        self._holder, self._beats = f"{this_host()}-{os.getpid()}-{os.urandom(8).hex()}-", 0
        self._renewing, self._released = threading.Lock(), threading.Event()
        if (seen := self._when_run_out()) is None or not self._renew(seen):
            raise busy(folder)
        self._heart = threading.Thread(target=self._beat, name="seedbeam-lock", daemon=True)
        self._heart.start()

    def check(self) -> None:
        with self._renewing:
            if not ((seen := self._if_held()) and self._renew(seen)):
                raise _lost(self._folder)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(StorageError):  # A lease that stays behind runs out.
            if seen := self._if_held():
                self._register.swap(seen, None)

    def _beat(self) -> None:
        while not self._released.wait(TERM_SECONDS / _BEATS_PER_TERM):
            with contextlib.suppress(StorageError):  # The job hears of it at its next check.
                self.check()

    def _if_held(self) -> Seen | None:
        seen = self._register.look()
        return seen if (seen.name or "").startswith(self._holder) else None

    def _renew(self, seen: Seen) -> bool:
        self._beats += 1
        is_done = self._register.swap(seen, name := f"{self._holder}{self._beats}")
        return is_done and not (self._reads_back and self._register.look().name != name)

    def _when_run_out(self) -> Seen | None:
        """None if its holder shows a sign of life."""
        seen, deadline = self._register.look(), time.monotonic() + TERM_SECONDS
        host, pid, *_ = *(seen.name or "").split("-"), ""
        is_dead = pid.isdecimal() and has_died(host, int(pid))
        while seen.name is not None and not is_dead and time.monotonic() < deadline:
            time.sleep(TERM_SECONDS / _BEATS_PER_TERM / 4)
            if (latest := self._register.look()) != seen and latest.name is not None:
                return None
            seen = latest
        return seen


def this_host() -> str:
    """Stands for where a process id means the same process: containers may share a host name."""
    place = socket.gethostname()
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        place += f" {boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return hashlib.sha256(place.encode()).hexdigest()[:16]


def has_died(host: object, pid: object) -> bool:
    """Whether a process is known to have ended. Of one on another host, nothing is known."""
    if host != this_host() or not isinstance(pid, int):
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
