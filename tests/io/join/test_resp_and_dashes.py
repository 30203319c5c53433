"""RESP files in the join, and archives that were joined under earlier rules."""

import pytest

from seedbeam.io.index.tables import CHANNELS
from seedbeam.io.join import plan
from seedbeam.io.join.channels import channel_row
from seedbeam.io.join.timeline import Timelines
from seedbeam.io.metadata import epochs
from seedbeam.io.response.summary import summarise
from support.archives import migrate, rows, write_files
from support.records import series
from support.resp import WORKED_EXAMPLE
from support.responses import channel, stationxml, worked_example


def column(dest, table, name):
    return [row[name] for row in rows(dest, table)]


@pytest.mark.slow
def test_resp_is_joined_with_null_coordinates_and_keeps_those_of_stationxml(tmp_path):
    source = write_files(tmp_path / "in", {"day": b"".join(series(2))})
    given = write_files(
        tmp_path, {"resp": WORKED_EXAMPLE.encode(), "xml": stationxml(worked_example())}
    )
    dest = tmp_path / "out"
    migrate(source, dest, metadata=[given / "resp"])
    assert column(dest, "extents", "sensitivity") == [1.25439e8]
    assert column(dest, "channels", "latitude") == column(dest, "channels", "sample_rate") == [None]
    (message,) = column(dest, "problems", "message")
    assert "have 1 Hz, but their epoch has 20 Hz" in message
    for name in ("xml", "resp"):
        migrate(source, dest, metadata=[given / name])
        assert column(dest, "channels", "latitude") == [1.0]


@pytest.mark.slow
def test_an_archive_of_earlier_rules_is_joined_again(tmp_path, monkeypatch):
    copies = stationxml(worked_example(), channel(sensitivity=1.25439e8))
    source = write_files(tmp_path / "in", {"day": b"".join(series(2)), "s.xml": copies})
    with monkeypatch.context() as earlier:
        earlier.setattr(plan, "_RULES", "1")
        earlier.setattr(epochs, "differences", lambda *_: ["response"])
        migrate(source, tmp_path / "out")
    assert column(tmp_path / "out", "extents", "sensitivity") == [None]
    migrate(source, tmp_path / "out")
    assert column(tmp_path / "out", "extents", "sensitivity") == [1.25439e8]


@pytest.mark.parametrize("location", ["", "-", "--"])
def test_extents_with_dashes_find_the_blank_epoch(location):
    epoch = worked_example()
    timelines = Timelines(CHANNELS.from_rows([channel_row(epoch, summarise(epoch), "f")]))
    assert timelines.of(f"FDSN:XX_TEST_{location}_B_H_Z").at([epoch.start]).tolist() == [0]
    assert timelines.of("FDSN:XX_TEST_00_B_H_Z") is None
