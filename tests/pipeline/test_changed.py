"""`--changed`: jobs that are told which files to look at."""

import io
import itertools
import json
import os
import signal
import subprocess
from dataclasses import replace

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.errors import UsageError
from seedbeam.io.storage.lines import LineFeed
from seedbeam.io.storage.local import Walk
from seedbeam.pipeline import Job, Runner
from seedbeam.pipeline.progress import Progress
from support.archives import SEEDBEAM, migrate, rows, write_files
from support.jobs import wait_for
from support.records import day
from support.states import objects, state, store, table


@pytest.fixture
def source(tmp_path):
    return write_files(tmp_path / "in", {"a": day(1), "sub/b c+d": day(2), "sub/e.tmp": day(3)})


def announce(source, dest, *lines, job=jobs.migrate, **options):
    (file := dest.parent / "lines").write_text("".join(f"{line}\n" for line in lines))
    return job(Job(sources=[source], dest=dest, changed=file, runner=Runner(workers=1), **options))


def names(dest):
    return sorted(row["name"] for row in table(objects(dest), "files"))


def found(summary):
    return {each.code: each.count for each in summary.findings}


@pytest.mark.parametrize("job", [jobs.migrate, jobs.index])
def test_it_leaves_what_a_listing_would_and_lists_nothing(job, source, tmp_path, monkeypatch):
    job(Job(sources=[source], dest=tmp_path / "listed", exclude="*.tmp"))
    entered, children = [], Walk._children
    monkeypatch.setattr(Walk, "_children", lambda *a: entered.append(a[1]) or children(*a))
    lines = [
        source / "a",
        "sub/b c+d",
        f"file://{source}/sub/../a",
        "",
        "# no",
        source / "sub/e.tmp",
    ]
    summary = announce(source, tmp_path / "out", *lines, job=job, exclude="*.tmp")
    assert (summary.files_converted, summary.findings) == (2, [])
    assert [path for path in entered if path.startswith(str(source))] == []
    assert state(tmp_path / "out") == state(tmp_path / "listed")


def test_every_path_to_a_file_is_one_source(source, tmp_path, monkeypatch):
    (tmp_path / "alias").symlink_to(source)
    (source / "latest").symlink_to("a")
    monkeypatch.chdir(source / "sub")
    announce(
        tmp_path / "alias", tmp_path / "out", source / "a", "../latest", "./e.tmp", "'b c+d'\r"
    )
    assert migrate(tmp_path / "alias", tmp_path / "out").files_unchanged == 3


def test_a_glob_names_below_its_last_fixed_folder(source, tmp_path):
    summary = announce(f"{source}/s*/b*", tmp_path / "out", source / "sub/b c+d", source / "a")
    assert (names(tmp_path / "out"), found(summary)) == (["sub/b c+d"], {"unusable_line": 1})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{in}/../outside", "is outside SOURCE"),
        ("{in}2/a", "is outside SOURCE"),
        ("s3://bucket/a", "is outside SOURCE"),
        ("{in}/sub", "is a folder"),
        ('{{"Records": [{{"s3": 1}}]}}', "is not an S3 event notification"),
        ("{{not json", "is not an S3 event notification"),
        ("s3://", "an S3 URL starts with"),
        ("x" * 2_000_000, "is longer than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_line_is_reported_and_the_rest_go_on(line, cause, source, tmp_path):
    write_files(tmp_path, {"outside": day(4), "in2/a": day(5)})
    summary = announce(
        source, tmp_path / "out", source / "a", line.format(**{"in": source}), "sub/e.tmp"
    )
    (finding,) = summary.findings
    assert (summary.files_converted, summary.exit_status, finding.code) == (2, 1, "unusable_line")
    assert finding.message.startswith("line 2: ")
    assert cause in finding.message


def test_only_a_file_that_is_named_can_vanish(source, tmp_path):
    migrate(source, dest := tmp_path / "out")
    for name in ("a", "sub/e.tmp"):
        (source / name).unlink()
    summary = announce(source, dest, source / "a", source / "never")
    assert (summary.vanished, found(summary)) == ([str(source / "a")], {"announced_and_absent": 1})
    assert announce(source, dest, source / "a", prune=True).files_pruned == 1
    assert names(dest) == ["sub/b c+d", "sub/e.tmp"]
    (source / "sub/b c+d").unlink()
    with pytest.raises(UsageError, match="not mounted"):
        announce(source, dest, source / "sub/b c+d", prune=True)


def test_old_findings_show_only_for_the_files_that_are_named(source, tmp_path):
    migrate(write_files(source, {"cut": day(6)[:700]}), dest := tmp_path / "out")
    assert announce(source, dest, "a").findings == []
    assert [(f.code, f.new) for f in announce(source, dest, "cut").findings] == [
        ("truncated_record", False)
    ]


def test_a_mistake_leaves_no_archive(source, tmp_path):
    for sources, lines in ((source, tmp_path / "absent"), (tmp_path / "absent", os.devnull)):
        with pytest.raises(UsageError, match="absent"):
            migrate(sources, tmp_path / "out", changed=lines)
    assert announce(source, tmp_path / "out", "a", dry_run=True).files_pending == 1
    assert not (tmp_path / "out").exists()


def test_notifications_in_any_envelope_name_objects_below_source(s3, tmp_path):
    bucket, _, prefix = s3.removeprefix("s3://").partition("/")
    store().pipe(
        {f"{s3}/{name}": day(n) for n, name in enumerate(["a b+c", "é", "sqs", "x+y", "not"])}
    )

    def event(key):
        return {"bucket": {"name": bucket}, "object": {"key": f"{prefix}/{key}"}}

    def records(*keys):
        return json.dumps({"Records": [{"s3": event(key)} for key in keys]})

    lines = [
        records("a+b%2Bc", "folder/"),
        json.dumps({"Type": "Notification", "Message": records("%C3%A9")}),
        json.dumps({"Messages": [{"Body": json.dumps({"Message": records("sqs")})}]}),
        json.dumps({"detail-type": "Object Created", "detail": event("x+y")}),
        json.dumps({"Service": "Amazon S3", "Event": "s3:TestEvent"}),
    ]
    summary = announce(f"{s3}?region=us-east-1", dest := tmp_path / "out", *lines)
    assert (names(dest), summary.findings) == (["a b+c", "sqs", "x+y", "é"], [])
    assert migrate(s3, dest).files_unchanged == 4


def test_a_followed_file_may_grow_by_halves_be_cut_and_be_replaced(tmp_path):
    (log := tmp_path / "log").write_text("one\ntw")
    feed = LineFeed(str(log), follow=True)

    def read():
        return [line.text for _ in range(2) for line in feed.read(0, 10)]

    assert read() == ["one"]
    with log.open("a") as file:
        file.write("o\r\nthree")
    assert read() == ["two"]
    log.rename(tmp_path / "log.1")
    log.write_text("four\nfive\n")
    assert read() == ["three", "four", "five"]
    log.write_text("six\n")
    assert (read(), feed.has_ended) == (["six"], False)
    log.write_text("seven\neight\n")
    assert read() == ["seven", "eight"]
    os.utime(log, (0, 0))  # As if it had been written anew with the same lines.
    assert wait_for(read) == ["seven", "eight"]


def test_lines_that_end_in_nul_may_hold_line_ends(source, tmp_path):
    write_files(source, {"new\nline": day(4)})
    (tmp_path / "lines").write_text(f"{source}/new\nline\0a\0")
    assert migrate(source, tmp_path / "out", changed=tmp_path / "lines").files_converted == 2


def test_nothing_behind_a_link_to_nothing_has_vanished(source, tmp_path):
    (source / "disk").symlink_to(write_files(tmp_path / "disk", {"deep/x": day(4)}))
    migrate(source, dest := tmp_path / "out")
    (tmp_path / "disk").rename(tmp_path / "away")
    summary = announce(source, dest, "disk/deep/x", prune=True)
    assert (summary.files_pruned, found(summary)) == (0, {"unreadable_source": 1})


def test_a_relative_line_is_not_guessed_among_several_sources(source, tmp_path):
    (tmp_path / "lines").write_text("a")
    sources = [source, write_files(tmp_path / "more", {"a": day(4)})]
    summary = jobs.migrate(Job(sources=sources, dest=tmp_path / "out", changed=tmp_path / "lines"))
    assert found(summary) == {"unusable_line": 1}


def watch_until_the_end(monkeypatch, sources, dest, *lines, **options):
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO("\n".join(map(str, lines)).encode()))
    )
    job = Job(sources=sources, dest=dest, changed="-", watch=True, interval=0.01, **options)
    return jobs.migrate(job)


