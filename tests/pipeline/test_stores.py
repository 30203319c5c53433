"""Whole jobs on the stores that data centres have."""

import errno
import fcntl
import gzip
import json
import os
import time
import zipfile

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io import StorageError, UsageError, open_archive
from seedbeam.io.archive import names
from seedbeam.io.archive.locating import OVERRIDE
from seedbeam.io.storage import mounts
from seedbeam.io.storage.listing import list_folder
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.lock import lock
from seedbeam.pipeline import Audit, Job, Runner, Settings
from seedbeam.pipeline.jobs.history import list_history, recover
from support.archives import contents, migrate, rows, seedbeam, write_files
from support.containers import tar, zipped
from support.only_copy import LAYOUTS, Centre, recording, values
from support.records import day, patched
from support.responses import stationxml, worked_example
from support.s3 import BUCKET, two_stores
from support.servers import PASSWORD, RCLONE_CACHE_SECONDS, rclone_serving

ONE = Runner(workers=1)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    with two_stores(tmp_path_factory.mktemp("stores")) as both:
        yield both


def put(store, **files):
    for name, content in files.items():
        place = {"Bucket": BUCKET, "Key": f"{store.prefix}/{name}"}
        client = store.client()
        client.delete_object(**place) if content is None else client.put_object(
            **place, Body=content
        )


def samples(dest):
    return sorted(value for each in open_archive(dest).waveforms("*") for value in each.samples)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["reversible", "sds"])
def test_an_archives_life_with_settings_in_both_urls(stores, layout):
    (theirs, ours), settings = stores, LAYOUTS[layout]
    source, dest, a, b = theirs.at(layout), ours.at(layout), recording(), day(2)
    audit = Audit(dest=dest, runner=ONE)

    def run(files, **options):
        put(theirs, **{f"{layout}/{name}": content for name, content in files.items()})
        return migrate(source, dest, settings=settings, **options)

    first = run(
        {"a": a, "b.tar": tar({"b": b}), "s.xml": stationxml(worked_example(sample_rate=1.0))}
    )
    assert (first.files_converted, first.channel_epochs, run({}).files_unchanged) == (4, 1, 4)
    assert run({"a": None, "moved": a}, prune=True).files_moved == 1
    assert run({"b.tar": None}, prune=True).files_pruned == 2
    assert samples(dest) == values(a)
    recover(dest, list_history(dest)[0].id)
    assert samples(dest) == values(a, b)
    files = list_folder(normalise(ours.at(f"{layout}/data")))
    (data,) = (file for file in files if file.name == "a.mseed3" or "/TEST/" in file.name)
    ours.client().delete_object(Bucket=BUCKET, Key=data.url.path.partition(f"{BUCKET}/")[2])
    assert not jobs.verify(audit).ok
    assert jobs.verify(audit, repair=True).ok
    assert jobs.verify(audit, sources=True).sources_compared == 2
    motion = Settings(
        command="reprocess", output="native", sensitivity_only=True, select=("XX.TEST",)
    )
    for number, counts in enumerate((source, dest)):
        job = Job(sources=[counts], dest=ours.at(f"{layout}-{number}"), settings=motion, runner=ONE)
        assert (jobs.reprocess(job).samples, jobs.reprocess(job).samples) == (200, 0)
    assert len(jobs.certify(source, audit, samples_only=True).certified) == 2


@pytest.mark.slow
def test_an_index_remembers_the_settings_of_its_sources_until_they_are_overridden(
    stores, tmp_path, monkeypatch
):
    theirs, _ = stores
    put(theirs, **{"indexed/a": day(1), "indexed.zip": zipped({"b": day(2)})})
    for source in (theirs.at("indexed"), f"zip://::{theirs.at('indexed.zip')}"):
        assert jobs.index(Job(sources=[source], dest=tmp_path, runner=ONE)).files_converted == 1
    assert (jobs.verify(tmp_path).ok, samples(tmp_path)) == (True, values(day(1), day(2)))
    with pytest.raises(UsageError, match="could not be found"):
        jobs.index(Job(sources=[theirs.at("indexed").replace("=theirs", "=nobody")], dest=tmp_path))
    recorded = json.loads((tmp_path / "seedbeam.json").read_text())["source_settings"]
    assert list(recorded.values()) == ["profile=theirs&region=us-east-1"]
    monkeypatch.setenv(OVERRIDE, "profile=nobody")
    with pytest.raises(UsageError, match=f"nobody.*{OVERRIDE}"):
        samples(tmp_path)


