"""Jobs that are cut short, and what the next run makes of that."""

import errno
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import threading
import time

import pytest

from seedbeam.io.errors import StorageError
from seedbeam.io.index.journal import list_entries
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.sources import splits as pieces
from seedbeam.io.storage import local, lock
from seedbeam.pipeline import driver
from seedbeam.pipeline.progress import Progress
from support.archives import SEEDBEAM, migrate, rows, write_files
from support.jobs import wait_for
from support.kills import migrate_until_killed, watching_storage
from support.records import day, series
from support.s3 import open_uploads
from support.states import TRIALS, assert_consistent, history, objects, state, store


@pytest.fixture
def source(tmp_path):
    return write_files(tmp_path / "in", {f"{n}": day(n) for n in range(8)})


@pytest.fixture
def undisturbed(source, tmp_path):
    migrate(source, tmp_path / "undisturbed")
    return state(tmp_path / "undisturbed")


@pytest.fixture
def one_file_items(monkeypatch):
    monkeypatch.setattr(pieces, "WORK_ITEM_COST", pieces.FILE_COST)


@pytest.fixture
def update(tmp_path):
    """An archive whose sources have since changed in every way."""
    old = {"same": day(1), "larger": day(2), "mended": day(3)[:700], "gone": day(4), "void": day(5)}
    source, dest = write_files(tmp_path / "in", old), tmp_path / "out"
    migrate(source, dest)
    write_files(source, {"larger": day(6, 9), "mended": day(3), "void": b"", "new": day(7)})
    (source / "gone").rename(tmp_path / "gone")
    return source, dest


@pytest.mark.slow
def test_readers_are_never_misled_and_a_crash_at_any_step_is_mended(update, tmp_path):
    source, dest = update
    copies, seen = [], []

    def copy():
        visible = {path: data for path, data in objects(dest).items() if not path.endswith(".part")}
        if visible not in seen:
            seen.append(visible)
            copies.append(shutil.copytree(dest, tmp_path / f"crash-{len(copies)}"))

    with watching_storage(copy):
        migrate(source, dest, prune=True)
    migrate(source, tmp_path / "fresh")
    assert state(dest) == state(tmp_path / "fresh")
    assert len(copies) > 10
    for crashed in copies:
        assert_consistent(crashed)
        migrate(source, crashed, prune=True)
        assert (state(crashed), history(crashed)) == (state(dest), history(dest))


def fill_disk_at(monkeypatch, count):
    """Writes go to /dev/full from the `count`th waveform file on."""
    opened, start = itertools.count(1), local.LocalUpload.__init__

    def begin(upload, url, staging):
        start(upload, url, staging)
        if url.path.endswith(".mseed3") and next(opened) >= count:
            upload._file.close()
            upload._file = open("/dev/full", "wb", buffering=0)  # noqa: SIM115

    monkeypatch.setattr(local.LocalUpload, "__init__", begin)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.usefixtures("one_file_items")
class TestAFullDisk:
    @pytest.fixture
    def dest(self, source, tmp_path, monkeypatch):
        with monkeypatch.context() as patch:
            patch.setattr(driver, "ROUND_FILES", 3)
            fill_disk_at(patch, 6)
            full = rf"^cannot write .*/5.mseed3: {os.strerror(errno.ENOSPC)}$"
            with pytest.raises(StorageError, match=full):
                migrate(source, tmp_path / "out")
        return tmp_path / "out"

    def test_costs_only_the_work_under_way(self, source, dest, undisturbed):
        assert len(rows(dest, "files")) == 3
        summary = migrate(source, dest)
        assert (summary.files_unchanged, summary.files_converted) == (5, 3)
        assert state(dest) == undisturbed

    def test_and_then_a_power_cut_costs_what_was_not_flushed(self, source, dest, undisturbed):
        for entry in list_entries(ArchivePaths.of(dest)):
            os.utime(entry.url.path, (0, 0))
        (dest / "data/4.mseed3").write_bytes(b"")
        assert migrate(source, dest).files_converted == 4
        assert state(dest) == undisturbed


@pytest.mark.usefixtures("one_file_items")
def test_no_thread_writes_after_its_job_has_failed(source, tmp_path):
    calls, ended, late = itertools.count(), threading.Event(), []
    main_is_told = threading.Event()

    class Failing(Progress):
        def advance(self, size):
            if next(calls) == 0:
                os.kill(os.getpid(), signal.SIGINT)
                main_is_told.wait(0.5)
            late.append(ended.is_set())

    with pytest.raises(KeyboardInterrupt):
        migrate(source, tmp_path / "out", workers=3, progress=Failing())
    ended.set()
    left = objects(tmp_path / "out")
    main_is_told.set()
    time.sleep(0.2)
    assert not any(late)
    assert objects(tmp_path / "out") == left
    assert [path for path in left if path.startswith(".seedbeam")] == [".seedbeam/claim"]


