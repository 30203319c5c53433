"""A day file's provenance, stored as its ledger: what it takes to turn the file back into its
sources' records.

With it one source can be replaced or pruned, and the file still comes out as if it had been made
from all its sources at once, though the others are no longer there.
"""

import json
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..archive.settings import MigrateSettings
from ..arrays import Integers
from ..errors import FormatError
from ..index.checksum import RunningChecksum
from ..index.commit import encode_parquet
from ..index.parts import open_parquet
from ..miniseed.build import read_back
from ..miniseed.records import Bytes, Records, assemble_in_place
from ..waveforms.divide import divide, holders
from ..waveforms.repack import Repacker, series_keys
from .contents import Contents

#: What repacking forgets about a record. Its other headers are those of the new record.
_FORGOTTEN = ("start", "second_60", "sample_count", "encoding")


@dataclass(frozen=True)
class DayProvenance:
    """Stored as one Parquet row, with a list for each of `columns`.

    `owners` and `entries` are the source numbers and entries of `Contents`. If the records were
    repacked there are also
    `_FORGOTTEN`, channel by channel and version by version, and in that order the place of each in
    `Contents` (`originals`), and the file's records that hold their samples (`repacked`).
    """

    sources: list[str]
    checksum: str
    record_count: int
    columns: dict[str, Integers]

    def to_bytes(self, path: str) -> bytes:
        """The Parquet file, with a checksum embedded for its path in the archive."""
        lists = {
            name: pa.ListArray.from_arrays([0, len(values)], values.astype(np.int64))
            for name, values in self.columns.items()
        }
        heading = json.dumps([self.sources, self.checksum, self.record_count])
        packing = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
        rows = pa.table(lists, metadata={"day": heading})
        return encode_parquet(rows, path, None, write_statistics=False, **packing)

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Read the Parquet file."""
        try:
            file = open_parquet(stored)
            table = file.read(use_threads=False)
            sources, checksum, record_count = json.loads(table.schema.metadata[b"day"])
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
            raise FormatError(f"the ledger is damaged: {error}") from None
        columns = {name: table[name][0].values.to_numpy() for name in table.column_names}
        return cls(sources, checksum, record_count, columns)


class DayFile(NamedTuple):
    """The records as they are written, the source of the first sample of each, and the ledger."""

    records: Records
    source_numbers: Integers
    ledger: DayProvenance


def pack_day(contents: Contents, settings: MigrateSettings) -> DayFile:
    """The file that holds some contents."""
    records, source_numbers = contents.records, contents.source_numbers[contents.first_entries]
    columns = {"owners": contents.source_numbers, "entries": contents.entries}
    if settings.record_length is not None:
        originals = np.argsort(series_keys(records), kind="stable")
        records = records.take(originals)
        columns |= {name: records.rows[name] for name in _FORGOTTEN}
        repacker = Repacker(settings.record_length, None, settings.max_time_shift)
        repacked = repacker.add(records, last=True)
        repacked = repacked.take(np.argsort(series_keys(repacked), kind="stable"))
        firsts, _ = holders(records.rows["sample_count"], repacked.rows["sample_count"])
        by_time = np.argsort(repacked.rows["start"], kind="stable")
        records = repacked.take(by_time).packed()
        source_numbers = source_numbers[originals[firsts[by_time]]]
        columns |= {"originals": originals, "repacked": np.argsort(by_time)}
    checksum = RunningChecksum().plus(records.buffer).checksum
    return DayFile(
        records,
        source_numbers,
        DayProvenance(list(contents.sources), checksum, len(records), columns),
    )


def unpack_day(data: Bytes, ledger: DayProvenance) -> Contents:
    """The contents of the file that a ledger belongs to."""
    records, columns = read_back(data, ledger.record_count), ledger.columns
    if "repacked" in columns:
        repacked = records.take(columns["repacked"])
        records = divide(repacked, columns["sample_count"], columns["encoding"])
        records.rows["start"], records.rows["second_60"] = columns["start"], columns["second_60"]
        records = assemble_in_place(records.take(np.argsort(columns["originals"])), ())
    return Contents(records, ledger.sources, columns["owners"], columns["entries"])
