"""Make a Beam job end like a function call: quietly, and with the error that was raised."""

import logging
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ...io import errors
from ...io.errors import SeedbeamError

_STEP = re.compile(r" \[while running '.*")
_IN_TRACEBACK = re.compile(r"seedbeam\.io\.(?:\w+\.)+(\w+Error): (.*)")


@contextmanager
def supervised() -> Iterator[None]:
    """Silence Beam, treat SIGTERM as Ctrl-C, and unwrap the errors of workers."""
    with _quiet(), interrupted_by_sigterm():
        try:
            yield
        except SeedbeamError as error:
            error.args = (_STEP.sub("", str(error)),)
            raise
        except RuntimeError as error:  # From other processes, only a traceback's text comes back.
            if str(error).startswith(KeyboardInterrupt.__name__):  # It struck within a step.
                raise KeyboardInterrupt from None
            if found := error_in(str(error)):
                raise found from error
            raise


def error_in(traceback: str) -> SeedbeamError | None:
    """The last of seedbeam's own errors that the text of a traceback tells of."""
    for kind, message in _IN_TRACEBACK.findall(traceback)[-1:]:
        error: SeedbeamError = getattr(errors, kind, errors.StorageError)(_STEP.sub("", message))
        return error
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    """Beam logs the traceback of each error that it also raises. A level already set is kept."""
    beam_log = logging.getLogger("apache_beam")
    level = beam_log.level
    beam_log.setLevel(level or logging.CRITICAL)
    logging.root.addFilter(_is_not_from_beam)
    try:
        yield
    finally:
        logging.root.removeFilter(_is_not_from_beam)
        beam_log.setLevel(level)


def _is_not_from_beam(record: logging.LogRecord) -> bool:
    return "apache_beam" not in record.pathname


@contextmanager
def interrupted_by_sigterm() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, unless the program has a handler of its own."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
