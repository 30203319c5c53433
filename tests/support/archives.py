"""Run jobs, and look at what they leave."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pyarrow.dataset

from seedbeam.io.archive.commit import replace_sources
from seedbeam.io.archive.layout import Layout
from seedbeam.io.archive.opening import prepare_archive
from seedbeam.io.archive.outcome import tabulate
from seedbeam.io.archive.settings import Settings
from seedbeam.io.archive.writer import ArchiveWriter
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.sources.pieces import Piece, split_source
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.sources.stream import RecordStream
from seedbeam.io.storage.listing import list_sources
from seedbeam.pipeline import jobs
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.runners import Runner

SEEDBEAM = str(Path(sys.executable).with_name("seedbeam"))


def seedbeam(*arguments, **options):
    """Run the real command."""
    command = [SEEDBEAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def migrate(source, dest, *, workers=1, **options):
    """Run the migration job in this process."""
    job = Job(sources=[str(source)], dest=str(dest), runner=Runner(workers=workers), **options)
    return jobs.migrate(job)


def rows(dest, table):
    """A table as any reader would open it, with times as integer nanoseconds."""
    found = pyarrow.dataset.dataset(Path(dest) / "index" / table).to_table()
    columns = [c.cast("int64") if pyarrow.types.is_timestamp(c.type) else c for c in found.columns]
    return pyarrow.table(columns, found.column_names).to_pylist()


def contents(dest):
    """The bytes of every file of an archive, by relative path."""
    paths = (path for path in Path(dest).rglob("*") if path.is_file())
    return {str(path.relative_to(dest)): path.read_bytes() for path in paths}


def write_files(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


class Converted(NamedTuple):
    data: bytes
    quarantine: bytes
    metadata: bytes
    file: dict
    extents: list
    problems: list

    @property
    def codes(self):
        return [problem["code"] for problem in self.problems]


def convert(folder, content, *, split_size=None, settings=None, **reading):
    """Migrate one file's content by the plain functions, without the cost of a pipeline."""
    source, dest = folder / "source", folder / "archive"
    if not source.exists() or source.read_bytes() != content:
        source.write_bytes(content)
    writer = ArchiveWriter(Layout(str(dest)), settings or Settings())
    prepare_archive(writer.layout, writer.settings)
    pieces = tuple(split_source(list_sources([str(source)])[0], split_size))
    written = writer.write(RecordStream(pieces, ReadOptions(**reading)).map(convert_batch))
    outcome = written[0].outcome if pieces[0].whole else writer.join(written)
    replace_sources(writer.layout, tabulate([outcome], writer.settings))
    (file,) = rows(dest, "files")
    paths = (file[column] for column in ("path", "quarantine_path", "metadata_path"))
    outputs = ((dest / path).read_bytes() if path else b"" for path in paths)
    return Converted(*outputs, file, rows(dest, "extents"), rows(dest, "problems"))


def archive_of(folder, files, *, dest=None, command="migrate", time_tolerance=None, **reading):
    """Write some files to `folder/source`, and add them to an archive by the plain functions."""
    source, dest = write_files(folder / "source", files), dest or folder / "archive"
    settings = Settings(command=command, time_tolerance=time_tolerance)
    writer = ArchiveWriter(Layout(str(dest)), settings)
    prepare_archive(writer.layout, settings)
    pieces = tuple(map(Piece, list_sources([str(source)])))
    stream = RecordStream(pieces, ReadOptions(**reading))
    written = writer.write(stream if settings.in_place else stream.map(convert_batch))
    replace_sources(writer.layout, tabulate([each.outcome for each in written], settings))
    return dest
