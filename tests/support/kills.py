"""Kill a job at a moment that is counted in its dealings with storage, and so can be seeded."""

import itertools
import os
import signal
import threading
from contextlib import ExitStack, contextmanager
from unittest import mock

from seedbeam.io.storage.local import LocalUpload
from seedbeam.io.storage.s3 import S3Store

from .archives import migrate

_STEPS = ((LocalUpload, "write"), (os, "replace"), (os, "unlink"), (S3Store, "call"))


@contextmanager
def watching_storage(step):
    """Call `step` before each write, rename, removal and request, but a lease's heartbeats."""

    def watched(function):
        def call(*arguments, **options):
            if threading.current_thread().name != "seedbeam-lock":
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
