"""The transforms of a migration, over an unbounded collection of URLs."""

from seedbeam.io.sources.reading import ReadOptions
from seedbeam.transforms import (
    ConvertRecords,
    ReadRecords,
    ReceiveSources,
    SplitSources,
    WriteIndex,
    WriteRecords,
)
from support.archives import migrate, rows, write_files
from support.records import series
from support.states import assert_consistent

import apache_beam as beam  # isort: skip  (after seedbeam, which silences its import)
from apache_beam.options.pipeline_options import PipelineOptions  # isort: skip
from apache_beam.testing.test_stream import TestStream as Stream  # isort: skip
import time

import pytest

from support.responses import stationxml, worked_example
from support.streams import archived

DAY = b"".join(series(6))


def note_commit(_, dest, log, window=beam.DoFn.WindowParam):
    with open(log, "a") as lines:
        print(int(window.start), *sorted(row["name"] for row in rows(dest, "files")), file=lines)


def test_the_index_is_committed_for_each_window(tmp_path):
    files = {"in/a": DAY, "in/sub/b": DAY[:1100], "in/c": DAY, "other/c": DAY[:512], "stray": DAY}
    source, dest = write_files(tmp_path, files) / "in", tmp_path / "out"
    migrate(tmp_path / "other", dest)
    late = [f"{source}/{name}" for name in ("sub/b", "c", "a", "missing", "../stray")]
    urls = (
        Stream()
        .advance_watermark_to(0)
        .add_elements([f"{source}/a", f"{source}/a", f"{dest}/data/c.mseed3"])
        .advance_watermark_to(70)
        .add_elements(late)
        .advance_watermark_to_infinity()
    )
    with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=True)) as pipeline:
        (
            pipeline
            | urls
            | ReceiveSources(source, dest, seconds=60, growing=True)
            | SplitSources(2000)
            | ReadRecords(ReadOptions(growing=True))
            | ConvertRecords()
            | WriteRecords(dest)
            | WriteIndex(dest)
            | beam.Map(note_commit, dest, tmp_path / "log")
        )
    first, second = (tmp_path / "log").read_text().splitlines()
    assert (first, second.split()[0]) == ("0 a c", "60")
    assert sorted(row["sample_count"] for row in rows(dest, "extents")) == [50, 100, 300, 300]
    assert {row["source"] for row in rows(dest, "problems")} == {
        f"{source}/missing",
        f"{tmp_path}/stray",
    }
    assert_consistent(dest)
    assert migrate(source, dest).files_unchanged == 2


def test_a_url_that_is_years_late_is_not_dropped(tmp_path):
    source, dest = write_files(tmp_path / "in", {"a": DAY, "late": DAY[:1024]}), tmp_path / "out"
    urls = (
        Stream()
        .advance_watermark_to(int(time.time()) + 86_400)
        .add_elements([f"{source}/a", beam.window.TimestampedValue(f"{source}/late", 5)])
        .advance_watermark_to_infinity()
    )
    with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=True)) as pipeline:
        archived(pipeline | urls, source, dest, "plain", seconds=60, split_size=600)
    assert migrate(source, dest).files_unchanged == 2


@pytest.mark.parametrize("kind", ["plain", "sds", "join"])
def test_building_a_graph_writes_nothing(kind, tmp_path):
    write_files(tmp_path, {"in/a": DAY, "x.xml": stationxml(worked_example())})
    before, urls = sorted(tmp_path.rglob("*")), beam.Pipeline() | beam.Create(["a"])
    archived(urls, tmp_path / "in", tmp_path / "out", kind, [tmp_path / "x.xml"])
    assert sorted(tmp_path.rglob("*")) == before
