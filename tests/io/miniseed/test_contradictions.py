"""Records whose header does not fit their payload, their rate or the FDSN's identifiers."""

import base64
import struct

import numpy as np
import pytest

from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.compare.in_order import compare_in_order
from seedbeam.io.miniseed.blockettes import LAYOUTS
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.miniseed.extra_headers import parse_extra_headers
from seedbeam.io.sources.reading import ReadOptions, SplitReader
from seedbeam.io.sources.splits import Split
from seedbeam.io.storage.listing import existing
from seedbeam.io.storage.locations import normalise
from seedbeam.io.waveforms.cut import cut_at_midnight
from seedbeam.io.waveforms.repack import Repacker
from support.files import corpus_files
from support.judge import judge
from support.records import (
    FLOAT32,
    FLOAT64,
    INT16,
    INT32,
    STEIM1,
    STEIM2,
    TEXT,
    b100,
    encode,
    patched,
    record,
    record3,
)

WAVE = (300 * np.sin(np.arange(100) / 5)).astype(int).tolist()
NOISE = np.random.default_rng(0).bytes(448)
ENCODING_AT, COUNT_AT = 52, 30


@pytest.fixture
def scan(tmp_path):
    def scan(content, **options):
        (path := tmp_path / "source").write_bytes(content)
        (batch,) = SplitReader(Split(existing(normalise(path))), ReadOptions(**options))
        return batch

    return scan


def codes(batch):
    return sorted(str(problem.code) for problem in batch.problems)


def judged(batch):
    return judge(convert_batch(batch).records.packed().buffer.tobytes())


def kept_blockettes(one):
    return [(b["Type"], base64.b64decode(b["Data"])[4:]) for b in one.extra["SEED"]["Blockettes"]]


def differences(source, data):
    found = compare_in_order([source], [data], {"compared": 0})
    return [each.cause for each in found]


