"""However a source is split or packed, the archive is the same."""

import bz2
import gzip
import struct

import pytest
import zstandard
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from seedbeam.io.kernels import _native
from seedbeam.io.sources import reading
from support.archives import convert
from support.files import corpus_files
from support.judge import signals
from support.records import STEIM1, TEXT, record, series

RECORDS = series(40, encoding=STEIM1)
PARTS = [
    *RECORDS[:4],
    RECORDS[5][:300],
    record(range(900), length=4096),
    record(b"x" * 64 + RECORDS[6] * 3, encoding=TEXT, length=2048),
    record(bare=True),
    b"000001V 0100026 2.409~~~~~".ljust(512),
    b"000002S 0500010AB~".ljust(512),
    b"000003".ljust(256),
    bytes(700),
    b"garbage!" * 90,
]
BYTE_COUNTS = ("converted", "metadata", "blank", "quarantined", "skipped")


@pytest.mark.slow
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(PARTS), min_size=2, max_size=14), st.integers(200, 3000))
def test_any_split_gives_the_same_even_when_a_piece_guesses_wrong(
    tmp_path, monkeypatch, parts, split_size
):
    monkeypatch.setattr(reading, "RUN_UP", 300)
    content = b"".join(parts)
    whole = convert(tmp_path, content)
    assert convert(tmp_path, content, split_size=split_size) == whole
    assert whole.file["content_size"] == len(content)
    assert whole.file["bytes_quarantined"] == len(whole.quarantine)
    assert list((tmp_path / "archive/.seedbeam/staging").iterdir()) == []


@pytest.mark.parametrize("path", corpus_files("days/*", "volumes/*", "waveforms/*", "legacy/*"))
@pytest.mark.slow
def test_real_files_give_the_same_for_any_split_and_any_kernels(tmp_path, path):
    content = path.read_bytes()
    whole = convert(tmp_path, content)
    assert convert(tmp_path, content, split_size=len(content) // 7 + 1) == whole
    usual = _native.active_path()
    try:
        for name in _native.available_paths():
            _native.use_path(name)
            assert convert(tmp_path, content) == whole
    finally:
        _native.use_path(usual)


def test_each_quarantined_range_can_be_found_again(tmp_path):
    content = b"one" + RECORDS[0] + RECORDS[1][:99] + RECORDS[2] + b"three"
    result = convert(tmp_path, content)
    for row, damage in zip(result.problems, [b"one", RECORDS[1][:99], b"three"], strict=True):
        assert content[row["byte_offset"] :][: row["byte_length"]] == damage
        assert result.quarantine[row["quarantine_offset"] :][: row["byte_length"]] == damage
    assert [result.file[f"bytes_{name}"] for name in BYTE_COUNTS] == [1024, 0, 0, 107, 0]


def test_checksums_are_of_the_whole_content(tmp_path):
    result = convert(tmp_path, b"123456789")
    assert result.file["source_checksum"] == "crc32c:e3069283"  # RFC 3720's check value
    result = convert(tmp_path, b"".join(RECORDS), split_size=3000)
    assert result.file["output_checksum"] == f"crc32c:{_native.crc32c(result.data):08x}"


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, zstandard.compress])
def test_compressed_sources_are_read_as_they_are(tmp_path, compress):
    content = b"".join(RECORDS)
    result = convert(tmp_path, compress(content), split_size=1000)
    assert (signals(result.data), result.file["content_size"]) == (signals(content), len(content))


def test_a_cut_compressed_source_gives_what_it_can_and_is_kept_whole(tmp_path):
    cut = gzip.compress(b"".join(RECORDS))[:-2000]
    result = convert(tmp_path, cut)
    assert 20 < len(signals(result.data)) < 40
    assert (result.file["status"], result.codes[-1]) == ("partial", "damaged_compression")
    assert result.quarantine[result.problems[-1]["quarantine_offset"] :] == cut


def test_blockettes_too_long_for_miniseed_3_cost_only_their_record(tmp_path):
    opaque = (2000, struct.pack(">HH", 60_000, 15).ljust(59_996, b"x"))
    large = record((), after=[opaque], length=65536)
    result = convert(tmp_path, RECORDS[0] + large + RECORDS[1])
    assert (result.codes, result.quarantine) == (["headers_too_long"], large)
    assert signals(result.data) == signals(RECORDS[0] + RECORDS[1])
