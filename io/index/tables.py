"""The tables of the index, declared once: writers, readers and the manual follow from this."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Integers

TEXT, COUNT, NUMBER = pa.string(), pa.int64(), pa.float64()
TIME = pa.timestamp("ns", "UTC")
#: The nanoseconds that a `TIME` can hold: from 1677 to 2262.
EARLIEST, LATEST = -(2**63) + 1, 2**63 - 1
NUMBERS = pa.list_(NUMBER)
_MAGNITUDES = pa.list_(pa.struct({"value": NUMBER, "type": TEXT, "publication": TEXT}))

#: One row of a table, by the names of its columns.
Row = dict[str, Any]
#: Rows for several tables, by the names of the tables.
Tables = dict[str, pa.Table]


def storable(time: int | None) -> int | None:
    """A time, or None if a table cannot hold it."""
    return time if time is not None and EARLIEST <= time <= LATEST else None


def nanoseconds(times: pa.ChunkedArray, if_null: int = 0) -> Integers:
    """A column of times as integers."""
    integers: Integers = times.cast(pa.int64()).fill_null(if_null).to_numpy()
    return integers


class Status(StrEnum):
    """What became of a source."""

    CONVERTED = "converted"
    PARTIAL = "partial"
    FAILED = "failed"
    SKIPPED = "skipped"


class Attempt(StrEnum):
    """Why what the archive holds of a source is not its last reading."""

    #: It could not be read.
    FAILED = "failed"
    #: It lacked data that the archive holds, and had none to add.
    REFUSED = "refused"
    #: It is to be read again, because the day files do not have all its records.
    DUE = "due"


#: The columns of a source whose last reading is what the archive holds.
NO_ATTEMPT = {"attempt_status": None, "attempt": None}
#: The `certified` of a source that has grown since. It is not certified, but is never pruned.
PART_CERTIFIED = "part"
#: Begins the `source` of data that were found in the archive, and whose origin is not known.
UNKNOWN_SOURCE = "unknown:"


class Column(NamedTuple):
    """A column, and its line in the manual."""

    name: str
    type: pa.DataType
    meaning: str


@dataclass(frozen=True, eq=False)
class Table:
    """A table: what a row stands for, its columns, and the order of its rows in each file."""

    name: str
    row: str
    order: tuple[str, ...]
    columns: tuple[Column, ...]
    #: Few enough for statistics to prune by channel and time.
    row_group_rows: int = 32_768

    @cached_property
    def schema(self) -> pa.Schema:
        """The Arrow schema."""
        return pa.schema([(column.name, column.type) for column in self.columns])

    @cached_property
    def _empty(self) -> pa.Table:
        return self.schema.empty_table()

    def from_rows(self, rows: Iterable[Mapping[str, Any]] = ()) -> pa.Table:
        """An Arrow table. A column that a row does not name is null."""
        return pa.Table.from_pylist(list(rows), self.schema)

    def conform(self, rows: pa.Table, columns: Sequence[str] | None = None) -> pa.Table:
        """Rows with this table's columns, or with some of them. Those that they lack are null."""
        schema = self.schema if columns is None else pa.schema(map(self.schema.field, columns))
        have = set(rows.column_names)
        values = [rows[f.name] if f.name in have else pa.nulls(len(rows), f.type) for f in schema]
        return pa.table(values, schema=schema)

    def concat(self, parts: Iterable[pa.Table], columns: Sequence[str] | None = None) -> pa.Table:
        """Any number of sets of rows as one."""
        return pa.concat_tables([self._empty.select(columns or self.schema.names), *parts])

    def sort(self, table: pa.Table) -> pa.Table:
        """The rows in their stored order."""
        return table.sort_by([(name, "ascending") for name in self.order])


SOURCE = Column("source", TEXT, "The source's path or URL, without secrets")
SOURCE_ID = Column("source_id", TEXT, "`FDSN:NET_STA_LOC_B_S_SS`")
CODES = tuple(
    Column(name, TEXT, f"The {name} code") for name in ("network", "station", "location", "channel")
)
JOINED = (
    Column("response_id", TEXT, "The response that applies; null if there is no valid one"),
    Column("sensitivity", NUMBER, "Counts per input unit"),
    Column("input_units", TEXT, "What the instrument senses"),
)

EXTENTS = Table(
    "extents",
    "gap-free run of one source id, publication version and rate, in one file",
    ("source_id", "start_time", "path", "byte_offset", "source"),
    (
        SOURCE_ID,
        *CODES,
        Column("publication_version", pa.int16(), "1 to 4 for quality R, D, Q and M"),
        Column("sample_rate", NUMBER, "Hertz, of the first record; 0 if there is no time series"),
        Column("start_time", TIME, "The first sample"),
        Column("end_time", TIME, "The last sample"),
        Column("sample_count", COUNT, "Samples, or bytes of text"),
        Column("record_count", COUNT, "Records"),
        Column("path", TEXT, "The file, relative to the archive; a full URL if indexed in place"),
        Column("byte_offset", COUNT, "Where its first record begins in that file"),
        Column("byte_length", COUNT, "To the end of its last record; others may lie between"),
        Column("min", NUMBER, "The least sample. Statistics leave out NaNs; null if not decoded"),
        Column("max", NUMBER, "The greatest sample"),
        Column("mean", NUMBER, "The mean of the samples"),
        Column("rms", NUMBER, "Their root mean square, with the mean left in"),
        *JOINED,
        SOURCE,
        Column("split_from", TEXT, "If it was cut at an epoch's boundary, the whole run, as JSON"),
    ),
)

