"""An archive of many parts: its catalogue, and what a small change costs."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from seedbeam.io import open_archive, spool
from seedbeam.io.errors import FormatError
from seedbeam.io.index import catalogue, commit, selecting, shards
from seedbeam.io.index.catalogue import Catalogue
from seedbeam.io.index.lookup import read_rows
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import FILES
from seedbeam.io.storage.local import LocalStore
from seedbeam.pipeline import Settings, driver, verify
from support.archives import contents, migrate, rows, write_files
from support.only_copy import recording
from support.responses import stationxml, worked_example
from support.states import state

pytestmark = pytest.mark.slow
COUNT = 60
FILES_OF_A_YEAR = {f"{n:02}": recording(first=n * 1000, seed=n) for n in range(COUNT)}


@pytest.fixture(scope="module", autouse=True)
def small_limits():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(commit, "PART_SOURCES", 2)
        patch.setattr(catalogue, "SHARD_PARTS", 4)
        patch.setattr(catalogue, "FAN_IN", 3)
        patch.setattr(catalogue, "_BLOCKS_MERGED_AT_ONCE", 2)
        patch.setattr(shards, "_BLOCK_ENTRIES", 4)
        patch.setattr(spool, "HELD_ROWS", 16)
        patch.setattr(driver, "ROUND_FILES", 25)
        yield


@pytest.fixture(scope="module")
def built(tmp_path_factory, small_limits):
    folder = tmp_path_factory.mktemp("large")
    write_files(folder, {"stations.xml": stationxml(worked_example())})
    source = write_files(folder / "in", FILES_OF_A_YEAR)
    summary = migrate(source, folder / "out", metadata=[folder / "stations.xml"])
    assert (summary.files_converted, summary.samples) == (COUNT, COUNT * 200)
    return shutil.copytree(folder, tmp_path_factory.mktemp("kept"), dirs_exist_ok=True), folder


@pytest.fixture
def large(built):
    """The same sources and archive each time, at the same paths and with the same times."""
    kept, folder = built
    shutil.rmtree(folder)
    shutil.copytree(kept, folder)
    return folder / "in", folder / "out"


def announce(source, dest, *names, **options):
    (lines := source.parent / "lines").write_text("\n".join(str(source / name) for name in names))
    return migrate(source, dest, changed=lines, **options)


def test_a_rerun_writes_nothing(large):
    before = contents(large[1])
    assert migrate(*large).files_unchanged == COUNT
    assert contents(large[1]) == before
    assert 1 < len(list(large[1].glob(".seedbeam/catalogue/files/*"))) < 6
    assert verify(large[1]).findings == []


@pytest.mark.parametrize("name", ["31", "new"])
def test_one_file_costs_a_few_parts(large, name, monkeypatch):
    source, dest = large
    write_files(source, {name: recording(5, first=31_000 + 400 * (name == "new"), seed=31)})
    before, read, whole = contents(dest), LocalStore.read, set()

    def noted(store, url, start, stop, version=None):
        whole.update([Path(url.path).name] * (stop is None and "/index/" in url.path))
        return read(store, url, start, stop, version)

    monkeypatch.setattr(LocalStore, "read", noted)
    monkeypatch.setattr("seedbeam.io.report.survey.read_channels", None)
    catalogue._totals.cache_clear()
    assert announce(source, dest, name).files_converted == 1
    written = {
        Path(p).name
        for p, data in contents(dest).items()
        if "index/" in p and before.get(p) != data
    }
    assert (len(written), len(whole) <= 12) == (1, True), whole
    assert all(row["response_id"] for row in rows(dest, "extents"))
    page = (dest / "report.html").read_text()
    assert f"All {COUNT + (name == 'new')} files" in page
    assert "are as of" in page
    monkeypatch.undo()
    migrate(source, dest)
    assert "are as of" not in (dest / "report.html").read_text()


def test_a_moved_source_a_taken_name_and_a_copy_are_found_in_any_part(large, tmp_path):
    source, dest = large
    (source / "40").rename(source / "moved")
    assert announce(source, dest, "moved", "40").files_moved == 1
    other = write_files(tmp_path / "other", {"17": FILES_OF_A_YEAR["50"]})
    assert "doubled_data" in [each.code for each in announce(other, dest, "17").findings]
    names = [row["name"] for row in rows(dest, "files")]
    assert (len(set(names)), names.count("40")) == (COUNT + 1, 1)


def spoil(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "harm",
    [Path.unlink, lambda p: spoil(p, 3), lambda p: spoil(p, -40), lambda p: p.write_bytes(b"")],
    ids=["deleted", "a block", "the heading", "emptied"],
)
def test_a_damaged_catalogue_misleads_nobody_and_is_made_again(large, harm):
    source, dest = large
    for path in list(dest.glob(".seedbeam/catalogue/**/*")):
        if path.is_file():
            harm(path)
    shards.open_shard.cache_clear()
    paths, sources = ArchivePaths.of(dest), [str(path) for path in source.iterdir()]
    assert len(read_rows(paths, FILES, sources)) == COUNT
    assert announce(source, dest, *FILES_OF_A_YEAR).files_unchanged == COUNT
    migrate(source, dest)
    assert len(Catalogue(paths, FILES).covered) == COUNT // 2


def test_a_catalogue_from_a_backup_does_not_speak_for_parts_that_have_changed(large, tmp_path):
    source, dest = large
    old = shutil.copytree(dest / ".seedbeam/catalogue", tmp_path / "old")
    (source / "08").rename(source / "moved")
    migrate(source, dest)
    shutil.rmtree(dest / ".seedbeam/catalogue")
    shutil.copytree(old, dest / ".seedbeam/catalogue")
    assert announce(source, dest, "moved").files_unchanged == 1


def test_a_damaged_or_missing_part_stops_even_a_job_that_lists_nothing(large):
    source, dest = large
    spoil(dest / "index/extents/part-00009.parquet", 200)
    (dest / "index/problems/part-00020.parquet").unlink()
    with pytest.raises(FormatError, match=r"extents/part-00009\.parquet and 1 more"):
        announce(source, dest, "00")


@pytest.mark.parametrize("layout", ["sds", None])
def test_rounds_and_parts_leave_no_trace_in_the_result(layout, tmp_path, monkeypatch):
    settings = Settings(layout=layout) if layout else Settings()
    source = write_files(
        tmp_path / "in", FILES_OF_A_YEAR | {"cut": recording(first=70_000)[:700], "x": b""}
    )
    summary = migrate(source, tmp_path / "small", settings=settings)
    monkeypatch.setattr(commit, "PART_SOURCES", 1000)
    monkeypatch.setattr(driver, "ROUND_FILES", 1000)
    whole = migrate(source, tmp_path / "whole", settings=settings)
    assert replace(summary, dest="", report="", seconds=0) == replace(
        whole, dest="", report="", seconds=0
    )
    small = {k: v for k, v in state(tmp_path / "small").items() if "catalogue" not in k}
    assert small == state(tmp_path / "whole")


def test_a_query_opens_only_the_parts_that_reach_its_times(large, monkeypatch):
    opened, read = [], selecting.read_groups
    monkeypatch.setattr(selecting, "read_groups", lambda *a: opened.append(a[0].name) or read(*a))
    spans = open_archive(large[1]).spans("XX.TEST..BHZ", "2020-03-01T02:46:40", "2020-03-01T03:10")
    assert (len(spans), opened) == (2, ["part-00005.parquet"])
