"""Read the lines of a file, a pipe or standard input as they come."""

import os
import re
import select
import stat
import sys
import time
import weakref
from typing import NamedTuple

from ..errors import StorageError, UsageError
from .errors import cannot, from_os_error
from .reading import read_bytes
from .urls import is_local, normalise, public

_BLOCK_BYTES, LONGEST_LINE = 1 << 16, 1 << 20
_POLL_SECONDS = 0.05
_END = re.compile(rb"\r?\n|\0")


class Line(NamedTuple):
    number: int
    text: str


class LineFeed:
    """`-` is standard input. With `follow`, a file or a named pipe never ends, and a file that is
    cut short or replaced, as a log is, is read from its beginning.

    Raises `UsageError` if it cannot be opened.
    """

    def __init__(self, location: str, *, follow: bool = False) -> None:
        self.name = "standard input" if location == "-" else public(normalise(location))
        self.has_ended = False
        self._path, self._descriptor, self._rest, self._count = "", -1, b"", 0
        try:
            if location == "-":
                self._descriptor = _standard_input()
                self._rest = b"" if self._descriptor >= 0 else sys.stdin.buffer.read()
            elif is_local(url := normalise(location)):
                # What a shell gives for <(command) ends with its command.
                self._path = (
                    url
                    if follow and not url.startswith(("/dev/fd/", "/dev/stdin", "/proc/"))
                    else ""
                )
                self._open(url)
            elif follow:
                raise UsageError(
                    cannot("follow", url, "only a local file or a pipe can be followed")
                )
            else:
                self._rest = read_bytes(url)
        except StorageError as error:
            raise UsageError(str(error)) from None

    def read(self, seconds: float | None, enough: int) -> list[Line]:
        """The lines that are there, until they are `enough`. The first is waited for so long."""
        deadline, lines = None if seconds is None else time.monotonic() + seconds, list[Line]()
        while len(lines) < enough and not self.has_ended:
            block = self._next_block()
            if block is None:
                if lines or (deadline is not None and time.monotonic() >= deadline):
                    break
                self._wait()
                continue
            *whole, self._rest = _END.split(
                self._rest[: LONGEST_LINE + 1] + block if block else self._rest
            )
            if not block:
                whole, self.has_ended = [*whole, self._rest], True
            lines += (
                Line(number, text.decode(errors="surrogateescape"))
                for number, text in enumerate(whole, self._count + 1)
            )
            self._count += len(whole)
        return lines

    def _open(self, path: str) -> None:
        try:
            mode = os.stat(path).st_mode
            if stat.S_ISDIR(mode):
                raise UsageError(cannot("read", path, "it is a folder, and not a file of lines"))
            # A pipe that its reader could write to outlives each of its writers.
            stays_open = bool(self._path) and stat.S_ISFIFO(mode)
            self._descriptor = os.open(path, os.O_RDWR if stays_open else os.O_RDONLY)
        except OSError as error:
            raise from_os_error("read", path, error) from None
        self._close = weakref.finalize(self, os.close, self._descriptor)

    def _next_block(self) -> bytes | None:
        """Empty at the end, and None if nothing more is there yet."""
        if self._descriptor < 0:
            return b""
        try:
            if not select.select([self._descriptor], [], [], 0)[0]:
                return None
            block = os.read(self._descriptor, _BLOCK_BYTES)
            return block or (self._start_again() if self._path else b"")
        except OSError as error:
            raise from_os_error("read", self.name, error) from None

    def _start_again(self) -> bytes | None:
        """A line end if another file has taken the place of this one, which ends its last line."""
        try:
            now = os.stat(self._path)
        except FileNotFoundError:
            return None
        is_same = os.path.samestat(now, os.fstat(self._descriptor))
        if is_same and now.st_size >= os.lseek(self._descriptor, 0, os.SEEK_CUR):
            return None
        self._close()
        self._open(self._path)
        return b"\n" if self._rest else None

    def _wait(self) -> None:
        if stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            time.sleep(_POLL_SECONDS)
        else:
            select.select([self._descriptor], [], [], _POLL_SECONDS)


def _standard_input() -> int:
    """-1 if a program has put something in its place that is no file."""
    if sys.stdin is None:
        raise UsageError("standard input is closed")
    try:
        return sys.stdin.fileno()
    except OSError:
        return -1
