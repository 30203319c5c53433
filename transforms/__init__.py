"""Beam transforms, each a thin shell over a plain function."""

# ruff: noqa: E402
from ..io.util import quieten_beam_import

quieten_beam_import()

from .archive import WriteIndex, WriteRecords
from .audit import RestoreArchive, VerifyArchive
from .export import ExportMseed2
from .join import JoinMetadata
from .records import ConvertRecords, EditRecords, RepackRecords, SelectRecords
from .reprocess import MapSegments
from .sds import StageDays, WriteDays
from .sources import ListSources, ReadRecords, ReceiveSources, SplitSources

__all__ = [
    "ConvertRecords",
    "EditRecords",
    "ExportMseed2",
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
