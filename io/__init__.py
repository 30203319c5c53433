"""Bytes and their meaning: formats, codecs, kernels, tables and storage. No Beam here."""

from typing import TYPE_CHECKING

from .errors import DataWarning, FormatError, ResponseError, SeedbeamError, StorageError, UsageError
from .util import lazy_names

if TYPE_CHECKING:
    from .query.archive import Archive, open_archive
    from .query.files import read
    from .query.responses import ChannelResponse, read_response
    from .waveforms.segments import Segment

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
    Archive=".query.archive",
    ChannelResponse=".query.responses",
    Segment=".waveforms.segments",
    open_archive=".query.archive",
    read=".query.files",
    read_response=".query.responses",
)