FILES = Table(
    "files",
    "source object",
    ("source",),
    (
        SOURCE,
        Column("source_size", COUNT, "Its bytes, as listed"),
        Column("source_version", TEXT, "Its ETag, or its modification time in nanoseconds"),
        Column(
            "status", TEXT, "`converted`, `partial`, `failed` or `skipped` (no format that is read)"
        ),
        Column("name", TEXT, "Its name in the archive: its path below SOURCE, made unique"),
        Column("path", TEXT, "The miniSEED 3 file, if any. For the SDS layout, see `days`"),
        Column("metadata_path", TEXT, "Its control headers, if any"),
        Column("quarantine_path", TEXT, "Its bytes that could not be converted, if any"),
        Column("record_count", COUNT, "Records written"),
        Column("sample_count", COUNT, "Their samples"),
        Column("extent_count", COUNT, "Their gap-free runs"),
        Column("content_size", COUNT, "Its bytes once decompressed: the sum of the next six"),
        Column("bytes_converted", COUNT, "Bytes of records that were converted"),
        Column("bytes_metadata", COUNT, "Bytes of control headers"),
        Column("bytes_blank", COUNT, "Bytes of blank filler"),
        Column("bytes_quarantined", COUNT, "Bytes that could not be converted"),
        Column("bytes_skipped", COUNT, "All the bytes of a file that is not seismic data"),
        Column("bytes_unselected", COUNT, "Bytes of records that a selection left out altogether"),
        Column("output_size", COUNT, "Bytes of the miniSEED 3 file"),
        Column("source_checksum", TEXT, "`crc32c:` and eight hexadecimal digits, of the content"),
        Column("output_checksum", TEXT, "The same, of the miniSEED 3 file"),
        Column("metadata_checksum", TEXT, "The same, of its control headers"),
        Column("quarantine_checksum", TEXT, "The same, of its quarantined bytes"),
        Column("read_with", TEXT, "The options by which it was read, as JSON, if it needed any"),
        Column("residue_path", TEXT, "With `--reversible`, what `restore` needs beside `path`"),
        Column("residue_checksum", TEXT, "The checksum of that"),
        Column("restored_size", COUNT, "Bytes of the file that `restore` gives"),
        Column("sha256", TEXT, "The SHA-256 of that file"),
        Column("recipe", TEXT, "For `reprocess`, a digest of the data and responses that it used"),
        Column(
            "certified",
            TEXT,
            "`bytes` or `samples`, as `certify` proved; `part` if it has grown since",
        ),
        Column(
            "attempt_status",
            TEXT,
            "If its last reading is not what is held: `failed`, `refused` or `due`",
        ),
        Column(
            "attempt", TEXT, "If refused, the size, version and options of that reading, as JSON"
        ),
        Column(
            "former_source", TEXT, "If another file has taken its source's place, that path or URL"
        ),
        Column(
            "source_name", TEXT, "Its path below SOURCE, if that is not `name`, as after a move"
        ),
        Column("container", TEXT, "If it is a member of a tar or zip file, that one's `source`"),
        Column("member_count", COUNT, "If it is a tar or zip file, the members that it had"),
    ),
)

PROBLEMS = Table(
    "problems",
    "finding",
    ("source", "byte_offset", "code", "source_id", "message"),
    (
        SOURCE,
        Column("byte_offset", COUNT, "Where in the source's content, if it has a place"),
        Column("byte_length", COUNT, "How far it reaches; for a warning, to its last occurrence"),
        Column("severity", TEXT, "`error` if input was left out, else `warning`"),
        Column("code", TEXT, "Its kind"),
        Column("message", TEXT, "What was found"),
        Column("count", COUNT, "How many times"),
        Column("source_id", TEXT, "The channel, if it is about one"),
        Column("quarantine_offset", COUNT, "Where the bytes are in the source's quarantine file"),
    ),
)

DAYS = Table(
    "days",
    "day file and source with a part in it; only `--layout sds` has any",
    ("path", "source"),
    (
        Column("path", TEXT, "The day file, relative to the archive"),
        Column("size", COUNT, "Its bytes"),
        Column("checksum", TEXT, "Its checksum; null if this source's part was lost to damage"),
        SOURCE,
        Column("record_count", COUNT, "The source's records of that day, before any repacking"),
        Column("sample_count", COUNT, "Their samples"),
        Column("duplicate_records", COUNT, "Those of them that repeat another, written once"),
        Column("duplicate_samples", COUNT, "Their samples"),
        Column("overlapping_records", COUNT, "Those that overlap another and differ from it"),
        Column("unsplit_records", COUNT, "Those that are longer than `--record-length`"),
        Column("extent_count", COUNT, "The file's extents that begin with its samples"),
        Column("output_size", COUNT, "Bytes of the file's records that begin with its samples"),
        Column("lost_from", TEXT, "If its part was lost, the checksum that the file had before"),
    ),
)

