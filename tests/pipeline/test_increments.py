"""Running the same command again."""

import errno
import os
import shutil

import duckdb
import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import FormatError, UsageError
from seedbeam.io.index import commit
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.reconcile.opening import writing
from seedbeam.io.storage import streams
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.jobs.migrate import Migration
from seedbeam.pipeline.runners import Runner
from support.archives import contents, migrate, rows, seedbeam, write_files
from support.judge import signals
from support.records import day
from support.states import assert_consistent, state


def index(source, dest, **options):
    return jobs.index(Job(sources=[source], dest=dest, runner=Runner(workers=1), **options))


def statuses(dest):
    return {row["source"].rpartition("/")[2]: row["status"] for row in rows(dest, "files")}


def deny(monkeypatch, function, path):
    """Permissions do not bind root, so the system call itself refuses."""
    allowed = getattr(os, function)

    def refusing(target, *arguments, **options):
        if target == str(path):
            raise PermissionError(errno.EACCES, "Permission denied")
        return allowed(target, *arguments, **options)

    monkeypatch.setattr(os, function, refusing)


@pytest.fixture
def source(tmp_path):
    files = {"a": day(1), "sub/b": day(2), "sub/c": day(3)[:700], "notes": b"Hello.\n"}
    return write_files(tmp_path / "in", files)


@pytest.fixture
def dest(source, tmp_path):
    migrate(source, tmp_path / "out")
    return tmp_path / "out"


def test_a_rerun_opens_no_source_and_changes_nothing(source, dest, monkeypatch):
    before = contents(dest)
    monkeypatch.delattr(streams, "_LocalReader")
    summary = migrate(source, dest)
    assert (summary.files_converted, summary.files_unchanged, summary.exit_status) == (0, 4, 1)
    assert state(dest).keys() >= {"data/a.mseed3", "extents"}
    assert contents(dest) == before


@pytest.mark.parametrize("job", [migrate, index])
def test_increments_end_as_one_run_would(job, source, tmp_path):
    job(source, tmp_path / "grown")
    write_files(source, {"a": day(7), "sub/c": day(3), "notes": day(8), "new": day(9)})
    (source / "sub/b").unlink()
    summary = job(source, tmp_path / "grown", prune=True)
    assert (summary.files_converted, summary.files_pruned, summary.exit_status) == (4, 1, 0)
    job(source, tmp_path / "fresh")
    assert state(tmp_path / "grown") == state(tmp_path / "fresh")


@pytest.mark.parametrize("form", ["{}", "{}/sub/*", "{}/**/b*", "@{}/../list"])
def test_a_vanished_source_is_reported_and_goes_only_with_prune(form, source, tmp_path):
    write_files(tmp_path, {"list": f"{source}/sub\n".encode(), "in/sub/b2": day(5)})
    named, dest = form.format(source), tmp_path / "out"
    migrate(named, dest)
    before = state(dest)
    (source / "sub/b").unlink()
    assert migrate(named, dest).vanished == [f"{source}/sub/b"]
    assert state(dest) == before
    assert migrate(named, dest, prune=True).files_pruned == 1
    assert "b" not in statuses(dest)
    assert not list(dest.glob("data/**/b.mseed3"))
    assert_consistent(dest)


def test_what_other_sources_gave_has_not_vanished(source, dest, tmp_path):
    sibling = write_files(tmp_path / "i", {"z": day(6)})
    for other in (source / "sub", sibling, f"{source}/a*"):
        assert migrate(other, dest, prune=True).files_vanished == 0


def test_prune_refuses_a_source_that_is_not_mounted(source, dest, tmp_path):
    shutil.rmtree(source)
    source.mkdir()
    other = write_files(tmp_path / "other", {"z": day(6)})
    with pytest.raises(UsageError, match="in is empty"):
        jobs.migrate(Job(sources=[other, source], dest=dest, prune=True))
    assert len(statuses(dest)) == 4


