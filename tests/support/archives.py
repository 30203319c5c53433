"""Run jobs, and look at what they leave."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pyarrow.dataset

from seedbeam import pipeline as jobs
from seedbeam.io.archive.results import tabulate
from seedbeam.io.archive.settings import Settings
from seedbeam.io.archive.writer import ArchiveWriter
from seedbeam.io.index.journal import write_entry
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.reconcile.commit import commit_journal
from seedbeam.io.reconcile.opening import prepare_archive
from seedbeam.io.sources.reading import ReadOptions, RecordStream
from seedbeam.io.sources.splits import Split, split_source
from seedbeam.io.storage.listing import list_sources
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
    shutil.rmtree(dest, ignore_errors=True)
    if not source.exists() or source.read_bytes() != content:
        source.write_bytes(content)
    writer = ArchiveWriter(ArchivePaths.of(dest), (settings or Settings()).for_command())
    prepare_archive(writer.paths, writer.settings)
    pieces = tuple(split_source(list_sources([str(source)])[0], split_size))
    written = writer.write(RecordStream(pieces, ReadOptions(**reading)).map(convert_batch))
    result = written[0].result if pieces[0].whole else writer.merge_splits(written)
    _commit(writer, [result])
    (file,) = rows(dest, "files")
    paths = (file[column] for column in ("path", "quarantine_path", "metadata_path"))
    outputs = ((dest / path).read_bytes() if path else b"" for path in paths)
    return Converted(*outputs, file, rows(dest, "extents"), rows(dest, "problems"))


def archive_of(folder, files, *, dest=None, command="migrate", time_tolerance=None, **reading):
    """Write some files to `folder/source`, and add them to an archive by the plain functions."""
    source, dest = write_files(folder / "source", files), dest or folder / "archive"
    settings = Settings(command=command, time_tolerance=time_tolerance).for_command()
    writer = ArchiveWriter(ArchivePaths.of(dest), settings)
    prepare_archive(writer.paths, settings)
    pieces = tuple(map(Split, list_sources([str(source)])))
    stream = RecordStream(pieces, ReadOptions(**reading))
    written = writer.write(stream if command == "index" else stream.map(convert_batch))
    _commit(writer, [each.result for each in written])
    return dest


def _commit(writer, results):
    write_entry(writer.paths, tabulate(results, writer.settings))
    commit_journal(writer.paths)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