def test_a_lease_left_on_another_host_runs_out(source, s3, monkeypatch):
    monkeypatch.setattr(lock, "TERM_SECONDS", 0.3)
    store().pipe_file(f"{s3}/.seedbeam/claim", b'{"host": "elsewhere", "pid": 1, "job": "dead"}')
    assert migrate(source, s3).files_converted == 8


@pytest.mark.usefixtures("one_file_items")
def test_expired_credentials_stop_the_job_and_new_ones_go_on(source, undisturbed, s3, proxy):
    class Expiring(Progress):
        def advance(self, size):
            if sum("/journal/" in path for method, path in proxy.requests if method == "PUT") == 3:
                proxy.faults, proxy.failure_rate = ["expired"], 1

    with pytest.raises(StorageError, match=r"ExpiredToken; the credentials .* have expired$"):
        migrate(source, s3, progress=Expiring())
    proxy.failure_rate = 0
    store().rm_file(f"{s3}/.seedbeam/claim")  # Its holder, this process, has not died.
    assert migrate(source, s3).files_unchanged == 3
    assert state(s3) == undisturbed


SPLIT = {"workers": 2, "split_size": 6 << 20}


def heavy_sources(folder):
    """Small files, damage, and one whose pieces are joined by a multipart upload."""
    files = {f"{n % 5}/{n}": day(n, 8) for n in range(12)}
    large = b"".join(series(64, per_record=1000, length=4096)) * 44
    return write_files(folder, files | {"cut": day(1)[:700], "large": large})


def test_failing_a_tenth_of_the_requests_changes_nothing(tmp_path, s3, s3_server, proxy):
    store().put(str(heavy_sources(tmp_path / "in")), f"{s3}/in", recursive=True)
    migrate(f"{s3}/in", tmp_path / "calm", **SPLIT)
    proxy.failure_rate = 0.1
    migrate(f"{s3}/in", f"{s3}/out", **SPLIT)
    proxy.failure_rate = 0
    assert proxy.failures.total() > 3
    assert state(f"{s3}/out") == state(tmp_path / "calm")
    assert open_uploads(s3_server, s3) == []


def run_apart(*arguments):
    """The exit status of a job in a process of its own. Forking spares it the import of Beam."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "s3fs", "pyarrow.dataset", "seedbeam.transforms"])
    process = context.Process(target=migrate_until_killed, args=(dict(os.environ), *arguments))
    process.start()
    process.join()
    return process.exitcode


@pytest.mark.parametrize("place", ["disk", "s3"])
@pytest.mark.slow
def test_a_job_killed_at_any_moment_ends_as_an_undisturbed_one(place, tmp_path, s3, s3_server):
    source, root = heavy_sources(tmp_path / "in"), s3 if place == "s3" else tmp_path
    steps = []
    with watching_storage(lambda: steps.append(1)):
        migrate(source, f"{root}/calm", **SPLIT)
    expected = state(f"{root}/calm")
    for moment in random.Random(5).sample(range(len(steps)), TRIALS or 2):
        status = run_apart(source, dest := f"{root}/{moment}", moment, SPLIT)
        print(f"step {moment} of {len(steps)}: {status}, {len(open_uploads(s3_server, s3))} open")
        assert status == -signal.SIGKILL
        migrate(source, dest)
        assert state(dest) == expected
        assert open_uploads(s3_server, s3) == []
        shutil.rmtree(tmp_path / str(moment), ignore_errors=True)


@pytest.mark.slow
def test_ctrl_c_gets_one_line_and_leaves_nothing_behind(tmp_path, s3, proxy):
    proxy.latency = 0.05
    command = [SEEDBEAM, "migrate", heavy_sources(tmp_path / "in"), s3, "--workers=2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_for(lambda: any("/data/" in path for _, path in proxy.requests[:]))
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip() == b"seedbeam: interrupted"
    assert process.returncode == 130
    assert [path for path in objects(s3) if path.startswith(".seedbeam")] == []


def test_an_interrupt_within_a_step_is_an_interrupt(source, tmp_path):
    class Interrupting(Progress):
        def advance(self, size):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        migrate(source, tmp_path / "out", workers=1, progress=Interrupting())
