"""A leap second is no gap and no overlap, however the records around it lie in files."""

import numpy as np
import obspy
import pytest

from seedbeam.io import open_archive, read
from seedbeam.io.archive.settings import Settings
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.report.availability import read_channels
from seedbeam.io.times import SECOND, parse_time, to_datetime
from seedbeam.pipeline import Job, Runner, migrate
from support.archives import rows, write_files
from support.motion import RATE, Site, counts, misfit, sensor
from support.records import record

MIDNIGHT = parse_time("2017-01-01")
SAMPLES = counts(400)
LENGTH = 10 * RATE


def recording(before, follows, flags=0):
    """40 records of 10 s. The 20th starts `before` seconds before the leap second."""
    built = []
    for number in range(40):
        second = 10 * (number - 19) - before
        at = to_datetime(MIDNIGHT + (second - (follows and second >= 0)) * SECOND)
        seconds = 60 if follows and second == 0 else at.second
        time = (at.year, at.timetuple().tm_yday, at.hour, at.minute, seconds, 0)
        options = {"rate": (RATE, 1), "length": 1024, "flags": (flags * (number == 19), 0, 0)}
        built.append(record(SAMPLES[number * LENGTH :][:LENGTH], time=time, **options))
    return built


CLOCKS = {
    "ignores": recording(5, follows=False),
    "follows": recording(5, follows=True),
    "flags": recording(5, follows=True, flags=0x10),
    "starts at second 60": recording(0, follows=True),
    "ends with second 60": recording(9, follows=True, flags=0x10),
}
clocks = pytest.mark.parametrize("records", CLOCKS.values(), ids=CLOCKS)


def two_files(records):
    return {"b": b"".join(records[:20]), "a": b"".join(records[20:])}


def migrated(folder, files, **settings):
    sources, dest = [write_files(folder / "in", files)], folder / "archive"
    migrate(
        Job(sources=sources, dest=dest, settings=Settings(**settings), runner=Runner(workers=1))
    )
    return dest


@clocks
@pytest.mark.parametrize("layout", [{}, {"layout": "sds"}], ids=["per source", "sds"])
def test_every_view_of_two_files_is_continuous(tmp_path, records, layout):
    dest = migrated(tmp_path, two_files(records), **layout)
    archive = open_archive(dest)
    assert (len(archive.spans()), len(archive.gaps()), len(archive.overlaps())) == (1, 0, 0)
    assert archive.extent()["span_count"].to_pylist() == [1]
    (channel,) = read_channels(ArchivePaths.of(dest), None)
    assert (channel.gaps, channel.overlaps) == (0, 0)
    for (segment,) in (archive.waveforms("*"), read(tmp_path / "in")):
        assert np.array_equal(segment.samples, SAMPLES)
    if layout:
        assert sum(day["overlapping_records"] for day in rows(dest, "days")) == 0


@clocks
def test_a_window_has_the_same_samples_in_two_files_as_in_one(tmp_path, records):
    one = migrated(tmp_path / "one", {"a": b"".join(records)})
    archives = open_archive(one), open_archive(migrated(tmp_path / "two", two_files(records)))
    for start in range(MIDNIGHT + 3 * SECOND, MIDNIGHT + 11 * SECOND, SECOND // 2):
        (ours,), (theirs,) = (each.waveforms("*", start, start + 20 * SECOND) for each in archives)
        assert (ours.start_time, ours.samples.tolist()) == (
            theirs.start_time,
            theirs.samples.tolist(),
        )
        assert archives[0].spans("*", start).equals(archives[1].spans("*", start))
    (trace,) = obspy.read(one / "data/a.mseed3")
    assert np.array_equal(trace.data, SAMPLES)


@pytest.mark.slow
@clocks
@pytest.mark.parametrize("layout", [{}, {"layout": "sds"}], ids=["per source", "sds"])
def test_reprocessing_filters_across_it_and_loses_no_sample(tmp_path, records, layout):
    epoch = sensor(start=-200_000_000)
    one = Site(tmp_path / "one", {"a": b"".join(records)}, epoch)
    two = Site(tmp_path / "two", two_files(records), epoch)
    assert one.run().findings == []
    assert two.run(sources=[migrated(tmp_path, two_files(records), **layout)]).findings == []
    expected, found = (np.concatenate([s.samples for s in each.segments()]) for each in (one, two))
    assert len(found) == len(SAMPLES)
    assert misfit(found, expected) < 1e-6
    assert len(open_archive(two.dest).gaps()) == 0


def test_a_record_that_is_missing_there_is_still_a_gap(tmp_path):
    records = CLOCKS["ignores"]
    files = {"a": b"".join(records[:20]), "b": b"".join(records[21:])}
    assert len(open_archive(migrated(tmp_path, files)).gaps()) == 1
