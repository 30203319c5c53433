import gzip
import shutil

import pytest

from seedbeam.io.errors import FormatError, UsageError
from seedbeam.io.join.reading import read_metadata
from seedbeam.io.metadata.lookup import find_epoch
from seedbeam.io.sources import metadata as load
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.times import parse_time
from support.files import OBSPY_XSEED
from support.responses import stationxml, worked_example

FURT = OBSPY_XSEED / "dataless.seed.BW_FURT"
OLD = worked_example(end=parse_time("2021-01-01"))
NEW = worked_example(start=parse_time("2021-01-01"), sensitivity=2e8)


def test_a_folder_is_read_by_content_and_a_broken_file_costs_only_itself(tmp_path):
    shutil.copy(FURT, tmp_path / "misnamed.xml")
    (tmp_path / "packed").write_bytes(gzip.compress(stationxml(OLD)))
    (tmp_path / "broken").write_bytes(stationxml(OLD)[:300])
    (tmp_path / "README").write_text("notes")
    metadata = read_metadata(tmp_path)
    assert sorted(station.station for station in metadata.stations) == ["FURT", "TEST"]
    assert [str(tmp_path / "broken") in p.message for p in metadata.problems] == [True]


def test_a_named_file_of_another_kind_is_an_error(tmp_path):
    (tmp_path / "notes").write_text("notes")
    with pytest.raises(FormatError, match="notes: this is neither"):
        read_metadata([FURT, tmp_path / "notes"])


def test_size_is_limited_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(load, "FILE_BYTES", load.FILE_BYTES._replace(most=1 << 20))
    (tmp_path / "large").write_bytes(gzip.compress(stationxml(OLD) + b" " * (3 << 20)))
    with pytest.raises(FormatError, match="more than 1,048,576 bytes"):
        read_metadata(tmp_path / "large")


@pytest.mark.parametrize("name", ["XX.TEST..BHZ", "xx.test.--.bhz", "FDSN:XX_TEST__B_H_Z"])
def test_a_start_is_inclusive(name):
    metadata = parse_metadata(stationxml(OLD, NEW), "two")
    assert find_epoch(metadata, name, "2021-01-01").start == NEW.start
    assert find_epoch(metadata, name, NEW.start - 1).start == OLD.start


@pytest.mark.parametrize(
    ("name", "time", "message"),
    [
        ("XX.TEST..BHZ", None, "3 epochs; choose with --time"),
        ("XX.TEST..BHZ", "2019-01-01", "no epoch at 2019.*it has 2020-01-01"),
        ("XX.TEST..BHZ", "2020-07-01", "overlap and disagree"),
        ("XX.TEST.00.BHZ", None, "the nearest are XX.TEST..BHZ"),
        ("XX.TEST.BHZ", None, "is not NET.STA.LOC.CHA"),
    ],
)
def test_a_failed_lookup_says_what_there_is(name, time, message):
    rival = worked_example(start=parse_time("2020-06-01"), end=OLD.end, sensitivity=3e8)
    with pytest.raises(UsageError, match=message):
        find_epoch(parse_metadata(stationxml(OLD, NEW, rival), "three"), name, time)
