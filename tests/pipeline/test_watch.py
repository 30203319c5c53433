"""Following sources that grow."""

import json
import os
import random
import signal
import subprocess
from types import SimpleNamespace

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.archive import watch
from seedbeam.io.archive.sink import Sink
from seedbeam.io.sources.growing import without_unfinished_record
from seedbeam.io.storage.listing import stat
from seedbeam.io.storage.locations import normalise
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.runners import Runner
from support.archives import SEEDBEAM, convert, migrate, rows, write_files
from support.jobs import wait_for
from support.records import STEIM1, TEXT, patched, record, series
from support.states import TRIALS, objects, state, store, table

DAY = b"".join(series(6))


@pytest.fixture
def follow(monkeypatch):
    """Run a watch. A generator runs one step in each pause, and may yield seconds to let pass."""

    def run(job, source, dest, steps, **options):
        clock = SimpleNamespace(passed=0)

        def pause(_):
            if (seconds := next(steps, "end")) == "end":
                raise KeyboardInterrupt
            clock.passed += seconds or 0

        times = SimpleNamespace(sleep=pause, monotonic=lambda: clock.passed, time=watch.time.time)
        monkeypatch.setattr(watch, "time", times)
        runner = Runner(workers=1)
        return job(Job(sources=[source], dest=dest, watch=True, runner=runner, **options))

    return run


def seen(dest):
    """The samples of each extent, and the codes of the problems."""
    found = objects(dest)
    counts = [row["sample_count"] for row in table(found, "extents")]
    return counts, [row["code"] for row in table(found, "problems")]


