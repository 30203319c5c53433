"""When jobs write the report, and the command that writes it anew."""

import subprocess
import sys

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.report import page
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.runners import Runner
from support.archives import contents, migrate, seedbeam, write_files
from support.indexes import extent, write_index
from support.records import day
from support.states import objects, store


@pytest.fixture
def source(tmp_path):
    return write_files(tmp_path / "in", {"a": day(1), "b": day(2)})


def test_a_job_writes_the_report_again_only_if_it_is_out_of_date_or_missing(source, tmp_path):
    summary, report = migrate(source, tmp_path / "out"), tmp_path / "out/report.html"
    assert f"Report: {report}" in summary.lines()
    first, inode = report.read_text(), report.stat().st_ino
    assert "All 2 files were converted" in first
    assert migrate(source, tmp_path / "out").report == str(report)
    assert report.stat().st_ino == inode
    report.unlink()
    migrate(source, tmp_path / "out")
    assert report.read_text() == first
    (source / "b").unlink()
    migrate(source, tmp_path / "out", prune=True)
    assert "The one file was converted" in report.read_text()


def test_a_job_that_died_before_its_report_is_made_good(source, tmp_path, monkeypatch):
    migrate(source, dest := tmp_path / "out")
    write_files(source, {"c": day(3)})
    with monkeypatch.context() as patched:
        patched.setattr("seedbeam.pipeline.driver.update_report", lambda *_, **__: None)
        migrate(source, dest)
    assert migrate(source, dest).files_unchanged == 3
    assert "All 3 files" in (dest / "report.html").read_text()


def test_a_report_that_fails_costs_nothing_else(source, tmp_path, monkeypatch):
    (tmp_path / "out/report.html/in the way").mkdir(parents=True)
    summary = migrate(source, tmp_path / "out")
    assert (summary.files_converted, summary.exit_status, summary.report) == (2, 0, None)
    assert any("no report was written: cannot write" in line for line in summary.lines())

    migrate(source, dest := tmp_path / "other")
    monkeypatch.delattr(page, "read_causes")
    summary = migrate(write_files(source, {"c": day(3)}), dest)
    assert (summary.files_converted, "NameError" in summary.report_failure) == (1, True)
    assert not (dest / "report.html").exists()


def test_an_index_is_not_said_to_have_converted_anything(source, tmp_path):
    jobs.index(Job(sources=[source], dest=tmp_path / "out", runner=Runner(workers=1)))
    text = (tmp_path / "out/report.html").read_text()
    assert "All 2 files were indexed" in text
    assert "of miniSEED 3" not in text


def test_the_page_is_the_same_on_s3_and_from_the_command(source, tmp_path, s3):
    migrate(source, tmp_path / "out")
    migrate(source, s3)
    expected = (tmp_path / "out/report.html").read_bytes()
    assert objects(s3)["report.html"] == expected
    store().rm(f"{s3}/report.html")
    assert seedbeam("report", s3).stdout == f"Report: {s3}/report.html\n"
    assert objects(s3)["report.html"] == expected


def test_the_command_needs_no_beam_and_can_leave_the_archive_alone(tmp_path):
    write_index(dest := tmp_path / "archive", extents=[extent("XX.A..BHZ", 0, 10)])
    before, code = contents(dest), "from seedbeam.pipeline.cli import main; main()"
    code = f"import sys; sys.modules.update(apache_beam=None, matplotlib=None); {code}"
    command = [sys.executable, "-c", code, "report", dest, "--output", "page.html"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert "XX.A..BHZ" in (tmp_path / "page.html").read_text()
    assert contents(dest) == before


@pytest.mark.parametrize(
    ("damage", "told"),
    [
        (lambda dest: (dest / "seedbeam.json").unlink(), "is not an archive"),
        (lambda dest: (dest / "index/files/part-00000.parquet").unlink(), "has no Parquet file"),
        (lambda dest: (dest / "index/extents/part-00000.parquet").write_text("x"), "is damaged"),
    ],
)
def test_the_command_says_what_is_wrong_with_dest(damage, told, tmp_path):
    write_index(tmp_path)
    damage(tmp_path)
    result = seedbeam("report", tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert told in result.stderr
