"""Repair with every source gone."""

import shutil

import pytest

from seedbeam.io import FormatError, StorageError
from seedbeam.io.index import commit
from seedbeam.pipeline import Settings, restore, verify
from seedbeam.pipeline.jobs.history import recover
from support import volumes
from support.archives import contents, rows, write_files
from support.kills import failing_from
from support.only_copy import LAYOUTS, Centre, recording, values
from support.states import state

FILES = {
    "a": recording(),
    "b": recording(first=86_300, seed=2) + b"junk",
    "c": recording(seed=3, codes="XX.C..BHZ"),
}
ALL = values(FILES["a"], FILES["b"][:-4], FILES["c"])


@pytest.fixture(autouse=True)
def several_parts(monkeypatch):
    monkeypatch.setattr(commit, "PART_SOURCES", 2)


def only_copy(tmp_path, settings, **options):
    centre = Centre(tmp_path, settings)
    centre.put(**FILES).run(**options)
    centre.certify()
    return centre.put(**dict.fromkeys(FILES))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_all_that_is_not_data_comes_back_as_it_was(tmp_path, layout):
    metadata = write_files(tmp_path, {"meta": volumes.volume()}) / "meta"
    centre = only_copy(tmp_path, LAYOUTS[layout], metadata=[metadata])
    before = state(centre.dest)
    centre.lose("index", "ledgers", "seedbeam.json", "metadata/*.json")
    assert centre.errors(repair=True) == []
    assert state(centre.dest) == before


@pytest.mark.parametrize(
    "lost",
    [
        "seedbeam.json",
        "index/files",
        "index/extents/*1.parquet",
        "index/*/*1.parquet",
        "index/days",
    ],
)
def test_a_job_refuses_an_archive_that_lacks_some_of_its_index(tmp_path, lost):
    centre = Centre(tmp_path, Settings(layout="sds"))
    centre.put(**FILES).run()
    centre.lose(lost)
    before = contents(centre.dest)
    with pytest.raises(FormatError, match="verify --repair"):
        centre.put(new=recording(seed=9)).run()
    assert contents(centre.dest) == before


@pytest.mark.parametrize("layout", LAYOUTS)
def test_without_mirrors_the_data_are_indexed_and_sources_take_their_rows_back(tmp_path, layout):
    centre = only_copy(tmp_path, LAYOUTS[layout])
    centre.lose("index", "ledgers", "seedbeam.json", "recovery")
    verdict = verify(centre.audit, repair=True)
    assert (verdict.ok, centre.indexed()) == (True, ALL)
    assert "not_recovered" in {each.code for each in verdict.findings}
    if layout == "reversible":
        assert restore(centre.audit, tmp_path / "back").ok
        assert contents(tmp_path / "back") == FILES
    assert centre.put(**FILES).codes() == {"unrecognised_bytes"}
    assert (centre.indexed(), centre.withdrawn(), centre.errors(sources=True)) == (ALL, [], [])
    assert not any(row["source"].startswith("unknown:") for row in rows(centre.dest, "files"))


@pytest.mark.parametrize("layout", ["default", "sds"])
@pytest.mark.parametrize("folder", ["index", "recovery"])
def test_a_folder_from_an_old_backup_is_noticed_and_overruled(tmp_path, layout, folder):
    centre = Centre(tmp_path, LAYOUTS[layout])
    centre.put(a=FILES["a"]).run()
    shutil.copytree(centre.dest / folder, tmp_path / "backup")
    centre.put(**FILES).run()
    centre.lose(folder)
    shutil.copytree(tmp_path / "backup", centre.dest / folder)
    with pytest.raises(FormatError, match="verify --repair"):
        centre.run()
    assert (centre.errors(repair=True), centre.indexed()) == ([], ALL)
    assert (centre.run().files_unchanged, centre.errors(sources=True)) == (3, [])


def test_a_repair_that_is_cut_short_keeps_jobs_out_and_resumes(tmp_path):
    centre = only_copy(tmp_path, LAYOUTS["sds"])
    centre.lose("index")
    with failing_from(30), pytest.raises(StorageError):
        verify(centre.audit, repair=True)
    with pytest.raises(FormatError, match="verify --repair"):
        centre.run()
    assert (centre.errors(repair=True), centre.indexed()) == ([], ALL)


def test_a_damaged_day_keeps_its_sound_records_until_a_backup_mends_it(tmp_path):
    centre = only_copy(tmp_path, Settings(layout="sds"))
    backup = shutil.copytree(centre.dest, tmp_path / "backup")
    (day,) = centre.dest.glob("data/*/XX/TEST/*/*.061")
    day.write_bytes(day.read_bytes()[:100] + b"rot" + day.read_bytes()[103:])
    assert centre.errors(repair=True) == ["damaged_day_file", "not_repaired"]
    assert centre.indexed() == values(FILES["a"][512:], FILES["b"][:-4], FILES["c"])
    for folder in ("data", "ledgers"):
        shutil.copytree(backup / folder, centre.dest / folder, dirs_exist_ok=True)
    assert (centre.errors(repair=True), centre.indexed()) == ([], ALL)
    assert centre.run().vanished == [f"{centre.source}/b"]  # It alone was not certified.


def test_the_description_of_an_entry_of_history_is_made_again(tmp_path):
    centre = Centre(tmp_path)
    centre.put(**FILES).run()
    centre.put(a=None).run(prune=True)
    centre.lose("history/*/entry.json")
    assert (centre.errors(), centre.errors(repair=True)) == (["missing_object"], [])
    recover(centre.dest, centre.history()[0].id)
    assert (centre.errors(), centre.indexed()) == ([], ALL)
