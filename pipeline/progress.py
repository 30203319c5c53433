"""Progress in source bytes: a bar on a terminal, plain lines elsewhere, or nothing."""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from ..io.text import format_size

_SECONDS_BETWEEN_LINES = 30

#: Beam copies whatever a transform holds, so workers in this process find a display by its key.
_SHOWING: dict[str, "Progress"] = {}


class Progress:
    """Shows nothing. Subclasses do."""

    def __init__(self) -> None:
        self._key = uuid.uuid4().hex

    @property
    def reporter(self) -> Callable[[int], None]:
        """`advance`, in a form that can be sent to workers. In another process it does nothing."""
        return partial(_report, self._key)

    @contextmanager
    def showing(self, total: int) -> Iterator[None]:
        """Show the progress of `total` bytes."""
        _SHOWING[self._key] = self
        try:
            with self._display(total):
                yield
        finally:
            del _SHOWING[self._key]

    def advance(self, size: int) -> None:
        """Count more bytes as done."""

    def tell(self, news: str) -> None:
        """Show what a watch has just done."""

    @contextmanager
    def _display(self, total: int) -> Iterator[None]:
        yield


class _Shown(Progress):
    def tell(self, news: str) -> None:
        print(time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()), news, file=sys.stderr)


class Lines(_Shown):
    """A line on standard error now and then, for logs."""

    _due: float

    def advance(self, size: int) -> None:
        with self._lock:
            self._done += size
            if time.monotonic() >= self._due:
                self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
                print(f"{format_size(self._done)} of {format_size(self._total)}", file=sys.stderr)

    @contextmanager
    def _display(self, total: int) -> Iterator[None]:
        self._total, self._done, self._lock = total, 0, threading.Lock()
        self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
        yield


class Bar(_Shown):
    """A bar on standard error, which goes when the work is done."""

    def advance(self, size: int) -> None:
        self._bar.advance(self._task, size)

    @contextmanager
    def _display(self, total: int) -> Iterator[None]:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=total)
        with self._bar:
            yield


def for_standard_error() -> Progress:
    """The display that suits where standard error goes."""
    return Bar() if sys.stderr.isatty() else Lines()


def _report(key: str, size: int) -> None:
    if (progress := _SHOWING.get(key)) is not None:
        progress.advance(size)
