"""Records as they really come: what is found in a stream, and what is set aside."""

import io
import itertools
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seedbeam.io.kernels import _native
from seedbeam.io.miniseed.records import Fault, Kind, Note
from seedbeam.io.miniseed.scan import Mode, Scanner
from support.archives import convert
from support.judge import judge, signals
from support.records import INT16, STEIM1, TEXT, b100, b1001, patched, record, series, steim1

A, B, C = series(3, encoding=STEIM1)
NOISE = b"000007".ljust(512)
VOLUME = b"000001V 0100026 2.409~~~~~".ljust(512)


@pytest.mark.parametrize(
    ("declared", "names"),
    [(Kind, _native.KINDS), (Fault, _native.FAULTS), (Note, _native.NOTES), (Mode, _native.MODES)],
)
def test_enumerations_match_the_kernels(declared, names):
    assert [member.name for member in declared] == names.split()


@pytest.mark.parametrize(
    "filler", [NOISE, NOISE[:128], NOISE * 3, b" " * 333, b"000009".ljust(4096), bytes(1024)]
)
def test_blank_filler_is_passed_over_anywhere(tmp_path, filler):
    result = convert(tmp_path, filler + A + filler + B + filler)
    assert signals(result.data) == signals(A + B)
    assert (result.file["status"], result.file["bytes_blank"]) == ("converted", 3 * len(filler))


@pytest.mark.parametrize(
    ("sequence", "number"), [(b" " * 6, None), (bytes(6), None), (b"   12 ", 12), (b"000000", 0)]
)
def test_any_sequence_number_is_ordinary_even_after_filler(tmp_path, sequence, number):
    one = record(sequence=sequence, quality=b"Q", length=128)
    result = convert(tmp_path, one + b" " * 128 + one + bytes(128) + one)
    assert [each.extra["FDSN"].get("Sequence") for each in judge(result.data)] == [number] * 3
    assert result.quarantine == b""


def test_a_volume_with_mixed_record_lengths_keeps_its_headers(tmp_path):
    station, span = b"000002S 0500010AB~".ljust(512), b"000003T 0700010P~~".ljust(512)
    large = record(length=4096)
    result = convert(tmp_path, VOLUME + station + A + span + large + B)
    assert result.metadata == VOLUME + station + span
    assert signals(result.data) == signals(A + large + B)


@pytest.mark.parametrize("tail", [b"\n", b"\r\n", b"\0"])
@pytest.mark.parametrize("noise", [b"", b"000002".ljust(512)], ids=["headers", "noise"])
def test_a_stray_byte_at_the_end_of_a_dataless_volume_is_kept_with_it(tmp_path, noise, tail):
    result = convert(tmp_path, VOLUME + noise + tail)
    assert (result.metadata, result.quarantine) == (VOLUME + tail, b"")
    assert result.file["status"] == "converted"


@pytest.mark.parametrize(
    ("damage", "code"),
    [
        (b"\n", "unrecognised_bytes"),
        (bytes(range(1, 250)) * 3, "unrecognised_bytes"),
        (B[1:], "unrecognised_bytes"),
        (B[6:], "unrecognised_bytes"),
        (B[:-2], "truncated_record"),
        (B[:256], "truncated_record"),
        (B[:301], "truncated_record"),
        (B[:50], "truncated_record"),
        (record(range(100))[:384], "truncated_record"),
        (record(range(900), length=4096)[:2048], "truncated_record"),
        (patched(B, 24, b"\x63"), "time_out_of_range"),
        (patched(B, 20, bytes(4)), "time_out_of_range"),
        (record(time=(1700, 1, 0, 0, 0, 0), correction=-1), "time_out_of_range"),
        (record(time=(2260, 366, 23, 59, 59, 10000)), "time_out_of_range"),
        (patched(B, 30, b"\x01\x00"), "short_payload"),
        (patched(B, 44, b"\x00\x08"), "bad_data_offset"),
        (patched(record(), 30, b"\x01\x00"), "short_payload"),
    ],
)
@pytest.mark.parametrize("after", [b"", C * 4], ids=["at the end", "between records"])
def test_damage_is_quarantined_and_costs_no_neighbour(tmp_path, damage, code, after):
    result = convert(tmp_path, A + damage + after)
    assert signals(result.data) == signals(A + after)
    assert result.quarantine == damage
    (problem,) = result.problems
    assert (problem["code"], problem["severity"]) == (code, "error")
    assert (problem["byte_offset"], problem["byte_length"]) == (512, len(damage))
    assert result.file["status"] == "partial"


def test_a_record_that_claims_its_neighbours_does_not_swallow_them(tmp_path):
    result = convert(tmp_path, patched(A, 54, b"\x0a") + B + C)
    assert signals(result.data) == signals(A + B + C)
    assert result.codes == ["wrong_record_length"]


def test_a_log_may_quote_a_record(tmp_path):
    log = record(b"x" * 64 + record(length=128), encoding=TEXT, rate=(0, 0))
    assert signals(convert(tmp_path, log + A).data) == signals(log + A)


def test_a_flipped_bit_in_miniseed_3_is_caught_by_the_crc(tmp_path):
    first, second, third = (convert(tmp_path, each).data for each in (A, B, C))
    damaged = patched(second, 200, bytes([second[200] ^ 1]))
    result = convert(tmp_path, first + damaged + third)
    assert (result.data, result.quarantine, result.codes) == (first + third, damaged, ["wrong_crc"])


