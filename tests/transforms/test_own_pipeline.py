"""The public transforms, in a user's own pipeline."""

from dataclasses import replace

from seedbeam.pipeline.runners import Runner
from seedbeam.transforms import (
    ConvertRecords,
    JoinMetadata,
    ListSources,
    MapBatches,
    ReadRecords,
    SplitSources,
    WriteIndex,
    WriteRecords,
)
from support.archives import rows, write_files
from support.judge import signals
from support.records import series
from support.responses import stationxml, worked_example


def even_records(batch):
    return replace(batch, records=batch.records.take(batch.records.rows["sequence"] % 2 == 0))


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
            | "KeepEven" >> MapBatches(even_records)
            | WriteRecords(dest)
            | WriteIndex(dest)
            | JoinMetadata(dest, [metadata])
        )
    )
    assert signals((dest / "data/day.mseed3").read_bytes()) == signals(b"".join(records[1::2]))
    assert [row["sample_count"] for row in rows(dest, "extents")] == [50] * 10
    assert {row["sensitivity"] for row in rows(dest, "extents")} == {1.25439e8}