@pytest.mark.slow
@pytest.mark.rclone
@pytest.mark.parametrize("kind", ["http", "sftp", "s3"])
def test_rclone_serves_sources(tmp_path, kind):
    files = {f"d{n % 3}/a b {n}": day(n) for n in range(30)}
    with rclone_serving(kind, write_files(tmp_path / "served", files)) as url:
        assert migrate(f"{url}/", tmp_path / "out").files_converted == 30
        write_files(tmp_path / "served", {"d0/a b 0": day(0, 5)})
        time.sleep(RCLONE_CACHE_SECONDS)
        again = migrate(f"{url}/", tmp_path / "out")
        assert (again.files_converted, again.files_unchanged, again.findings) == (1, 29, [])
    assert not any(PASSWORD.encode() in content for content in contents(tmp_path / "out").values())


@pytest.mark.slow
@pytest.mark.rclone
@pytest.mark.parametrize("kind", ["sftp", "s3"])
def test_rclone_holds_an_archive_with_a_warning(tmp_path, kind):
    source = write_files(tmp_path / "in", {"a": day(1)})
    (tmp_path / "served").mkdir()
    with rclone_serving(kind, tmp_path / "served") as url:
        for count in (1, 2):
            done = migrate(write_files(source, {"a": day(1, count)}), f"{url}/out")
            assert (done.files_converted, [each.code for each in done.findings]) == (
                1,
                ["jobs_not_kept_apart"],
            )
    assert jobs.verify(tmp_path / "served/out", sources=True).ok


@pytest.mark.slow
@pytest.mark.rclone
def test_a_wrong_password_is_one_line(tmp_path):
    with rclone_serving("sftp", write_files(tmp_path / "in", {"a": b""})) as url:
        done = seedbeam("migrate", url.replace(PASSWORD, "hush"), tmp_path / "out")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "refused the user or the password" in done.stderr
    assert "hush" not in done.stderr


