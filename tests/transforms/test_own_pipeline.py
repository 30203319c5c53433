"""The public transforms, in a user's own pipeline."""

from dataclasses import replace
from pathlib import Path

import apache_beam as beam
import pytest

from seedbeam.io.errors import StorageError
from seedbeam.io.sources.splits import plan_work
from seedbeam.io.storage.listing import list_sources
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.work_list import store_work
from seedbeam.pipeline import Runner
from seedbeam.transforms import (
    ConvertRecords,
    JoinMetadata,
    ListSources,
    MapSegments,
    ReadRecords,
    SplitSources,
    WriteIndex,
    WriteRecords,
)
from seedbeam.transforms.distribute import Distribute
from support.archives import rows, write_files
from support.judge import samples_in
from support.records import series
from support.responses import stationxml, worked_example


def inverted(segment):
    return replace(segment, samples=-segment.samples)


def test_a_step_of_ones_own_goes_between_reading_and_writing(tmp_path):
    records = series(20)
    source, dest = write_files(tmp_path / "in", {"day": b"".join(records)}), tmp_path / "out"
    (metadata := tmp_path / "stations.xml").write_bytes(stationxml(worked_example()))
    Runner(workers=2).run(
        lambda pipeline: (
            pipeline
            | ListSources([source])
            | SplitSources(3000)
            | ReadRecords()
            | ConvertRecords()
            | MapSegments(inverted)
            | WriteRecords(dest)
            | WriteIndex(dest)
            | JoinMetadata(dest, [metadata])
        )
    )
    written = samples_in((dest / "data/day.mseed3").read_bytes())
    assert written == [-sample for sample in samples_in(b"".join(records))]
    assert [row["sample_count"] for row in rows(dest, "extents")] == [20 * 50]
    assert {row["sensitivity"] for row in rows(dest, "extents")} == {1.25439e8}


def test_a_listed_file_can_be_chosen_and_changed_by_its_url_as_text(tmp_path):
    files = {name: b"".join(series(count)) for count, name in enumerate(("a.Z", "b.Z", "c.N"), 1)}
    source, dest = write_files(tmp_path / "in", files), tmp_path / "out"
    Runner(workers=1).run(
        lambda pipeline: (
            pipeline
            | ListSources([source])
            | beam.Filter(lambda file: file.url.endswith(".Z") and file.url != f"{source}/a.Z")
            | beam.Map(lambda file: replace(file, name=Path(file.url).stem))
            | SplitSources()
            | ReadRecords()
            | ConvertRecords()
            | WriteRecords(dest)
            | WriteIndex(dest)
        )
    )
    assert [row["source"] for row in rows(dest, "files")] == [f"{source}/b.Z"]
    assert samples_in((dest / "data/b.mseed3").read_bytes()) == samples_in(files["b.Z"])


def test_the_graph_does_not_grow_with_the_sources(tmp_path):
    def size(name, count):
        source = write_files(tmp_path / name, dict.fromkeys(map(str, range(count)), b""))
        work = [plan_work(list_sources([str(source)]))]
        (pipeline := beam.Pipeline()) | ListSources(source)
        pipeline | Distribute(Runner("dask").handed_over(work, normalise(tmp_path / "work")))
        return pipeline.to_runner_api().ByteSize()

    assert size("many", 1500) < size("some", 30) + 200


def test_a_work_list_holds_no_secret_and_cannot_be_swapped(tmp_path):
    plain, signed = ["/in/a", *range(999)], ["https://host/a?token=hush", *range(999)]
    stored, kept = store_work([plain, signed], normalise(tmp_path))
    assert (stored.load(), kept) == (plain, signed)
    content = Path(stored.url.path).read_bytes()
    assert b"hush" not in content
    Path(stored.url.path).write_bytes(content.replace(b"/in/a", b"/in/b"))
    with pytest.raises(StorageError, match="not the work list"):
        stored.load()
