"""Read the windows of `--windows`, or of the Python functions' `windows`."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ..errors import UsageError
from ..selection import Selection
from ..storage.lines import LineFeed
from ..util import PathOrUrl
from ..windows import Windows, parse_bulk_request

if TYPE_CHECKING:
    from .files import Time

#: A file or URL with lines `NET STA LOC CHA START END`; or such lines, each as text or six values.
Bulk = PathOrUrl | Iterable[str | Sequence["Time"]]

#: The parameters that a saved request may begin with, since they do not narrow it.
_IDLE_KEYS = ("format", "nodata")
_IDLE_VALUES = {"quality": ("b", "*"), "longestonly": ("false",), "minimumlength": ("0", "0.0")}


def read_windows(selection: Selection, bulk: Bulk | None) -> Windows:
    """The windows of a bulk request within a selection. A file named `-` is standard input.

    Raises `UsageError` if a line cannot be read, or if there is no window.
    """
    if bulk is None:
        return Windows(selection)
    if isinstance(bulk, str | os.PathLike):
        feed = LineFeed(os.fspath(bulk))
        place = feed.name
        lines = [line.text.removeprefix("\ufeff") for line in feed.read(None, sys.maxsize)]
    else:
        place, lines = "windows", list(map(_as_line, bulk))
    try:
        request = parse_bulk_request(lines)
    except UsageError as error:
        raise UsageError(f"{place}, {error}") from None
    for key, value in request.parameters:
        if key not in _IDLE_KEYS and value.lower() not in _IDLE_VALUES.get(key, ()):
            raise UsageError(f"{place}: {key}={value} cannot be obeyed here; take that line out")
    if not request.windows:
        raise UsageError(f"{place} has no line NET STA LOC CHA START END")
    return Windows(selection, request.windows)


def _as_line(window: str | Sequence["Time"]) -> str:
    if isinstance(window, str):
        return window
    from .files import time_text  # It loads every reader, which a query can do without.

    times = ((time_text(time) or "*").strip().replace(" ", "T") for time in window[4:])
    return " ".join([*(str(code).strip() or "--" for code in window[:4]), *times])
