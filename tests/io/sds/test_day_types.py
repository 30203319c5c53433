"""Records that are no waveforms go to day files of their own type."""

import shutil
import struct
from pathlib import Path

from compatibility.sources import SETTINGS

from seedbeam.pipeline import Settings
from seedbeam.pipeline.jobs.history import recover
from support.archives import contents
from support.blockettes import BLOCKETTES, timing
from support.only_copy import Centre
from support.records import TEXT, record


def bare(blockette):
    return record([], after=[blockette])


RECORDS = {
    "D": record(after=[(200, BLOCKETTES[200])]),
    "L": record(b"GPS is locked", encoding=TEXT, rate=(0, 0)),
    "E": bare((201, BLOCKETTES[201])),
    "C": bare((310, BLOCKETTES[310])),
    "T": bare(timing()),
    "O": bare((2000, struct.pack(">HHIBBB", 19, 15, 1, 1, 0, 0) + b"data")),
}


def letters(centre):
    return sorted(
        path.split(".")[-3] for path in contents(centre.dest / "data") if "/TEST/" in path
    )


def test_each_type_has_its_file_through_history_and_a_rebuild(tmp_path):
    centre = Centre(tmp_path, Settings(layout="sds")).put(a=b"".join(RECORDS.values()))
    assert centre.run().ok
    assert (letters(centre), centre.errors(sources=True)) == (sorted(RECORDS), [])
    assert (centre.dest / "data/2020/XX/TEST/BHZ.L/XX.TEST..BHZ.L.2020.061").exists()
    centre.put(a=None, other=record(codes="XX.OTHER..BHZ")).run(prune=True)
    assert letters(centre) == []
    recover(centre.dest, centre.history()[0].id)
    centre.lose("index", "seedbeam.json", "recovery")
    assert centre.errors(repair=True) == []
    centre.put(b=record(b"Later", encoding=TEXT, rate=(0, 0), time=(2020, 62, 0, 0, 0, 0))).run()
    assert letters(centre) == sorted([*RECORDS, "L"])


def test_an_archive_of_format_1_keeps_every_record_under_d(tmp_path):
    centre = Centre(tmp_path, SETTINGS["sds"]).put(a=b"".join(RECORDS.values()))
    shutil.copytree(Path(__file__).parents[2] / "compatibility/format-1/sds", centre.dest)
    centre.run()
    assert (set(letters(centre)), centre.errors()) == ({"D"}, [])
