"""The public transforms, in a user's own pipeline."""

from dataclasses import replace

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
from support.archives import rows, write_files
from support.judge import judge
from support.records import series
from support.responses import stationxml, worked_example


def inverted(segment):
    return replace(segment, samples=-segment.samples)


def samples(data):
    return [sample for record in judge(data) for sample in record.samples]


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
    written = samples((dest / "data/day.mseed3").read_bytes())
    assert written == [-sample for sample in samples(b"".join(records))]
    assert [row["sample_count"] for row in rows(dest, "extents")] == [20 * 50]
    assert {row["sensitivity"] for row in rows(dest, "extents")} == {1.25439e8}
