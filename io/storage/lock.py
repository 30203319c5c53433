"""One job at a time in a folder, without a dead job standing in the way of the next."""

import contextlib
import fcntl
import hashlib
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any, Protocol

from ..errors import StorageError, UsageError
from .errors import ConflictError, MissingError, cannot, from_os_error
from .urls import is_local, is_s3, join

TERM_SECONDS = 15.0
_BEATS_PER_TERM = 6
_NAME = "claim"


class Lock(Protocol):
    def check(self) -> None:
        """Raise `StorageError` if the lock has been lost. Call it before each commit."""

    def release(self) -> None: ...


@contextlib.contextmanager
def lock(folder: str) -> Iterator[Lock]:
    """Hold a folder, or raise `UsageError` if another job does.

    Stores other than disks and S3 have no common conditional write. There, only the jobs of one
    process are kept apart.
    """
    kind = _FileLock if is_local(folder) else _Lease if is_s3(folder) else _ProcessLock
    held: Lock = kind(folder)
    try:
        yield held
    finally:
        held.release()


def busy(folder: str) -> UsageError:
    return UsageError(cannot("use", folder, "another job is running there; wait for it or stop it"))


def _lost(folder: str) -> StorageError:
    return StorageError(cannot("write", folder, "this job's lock on it has been lost"))


class _FileLock:
    """The kernel lifts the lock when its holder dies. The empty file stays."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._path = join(folder, _NAME)
        try:
            os.makedirs(folder, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise from_os_error("write", folder, error) from None
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            if isinstance(error, BlockingIOError):
                raise busy(folder) from None
            raise from_os_error("lock", folder, error) from None

    def check(self) -> None:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(self._path), os.fstat(self._descriptor)):
                return
        raise _lost(self._folder)

    def release(self) -> None:
        os.close(self._descriptor)


_process_locks: dict[str, object] = {}


class _ProcessLock:
    def __init__(self, folder: str) -> None:
        self._folder = folder
        if _process_locks.setdefault(folder, self) is not self:
            raise busy(folder)

    def check(self) -> None:
        if _process_locks.get(self._folder) is not self:
            raise _lost(self._folder)

    def release(self) -> None:
        del _process_locks[self._folder]


class _Lease:
    """An object that its holder keeps rewriting, each time on condition that no one else has.

    No clocks are compared: a lease has run out when it has been watched for a term, unchanged.
    """

    def __init__(self, folder: str) -> None:
        from .s3 import store_at

        self._folder = folder
        self._url = join(folder, _NAME)
        self._store = store_at(folder)
        self._holder = {"host": this_host(), "pid": os.getpid(), "job": os.urandom(16).hex()}
        self._beats = 0
        self._etag = ""
        self._renewing = threading.Lock()
        self._released = threading.Event()
        if not self._write() and not self._take_over():
            raise busy(folder)
        self._heart = threading.Thread(target=self._beat, name="seedbeam-lock", daemon=True)
        self._heart.start()

    def check(self) -> None:
        with self._renewing:
            if not self._write():
                raise _lost(self._folder)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(StorageError):  # A lease that stays behind runs out.
            self.check()
            self._store.call("delete_object", self._url)

    def _beat(self) -> None:
        while not self._released.wait(TERM_SECONDS / _BEATS_PER_TERM):
            with contextlib.suppress(StorageError):  # The job hears of it at its next check.
                self.check()

    def _take_over(self) -> bool:
        etag, holder = self._read()
        deadline = time.monotonic() + TERM_SECONDS
        while (
            etag
            and not has_died(holder.get("host"), holder.get("pid"))
            and time.monotonic() < deadline
        ):
            time.sleep(TERM_SECONDS / _BEATS_PER_TERM / 4)
            latest = self._read()[0]
            if latest and latest != etag:
                return False
            etag = latest
        self._etag = etag
        return self._write()

    def _write(self) -> bool:
        self._beats += 1
        body = json.dumps(self._holder | {"beat": self._beats}).encode()
        condition = {"IfMatch": self._etag} if self._etag else {"IfNoneMatch": "*"}
        try:
            self._etag = self._store.call("put_object", self._url, Body=body, **condition)["ETag"]
        except ConflictError:
            # A write whose answer was lost conflicts with its own repetition.
            etag, holder = self._read()
            if holder.get("job") != self._holder["job"]:
                return False
            self._etag = etag
        return True

    def _read(self) -> tuple[str, dict[str, Any]]:
        try:
            answer = self._store.call("get_object", self._url)
        except MissingError:
            return "", {}
        try:
            return answer["ETag"], dict(json.loads(answer["Body"]))
        except (ValueError, TypeError):
            return answer["ETag"], {}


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
