"""Beam transforms, each a thin shell over a plain function."""

from .archive import WriteIndex, WriteRecords
from .distribute import Distribute
from .join import JoinMetadata
from .records import ConvertRecords, MapBatches
from .sources import ListSources, ReadRecords, SplitSources

__all__ = [
    "ConvertRecords",
    "Distribute",
    "JoinMetadata",
    "ListSources",
    "MapBatches",
    "ReadRecords",
    "SplitSources",
    "WriteIndex",
    "WriteRecords",
]
