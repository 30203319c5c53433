import json
import shutil
from collections import Counter

import apache_beam as beam
import pyarrow.parquet as pq
import pytest

from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import UsageError
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.storage.listing import list_folder
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.reading import read_bytes
from seedbeam.io.storage.writing import remove
from seedbeam.pipeline import certify, restore, verify
from seedbeam.pipeline.job import Audit
from seedbeam.pipeline.runners import Runner
from seedbeam.transforms import RestoreArchive, VerifyArchive
from support import volumes
from support.archives import archive_of, contents, migrate, rows, seedbeam, write_files
from support.audits import NOT_SEISMIC, errors, odd_sources
from support.records import INT16, patched, record, record3
from support.states import history

REVERSIBLE = Settings(reversible=True)
FILES = {name: odd_sources()[name] for name in ("2020/steim2", "2020/twin", "stump", "volume")}
FILES["assumed"] = record(encoding=INT16, bare=True)


def audit(dest):
    return Audit(dest=str(dest), runner=Runner(workers=2))


def data_of(archive):
    """All but the bookkeeping of jobs."""
    return {
        path: data
        for path, data in contents(archive).items()
        if not path.startswith((".", "history/", "report"))
    }


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audits")
    source = write_files(folder / "source", FILES | NOT_SEISMIC)
    migrate(
        source,
        folder / "archive",
        settings=REVERSIBLE,
        reading=ReadOptions(assume_encoding="int16"),
    )
    return source, folder / "archive", shutil.copytree(source, folder / "kept")


@pytest.fixture
def source(originals):
    yield originals[0]
    shutil.copytree(originals[2], originals[0], dirs_exist_ok=True)


@pytest.fixture
def archive(originals, tmp_path):
    return shutil.copytree(originals[1], tmp_path / "archive")


def test_the_commands_answer_with_their_exit_status(archive, tmp_path):
    restored = seedbeam("restore", archive, tmp_path / "target")
    assert restored.returncode == 0
    assert "notes.txt" in restored.stdout
    assert "1 file NOT restored" in restored.stdout
    assert contents(tmp_path / "target") == FILES
    assert not (tmp_path / "target/.seedbeam").exists()
    (archive / "data/volume.mseed3").unlink()
    failed = seedbeam("verify", archive, "--json")
    answer = json.loads(failed.stdout)
    assert (failed.returncode, answer["ok"]) == (1, False)
    assert (
        answer["findings"][0].items()
        >= {"code": "missing_object", "path": "data/volume.mseed3"}.items()
    )
    refused = seedbeam("verify", tmp_path / "target")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)


def test_restore_takes_a_choice_of_sources(archive, tmp_path):
    assert restore(audit(archive), tmp_path / "target", only=["2020/t*", "stump"]).ok
    assert sorted(contents(tmp_path / "target")) == ["2020/twin", "stump"]
    with pytest.raises(UsageError, match="matches --only 1999"):
        restore(audit(archive), tmp_path / "target", only=["1999"])


def test_restore_refuses_what_it_cannot_do(source, archive, tmp_path):
    with pytest.raises(UsageError, match="inside the archive"):
        restore(audit(archive), archive / "data")
    migrate(source / "stump", tmp_path / "plain")
    with pytest.raises(UsageError, match="not written with --reversible"):
        restore(audit(tmp_path / "plain"), tmp_path / "target")


@pytest.mark.parametrize(
    "paths",
    [
        ["data/assumed.mseed3", "residue/2020/twin.residue", "quarantine/stump.quarantine"],
        ["metadata/volume.dataless"],
        ["index/extents/part-00000.parquet"],
        ["index/channels/part-00000.parquet", "metadata/stationxml/volume.xml"],
    ],
    ids=lambda paths: paths[0],
)
def test_repair_gives_the_archive_that_there_was(archive, paths):
    before = data_of(archive)
    for path in paths:
        (archive / path).write_bytes(before[path][:-9])
    result = verify(audit(archive), repair=True)
    assert errors(result) == []
    assert {finding.path for finding in result.repaired} >= set(paths)
    assert data_of(archive) == before
    assert all(data == before[path][:-9] for path, data in history(archive))


def test_repair_rebuilds_a_day_file_from_all_its_sources(source, tmp_path):
    migrate(source / "2020", tmp_path, settings=Settings(layout="sds"))
    before, (day,) = data_of(tmp_path), tmp_path.glob("data/**/*.061")
    day.unlink()
    result = verify(audit(tmp_path), repair=True)
    assert (result.ok, result.sources_repaired, data_of(tmp_path)) == (True, 2, before)


