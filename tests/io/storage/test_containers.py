"""tar and zip files give every member, and say what else is in them."""

import bz2
import gzip
import lzma
import random
from contextlib import suppress

import pytest

from seedbeam.io.errors import FormatError
from seedbeam.io.storage import decompression, members
from seedbeam.io.storage.listing import existing, stat
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.members import Container, is_container, opened
from seedbeam.io.storage.reading import open_source, read_bytes
from support.containers import PACKERS, tar, zipped
from support.limits import stated

FILES = {"a": random.Random(1).randbytes(3000), "empty": b"", "sub/" + "é" * 90: b"b" * 512}


def content(file):
    found, block = b"", memoryview(bytearray(4096))
    with open_source(file) as stream:
        while count := stream.readinto(block):
            found += block[:count]
    return found


def unpack(folder, packed):
    """The sound members by their paths, and the codes of the problems."""
    (folder / "c").write_bytes(packed)
    found = {}
    with opened(existing(normalise(folder / "c"))) as file:
        if not is_container(file):
            return None, ["no container"]
        for member in (container := Container(file)):
            with suppress(FormatError):
                found[member.name.removeprefix("c/")] = content(member)
    return found, [str(problem.code) for problem in container.problems]


@pytest.mark.parametrize("kind", PACKERS)
def test_members_come_in_turn_and_by_their_urls(tmp_path, kind):
    assert unpack(tmp_path, PACKERS[kind](FILES)) == (FILES, [])
    for name, data in reversed(FILES.items()):
        assert content(existing(normalise(f"{tmp_path}/c!/{name}"))) == data
    assert read_bytes(normalise(f"{tmp_path}/c!/a"), 10, 20) == FILES["a"][10:20]
    assert stat(normalise(f"{tmp_path}/c!/other")) is None


def test_members_may_be_compressed_and_may_be_containers(tmp_path):
    inner = gzip.compress(tar({"a.xz": lzma.compress(b"one"), "z": zipped({"b": b"two"})}))
    found = unpack(tmp_path, zipped({"in": inner, "c.bz2": bz2.compress(b"three")}))
    assert found == ({"in/a.xz": b"one", "in/z/b": b"two", "c.bz2": b"three"}, [])
    assert content(existing(normalise(f"{tmp_path}/c!/in!/z!/b"))) == b"two"


def test_a_folder_may_end_in_the_mark(tmp_path):
    (tmp_path / "x!").mkdir()
    (tmp_path / "x!/a").write_bytes(b"one")
    (tmp_path / "x").write_bytes(b"no container")
    assert content(existing(normalise(f"{tmp_path}/x!/a"))) == b"one"


def test_no_path_leads_out_and_none_is_used_twice(tmp_path):
    names = ["../../up", "/etc/x", "./a", "a", "a~2", "a!/b", "etc", "a/b"]
    found, _ = unpack(tmp_path, tar([(name, name.encode()) for name in names]))
    assert list(found) == [
        "%2E%2E/%2E%2E/up",
        "etc/x",
        "a",
        "a~2",
        "a~2~2",
        "a%21/b",
        "etc~2",
        "a~3/b",
    ]
    assert list(found.values()) == [name.encode() for name in names]


def test_a_link_is_left_out_with_a_warning(tmp_path):
    assert unpack(tmp_path, tar({"l": "/etc/passwd", "a": b"x"})) == (
        {"a": b"x"},
        ["link_in_container"],
    )


@pytest.mark.parametrize("kind", ["tar", "tar.gz", "zip", "zip bzip2"])
def test_a_cut_or_a_changed_byte_never_loses_a_member_in_silence(tmp_path, kind):
    packed = PACKERS[kind](FILES)
    for at in range(520, min(len(packed), 7000), 64):
        found, codes = unpack(tmp_path, packed[:at])
        assert found == FILES or "damaged_container" in codes or found is None
        found, codes = unpack(tmp_path, packed[:at] + bytes([packed[at] ^ 1]) + packed[at + 1 :])
        # tar has no checksum of content.
        assert codes or (len(found) == len(FILES) if kind == "tar" else found == FILES)


def test_a_damaged_tar_header_costs_no_other_member(tmp_path):
    packed = bytearray(tar({"a": b"one", "b": b"two", "c": b"three"}))
    packed[1024] ^= 1
    assert unpack(tmp_path, packed) == ({"a": b"one", "c": b"three"}, ["damaged_container"])


def test_containers_that_were_written_one_after_another_lose_nothing_in_silence(tmp_path):
    one, two = {"a": b"one"}, {"b": b"two"}
    assert unpack(tmp_path, tar(one) + tar(two)) == (one | two, ["zero_fill"])
    assert unpack(tmp_path, zipped(one) + zipped(two)) == (two, ["damaged_container"])
    for pack in (tar, zipped):
        assert unpack(tmp_path, pack(one) + b"appended") == (one, ["damaged_container"])
        assert unpack(tmp_path, pack(one) + bytes(999)) == (one, [])


def test_containers_nest_as_deep_as_is_stated(tmp_path):
    packed = b"core"
    for _ in range(stated("Containers within containers")):
        packed = tar({"x": packed})
    assert unpack(tmp_path, packed) == ({"x/x/x/x": b"core"}, [])
    assert unpack(tmp_path, tar({"x": packed})) == ({}, ["damaged_container"])


def test_members_are_limited_in_number(tmp_path, monkeypatch):
    assert stated("Members of a container") == members.MOST_MEMBERS
    monkeypatch.setattr(members, "MOST_MEMBERS", 2)
    assert unpack(tmp_path, tar({"a": b"", "b": b""}))[1] == []
    assert unpack(tmp_path, tar(FILES))[1] == ["damaged_container"]


def test_a_tar_header_is_limited_in_length(tmp_path):
    most = stated("A name or the attributes of a tar entry")
    assert unpack(tmp_path, tar({"n" * (most - 1): b""}))[1] == []
    assert unpack(tmp_path, tar({"n" * most: b""}))[1] == ["damaged_container"]


def test_all_layers_share_one_limit_of_expansion(tmp_path, monkeypatch):
    monkeypatch.setattr(decompression, "UNCHECKED_BYTES", 1 << 20)
    monkeypatch.setattr(decompression, "MAX_EXPANSION", 100)
    small = gzip.compress(bytes(200_000))
    found, codes = unpack(tmp_path, gzip.compress(tar({str(n): small for n in range(100)})))
    assert (len(found), codes) == (5, ["damaged_container"])