def test_a_member_of_a_chained_zip_has_its_crc_for_a_version(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in (1, 2):
        write_files(
            tmp_path, {"a.zip": zipped({"day": recording(seed=number)}, zipfile.ZIP_STORED)}
        )
        os.utime("a.zip", (0, number))
        assert migrate("zip://::a.zip", tmp_path / "out").files_converted == 1
    assert rows(tmp_path / "out", "files")[0]["source"] == f"zip://day::{tmp_path}/a.zip"


@pytest.mark.parametrize(
    "url", ["zip://::{}/a", "tar://::{}/a", "zip://::{}/absent", "nosuch://{}"]
)
def test_any_failure_of_a_store_is_one_of_ours(tmp_path, url):
    write_files(tmp_path, {"a": gzip.compress(b"no container")})
    with pytest.raises((StorageError, UsageError), match=r"^cannot "):
        migrate(url.format(tmp_path), tmp_path / "out")


@pytest.mark.parametrize(
    ("mounted", "cause"),
    [
        ("lustre 10.0.0.1@tcp:/fs rw,localflock", "lustre with localflock"),
        ("nfs host:/a rw,vers=3,local_lock=all", "nfs with local_lock=all"),
        ("lustre 10.0.0.1@tcp:/fs rw,flock", None),
        ("nfs4 host:/a rw,local_lock=none", None),
    ],
)
def test_a_lock_that_ends_at_the_host_is_told(tmp_path, monkeypatch, mounted, cause):
    table = f"1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:9 / {tmp_path}/a\\040b rw - {mounted}\n"
    monkeypatch.setattr(
        mounts, "MOUNTS", write_files(tmp_path, {"mounts": table.encode()}) / "mounts"
    )
    with lock(normalise(tmp_path / "a b/dest")) as held, lock(normalise(tmp_path / "a")) as beside:
        assert cause in held.caveat if cause else held.caveat is None
        assert beside.caveat is None


def test_without_locks_a_lease_keeps_a_second_job_out(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr("seedbeam.io.storage.lock.TERM_SECONDS", 1.5)
    centre = Centre(tmp_path).put(a=day(1))
    assert centre.codes() == {"jobs_not_kept_apart"}
    with lock(normalise(centre.dest / ".seedbeam")), pytest.raises(UsageError, match="another job"):
        centre.run()


def test_names_that_differ_in_case_are_kept_apart_where_the_disk_would_not(tmp_path, monkeypatch):
    monkeypatch.setattr(names, "ignores_case", lambda _: True)
    centre = Centre(tmp_path, LAYOUTS["default"]).put(**{"D/day": day(1), "D/DAY": day(2)})
    centre.run()
    centre.put(**{"d/Day": day(3), "t": tar({"x": day(4), "X": day(5)})}).run()
    paths = [row["path"] for row in rows(centre.dest, "extents")]
    assert len({path.lower() for path in paths}) == 5
    assert {path.split("/")[1] for path in paths} == {"D", "t"}
    assert (centre.run(full=True).ok, centre.errors(sources=True)) == (True, [])
    assert sorted(row["path"] for row in rows(centre.dest, "extents")) == sorted(paths)


@pytest.mark.slow
@pytest.mark.rclone
def test_names_stand_as_they_are_over_sftp(tmp_path):
    files = {
        name: day(n) for n, name in enumerate(["day", "day#", "day#2", "day?x", "c::d", "e@f"])
    }
    with rclone_serving("sftp", write_files(tmp_path / "served", files)) as url:
        assert migrate(url, f"{url}/out", settings=LAYOUTS["reversible"]).files_converted == 6
    assert jobs.restore(tmp_path / "served/out", str(tmp_path / "back")).ok
    assert contents(tmp_path / "back") == files


def test_one_bad_member_of_a_chain_fails_alone(tmp_path):
    packed = zipped({"p@a": day(1), "q@a": day(2), "x::y": day(3)}, zipfile.ZIP_STORED)
    write_files(tmp_path, {"a.zip": patched(packed, packed.index(day(2)) + 99, b"?")})
    done = migrate(f"zip://::{tmp_path}/a.zip", tmp_path / "out")
    assert (done.files_converted, done.files_failed) == (2, 1)


TWO_DAYS = tar({"a": day(1), "b": day(2)})


def test_a_chained_tar_file_may_be_compressed(tmp_path):
    write_files(tmp_path, {"a.tgz": gzip.compress(TWO_DAYS)})
    assert migrate(f"tar://::{tmp_path}/a.tgz", tmp_path / "out").files_converted == 2


@pytest.mark.parametrize(
    "packed",
    [
        TWO_DAYS[:2600],
        gzip.compress(TWO_DAYS[:2600]),
        gzip.compress(TWO_DAYS)[:-9],
        tar([("a", day(1))] * 2),
    ],
    ids=["cut", "cut and compressed", "compressed and cut", "a name twice"],
)
def test_a_chained_tar_file_that_would_hide_a_member_is_refused(tmp_path, packed):
    write_files(tmp_path, {"a.tar": packed})
    with pytest.raises(UsageError, match="give the file itself"):
        migrate(f"tar://::{tmp_path}/a.tar", tmp_path / "out")


def test_a_chain_that_was_recorded_with_a_relative_path_is_not_doubled(tmp_path, monkeypatch):
    monkeypatch.chdir(write_files(tmp_path, {"a.zip": zipped({"a": day(1)})}))
    with monkeypatch.context() as format_1:
        format_1.setattr("seedbeam.io.storage.locations._with_absolute_end", lambda end: end)
        migrate("zip://::a.zip", tmp_path / "out")
    migrate("zip://::a.zip", tmp_path / "out")
    assert [row["source"] for row in rows(tmp_path / "out", "files")] == [
        f"zip://a::{tmp_path}/a.zip"
    ]