@pytest.mark.parametrize("label", [TEXT, INT16, INT32, FLOAT32, FLOAT64, 30, 100, STEIM1, STEIM2])
@pytest.mark.parametrize(("true", "order"), [(STEIM1, ">"), (STEIM1, "<"), (STEIM2, ">")])
def test_steim_frames_are_read_whatever_they_are_labelled(scan, label, true, order):
    samples = WAVE if true == STEIM1 else [sample // 30 for sample in WAVE]
    batch = scan(patched(record(samples, encoding=true, order=order), ENCODING_AT, bytes([label])))
    (one,) = judged(batch)
    assert (one.samples, codes(batch)) == (samples, ["wrong_encoding"] * (label != true))
    assert label == true or kept_blockettes(one)[0][1][0] == label
    assert differences(batch.records, convert_batch(batch).records) == []


def test_a_scan_of_headers_finds_the_same_encoding(scan):
    batch = scan(patched(record(WAVE, encoding=STEIM1), ENCODING_AT, b"\0"), decode=False)
    assert batch.records.rows[["encoding", "counted"]].tolist() == [(STEIM1, 0)]


@pytest.mark.parametrize("path", corpus_files("legacy/USNSN*"))
def test_usnsn_that_is_labelled_as_text_proves_itself(scan, path):
    real = scan(path.read_bytes())
    first = real.chunk.spans.take(real.chunk.spans.rows["kind"] == 0)
    samples = real.records.take([0]).samples().tolist()
    payload = first.payload(0)
    batch = scan(record(samples, encoding=TEXT, payload=payload, length=8192))
    (one,) = judged(batch)
    assert (one.samples, codes(batch)) == (samples, ["wrong_encoding"])
    assert one.extra["SEED"]["Encoding"] == Encoding.USNSN


RETIRED = {2: 3, 12: 3, 13: 2, 14: 2, 16: 2, 17: 2, 30: 2, 32: 2}


@pytest.mark.parametrize("label", RETIRED)
@pytest.mark.parametrize(
    ("samples", "encoding"),
    [(WAVE, INT32), ([*WAVE, *[0] * 12], INT32), (WAVE, FLOAT32), (WAVE[:56], FLOAT64)],
)
def test_wider_samples_under_a_retired_label_go_to_quarantine(scan, samples, encoding, label):
    content = patched(record(samples, encoding=encoding), ENCODING_AT, bytes([label]))
    batch = scan(content)
    assert (len(batch.records), codes(batch)) == (0, ["undecodable_payload"])
    assert batch.problems[0].byte_length == len(content)


@pytest.mark.parametrize("label", RETIRED)
def test_stale_bytes_after_retired_samples_are_padding(scan, label):
    payload = bytes(100 * RETIRED[label]) + NOISE[100 * RETIRED[label] :]
    batch = scan(record(WAVE, encoding=label, payload=payload))
    assert (batch.records.rows["sample_count"].tolist(), codes(batch)) == ([100], [])


UNPROVEN = {
    "text with a rate": record(range(400), encoding=TEXT, payload=NOISE),
    "binary text": record(range(400), encoding=TEXT, payload=b"\0" + NOISE[1:], rate=(0, 0)),
    "a log that counts little": record(range(9), encoding=TEXT, payload=b"log" * 99, rate=(0, 0)),
    "wider numbers": record(WAVE, encoding=INT16, payload=NOISE[:400], order="<"),
}


@pytest.mark.parametrize("content", UNPROVEN.values(), ids=UNPROVEN)
def test_a_payload_that_proves_nothing_is_kept_whole(scan, content):
    batch = scan(content)
    written = convert_batch(batch).records
    assert "payload_kept_whole" in codes(batch)
    assert written.payload(0) == content[64:]
    for tidied in (
        Repacker(256, Encoding.INT32, 0).add(written, last=True),
        cut_at_midnight(written),
    ):
        assert tidied.payload(0) == content[64:]


@pytest.mark.parametrize(
    "content",
    [
        *UNPROVEN.values(),
        record(WAVE, encoding=INT16, payload=NOISE[:400]),
        patched(record(WAVE, encoding=STEIM1), COUNT_AT, bytes(2)),
    ],
    ids=[*UNPROVEN, "big-endian numbers", "no count"],
)
def test_the_comparison_notices_a_payload_that_was_cut_off(scan, content):
    batch = scan(content)
    written = convert_batch(batch).records
    assert differences(batch.records, scan(written.buffer.tobytes()).records) == []
    rows = written.rows
    rows["payload_length"] = rows["sample_count"] * (1 + (rows["encoding"] == INT16))
    assert differences(batch.records, scan(written.assemble().buffer.tobytes()).records) != []


def test_a_payload_without_a_count_is_kept_as_opaque_bytes(scan):
    content = patched(record(WAVE, encoding=STEIM1), COUNT_AT, bytes(2))
    written = convert_batch(scan(content)).records
    assert (written.rows["encoding"][0], written.payload(0)) == (Encoding.OPAQUE, content[64:])


@pytest.mark.parametrize("number", LAYOUTS)
def test_such_a_payload_begins_where_the_last_blockette_ends(scan, number):
    body = b"\1" * (LAYOUTS[number].length - 4)
    content = patched(record([], after=[(number, body)]), 44, b"\0\x40")
    assert codes(scan(content)) == []
    assert scan(patched(content, 60 + len(body), b"\1")).records.payload(0)[:2] == b"\1\0"


@pytest.mark.parametrize("encoding", [TEXT, INT16, INT32, FLOAT32, STEIM1])
def test_stale_bytes_in_the_padding_are_trimmed_without_a_word(scan, encoding):
    samples, rate = (b"a message " * 30, (0, 0)) if encoding == TEXT else (WAVE[:30], (1, 1))
    payload = encode(samples, encoding)
    stale = (payload + NOISE)[:448]
    batch = scan(record(samples, encoding=encoding, payload=stale, rate=rate))
    assert (codes(batch), batch.records.payload(0)) == ([], payload)


def test_a_record_that_begins_inside_a_torn_log_is_found(scan):
    torn = record(b"log", encoding=TEXT)[:128]
    assert [each.samples for each in judged(scan(torn + record(length=128) * 3))] == [
        list(range(10))
    ] * 3


@pytest.mark.parametrize(
    ("nominal", "actual", "expected"),
    [
        ((100, 1), struct.unpack("<f", struct.pack(">f", 100))[0], 100),
        ((100, 1), 1e30, 100),
        ((100, 1), 50, 100),
        ((-10, 1), 10, 0.1),
        ((0, 0), 1e-40, 0),
        ((100, 1), 99.5, 99.5),
        ((2, 1), 2.5, 2.5),
        ((0, 0), 0.125, 0.125),
    ],
)
def test_an_implausible_actual_rate_gives_way_to_the_nominal_one(scan, nominal, actual, expected):
    batch = scan(record(rate=nominal, after=[b100(actual)]))
    (one,) = judged(batch)
    assert (one.rate, codes(batch)) == (expected, ["implausible_rate"] * (actual != expected))
    assert actual == expected or kept_blockettes(one) == [b100(actual)]
    assert differences(batch.records, convert_batch(batch).records) == []


@pytest.mark.parametrize("encoding", [INT16, INT32])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [WAVE, [1000 + n % 7 for n in range(100)], range(20)])
def test_integers_in_the_other_byte_order_are_warned_of(scan, encoding, order, samples):
    word_order = int(order == "<")
    content = record(samples, encoding=encoding, payload_order=order, word_order=word_order)
    batch = scan(content)
    assert codes(batch) == ["implausible_word_order"]
    assert judged(batch)[0].samples == judge(content)[0].samples


