"""Kill a job at a moment that is counted in its dealings with storage, and so can be seeded."""

import itertools
import os
import signal
import threading
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from unittest import mock

from seedbeam.io.errors import StorageError
from seedbeam.io.storage.local import LocalUpload
from seedbeam.io.storage.locations import Location
from seedbeam.io.storage.s3.client import S3Client

from .archives import migrate

_STEPS = (
    (LocalUpload, "write"),
    (os, "replace"),
    (os, "link"),
    (os, "unlink"),
    (S3Client, "_call"),
)


@contextmanager
def watching_storage(step, spare=lambda *_: False):
    """Call `step` before each write, rename, removal and request, but a lease's heartbeats."""

    def watched(function):
        def call(*arguments, **options):
            if threading.current_thread().name != "seedbeam-lock" and not spare(arguments, options):
                step()
            return function(*arguments, **options)

        return call

    with ExitStack() as stack:
        for owner, name in _STEPS:
            stack.enter_context(mock.patch.object(owner, name, watched(getattr(owner, name))))
        yield


def migrate_until_killed(environment, source, dest, moment, options):
    """For a process of its own. Its other threads die wherever they are."""
    os.environ.update(environment)
    steps = itertools.count()
    with watching_storage(lambda: next(steps) == moment and os.kill(os.getpid(), signal.SIGKILL)):
        migrate(source, dest, **options)


@contextmanager
def failing_from(moment):
    """From some step on, every write fails. The lock can still be given back."""
    steps = itertools.count()

    def step():
        if moment is not None and next(steps) >= moment:
            raise StorageError("the disk is full")

    def spare(arguments, options):
        text = repr([e for e in (*arguments, *options.values()) if isinstance(e, str | Location)])
        return (
            any(
                word in text
                for word in ("claim", "commit-lock'", "'get_", "'head_", "'list_", "seedbeam-")
            )
            or "dir_fd" in options
        )

    with watching_storage(step, spare):
        yield


class Stalled:
    """Runs a function in a thread that stops dead at one of its steps, until it is released."""

    _own = ContextVar("stalled", default=None)

    def __init__(self, function, moment):
        self.error, self._moment, self._steps = None, moment, itertools.count()
        self._stopped, self._go = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(function,), daemon=True)
        self._thread.start()
        self._stopped.wait()

    @classmethod
    def watching(cls):
        """Has to be in force meanwhile."""
        return watching_storage(lambda: (own := cls._own.get()) and own._step())

    def release(self):
        """Let it run to its end. Returns the number of its steps."""
        self._go.set()
        self._thread.join()
        return next(self._steps)

    def _step(self):
        if next(self._steps) >= self._moment:
            self._stopped.set()
            self._go.wait()

    def _run(self, function):
        self._own.set(self)
        try:
            function()
        except StorageError as error:
            self.error = error
        except BaseException as error:
            self.error = error
            raise
        finally:
            self._stopped.set()