@pytest.mark.parametrize("content", [b"", b"Not seismic.\n" * 500, bytes(5000)])
def test_other_files_are_skipped_and_counted(tmp_path, content):
    result = convert(tmp_path, content)
    assert (result.file["status"], result.file["bytes_skipped"]) == ("skipped", len(content))
    assert (result.quarantine, result.problems) == (b"", [])


@pytest.mark.parametrize("header", "<>")
@pytest.mark.parametrize("payload", "<>")
@pytest.mark.parametrize("encoding", [1, 3, 4, 5, STEIM1])
def test_header_and_payload_have_byte_orders_of_their_own(tmp_path, header, payload, encoding):
    samples = [-300, 2, 1000, 7]
    source = record(samples, encoding=encoding, order=header, payload_order=payload)
    assert judge(convert(tmp_path, source).data)[0].samples == samples


@pytest.mark.parametrize("payload", "<>")
@pytest.mark.parametrize("encoding", [INT16, 3, STEIM1])
def test_an_invalid_word_order_is_settled_by_the_samples(tmp_path, payload, encoding):
    samples = list(range(-20, 20))
    result = convert(
        tmp_path, record(samples, encoding=encoding, payload_order=payload, word_order=95)
    )
    assert judge(result.data)[0].samples == samples
    assert (result.extents[0]["min"], result.codes) == (-20, ["invalid_word_order"])


def test_steim_proves_its_order_against_the_header(tmp_path):
    result = convert(tmp_path, record(encoding=STEIM1, payload_order="<", word_order=1))
    assert (judge(result.data)[0].samples, result.codes) == (list(range(10)), ["wrong_word_order"])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("year", "day"), [(2056, 1), (2056, 256), (2056, 257), (2080, 3), (1899, 1)]
)
def test_other_fields_decide_a_date_that_reads_both_ways(tmp_path, order, year, day):
    data = convert(tmp_path, record(time=(year, day, 1, 2, 3, 4), order=order)).data
    assert struct.unpack_from("<IHH3B", data, 4) == (400_000, year, day, 1, 2, 3)


def test_blockettes_are_found_by_their_offsets(tmp_path):
    source = patched(record(before=[b1001(55, 7)], gap=12), 39, b"\x05")
    result = convert(tmp_path, source)
    (written,) = judge(result.data)
    assert (written.extra["FDSN"]["Time"], written.start % 10**9) == ({"Quality": 55}, 7000)
    assert result.codes == ["wrong_blockette_count"]


@pytest.mark.parametrize("following", [48, 40, 600, 130, 0xFFFF])
def test_a_broken_chain_keeps_a_record_whose_payload_checks(tmp_path, following):
    result = convert(tmp_path, patched(A, 50, struct.pack(">H", following)) + B)
    assert (signals(result.data), result.codes) == (signals(A + B), ["broken_blockette_chain"])


def test_a_wrong_last_sample_leaves_the_payload_untouched(tmp_path):
    source = record(encoding=STEIM1, payload=steim1(range(10), last=99) + b"\x01" * 64)
    result = convert(tmp_path, source)
    assert result.data.endswith(source[64:])
    assert (result.file["status"], result.codes) == ("converted", ["last_sample_mismatch"])


def test_unused_frames_are_trimmed(tmp_path):
    assert struct.unpack_from("<I", convert(tmp_path, record(encoding=STEIM1)).data, 36) == (64,)


PARTS = [A, B[:200], NOISE, VOLUME, bytes(100), b"junk" * 70, b" " * 40, record(bare=True), C[:3]]


def _spans(content, chunk_size):
    """The kind of each byte, and where each record begins."""
    chunks = Scanner(io.BytesIO(content), chunk_size=chunk_size).chunks()
    rows = [row for chunk in chunks for row in chunk.spans.rows]
    kinds = np.repeat([row["kind"] for row in rows], [row["length"] for row in rows])
    return kinds.tolist(), [row["origin"] for row in rows if row["kind"] <= Kind.CONTROL]


@given(st.lists(st.sampled_from(PARTS), min_size=1, max_size=12), st.integers(1, 2000))
def test_where_buffers_end_does_not_matter(parts, chunk_size):
    content = b"".join(parts)
    kinds, origins = _spans(content, chunk_size)
    assert (kinds, origins) == _spans(content, 1 << 20)
    assert len(kinds) == len(content)


def _last_rows(content, start):
    """The spans from `start` on, as if the content began there."""
    (chunk, *_) = Scanner(io.BytesIO(content)).chunks()
    rows = chunk.spans.rows[chunk.spans.rows["origin"] >= start].copy()
    rows["payload_offset"] -= rows["offset"] * (rows["payload_offset"] != 0)
    places = {"origin", "offset", "series"}
    return rows[[name for name in rows.dtype.names if name not in places]].tolist()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"after": [b1001()], "encoding": STEIM1},
        {"before": [b1001(microseconds=7)], "order": "<", "correction": 5},
        {"before": [b100(1.001)], "after": [b1001()]},
        {"after": [b1001(), b100(1.001)], "gap": 4},
        {"time": (2056, 1, 0, 0, 0, 0), "order": "<"},
        {"time": (2016, 366, 23, 59, 60, 9999), "after": [b1001(microseconds=99)]},
    ],
)
def test_a_header_is_read_the_same_after_one_that_differs_in_any_byte(options):
    first = record(**options)
    for offset, value in itertools.product(range(132), (0, 1, 32, 57, 255)):
        second = patched(first, offset, bytes([value]))
        alone = _last_rows(second + first, 0)
        assert _last_rows(first + second + first, 512) == alone, (offset, value)
