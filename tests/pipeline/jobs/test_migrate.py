"""The command as an operator meets it."""

import json
import os
import subprocess
import sys

import pytest

from support.archives import contents, migrate, rows, seedbeam, write_files
from support.judge import signals
from support.records import series

ONE, TWO = b"".join(series(4)), b"".join(series(3, codes="XX.OTHER..BHZ"))


@pytest.fixture
def source(tmp_path):
    return write_files(tmp_path / "in", {"2020/one": ONE, "two.txt": TWO, "notes": b"Hello.\n"})


def test_a_folder_becomes_an_archive(source, tmp_path):
    result = seedbeam("migrate", source, tmp_path / "out", "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, result.stderr) == (0, "")
    assert (summary["files_converted"], summary["files_skipped"], summary["samples"]) == (2, 1, 350)
    assert signals((tmp_path / "out/data/2020/one.mseed3").read_bytes()) == signals(ONE)
    assert json.loads((tmp_path / "out/seedbeam.json").read_text())["format_version"] == 2


def test_damage_is_named_in_the_summary_and_exits_1_until_it_is_mended(source, tmp_path):
    write_files(source, {"bad\x1b[2J": ONE[:700]})
    for _ in range(2):
        result = seedbeam("migrate", source, tmp_path / "out")
        assert result.returncode == 1
        assert "error: truncated_record" in result.stdout
        assert f"in {source}/bad\\x1b[2J at byte 512" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing", "out"], "missing"),
        (["in", "in"], "is, or holds, the source"),
        (["in/2020", "in"], "is, or holds, the source"),
        (["in", "in/notes/out"], "notes"),
        (["in/2020", "in/notes", "--dry-run"], "is a file"),
        (["in", "out", "--time-tolerance", "-1"], "give seconds"),
    ],
)
def test_a_job_that_cannot_start_says_why_in_one_line(source, tmp_path, arguments, cause):
    before = contents(tmp_path)
    result = seedbeam("migrate", *arguments, cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert cause in result.stderr
    assert contents(tmp_path) == before


@pytest.mark.minio
def test_wrong_credentials_are_one_line_without_the_secret(source, s3):
    environment = os.environ | {"AWS_SECRET_ACCESS_KEY": "hunter2"}
    result = seedbeam("migrate", source, s3, env=environment)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "hunter2" not in result.stderr


def test_a_dest_inside_the_source_is_not_read_back(source):
    for _ in range(2):
        migrate(source, source / "archive")
    assert len(rows(source / "archive", "files")) == 3


def test_sources_with_the_same_relative_path_never_overwrite_each_other(tmp_path):
    write_files(tmp_path, {"a/x": ONE, "b/x": TWO, "b/x.mseed3/y": TWO})
    migrate(tmp_path / "a", tmp_path / "out")
    migrate(tmp_path / "b/x", tmp_path / "out")
    migrate(tmp_path / "b", tmp_path / "other")
    for dest in (tmp_path / "out", tmp_path / "other"):
        files = rows(dest, "files")
        assert len(files) == 2
        for file in files:
            with open(file["source"], "rb") as original:
                assert signals((dest / file["path"]).read_bytes()) == signals(original.read())


def test_a_dry_run_writes_nothing(source, tmp_path):
    summary = migrate(source, tmp_path / "out", dry_run=True)
    assert (summary.files_pending, summary.bytes_pending) == (3, len(ONE + TWO) + 7)
    assert not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    code = "import sys, seedbeam.pipeline.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert {"click"} == {"click", "apache_beam", "numpy", "pyarrow", "s3fs"} & set(loaded.split())


def test_inspect_shows_records_and_damage(tmp_path):
    result = seedbeam("inspect", write_files(tmp_path, {"x": ONE[:700]}) / "x")
    assert result.returncode == 1
    assert "FDSN:XX_TEST__B_H_Z  2020-03-01T00:00:00.000000000Z  50 samples" in result.stdout
    assert "512  error: truncated_record (188 bytes)" in result.stdout
