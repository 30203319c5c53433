"""A real stream, on a real streaming engine, whose windows commit at the same time."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pytest

from seedbeam.io.index.commit import Replacement, replace_rows
from seedbeam.io.index.lookup import row_count
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.rows import as_dicts
from seedbeam.io.index.tables import EXTENTS, FILES, PROBLEMS
from seedbeam.io.reconcile.opening import prepare_archive
from seedbeam.pipeline import Settings
from support import streams
from support.archives import migrate, write_files
from support.jobs import wait_for
from support.records import series
from support.responses import stationxml, worked_example
from support.states import objects

pytestmark = [pytest.mark.prism, pytest.mark.parametrize("cluster", ["prism"], indirect=True)]
OLD_ROWS, FILE_COUNT, SECONDS = 200_000, 200, 40


def large_index(dest, settings):
    """Rows of sources that lie elsewhere."""
    prepare_archive(paths := ArchivePaths.of(dest), settings.for_command())
    sources = [f"/elsewhere/{number:06}" for number in range(OLD_ROWS)]
    times = pa.array(range(0, OLD_ROWS * 10**10, 10**10))
    same = {"source_id": "FDSN:YY_OLD__L_O_G", "publication_version": 1, "sample_rate": 0.0}
    same |= {"status": "converted", "extent_count": 1, "sample_count": 1}
    columns = {name: pa.repeat(value, OLD_ROWS) for name, value in same.items()}
    rows = pa.table(
        columns | {"source": sources, "name": sources, "start_time": times, "end_time": times}
    )
    tables = {EXTENTS: rows, PROBLEMS: rows[:0], FILES: rows}
    replace_rows(paths, *(Replacement(t, t.conform(own), sources) for t, own in tables.items()))


def content(number, version):
    """Later versions have other samples at the same times. Some files cross midnight."""
    return b"".join(series(6, first=80_000 + number * 300, seed=number + 1000 * version))


def held(dest):
    """Without history, which has the versions that were replaced after their commit."""
    found = objects(dest)
    files = {
        p: data for p, data in found.items() if p.startswith(("data/", "ledgers/", "metadata/"))
    }
    names = ("files", "extents", "problems", "days", "channels", "responses")
    return files | {name: sorted(map(repr, new_rows(dest, name))) for name in names}


def new_rows(dest, name):
    rows = pyarrow.dataset.dataset(dest / "index" / name).to_table()
    if "source" in rows.column_names:
        rows = rows.filter(~pc.starts_with(pc.field("source"), "/elsewhere/"))
    return as_dicts(rows)


@pytest.mark.parametrize("kind", ["plain", "sds", "join"])
def test_a_stream_ends_as_one_batch_run_would(cluster, kind, tmp_path):
    source, inbox, dest, batch = (tmp_path / name for name in ("in", "inbox", "out", "batch"))
    settings = streams.SDS if kind == "sds" else Settings()
    metadata = [write_files(tmp_path, {"x.xml": stationxml(worked_example())}) / "x.xml"] * (
        kind == "join"
    )
    large_index(dest, settings)
    shutil.copytree(dest, batch)
    for folder in (source, inbox):
        folder.mkdir()

    def put(number, version):
        (new := tmp_path / "new").write_bytes(content(number, version))
        new.rename(source / f"{number:03}")
        streams.announce(inbox, source / f"{number:03}", age=600 * (number % 7 == 3))

    def build(pipeline):
        urls = streams.announced(pipeline, inbox, SECONDS)
        streams.archived(urls, source, dest, kind, metadata, split_size=2000)

    with ThreadPoolExecutor() as pool:
        run = pool.submit(cluster.runner("--streaming").run, build)
        put(0, 0)
        wait_for(lambda: run.done() or list(dest.glob("data/**/*")))
        for number in range(1, FILE_COUNT):
            put(number, 0)
            if number % 5 == 0:
                put(number - number // 5 % 4, 1)
            time.sleep(0.02)
        run.result()
    assert not list(inbox.glob("*.json")), "the stream ended before its input did"
    migrate(source, batch, settings=settings, metadata=metadata)
    assert held(dest) == held(batch)
    assert row_count(ArchivePaths.of(dest), EXTENTS) == row_count(ArchivePaths.of(batch), EXTENTS)
    assert migrate(source, dest, settings=settings).files_unchanged == FILE_COUNT
