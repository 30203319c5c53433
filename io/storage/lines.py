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
from .locations import Location, is_local, normalise, public
from .reading import read_bytes

_BLOCK_BYTES, LONGEST_LINE = 1 << 16, 1 << 20
_POLL_SECONDS, _SETTLING_NS = 0.05, 200_000_000
_LINE_END = re.compile(rb"\r?\n")


class Line(NamedTuple):
    number: int
    text: str


class LineFeed:
    """`-` is standard input. With `follow`, a file or a named pipe never ends, and a file that is
    replaced or written anew is read from its beginning. If NULs end its lines, nothing else does.

    Raises `UsageError` if it cannot be opened.
    """

    def __init__(self, location: str, *, follow: bool = False) -> None:
        self.name = "standard input" if location == "-" else public(normalise(location))
        self.has_ended = self._has_nuls = False
        self._path, self._descriptor, self._rest, self._count = "", -1, b"", 0
        try:
            if location == "-":
                self._descriptor = _standard_input()
                self._rest = b"" if self._descriptor >= 0 else sys.stdin.buffer.read()
            elif is_local(url := normalise(location)):
                # What a shell gives for <(command) ends with its command.
                self._path = (
                    url.path
                    if follow and not url.path.startswith(("/dev/fd/", "/dev/stdin", "/proc/"))
                    else ""
                )
                self._open(url.path)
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
            text = self._rest[: LONGEST_LINE + 1] + block if block else self._rest
            self._has_nuls |= b"\0" in text
            *whole, self._rest = text.split(b"\0") if self._has_nuls else _LINE_END.split(text)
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
                raise UsageError(
                    cannot("read", Location(path), "it is a folder, and not a file of lines")
                )
            # A pipe that its reader could write to outlives each of its writers.
            stays_open = bool(self._path) and stat.S_ISFIFO(mode)
            self._descriptor = os.open(path, os.O_RDWR if stays_open else os.O_RDONLY)
        except OSError as error:
            raise from_os_error("read", Location(path), error) from None
        self._close = weakref.finalize(self, os.close, self._descriptor)
        self._is_followed_file = bool(self._path) and stat.S_ISREG(mode)
        #: The first and the last bytes that were read, and the file's time then.
        self._head, self._tail, self._modified, self._suspect = b"", b"", 0, 0

    def _next_block(self) -> bytes | None:
        """Empty at the end, and None if nothing more is there yet."""
        if self._descriptor < 0:
            return b""
        try:
            if not select.select([self._descriptor], [], [], 0)[0]:
                return None
            if not (self._path and self._is_followed_file):
                return os.read(self._descriptor, _BLOCK_BYTES)
            if not self._was_rewritten() and (block := os.read(self._descriptor, _BLOCK_BYTES)):
                self._head, self._tail = self._head or block, block
                self._modified = os.fstat(self._descriptor).st_mtime_ns
                return block
            return self._start_again()
        except OSError as error:
            raise from_os_error("read", Location(self.name), error) from None

    def _was_rewritten(self) -> bool:
        """It may have been written anew with the very same lines, which then count again."""
        status, offset = os.fstat(self._descriptor), os.lseek(self._descriptor, 0, os.SEEK_CUR)
        ends = ((self._head, 0), (self._tail, offset - len(self._tail)))
        if any(os.pread(self._descriptor, len(known), start) != known for known, start in ends):
            return True
        is_touched = 0 < status.st_size == offset and status.st_mtime_ns != self._modified
        # A file's time changes a moment before its size does.
        self._suspect = (self._suspect or time.monotonic_ns()) * is_touched
        return is_touched and time.monotonic_ns() - self._suspect > _SETTLING_NS

    def _start_again(self) -> bytes | None:
        """A line end if another file has taken the place of this one, which ends its last line."""
        try:
            is_same = os.path.samestat(os.stat(self._path), os.fstat(self._descriptor))
        except FileNotFoundError:
            return None
        if is_same and not self._was_rewritten():
            return None
        self._close()
        self._open(self._path)
        return (b"\0" if self._has_nuls else b"\n") if self._rest else None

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