def ordinary_signals(bits):
    random, top = np.random.default_rng(bits), 1 << bits - 1
    for size in (16, 100):
        for scale in 2.0 ** np.arange(bits):
            yield from random.normal(0, scale, (8, size)).clip(-top, top - 1)
            yield scale * 0.99 * np.sin(np.arange(size) / 3)
        yield from random.integers(-top, top, (100, size))
        # A digitiser that fills the word from the top, a marker of missing data, and a flag.
        yield from random.normal(0, 200, (20, size)).round() * (1 << 16 if bits == 32 else 16)
        yield np.where(np.arange(size) % 9, 0, -top)
        yield np.arange(size) % 2 * (top >> 1)


@pytest.mark.parametrize(("encoding", "bits"), [(INT16, 16), (INT32, 32)])
def test_signals_and_noise_of_any_size_raise_no_alarm(scan, encoding, bits):
    content = b"".join(record(each, encoding=encoding) for each in ordinary_signals(bits))
    assert codes(scan(content)) == []


@pytest.mark.parametrize("location", ["--", "-", " -"])
def test_dashes_are_a_blank_location(scan, location):
    batch = scan(record(codes=f"XX.TEST.{location}.BHZ"))
    (one,) = judged(batch)
    assert (one.source_id, codes(batch)) == ("FDSN:XX_TEST__B_H_Z", ["dashes_for_location"])
    assert one.extra["SEED"]["Codes"] == f"TEST {location:2}BHZXX"


@pytest.mark.parametrize("extra", [b"", b'{"SEED":{"IOFlags":64}}', b"[not an object]"])
def test_dashes_in_miniseed_3_are_blank_once_it_is_converted(scan, extra):
    dashed = "FDSN:XX_TEST_--_B_H_Z"
    source = scan(record3() + record3(source_id=dashed.encode(), extra=extra))
    batch = convert_batch(source)
    written = scan(batch.records.buffer.tobytes()).records
    assert written.source_ids == ["FDSN:XX_TEST__B_H_Z"]
    assert codes(batch).count("dashes_for_location") == 1
    if (headers := parse_extra_headers(extra)) is None:
        assert written.extra_headers(1) == extra
    else:
        expected = {"SEED": headers.get("SEED", {}) | {"SourceID": dashed}}
        assert parse_extra_headers(written.extra_headers(1)) == expected
    assert differences(source.records, written) == []