CHANNELS = Table(
    "channels",
    "channel epoch, with or without data",
    ("source_id", "start_time", "end_time", "response_id", "source"),
    (
        SOURCE_ID,
        *CODES,
        Column("start_time", TIME, "Its first instant; null if none is given"),
        Column("end_time", TIME, "Its end; null if it is open, or ends after 2262"),
        Column("latitude", NUMBER, "Degrees north"),
        Column("longitude", NUMBER, "Degrees east"),
        Column("elevation", NUMBER, "Metres"),
        Column("depth", NUMBER, "Metres below the surface"),
        Column("azimuth", NUMBER, "Degrees clockwise from north"),
        Column("dip", NUMBER, "Degrees down from the horizontal"),
        Column("sample_rate", NUMBER, "Hertz"),
        *JOINED,
        Column("sensitivity_frequency", NUMBER, "Where the sensitivity holds, in hertz"),
        Column("sensor", TEXT, "The sensor's description or model"),
        SOURCE,
    ),
)

RESPONSES = Table(
    "responses",
    "distinct response",
    ("response_id",),
    (
        Column("response_id", TEXT, "A digest of its numbers, its input unit and the sample rate"),
        Column("input_units", TEXT, "What the instrument senses; ground motion is in metres"),
        Column("frequency", NUMBERS, "Hertz, up to Nyquist; empty for a curved polynomial"),
        Column("amplitude", NUMBERS, "Counts per input unit"),
        Column("phase", NUMBERS, "Radians"),
    ),
    row_group_rows=512,
)

DEFINITIONS = Table(
    "definitions",
    "channel",
    ("source_id",),
    (SOURCE_ID, Column("epochs", TEXT, "Its epochs with every stage, as JSON for seedbeam's use")),
    row_group_rows=64,
)

EVENTS = Table(
    "events",
    "hypocentre (blockette 71) in a source",
    ("origin_time", "event_id", "source"),
    (
        Column("event_id", TEXT, "A digest of the hypocentre, the same in every source"),
        Column("origin_time", TIME, "When it happened"),
        Column("latitude", NUMBER, "Degrees north"),
        Column("longitude", NUMBER, "Degrees east"),
        Column("depth_km", NUMBER, "Kilometres"),
        Column("magnitude", NUMBER, "The first magnitude given"),
        Column("magnitude_type", TEXT, "Its type"),
        Column("magnitudes", _MAGNITUDES, "Every magnitude: `value`, `type` and `publication`"),
        Column("seismic_region", COUNT, "The Flinn-Engdahl seismic region"),
        Column("seismic_location", COUNT, "The Flinn-Engdahl geographic region"),
        Column("region_name", TEXT, "Its name"),
        Column("publication", TEXT, "Who published the hypocentre"),
        SOURCE,
    ),
)

PICKS = Table(
    "picks",
    "phase reading (blockette 72) in a source",
    ("source_id", "arrival_time", "phase", "source"),
    (
        SOURCE_ID,
        *CODES,
        Column("arrival_time", TIME, "When the phase arrived"),
        Column("phase", TEXT, "Its name"),
        Column("amplitude", NUMBER, "In the channel's input units, as a rule"),
        Column("period", NUMBER, "Seconds"),
        Column("signal_to_noise_ratio", NUMBER, "0 if it is not known"),
        Column("event_id", TEXT, "The hypocentre before it in its time span, if there is one"),
        Column("publication", TEXT, "Who published the reading"),
        SOURCE,
    ),
)

#: The tables whose rows belong to one source each, in the order in which they are committed.
#: `files` is last, because its row is what marks a source as done.
SOURCE_TABLES = (EXTENTS, PROBLEMS, FILES)
#: The same, with the one that only the SDS layout fills.
KEYED_TABLES = (EXTENTS, PROBLEMS, DAYS, FILES)
TABLES = (*SOURCE_TABLES, CHANNELS, RESPONSES, DEFINITIONS, EVENTS, PICKS, DAYS)


def concat_tables(several: Sequence[Tables], which: Sequence[Table] = SOURCE_TABLES) -> Tables:
    """For each table, the rows that several `Tables` have for it."""
    return {table.name: table.concat(each[table.name] for each in several) for table in which}


def is_one_of(column: str, texts: Iterable[str]) -> pc.Expression:
    """A filter for the rows that have one of some texts in a column."""
    return pc.field(column).isin(pa.array(list(texts), TEXT))


def of_sources(sources: Iterable[str]) -> pc.Expression:
    """A filter for the rows of some sources."""
    return is_one_of("source", sources)


def without_sources(rows: pa.Table, sources: Collection[str]) -> pa.Table:
    """The rows of all other sources. If there are none to leave out, nothing is copied."""
    return rows.filter(~of_sources(sources)) if sources else rows