def test_when_the_input_ends_an_unfinished_record_is_damage(tmp_path, monkeypatch):
    source = write_files(tmp_path / "in", {"cut": day(1)[:700], "stub": day(2)[:100]})
    summary = watch_until_the_end(monkeypatch, source, tmp_path / "out", "cut", "stub")
    batch = migrate(source, tmp_path / "batch")
    assert replace(summary, dest="", report="", seconds=0) == replace(
        batch, dest="", report="", seconds=0
    )


def test_a_source_that_is_away_costs_a_watch_no_other_line(source, tmp_path, monkeypatch):
    migrate(away := write_files(tmp_path / "away", {"x": day(4)}), dest := tmp_path / "out")
    (away / "x").unlink()
    summary = watch_until_the_end(
        monkeypatch, [source, away], dest, away / "x", source / "a", prune=True
    )
    assert (names(dest), summary.exit_status) == (["a", "x"], 1)


def test_a_named_pipe_outlives_its_writers(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    feed = LineFeed(str(pipe), follow=True)
    for text in ("one", "two"):
        pipe.write_text(f"{text}\n")
        assert [line.text for line in feed.read(5, 10)] == [text]


@pytest.mark.slow
@pytest.mark.parametrize("end", ["the input ends", "SIGTERM"])
def test_a_watch_follows_its_input_and_loses_no_line(end, source, tmp_path):
    interval = "--interval=0.1" if end == "the input ends" else "--interval=600"
    command = [SEEDBEAM, "migrate", source, dest := tmp_path / "out", "--changed=-", "--watch"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*command, interval, "--json"], text=True, **pipes) as process:
        print(source / "a", file=process.stdin, flush=True)
        assert "1 file: 1 converted." in process.stderr.readline()
        wait_for(lambda: len(rows(dest, "files")) == 1)
        print("/etc/absent\nsub/e.tmp\na", file=process.stdin, flush=True)
        if end == "SIGTERM":
            process.send_signal(signal.SIGTERM)
            process.wait(60)
        output, log = process.communicate(timeout=60)
    summary = json.loads(output)
    assert (process.returncode, summary["files_converted"], summary["files_unchanged"]) == (1, 2, 0)
    assert "line 2: /etc/absent is outside SOURCE" in log


def test_a_watch_that_is_interrupted_in_a_pass_finishes_its_lines(source, tmp_path, monkeypatch):
    calls = itertools.count()

    class Interrupting(Progress):
        def advance(self, size):
            if next(calls) == 0:
                raise KeyboardInterrupt

    options = {"progress": Interrupting(), "runner": Runner(workers=1)}
    summary = watch_until_the_end(
        monkeypatch, source, tmp_path / "out", "a", "sub/e.tmp", **options
    )
    assert (summary.files_converted, names(tmp_path / "out")) == (2, ["a", "sub/e.tmp"])
