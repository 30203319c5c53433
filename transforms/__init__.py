"""Beam transforms, each a thin shell over a plain function."""

from .archive import WriteIndex, WriteRecords
from .distribute import Distribute
from .records import ConvertRecords, MapBatches
from .sources import ListSources, ReadRecords, SplitSources

__all__ = [
    "ConvertRecords",
    "Distribute",
    "ListSources",
    "MapBatches",
    "ReadRecords",
    "SplitSources",
    "WriteIndex",
    "WriteRecords",
]
