"""What holds on every kind of store."""

import os
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.storage.errors import MissingError, SourceChangedError
from seedbeam.io.storage.listing import list_folder, list_sources, stat
from seedbeam.io.storage.locations import join, normalise
from seedbeam.io.storage.lock import lock
from seedbeam.io.storage.reading import open_random, open_source, read_bytes
from seedbeam.io.storage.writing import (
    ObjectWriter,
    check_writable,
    concatenate,
    remove,
    write_bytes,
)

BIG = random.Random(1).randbytes(18 << 20)


@pytest.fixture(params=["local", "s3", "memory"])
def root(request, tmp_path):
    if request.param == "s3":
        return normalise(request.getfixturevalue("s3"))
    return normalise(tmp_path if request.param == "local" else f"memory://{os.urandom(4).hex()}")


def put(root, name, data=b"x"):
    write_bytes(join(root, name), data, join(root, "staging"))
    return join(root, name)


def names(*sources, **options):
    return [
        entry.name
        for entry in list_sources([getattr(each, "text", each) for each in sources], **options)
    ]


def test_awkward_names_are_written_listed_read_and_removed(root):
    awkward = sorted(["a b", "a#b", "a%20b", "a*", "a?b", "d[1]/é", "x?anon=true"])
    for name in awkward:
        put(root, name, name.encode())
    entries = list_sources([root.text])
    assert [(e.name, read_bytes(e.url).decode()) for e in entries] == [(n, n) for n in awkward]
    assert names(join(root, "d[1]")) == ["é"]
    remove([*(entry.url for entry in entries), join(root, "absent")])
    assert list_folder(root) == []


def test_sources_are_named_below_what_was_given(root, tmp_path_factory):
    files = [put(root, name) for name in ("a/1.ms", "a/b/2.ms", "a/b/3.txt", "out/4.ms")]
    assert names(files[1], join(root, "a")) == ["2.ms", "1.ms", "b/3.txt"]
    assert names(join(root, "*/*.ms")) == ["a/1.ms", "out/4.ms"]
    assert names(join(root, "**/*.ms"), exclude=join(root, "out")) == ["a/1.ms", "a/b/2.ms"]
    listing = tmp_path_factory.mktemp("lists") / "list"
    listing.write_text(
        f'# two\r\n\r\n"{files[0].text}"\r\n {files[1].text} \r\n', encoding="utf-16"
    )
    assert names(f"@{listing}") == ["1.ms", "b/2.ms"]


@pytest.mark.parametrize(("name", "cause"), [("no", "does not exist"), ("*.no", "nothing matches")])
def test_a_source_that_is_not_there_is_refused(root, name, cause):
    put(root, "notable")
    with pytest.raises(UsageError, match=cause):
        names(join(root, name))
    assert stat(join(root, name)) is None
    with pytest.raises(MissingError):
        read_bytes(join(root, name))


def test_a_large_object_appears_only_when_committed_and_reads_past_the_hint(root):
    url = join(root, "deep/big")
    with ObjectWriter(url, join(root, "staging")) as writer:
        buffer = bytearray(3 << 20)
        for start in range(0, len(BIG), len(buffer)):
            buffer[:] = BIG[start : start + len(buffer)]
            writer.write(buffer)
        assert stat(url) is None
    for start, stop in [(0, None), (5, 1000), (len(BIG), None)]:
        buffer = bytearray(len(BIG) + 1)
        with open_source(stat(url), start, stop) as reader:
            count = reader.readinto(memoryview(buffer))
        assert buffer[:count] == BIG[start:]


def test_an_interrupted_write_leaves_nothing(root):
    def interrupted():
        with ObjectWriter(join(root, "big"), join(root, "staging")) as writer:
            writer.write(BIG[: 9 << 20])
            raise KeyboardInterrupt

    check_writable(root)
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert list_folder(root) == []


@pytest.mark.parametrize("cut", [0, 100, 5 << 20])
def test_parts_are_concatenated(root, cut):
    parts = [put(root, "1", BIG[:cut]), put(root, "2", BIG[cut : 6 << 20])]
    assert concatenate(parts, join(root, "all"), join(root, "staging")) == 6 << 20
    assert read_bytes(join(root, "all")) == BIG[: 6 << 20]


def test_a_source_that_changed_after_listing_is_not_accepted(root):
    entry = stat(put(root, "day", b"before"))
    put(root, "day", b"and after")
    with pytest.raises(SourceChangedError), open_source(entry) as reader:
        reader.readinto(memoryview(bytearray(9)))


def test_parquet_is_read_by_ranges(root):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"n": [1, 2, 3]}), sink)
    with open_random(put(root, "t.parquet", sink.getvalue())) as file:
        assert pq.ParquetFile(file).read()["n"].to_pylist() == [1, 2, 3]


def test_a_second_job_is_refused_until_the_first_ends(root, monkeypatch):
    monkeypatch.setattr("seedbeam.io.storage.lock.TERM_SECONDS", 3.0)
    with lock(root) as held:
        with pytest.raises(UsageError, match="another job"), lock(root):
            pass
        held.check()
    with lock(root) as held:
        held.check()
