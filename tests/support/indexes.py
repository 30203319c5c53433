"""Archives that are nothing but an index, made from rows."""

from seedbeam.io.archive.settings import Settings
from seedbeam.io.index.commit import Replacement, replace_rows
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import TABLES
from seedbeam.io.reconcile.opening import prepare_archive
from seedbeam.io.report.writing import write_report
from seedbeam.io.source_id import Codes
from seedbeam.io.times import SECOND


def extent(name, start, end, *, rate=1.0, version=1, response=None):
    """A row of `extents`, with times in seconds."""
    return {
        "source_id": Codes(*name.split(".", 3)).source_id,
        "publication_version": version,
        "sample_rate": rate,
        "start_time": round(start * SECOND),
        "end_time": round(end * SECOND),
        "response_id": response,
    }


def curve(name, **others):
    """A row of `responses`."""
    lists = {"frequency": [0.01, 1, 10], "amplitude": [1e5, 1e8, 1e8], "phase": [3, 0, -1]}
    return {"response_id": name, "input_units": "M/S", **lists, **others}


def write_index(dest, *, parts=1, **rows):
    """Rows by table, dealt out among some parts."""
    prepare_archive(paths := ArchivePaths.of(dest), Settings().for_command())
    for table in (table for table in TABLES if table.name in rows):
        for number in range(parts):
            own = table.from_rows(rows[table.name][number::parts])
            replace_rows(paths, Replacement(table, own, part=number))
    return paths


def report_of(dest, **rows):
    """The path of the report of such an index."""
    paths = write_index(dest, **rows)
    write_report(paths, Settings().for_command(), paths.report)
    return dest / "report.html"