@pytest.mark.parametrize("job", [jobs.migrate, jobs.index])
def test_a_day_file_is_followed_as_it_grows(job, follow, tmp_path):
    source, dest = write_files(tmp_path / "in", {"day": DAY[:100]}), tmp_path / "out"

    def steps():
        assert seen(dest) == ([], [])
        for size in (700, 1030, 2048, len(DAY)):
            write_files(source, {"day": DAY[:size]})
            yield
            assert seen(dest) == ([size // 512 * 50], [])

    summary = follow(job, source, dest, steps())
    assert (summary.files_converted, summary.samples, summary.exit_status) == (1, 300, 0)
    job(Job(sources=[source], dest=tmp_path / "once"))
    assert state(dest) == state(tmp_path / "once")
    assert not (dest / "history").exists()


def test_a_prefix_is_followed_from_before_its_first_object(follow, s3):
    def steps():
        for size in (700, len(DAY)):
            store().pipe_file(f"{s3}/in/day", DAY[:size])
            yield
            assert seen(f"{s3}/out") == ([size // 512 * 50], [])

    assert follow(jobs.migrate, f"{s3}/in", f"{s3}/out", steps()).files_converted == 1


def test_a_record_that_is_never_finished_is_damage(follow, tmp_path):
    source, dest = write_files(tmp_path / "in", {"day": DAY[:700]}), tmp_path / "out"

    def steps():
        yield watch.QUIET_SECONDS - 1
        assert seen(dest) == ([50], [])
        yield 1
        assert seen(dest) == ([50], ["truncated_record"])

    assert follow(jobs.migrate, source, dest, steps()).exit_status == 1


def test_an_old_file_or_a_plain_run_has_no_unfinished_records(follow, tmp_path):
    source = write_files(tmp_path / "in", {"old": DAY[:700], "today": DAY[:700]})
    os.utime(source / "old", (0, 0))
    stopped = follow(jobs.migrate, source, tmp_path / "out", iter(()))
    assert (stopped.files_partial, stopped.files_pending) == (1, 1)
    summary = migrate(source, tmp_path / "out")
    assert (summary.files_partial, summary.files_unchanged) == (1, 1)


@pytest.mark.parametrize("prune", [False, True])
def test_a_source_that_is_away_for_a_while_is_waited_for(follow, tmp_path, prune):
    source, dest = write_files(tmp_path / "in", {"day": DAY[:1024]}), tmp_path / "out"

    def steps():
        source.rename(tmp_path / "away")
        yield
        source.mkdir()  # A mount point without its disk.
        yield
        assert seen(dest) == ([100], [])
        write_files(tmp_path / "away", {"day": DAY}).replace(source)
        yield
        assert seen(dest) == ([300], [])

    summary = follow(jobs.migrate, source, dest, steps(), prune=prune)
    assert (summary.exit_status, summary.files_vanished) == (0, 0)


@pytest.mark.parametrize("version", [2, 3])
def test_a_file_cut_anywhere_ends_at_its_last_whole_record(version, tmp_path):
    record = series(1)[0] if version == 2 else convert(tmp_path, series(1)[0]).data
    for count in (1, 2000):
        (path := tmp_path / "day").write_bytes(record * (count + 1))
        for extra in reversed(range(0, len(record), 1 if count == 1 else 37)):
            os.truncate(path, count * len(record) + extra)
            assert without_unfinished_record(stat(normalise(path))).size == count * len(record), (
                extra
            )


def test_sigterm_ends_a_watch_with_its_summary(tmp_path):
    source, dest = write_files(tmp_path / "in", {"early": DAY}), tmp_path / "out"
    command = [SEEDBEAM, "migrate", source, dest, "--watch", "--interval=0.1", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert "1 file: 1 converted." in process.stderr.readline()
            write_files(tmp_path, {"late": DAY}).joinpath("late").rename(source / "late")
            wait_for(lambda: len(rows(dest, "files")) == 2)
        finally:
            process.send_signal(signal.SIGTERM)
        output, log = process.communicate()
    assert (process.returncode, json.loads(output)["files_converted"]) == (0, 2)
    assert "Traceback" not in log
    assert list(objects(dest / ".seedbeam")) == ["claim"]


def test_the_report_follows_each_round(follow, tmp_path):
    source, dest = write_files(tmp_path / "in", {"one": DAY}), tmp_path / "out"

    def steps():
        assert "The one file was converted" in (dest / "report.html").read_text()
        write_files(source, {"two": DAY})
        yield
        assert "All 2 files were converted" in (dest / "report.html").read_text()

    assert follow(jobs.migrate, source, dest, steps()).report == str(dest / "report.html")


@pytest.fixture
def decoded(monkeypatch):
    """The bytes of source that each batch has had."""
    sizes, add = [], Sink._account_for
    monkeypatch.setattr(
        Sink,
        "_account_for",
        lambda sink, b: sizes.append(len(b.chunk.spans.buffer)) or add(sink, b),
    )
    return sizes


@pytest.mark.parametrize("job", [jobs.migrate, jobs.index])
def test_a_file_that_grows_costs_its_new_records(job, follow, decoded, tmp_path):
    source, dest = write_files(tmp_path / "in", {"day": DAY[:1024]}), tmp_path / "out"
    rewritten = patched(DAY, 100, b"\1") + DAY[:512]

    def steps():
        for content in (DAY[:1700], DAY, rewritten):
            write_files(source, {"day": content})
            yield

    follow(job, source, dest, steps())
    assert decoded == [1024, 512, 1536, len(rewritten)]
    job(Job(sources=[source], dest=tmp_path / "once"))
    assert state(dest) == state(tmp_path / "once")


GROWTHS = [
    *series(3, encoding=STEIM1),
    *series(2, first=150, codes="XX.OTHER..BHZ"),
    record(bare=True),
    record(range(900), length=4096),
    record(b"a log line", encoding=TEXT),
    b"000001V 0100026 2.409~~~~~".ljust(512),
    bytes(512),
    b"garbage!" * 16,
]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, TRIALS or 6))]
)
def test_whatever_is_appended_the_result_is_that_of_one_reading(seed, follow, tmp_path):
    chosen = random.Random(seed).choices(GROWTHS, [6] * 5 + [2] * 6, k=6)
    source, dest = write_files(tmp_path / "in", {"day": DAY}), tmp_path / "out"

    def steps():
        for count in range(1, len(chosen) + 1):
            write_files(
                source, {"day": b"".join([DAY, *chosen[:count], GROWTHS[0] * (count == 6)])}
            )
            yield

    follow(jobs.migrate, source, dest, steps())
    migrate(source, tmp_path / "once")
    assert state(dest) == state(tmp_path / "once")


def test_an_archives_file_that_has_changed_is_not_gone_on_with(follow, tmp_path):
    source, dest = write_files(tmp_path / "in", {"day": DAY[:1024]}), tmp_path / "out"

    def steps():
        data = dest / "data/day.mseed3"
        data.write_bytes(patched(data.read_bytes(), 100, b"rot"))
        write_files(source, {"day": DAY})
        yield

    follow(jobs.migrate, source, dest, steps())
    assert jobs.verify(dest, sources=True).ok