def test_a_source_is_read_again_by_the_dataless_volume_that_it_needed(tmp_path):
    dataless = volumes.volume(abbreviations=volumes.dictionary(volumes.INT32_KEYS, 0))
    source = write_files(tmp_path / "source", {"a": record(bare=True), "b": dataless})
    migrate(source, archive := tmp_path / "archive")
    before = (archive / "data/a.mseed3").read_bytes()
    (archive / "data/a.mseed3").unlink()
    assert verify(audit(archive), sources=True, repair=True).ok
    assert (archive / "data/a.mseed3").read_bytes() == before


def test_repair_finds_a_source_whose_row_was_dropped(archive):
    before, part = data_of(archive), archive / "index/files/part-00000.parquet"
    pq.write_table(pq.read_table(part)[1:], part)
    assert verify(audit(archive), repair=True).ok
    assert data_of(archive) == before


@pytest.mark.parametrize("gone", [True, False])
def test_repair_touches_nothing_whose_source_has_gone_or_changed(source, archive, gone):
    twin, path = source / "2020/twin", "data/2020/twin.mseed3"
    twin.unlink() if gone else twin.write_bytes(patched(twin.read_bytes(), 100, b"rot"))
    (archive / path).write_bytes((archive / path).read_bytes()[:-9])
    before = contents(archive)
    result = verify(audit(archive), repair=True)
    assert ("not_repaired", str(twin)) in {
        (finding.code, finding.path) for finding in errors(result)
    }
    assert (result.exit_status, contents(archive)) == (1, before)


def test_the_jobs_run_on_a_cluster(cluster, source, archive, tmp_path):
    there, before = Audit(dest=str(archive), runner=cluster.runner()), contents(archive)
    assert restore(there, tmp_path / "target").files_restored == len(FILES)
    assert (contents(tmp_path / "target"), contents(archive)) == (FILES, before)
    assert len(certify(source, there, dry_run=True).certified) == len(FILES) - 1
    (archive / "residue/stump.residue").write_bytes(b"")
    result = verify(there, sources=True)
    assert [finding.path for finding in errors(result)] == ["residue/stump.residue"]
    assert result.sources_compared == len(FILES)


def test_both_jobs_work_to_and_from_s3(s3, source):
    migrate(source, f"{s3}/archive", settings=REVERSIBLE)
    assert verify(audit(f"{s3}/archive"), sources=True).ok
    assert restore(audit(f"{s3}/archive"), f"{s3}/target").ok
    assert {
        each.name: read_bytes(each.url) for each in list_folder(normalise(f"{s3}/target"))
    } == FILES
    assert restore(audit(f"{s3}/archive"), f"{s3}/target").files_unchanged == len(FILES)
    remove([normalise(f"{s3}/archive/data/2020/twin.mseed3")])
    result = verify(audit(f"{s3}/archive"), repair=True)
    assert (result.ok, result.sources_repaired) == (True, 1)


def test_the_transforms_begin_a_pipeline_of_ones_own(archive, tmp_path):
    (archive / "data/stray").write_bytes(b"?")
    (archive / "quarantine/stump.quarantine").write_bytes(b"?")
    (seen := tmp_path / "seen").mkdir()

    def build(pipeline):
        pipeline | RestoreArchive(archive, tmp_path / "target")
        findings = pipeline | VerifyArchive(archive) | beam.FlatMap(errors)
        findings | beam.Map(lambda finding: (seen / finding.code).touch())

    Runner(workers=1).run(build)
    assert sorted(path.name for path in seen.iterdir()) == ["changed_object", "unindexed_object"]
    assert contents(tmp_path / "target") == FILES


def _spelt(version, location, second):
    time = (2020, 61, 0, 0, second, 0)
    if version == 2:
        return record(time=time, codes=f"XX.TEST.{location}.BHZ")
    return record3(time=time, source_id=f"FDSN:XX_TEST_{location}_B_H_Z".encode())


@pytest.mark.parametrize("command", ["migrate", "index"])
def test_two_spellings_of_a_channel_make_the_extents_of_one(tmp_path, command):
    files = {
        f"{number}-{second}": b"".join(
            _spelt(version, *each) for each in (("", 0), (location, second), ("", 10), ("--", 20))
        )
        for number, (version, location) in enumerate([(2, "--"), (2, "\0\0"), (3, "--")])
        for second in (0, 40)
    }
    dest = archive_of(tmp_path, files, command=command)
    counts = Counter(
        (row["byte_offset"] == 0, row["sample_count"]) for row in rows(dest, "extents")
    )
    assert counts == {(True, 10): 6, (False, 30): 3, (False, 10): 3, (False, 20): 3}
    assert errors(verify(Audit(dest=dest))) == []
