"""Bytes and their meaning: formats, codecs, kernels, tables and storage. No Beam here."""

from typing import TYPE_CHECKING

from .errors import DataWarning, FormatError, ResponseError, SeedbeamError, StorageError, UsageError
from .lazy import lazy_names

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

__getattr__, __dir__ = lazy_names(
    __name__,
    Archive=".access.archive",
    ChannelResponse=".access.responses",
    Segment=".access.segments",
    open_archive=".access.archive",
    read=".access.files",
    read_response=".access.responses",
)
