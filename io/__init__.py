"""Bytes and their meaning: formats, codecs, kernels, tables and storage. No Beam here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataWarning, FormatError, ResponseError, SeedbeamError, StorageError, UsageError

if TYPE_CHECKING:
    from .access.archive import Archive, open_archive
    from .access.files import read
    from .access.responses import ChannelResponse, read_response
    from .access.segments import Segment

__all__ = [
    "Archive",
    "ChannelResponse",
    "DataWarning",
    "FormatError",
    "ResponseError",
    "SeedbeamError",
    "Segment",
    "StorageError",
    "UsageError",
    "open_archive",
    "read",
    "read_response",
]

# Imported on first use, so that `seedbeam --help` does not wait for NumPy and Arrow.
_MODULES = {
    "Archive": "archive",
    "ChannelResponse": "responses",
    "Segment": "segments",
    "open_archive": "archive",
    "read": "files",
    "read_response": "responses",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".access.{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
