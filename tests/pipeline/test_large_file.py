"""A large file on a disk is pipelined: its stages run in several threads at once."""

import gzip
import os
import threading

import pytest

from seedbeam.io.archive import sink
from seedbeam.io.errors import StorageError
from seedbeam.io.miniseed import scan
from seedbeam.io.sources import splits
from seedbeam.pipeline import Settings
from support.archives import contents, migrate, write_files
from support.records import series

RECORDS = series(300)
CONTENT = b"".join(RECORDS[:200]) + b"damage" * 99 + b"".join(RECORDS[200:])


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A file that counts as large, and has many chunks."""
    monkeypatch.setattr(splits, "SMALLEST_SPLIT", 1000)
    monkeypatch.setitem(scan.Scanner.__init__.__kwdefaults__, "chunk_size", 20_000)
    return write_files(tmp_path / "in", {"large": CONTENT})


def stage_threads():
    return {each for each in threading.enumerate() if each.name.startswith("seedbeam-stage")}


@pytest.mark.parametrize(
    "options", [{}, {"reversible": True}, {"record_length": 4096}, {"layout": "sds"}], ids=str
)
def test_the_archive_is_that_of_one_worker(options, source, tmp_path, monkeypatch):
    if not options:
        (source / "large").write_bytes(gzip.compress(CONTENT, 0))
    migrate(source, tmp_path / "one", settings=Settings(**options))
    seen, add = set(), sink.Sink._write_records
    monkeypatch.setattr(
        sink.Sink, "_write_records", lambda *given: seen.update(stage_threads()) or add(*given)
    )
    migrate(source, tmp_path / "two", settings=Settings(**options), workers=2)
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    assert (len(seen) > 0, stage_threads()) == (True, set())


def test_a_failure_to_read_reaches_the_summary(source, tmp_path, monkeypatch):
    read = os.preadv

    def fail_midway(descriptor, buffers, offset):
        if offset > len(CONTENT) // 2:
            raise OSError(5, "Input/output error")
        return read(descriptor, buffers, offset)

    monkeypatch.setattr(os, "preadv", fail_midway)
    (finding,) = migrate(source, tmp_path / "out", workers=2).findings
    assert finding.code == "unreadable_source"
    assert not list((tmp_path / "out").rglob("*.mseed3"))


def test_a_failure_to_write_ends_the_threads(source, tmp_path, monkeypatch):
    def fail(*_):
        raise StorageError("the disk is full")

    monkeypatch.setattr(sink.Sink, "_write_records", fail)
    with pytest.raises(StorageError, match="the disk is full"):
        migrate(source, tmp_path / "out", workers=2)
    assert stage_threads() == set()
