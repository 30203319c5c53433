"""Repair with every source gone."""

import shutil

import pytest

from seedbeam.io import FormatError, StorageError
from seedbeam.io.errors import UsageError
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


@pytest.mark.slow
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


def test_an_old_index_with_its_old_mirrors_is_brought_up_to_the_data(tmp_path):
    centre = Centre(tmp_path)
    centre.put(**FILES).run()
    backup = shutil.copytree(centre.dest, tmp_path / "backup")
    newer = {"a": FILES["a"] + recording(first=900), "c": recording(seed=4, codes="XX.C..BHZ")}
    centre.put(**newer, b=None).run(prune=True)
    for folder in ("index", "recovery"):
        shutil.copytree(backup / folder, centre.dest / folder, dirs_exist_ok=True)
    assert (centre.errors(repair=True), centre.indexed()) == ([], values(*newer.values()))
    assert restore(centre.audit, tmp_path / "back").ok
    assert contents(tmp_path / "back") == newer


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


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_loss_stays_an_error_until_it_is_accepted_and_nothing_else_goes(tmp_path, layout):
    centre = only_copy(tmp_path, LAYOUTS[layout])
    own, gone = ("*/XX/TEST/*/*.061", "*/XX/C/*/*") if layout == "sds" else ("a.mseed3", "c.mseed3")
    (file,) = centre.dest.glob(f"data/{own}")
    file.write_bytes(file.read_bytes()[:100] + b"rot" + file.read_bytes()[103:])
    centre.lose(f"data/{gone}")
    assert "not_repaired" in centre.errors(repair=True)
    centre.put(b=FILES["b"]).run(prune=True)
    assert centre.errors() != []
    assert centre.errors(repair=True, accept_loss=True) == []
    left = centre.indexed()
    assert set(values(FILES["b"][:-4])) <= set(left) < set(ALL)
    assert (centre.run(prune=True).files_pruned, centre.indexed()) == (0, left)
    centre.put(**FILES).run()
    assert (centre.indexed(), centre.errors(sources=True)) == (ALL, [])


def test_a_day_file_that_was_only_away_is_taken_back_but_not_one_of_another_age(tmp_path):
    centre = Centre(tmp_path, Settings(layout="sds"))
    centre.put(a=recording(seed=7)).run()
    older = shutil.copytree(centre.dest, tmp_path / "older")
    centre.put(a=FILES["a"]).run()
    centre.put(a=None)
    (centre.dest / "data").rename(tmp_path / "away")
    assert "damaged_day_file" in centre.errors(repair=True)
    (tmp_path / "away").rename(centre.dest / "data")
    assert (centre.errors(repair=True), centre.indexed()) == ([], values(FILES["a"]))
    for folder in ("data", "ledgers"):
        shutil.copytree(older / folder, centre.dest / folder, dirs_exist_ok=True)
    assert "damaged_day_file" in centre.errors(repair=True)


def test_records_that_no_ledger_or_no_row_vouches_for_are_never_dropped(tmp_path):
    centre = Centre(tmp_path, Settings(layout="sds"))
    centre.put(c=FILES["c"], keep=b"").run()
    backup = shutil.copytree(centre.dest, tmp_path / "backup")
    centre.put(a=FILES["a"]).run()
    for folder in ("index", "recovery/index"):
        centre.lose(folder)
        shutil.copytree(backup / folder, centre.dest / folder)
    centre.lose("ledgers/*/XX/C", "recovery/ledgers/*/XX/C")
    centre.put(a=(other := recording(seed=8)), c=None).run(prune=True)
    assert centre.indexed() == values(FILES["a"], FILES["c"], other)


def test_a_rebuilt_row_vouches_for_no_source(tmp_path):
    centre = only_copy(tmp_path, Settings(layout="sds"))
    centre.lose("index/files", "recovery")
    assert centre.errors(repair=True) == []
    assert centre.put(a=b"Hello.", b=FILES["b"][:-4]).certify()[0] == []


@pytest.mark.slow
@pytest.mark.parametrize("moment", range(12, 48, 7))
def test_a_commit_that_is_redone_keeps_the_parts_that_it_chose(tmp_path, moment):
    centre = Centre(tmp_path, Settings())
    centre.put(**FILES, d=b"").run()
    centre.put(a=None, c=FILES["a"], e=(new := recording(seed=9, codes="XX.E..BHZ")))
    with failing_from(moment), pytest.raises(StorageError):
        centre.run()
    centre.run()
    assert (centre.indexed(), centre.errors()) == (sorted(ALL + values(new)), [])


@pytest.mark.parametrize(("layout", "lost"), [("default", "index/files"), ("reversible", "index")])
def test_a_rebuilt_index_does_not_hide_that_data_were_lost_too(tmp_path, layout, lost):
    centre = only_copy(tmp_path, LAYOUTS[layout])
    backup = shutil.copytree(centre.dest / "data", tmp_path / "backup")
    whole = (centre.dest / "data/a.mseed3").read_bytes()
    (centre.dest / "data/a.mseed3").write_bytes(whole[: len(whole) // 2])
    centre.lose(lost, "recovery", "data/c.mseed3")
    findings = verify(centre.audit, repair=True).findings
    assert {"data/a.mseed3", "data/c.mseed3"} <= {f.path for f in findings if f.severity == "error"}
    shutil.copytree(backup, centre.dest / "data", dirs_exist_ok=True)
    assert (centre.errors(repair=True), centre.indexed()) == ([], ALL)


def test_an_empty_selection_leaves_a_dest_that_takes_other_settings(tmp_path):
    metadata = [write_files(tmp_path, {"meta": volumes.volume()}) / "meta"]
    with pytest.raises(UsageError, match="selection is empty"):
        Centre(tmp_path, Settings(select="ZZ.*.*.*")).put(a=FILES["a"]).run(metadata=metadata)
    centre = Centre(tmp_path, Settings())
    assert (centre.run().files_converted, centre.errors()) == (1, [])
