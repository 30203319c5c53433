"""What a client is told when a request fails, in the FDSN's form."""

import logging
import time
from http import HTTPStatus

from ..errors import SeedbeamError, UsageError
from ..text import printable
from ..times import format_time
from .access import WithheldError
from .parameters import TooMuchError

_LONGEST_TEXT = 1_000
_MARKUP = {ord(each): rf"\x{ord(each):02x}" for each in "<>"}
_STATUSES = {
    UsageError: HTTPStatus.BAD_REQUEST,
    WithheldError: HTTPStatus.FORBIDDEN,
    TooMuchError: HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
}

_log = logging.getLogger(__name__)


class RefusedError(Exception):
    """A request gets this status, with this explanation and these headers."""

    def __init__(self, status: HTTPStatus, detail: str, **headers: str) -> None:
        self.status, self.detail, self.headers = status, detail, headers

    def text(self, usage: str, target: str, version: str) -> str:
        """The body of the answer. `target` is the path and the query that were asked for."""
        return (
            f"Error {self.status.value}: {self.status.phrase}\n\n{_harmless(self.detail)}\n\n"
            f"Usage details are available from {usage}\n\nRequest:\n{_harmless(target)}\n\n"
            f"Request Submitted:\n{format_time(time.time_ns())[:19]}Z\n\n"
            f"Service version:\n{version}\n"
        )


def refusal_for(error: Exception, target: str, place: str) -> RefusedError:
    """The refusal that an exception leads to. The server's own failures are logged.

    Only the log has their cause, which may name files or `place`, where the archive lies.
    """
    if isinstance(error, RefusedError):
        return error
    for kind, status in _STATUSES.items():
        if isinstance(error, kind) and place not in str(error):
            return RefusedError(status, str(error))
    log_failure(error, target)
    detail = "The archive could not be read. The server's log has the cause."
    return RefusedError(HTTPStatus.INTERNAL_SERVER_ERROR, detail)


def log_failure(error: Exception, target: str) -> None:
    """Tell the operator why a request got no whole answer. Only a bug has a traceback."""
    bug = None if isinstance(error, SeedbeamError) else error
    _log.error("%s: %s", _harmless(target), printable(str(error)), exc_info=bug)


def _harmless(text: str) -> str:
    """Text from a request: short, and with nothing that a browser or a terminal would obey."""
    return printable(text[:_LONGEST_TEXT]).translate(_MARKUP)
