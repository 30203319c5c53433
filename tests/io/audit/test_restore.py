import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import UsageError
from support.archives import contents, migrate, rows, write_files
from support.audits import NOT_SEISMIC, check, compressed_sources, errors, odd_sources, rebuild_all
from support.files import OBSPY_MSEED, corpus
from support.records import series

REVERSIBLE = Settings(reversible=True)


@pytest.fixture(scope="module")
def migrated(tmp_path_factory):
    """An archive whose sources have been deleted, and the files that it should give back."""
    folder, packed = tmp_path_factory.mktemp("reversible"), compressed_sources()
    stored = odd_sources() | NOT_SEISMIC | {name: each[0] for name, each in packed.items()}
    migrate(write_files(folder / "source", stored), folder / "archive", settings=REVERSIBLE)
    shutil.rmtree(folder / "source")
    return folder / "archive", odd_sources() | {name: data for _, name, data in packed.values()}


@pytest.fixture
def archive(migrated, tmp_path):
    return shutil.copytree(migrated[0], tmp_path / "archive")


def test_every_seismic_file_comes_back_and_the_others_are_named(migrated, tmp_path):
    archive, originals = migrated
    report = rebuild_all(archive, tmp_path)
    assert contents(tmp_path) == originals
    assert [(f.code, f.path.rpartition("/")[2]) for f in report.findings] == [
        ("not_kept", "notes.txt")
    ]
    times = {row["name"]: int(row["source_version"]) for row in rows(archive, "files")}
    assert (tmp_path / "volume").stat().st_mtime_ns == times["volume"]


@pytest.mark.parametrize("folder", ["corpus", "obspy"])
def test_real_files_come_back_and_their_archive_is_sound(folder, tmp_path):
    source = corpus() if folder == "corpus" else OBSPY_MSEED
    sources = (
        [source] if folder == "obspy" else [p for p in source.iterdir() if p.name != "dataless"]
    )
    archive, target = tmp_path / "archive", tmp_path / "target"
    (listed := tmp_path / "list").write_text("\n".join(map(str, sources)))
    migrate(f"@{listed}", archive, settings=REVERSIBLE)
    assert errors(check(archive, sources=True)) == errors(rebuild_all(archive, target)) == []
    seismic = [row for row in rows(archive, "files") if row["status"] != "skipped"]
    assert len(seismic) > 40
    for row in seismic:
        with open(row["source"], "rb") as original:
            assert (target / row["name"]).read_bytes() == original.read(), row["name"]
        if "/days/" in row["source"]:
            assert (archive / row["residue_path"]).stat().st_size < 0.02 * row["source_size"]


def test_the_archive_is_the_same_for_any_workers_and_split_size(tmp_path):
    source = write_files(tmp_path / "source", {"day": b"".join(series(900)), "empty": b""})
    migrate(source, tmp_path / "one", settings=REVERSIBLE)
    migrate(source, tmp_path / "many", settings=REVERSIBLE, workers=3, split_size=50_000)
    assert contents(tmp_path / "one") == contents(tmp_path / "many")


@pytest.mark.parametrize(
    "option",
    [{"encoding": "int32"}, {"record_length": 4096}, {"layout": "sds"}, {"select": ("XX",)}],
    ids=str,
)
def test_options_that_leave_no_way_back_are_refused(option):
    flag = next(iter(option)).replace("_", "-")
    with pytest.raises(UsageError, match=f"--reversible cannot be combined with --{flag}"):
        Settings(reversible=True, **option)


def test_a_differing_file_is_overwritten_only_when_asked(migrated, tmp_path):
    archive, originals = migrated
    write_files(
        tmp_path, {"leap": b"mine".ljust(len(originals["leap"])), "bare": originals["bare"]}
    )
    report = rebuild_all(archive, tmp_path)
    assert [(f.code, f.path) for f in errors(report)] == [
        ("target_differs", str(tmp_path / "leap"))
    ]
    assert (tmp_path / "leap").read_bytes().startswith(b"mine")
    assert report.counts["files_unchanged"] == 1
    assert rebuild_all(archive, tmp_path, overwrite=True).counts["files_restored"] == 1
    assert contents(tmp_path) == originals


@pytest.mark.parametrize("path", ["data/little.mseed3", "residue/little.residue"])
@pytest.mark.parametrize("keep", [None, 0, -20])
def test_a_source_that_cannot_be_rebuilt_is_an_error_and_leaves_no_file(
    archive, tmp_path, path, keep
):
    victim = archive / path
    victim.unlink() if keep is None else victim.write_bytes(victim.read_bytes()[:keep])
    for dry_run in (True, False):
        report = rebuild_all(archive, tmp_path / "target", dry_run=dry_run)
        assert [(f.code, f.path) for f in errors(report)] == [
            ("not_restored", "residue/little.residue")
        ]
        assert (tmp_path / "target").exists() != dry_run
    assert "little" not in contents(tmp_path / "target")
    assert "leap" in contents(tmp_path / "target")


def test_sources_come_back_without_the_index(archive, tmp_path):
    (archive / "index/files/part-00000.parquet").write_bytes(b"lost")
    report = rebuild_all(archive, tmp_path / "target")
    assert {f.code for f in errors(report)} == {"damaged_index", "unindexed_object"}
    assert contents(tmp_path / "target").items() >= odd_sources().items()


def test_nothing_is_written_outside_the_target(archive, tmp_path):
    target, outside = tmp_path / "target", tmp_path / "outside"
    part = archive / "index/files/part-00000.parquet"
    files = pq.read_table(part)
    moved = {"leap": "../outside/leap", "bare": f"{outside}/bare"}
    names = pa.array([moved.get(name, name) for name in files["name"].to_pylist()])
    pq.write_table(files.set_column(files.column_names.index("name"), "name", names), part)
    outside.mkdir()
    (target / "plain").mkdir(parents=True)
    (target / "2020").symlink_to(outside)
    (target / "three").symlink_to(outside / "three")
    report = rebuild_all(archive, target, overwrite=True)
    assert list(outside.iterdir()) == []
    assert report.counts["files_failed"] == 6
