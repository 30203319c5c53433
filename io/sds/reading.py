"""Read a day file back into its sources' records, or into as many as damage has left."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import FormatError
from ..index.checksum import RunningChecksum, is_intact
from ..index.mirror import mirror_path
from ..index.paths import WORKSPACE, ArchivePaths, as_waveform_path, day_path, ledger_path
from ..index.tables import UNKNOWN_SOURCE, Row
from ..miniseed.records import Kind, Records
from ..sources.reading import SplitReader
from ..sources.splits import Split
from ..storage.errors import MissingError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.reading import read_bytes
from ..storage.writing import ObjectWriter
from ..times import DAY
from ..waveforms.cut import civil_starts
from .contents import Contents, concatenate
from .day_types import type_letters
from .provenance import DayProvenance, unpack_day

_DAYS_HELD = 4


class StoredDay(NamedTuple):
    """A day file as it was found."""

    contents: Contents
    #: Its bytes, unless it is missing.
    data: bytes | None
    #: Whether its ledger fits it. If not, all its sound records belong to an unknown source.
    has_ledger: bool
    #: Whether it is nothing but sound records of its channel and day.
    is_sound: bool
    #: The sources that its ledger names, even if that does not fit.
    named: set[str]

    @property
    def checksum(self) -> str | None:
        """Of its bytes."""
        return None if self.data is None else RunningChecksum().plus(self.data).checksum


def unknown_source(path: str) -> str:
    """The `source` of the records in a day file whose origin is not known."""
    return f"{UNKNOWN_SOURCE}{path}"


def read_day(paths: ArchivePaths, path: str) -> StoredDay:
    """Read a day file, by its ledger or by the mirror of that."""
    try:
        data = read_bytes(paths.url(path))
    except MissingError:
        data = None
    checksum, named = RunningChecksum().plus(data or b"").checksum, set()
    for ledger in _ledgers(paths, path):
        named = set(ledger.sources)
        if data is not None and ledger.checksum == checksum:
            contents = unpack_day(np.frombuffer(data, np.uint8), ledger)
            return StoredDay(contents, data, True, True, named)
    if data is None:
        return StoredDay(Contents(), None, False, False, named)
    runs = by_day(existing(paths.url(path)))
    sound = [records for each, records in runs if each == as_waveform_path(path)]
    contents = Contents().replaced((), [(unknown_source(path), records) for records in sound])
    is_sound = sum(int(records.rows["length"].sum()) for records in sound) == len(data) > 0
    return StoredDay(contents, data, False, is_sound, named)


def by_day(file: FileInfo) -> Iterator[tuple[str, Records]]:
    """The sound miniSEED 3 records of a file, in runs of one channel, day and type, each with the
    path that waveforms would have."""
    for batch in SplitReader(Split(file)):
        records = batch.records.take(batch.records.rows["kind"] == Kind.RECORD3)
        rows, days = records.rows, civil_starts(records.rows) // DAY
        touches = rows["origin"][1:] == rows["origin"][:-1] + rows["length"][:-1]
        goes_on = touches & (np.diff(days) == 0) & (np.diff(rows["series"]) == 0)
        goes_on &= np.diff(type_letters(records)) == 0
        for run in filter(len, np.split(np.arange(len(rows)), np.flatnonzero(~goes_on) + 1)):
            source_id = records.source_ids[rows["series"][run[0]]]
            yield day_path(source_id, int(days[run[0]])), concatenate([records.take(run).packed()])


class SourceRecords:
    """Gathers what a source has in all its day files into one file, which waits for a commit."""

    def __init__(self, paths: ArchivePaths, days: pa.Table) -> None:
        self._paths = paths
        self._days: dict[str, list[Row]] = defaultdict(list)
        for row in days.select(["path", "source"]).sort_by("path").to_pylist():
            self._days[row["source"]].append(row)
        self._contents = lru_cache(_DAYS_HELD)(lambda path: read_day(paths, path).contents)

    def gather(self, source: str) -> tuple[str, int]:
        """Write the file. Returns its path, and how many samples it has."""
        samples, place = 0, self._paths.pending_path()
        with ObjectWriter(self._paths.url(place), self._paths.staging) as file:
            for path in dict.fromkeys(row["path"] for row in self._days.get(source, ())):
                records = self._contents(path).records_of(source)
                samples += int(records.rows["sample_count"].sum())
                file.write(records.packed().buffer.data)
        return place, samples


def _ledgers(paths: ArchivePaths, path: str) -> Iterator[DayProvenance]:
    """The last is where format 1 kept the ledger of a file that it was about to write."""
    own = ledger_path(path)
    for place in (own, mirror_path(own), f"{WORKSPACE}/days/{path}.next"):
        with suppress(MissingError, FormatError):
            if is_intact(stored := read_bytes(paths.url(place)), own):
                yield DayProvenance.from_bytes(stored)


def is_all_records(file: FileInfo) -> bool:
    """Whether a file is nothing but sound miniSEED 3 records."""
    return sum(len(records.buffer) for _, records in by_day(file)) == file.size
