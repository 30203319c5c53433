import bz2
import gzip
import lzma
import os
import random
import subprocess
import sys
import zlib

import pytest
import zstandard

from seedbeam.io.errors import FormatError, StorageError, UsageError
from seedbeam.io.storage.errors import SourceChangedError, UnreadableError
from seedbeam.io.storage.listing import find_sources, list_sources, stat
from seedbeam.io.storage.locations import join, normalise
from seedbeam.io.storage.reading import is_compressed, open_source
from seedbeam.io.storage.writing import check_writable, flush, remove, write_bytes

CONTENT = random.Random(2).randbytes(150_000) + bytes(150_000)
compressors = pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]
)


def saved(tmp_path, data):
    (tmp_path / "source").write_bytes(data)
    return stat(normalise(tmp_path / "source"))


def read_into(content, entry, **options):
    view = memoryview(bytearray(70_001))
    with open_source(entry, **options) as reader:
        while count := reader.readinto(view):
            content += view[:count]
    return content


@compressors
def test_all_members_are_decompressed(tmp_path, compress):
    entry = saved(tmp_path, compress(CONTENT) + compress(b"") + compress(b"end") + bytes(512))
    assert is_compressed(entry)
    assert read_into(bytearray(), entry) == CONTENT + b"end"


@compressors
@pytest.mark.parametrize("cause", ["cut short", "corrupt"])
def test_what_precedes_damage_is_delivered(tmp_path, compress, cause):
    tail = compress(CONTENT)[:9] if cause == "cut short" else b"not a member of any kind"
    content = bytearray()
    with pytest.raises(FormatError, match=rf"source: .*{cause}.* after {len(CONTENT)} bytes"):
        read_into(content, saved(tmp_path, compress(CONTENT) + tail))
    assert content == CONTENT


def test_gzip_is_read_right_up_to_the_damage(tmp_path):
    deflater = zlib.compressobj(wbits=31)
    data = deflater.compress(CONTENT) + deflater.flush(zlib.Z_FULL_FLUSH) + b"\xff" * 9
    content = bytearray()
    with pytest.raises(FormatError, match=f"corrupt at byte {len(data) - 8}"):
        read_into(content, saved(tmp_path, data))
    assert content == CONTENT


def test_damage_is_raised_even_if_a_short_read_is_taken_for_the_end(tmp_path):
    entry = saved(tmp_path, gzip.compress(CONTENT)[:-4])
    with pytest.raises(FormatError, match="cut short"), open_source(entry) as reader:
        reader.readinto(memoryview(bytearray(1 << 20)))


def test_expansion_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.io.storage.decompression.UNCHECKED_BYTES", 1000)
    with pytest.raises(FormatError, match="expands more than 10,000 times"):
        read_into(bytearray(), saved(tmp_path, bz2.compress(bytes(4 << 20))))


def test_an_append_is_tolerated_only_when_expected(tmp_path):
    entry = saved(tmp_path, b"listed")
    saved(tmp_path, b"listed and more")
    assert read_into(bytearray(), entry, growing=True) == b"listed"
    with pytest.raises(SourceChangedError):
        read_into(bytearray(), entry)


def test_loops_pipes_and_second_paths_are_left_out_and_dead_links_are_told(tmp_path):
    (tmp_path / "z").mkdir()
    (tmp_path / "z/caf\udce9").touch()
    (tmp_path / "z/loop").symlink_to("..")
    (tmp_path / "alias").symlink_to("z")
    (tmp_path / "dead").symlink_to("nowhere")
    os.mkfifo(tmp_path / "pipe")
    told = []
    found = find_sources([str(tmp_path)], on_unreadable=lambda url, _: told.append(url.path))
    entries = [file for _, file, _ in found]
    assert [entry.name for entry in entries] == ["z/caf%E9"]
    assert told == [f"{tmp_path}/dead"]
    with pytest.raises(UnreadableError, match="link to nothing"):
        list_sources([str(tmp_path)])


@pytest.mark.parametrize(("data", "cause"), [(b"\n", "names no source"), (b"/caf\xe9", "as UTF-8")])
def test_an_unusable_list_is_refused_with_the_cause(tmp_path, data, cause):
    with pytest.raises(UsageError, match=cause):
        list_sources(["@" + saved(tmp_path, data).url.path])


def test_emptied_folders_are_pruned_when_asked(tmp_path):
    root = normalise(tmp_path)
    write_bytes(join(root, "data/a/b/c"), b"x", join(root, "staging"))
    flush(root)
    remove([join(root, "data/a/b/c")], prune_below=join(root, "data"))
    assert os.listdir(tmp_path / "data") == []


def test_a_destination_below_a_file_is_refused(tmp_path):
    with pytest.raises(StorageError, match="Not a directory"):
        check_writable(join(saved(tmp_path, b"").url, "dest"))


def test_local_work_imports_no_remote_library(tmp_path):
    script = (
        "import sys; from seedbeam.io.storage import lock, listing, locations, writing;"
        "root = locations.normalise(sys.argv[1]);"
        "writing.write_bytes(locations.join(root, 'a'), b'a', root);"
        "print(len(listing.list_sources(sys.argv[1:])), 'fsspec' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path]) == b"1 False\n"
