"""Export the SQLite table that mseedindex writes, and the summary that its clients look for."""

import contextlib
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import StorageError, UsageError
from ..index.selecting import select_extents
from ..miniseed.findings import damage, merge_problems
from ..miniseed.records import Records
from ..miniseed.scan import Scanner
from ..problems import Problem
from ..query.availability import Availability
from ..query.files import describe
from ..selection import Selection
from ..source_id import Codes
from ..storage.errors import UnreadableError, cannot
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import Location, is_local, normalise, public
from ..storage.reading import open_source
from ..storage.stores import is_member
from ..storage.threads import map_concurrently
from ..times import SECOND, format_time
from .sections import Section, find_sections

SectionRow = dict[str, Any]

COLUMNS = {
    **dict.fromkeys((*Codes._fields, "quality"), "TEXT"),
    "version": "INTEGER",
    **dict.fromkeys(("starttime", "endtime"), "TEXT"),
    "samplerate": "REAL",
    "filename": "TEXT",
    **dict.fromkeys(("byteoffset", "bytes"), "INTEGER"),
    **dict.fromkeys(("hash", "timeindex", "timespans", "timerates", "format"), "TEXT"),
    **dict.fromkeys(("filemodtime", "updated", "scanned"), "TEXT"),
}
_TABLES = {"tsindex", "tsindex_summary"}
_CREATE = f"CREATE TABLE tsindex ({','.join(map(' '.join, COLUMNS.items()))})"
_INSERT = f"INSERT INTO tsindex VALUES ({','.join(':' + name for name in COLUMNS)})"
# ObsPy's client fails on a row that has no time series. Such rows go where they would spoil a
# channel that has one. A log keeps its rows, but not the summary by which wildcards are resolved.
_FINISH = """
CREATE INDEX tsindex_nslcse_idx ON tsindex (network,station,location,channel,starttime,endtime);
CREATE INDEX tsindex_filename_idx ON tsindex (filename);
CREATE INDEX tsindex_updated_idx ON tsindex (updated);
DELETE FROM tsindex WHERE timespans IS NULL AND (network, station, location, channel) IN (
    SELECT network, station, location, channel FROM tsindex WHERE timespans IS NOT NULL);
CREATE TABLE tsindex_summary (
    network TEXT,station TEXT,location TEXT,channel TEXT,earliest TEXT,latest TEXT,updt TEXT);
INSERT INTO tsindex_summary
    SELECT network, station, location, channel, min(starttime), max(endtime), max(scanned)
    FROM tsindex WHERE timespans IS NOT NULL GROUP BY 1, 2, 3, 4;
"""


@dataclass
class Exported:
    """The account of an export."""

    files: int = 0
    rows: int = 0
    #: A line for each file, or part of one, that has no row.
    left_out: list[str] = field(default_factory=list)


def export_tsindex(dest: str, file: str) -> Exported:
    """Write the tables for an archive. The file appears whole or not at all.

    The table has hashes and hourly offsets that our index has not, so the waveforms are read.
    """
    archive = Availability.of(dest)
    parts = select_extents(archive.paths, Selection(), ["path"])
    paths = sorted({path for part in parts for path in part["path"].unique().to_pylist()})
    urls = list(map(archive.url_of, paths))
    scan = partial(_file_rows, now=time.time_ns(), tolerance=archive.settings.time_tolerance)
    exported = Exported()
    with _new_database(file) as database:
        database.execute(_CREATE)
        for rows, left_out in map_concurrently(scan, urls):
            database.executemany(_INSERT, rows)
            exported.files += bool(rows)
            exported.left_out += left_out
        database.executescript(_FINISH)
        (exported.rows,) = database.execute("SELECT count(*) FROM tsindex").fetchone()
    return exported


@contextlib.contextmanager
def _new_database(file: str) -> Iterator[sqlite3.Connection]:
    if not is_local(url := normalise(file)):
        raise UsageError(cannot("write", url, "SQLite needs a local file"))
    _refuse_to_replace(path := url.path)
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with tempfile.TemporaryDirectory(dir=os.path.dirname(path), prefix=".seedbeam-") as folder:
            with contextlib.closing(sqlite3.connect(new := f"{folder}/tsindex")) as database:
                yield database
            os.replace(new, path)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise StorageError(cannot("write", url, cause)) from None


def _refuse_to_replace(path: str) -> None:
    """Anything but an earlier export may be a mistyped argument, or hold tables of its own."""
    if not os.path.lexists(path):
        return
    with contextlib.suppress(sqlite3.Error):
        with contextlib.closing(sqlite3.connect(Path(path).as_uri() + "?mode=ro", uri=True)) as old:
            tables = old.execute("SELECT tbl_name FROM sqlite_master").fetchall()
        if os.path.isfile(path) and {name for (name,) in tables} <= _TABLES:
            return
    raise UsageError(
        cannot("write", Location(path), "it exists, and is not just a tsindex database")
    )


def _file_rows(
    url: Location, now: int, tolerance: float | None
) -> tuple[list[SectionRow], list[str]]:
    problems: list[Problem] = []
    try:
        entry = existing(url)
        sections = find_sections(_spans(entry, problems), tolerance)
        rows = [_row(section, entry, now) for section in sections]
    except UnreadableError as error:
        return [], [str(error)]
    return rows, [describe(public(url), problem) for problem in merge_problems(problems)]


def _spans(entry: FileInfo, problems: list[Problem]) -> Iterator[Records]:
    with open_source(entry, growing=True) as stream:
        if stream.compressed or is_member(entry.url):
            cause = "clients cannot read it compressed, or in a tar or zip file"
            raise UnreadableError(cannot("export", entry.url, cause))
        for chunk in Scanner(stream, size_hint=entry.size, decode=False).chunks():
            problems += damage(chunk.spans.rows)
            yield chunk.spans


def _row(section: Section, entry: FileInfo, now: int) -> SectionRow:
    (earliest, latest), spans = section.times, section.spans
    modified = int(entry.version) if is_local(entry.url) else now
    marks = [f"{_seconds(start)}=>{offset}" for start, offset in section.marks]
    time_index = ",".join([*marks, f"latest=>{section.in_order:d}"])
    rate = section.rate or (spans[0].rate if spans else 0)
    rates = ",".join(f"{span.rate:.6g}" for span in spans)
    return {
        **Codes.from_source_id(section.source_id)._asdict(),
        "quality": None,
        "version": section.version,
        "starttime": _date(earliest),
        "endtime": _date(latest),
        "samplerate": float(f"{rate:.6g}"),
        "filename": public(entry.url),
        "byteoffset": section.offset,
        "bytes": section.end_offset - section.offset,
        "hash": section.md5.hexdigest(),
        "timeindex": time_index if section.marks[0][0] == earliest else None,
        "timespans": ",".join(f"[{_seconds(s.start)}:{_seconds(s.end)}]" for s in spans) or None,
        "timerates": None if section.one_rate else rates or None,
        "format": None,
        **dict.fromkeys(("filemodtime", "updated"), _date(modified - modified % SECOND)),
        "scanned": _date(now - now % SECOND),
    }


def _date(instant: int) -> str:
    return format_time(instant).removesuffix("Z").removesuffix(".000000")


def _seconds(instant: int) -> str:
    return f"{instant / SECOND:.6f}"