def test_an_unreadable_folder_is_reported_and_has_not_vanished(source, dest, monkeypatch):
    before = state(dest)
    with monkeypatch.context() as patch:
        deny(patch, "scandir", source / "sub")
        write_files(source, {"new": day(4)})
        summary = migrate(source, dest, prune=True)
    assert (summary.files_converted, summary.files_failed, summary.files_vanished) == (1, 1, 0)
    assert [(each.code, each.source) for each in summary.findings] == [
        ("unreadable_source", f"{source}/sub")
    ]
    (source / "new").unlink()
    assert migrate(source, dest, prune=True).files_unchanged == 4
    assert state(dest) == before


def test_an_unreadable_source_folder_cannot_start(source, tmp_path, monkeypatch):
    deny(monkeypatch, "scandir", source)
    with pytest.raises(Exception, match="in: Permission denied"):
        migrate(source, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_link_whose_disk_is_away_keeps_its_rows(tmp_path):
    write_files(tmp_path, {"disk/x": day(1), "in/y": day(2)})
    (tmp_path / "in/x").symlink_to(tmp_path / "disk/x")
    migrate(tmp_path / "in", dest := tmp_path / "out")
    (tmp_path / "disk").rename(tmp_path / "away")
    assert migrate(tmp_path / "in", dest, prune=True).exit_status == 1
    assert len(rows(dest, "extents")) == 2
    assert_consistent(dest)


def test_a_failed_source_keeps_its_last_output_and_is_tried_again(source, dest, monkeypatch):
    before = state(dest)
    with monkeypatch.context() as patch:
        deny(patch, "open", source / "a")
        summary = migrate(source, dest, full=True)
    assert (summary.files_failed, summary.samples, statuses(dest)["a"]) == (1, 250, "converted")
    assert [row["attempt_status"] for row in rows(dest, "files")] == ["failed", None, None, None]
    assert signals((dest / "data/a.mseed3").read_bytes()) == signals(day(1))
    assert migrate(source, dest).files_converted == 1
    assert state(dest) == before


@pytest.mark.parametrize("split_size", [None, 1000])
def test_a_source_that_changes_while_read_is_not_done(split_size, tmp_path, monkeypatch):
    source, dest = write_files(tmp_path / "in", {"a": day(1)}), tmp_path / "out"
    read = os.preadv

    def read_and_change(*arguments):
        os.utime(source / "a", ns=(0, (source / "a").stat().st_mtime_ns + 1))
        return read(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "preadv", read_and_change)
        assert migrate(source, dest, split_size=split_size).findings[0].code == "source_changed"
    assert (statuses(dest), rows(dest, "extents")) == ({"a": "failed"}, [])
    assert not list(dest.rglob("*.mseed3"))
    assert migrate(source, dest).files_converted == 1


def test_a_file_that_grows_before_its_turn_is_taken_as_it_then_is(source, tmp_path):
    class GrowingMeanwhile(Migration):
        def chain(self, *arguments, **options):
            write_files(source, {"a": day(1, 6)})
            return super().chain(*arguments, **options)

    job = Job(sources=[source], dest=(dest := tmp_path / "out"))
    assert GrowingMeanwhile(job, job.settings.for_command()).run().files_failed == 0
    assert signals((dest / "data/a.mseed3").read_bytes()) == signals(day(1, 6))
    assert migrate(source, dest).files_unchanged == 4


@pytest.mark.parametrize(
    ("job", "settings", "difference"),
    [
        (migrate, Settings(headers="compact"), "--headers full, not --headers compact"),
        (migrate, Settings(time_tolerance=2), "written without --time-tolerance 2"),
        (index, Settings(), "`seedbeam migrate`, not `seedbeam index`"),
    ],
)
def test_conflicting_settings_are_refused_by_name(job, settings, difference, source, dest):
    before = contents(dest)
    with pytest.raises(UsageError, match=difference):
        job(source, dest, settings=settings)
    assert contents(dest) == before


def test_a_second_job_is_refused_while_the_first_runs(source, tmp_path, s3):
    for dest in (str(tmp_path / "out"), s3):
        with (
            writing(ArchivePaths.of(dest), Settings().for_command()),
            pytest.raises(UsageError, match="another job"),
        ):
            migrate(source, dest)
        assert migrate(source, dest).files_converted == 2


def test_a_source_that_turns_to_zeros_does_not_leave_in_silence(source, dest):
    write_files(source, {"a": bytes(len(day(1)) + 1), "notes": b"Hello again.\n"})
    summary = migrate(source, dest, prune=True)
    assert (summary.files_skipped, summary.emptied) == (2, [f"{source}/a"])
    assert any("no longer in the archive" in line for line in summary.lines())


def test_index_points_into_miniseed_2_and_3_where_they_lie(source, dest, tmp_path):
    shutil.copy(dest / "data/a.mseed3", source / "three")
    before = contents(source)
    index(source, tmp_path / "index")
    assert contents(source) == before
    assert not {"data", "quarantine"} & set(os.listdir(tmp_path / "index"))
    extents = {row["path"]: row for row in rows(tmp_path / "index", "extents")}
    for name in ("a", "three"):
        row = extents[f"file://{source}/{name}"]
        assert signals(before[name][row["byte_offset"] :][: row["byte_length"]]) == signals(day(1))

    index(source, tmp_path / "quick", settings=Settings(headers_only=True))
    undecoded = dict.fromkeys(("min", "max", "mean", "rms"))
    assert rows(tmp_path / "quick", "extents") == [row | undecoded for row in extents.values()]


@pytest.mark.parametrize("table", ["extents", "files", "problems"])
def test_full_rebuilds_a_damaged_table(table, source, tmp_path):
    index(source, dest := tmp_path / "index")
    before = state(dest)
    (dest / f"index/{table}/part-00000.parquet").write_bytes(b"PAR1 torn")
    write_files(source, {"new": day(4)})
    with pytest.raises(FormatError, match="is damaged"):
        index(source, dest)
    (source / "new").unlink()
    assert index(source, dest, full=True, prune=True).files_unchanged == 0
    assert state(dest) == before


def test_many_commits_leave_few_files_and_each_row_once(tmp_path, monkeypatch):
    monkeypatch.setattr(commit, "PART_SOURCES", 3)
    for number in range(7):
        write_files(tmp_path / "in", {f"{6 - number}": day(number), "6": day(0, number + 1)})
        migrate(tmp_path / "in", dest := tmp_path / "out")
    assert len(list((dest / "index/extents").iterdir())) == 3
    query = f"select count(*), count(distinct source) from '{dest}/index/extents/**/*.parquet'"
    assert duckdb.sql(query).fetchall() == [(7, 7)]
    assert_consistent(dest)


ODD_NAMES = [
    b"caf\xe9",
    b"caf%E9",
    "é 地震/ü".encode(),
    b"new\nline",
    b"-x [1]*?'\"\\",
    b"n" * 255,
    b"\xff" * 200 + b"/deep",
]


@pytest.mark.slow
@pytest.mark.parametrize("utf8_mode", ["1", "0"])
def test_any_file_name_will_do_in_the_c_locale(utf8_mode, tmp_path):
    files = {os.fsdecode(name): day(number) for number, name in enumerate(ODD_NAMES)}
    source, dest = write_files(tmp_path / "in", files), tmp_path / "out"
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": utf8_mode}
    write_files(source, {"é notes": b"Hello."})
    result = seedbeam("migrate", source, dest, "--split-size=1500", env=environment)
    assert (result.returncode, result.stderr) == (1, "")
    assert "6 converted, 1 failed" in result.stdout
    assert "spelled as another file's" in result.stdout
    assert_consistent(dest)
    os.unlink(os.fsencode(source) + b"/caf\xe9")
    summary = migrate(source, dest)
    assert (summary.files_unchanged, summary.files_vanished, summary.exit_status) == (7, 0, 0)
