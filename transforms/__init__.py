"""Beam transforms, each a thin shell over a plain function."""

from .archive import WriteIndex, WriteRecords
from .audit import RestoreArchive, VerifyArchive
from .days import StageDays, WriteDays
from .join import JoinMetadata
from .motion import MapSegments
from .records import ConvertRecords
from .sources import ListSources, ReadRecords, ReceiveSources, SplitSources
from .tidy import EditRecords, RepackRecords, SelectRecords

__all__ = [
    "ConvertRecords",
    "EditRecords",
    "JoinMetadata",
    "ListSources",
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
