"""Beam transforms, each a thin shell over a plain function."""

from .archive import WriteIndex, WriteRecords
from .audit import RestoreArchive, VerifyArchive
from .days import StageDays, WriteDays
from .distribute import Distribute
from .join import JoinMetadata
from .motion import MapSegments
from .records import ConvertRecords, MapBatches
from .sources import ListSources, ReadRecords, ReceiveSources, SplitSources
from .tidy import EditRecords, RepackRecords, SelectRecords

__all__ = [
    "ConvertRecords",
    "Distribute",
    "EditRecords",
    "JoinMetadata",
    "ListSources",
    "MapBatches",
    "MapSegments",
    "ReadRecords",
    "ReceiveSources",
    "RepackRecords",
    "RestoreArchive",
    "SelectRecords",
    "SplitSources",
    "StageDays",
    "VerifyArchive",
    "WriteDays",
    "WriteIndex",
    "WriteRecords",
]
