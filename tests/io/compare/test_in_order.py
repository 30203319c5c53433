"""Comparing bytes finds whatever decoding every sample finds."""

import random
import struct
from collections import Counter
from dataclasses import replace
from io import BytesIO

import pytest

from seedbeam.io.compare import in_order
from seedbeam.io.compare.in_order import are_verbatim, compare_in_order
from seedbeam.io.kernels import _native
from seedbeam.io.miniseed.batch import Batch
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.miniseed.records import copy_rows
from seedbeam.io.miniseed.scan import Scanner
from support.audits import TRIALS
from support.records import (
    FLOAT32,
    FLOAT64,
    INT16,
    INT32,
    STEIM1,
    STEIM2,
    TEXT,
    b100,
    b1001,
    patched,
    record,
    record3,
    series,
)

FORMS = [(each, order) for each in (INT16, INT32, FLOAT32, FLOAT64, STEIM1) for order in "<>"]
SOURCES = {
    f"{encoding}{order}": series(
        3, per_record=40, encoding=encoding, order=order, correction=7, after=[b1001(9, -3)]
    )
    for encoding, order in [*FORMS, (STEIM2, ">")]
} | {
    "mixed": [
        record(before=[b100(1.001)], codes="XX.ONE..BHZ"),
        record(b"a log\n", encoding=TEXT, rate=(0, 0), codes="XX.ONE..LOG"),
        record3(range(99), encoding=STEIM2, rate=-10.0),
    ]
}


def batches(content, **options):
    return [Batch.from_chunk(chunk) for chunk in Scanner(BytesIO(content), **options).chunks()]


def scanned(records, **options):
    return [batch.records for batch in batches(b"".join(records), **options)]


def converted(records):
    return [convert_batch(*batches(each)).records.record(0) for each in records]


def compared(source, data):
    tally = Counter()
    return list(compare_in_order(source, data, tally)), tally["compared"]


def damaged(chance, records):
    """One bit of one record is wrong, and yet a CRC holds."""
    one = records[index := chance.randrange(len(records))]
    at = chance.randrange(chance.choice([64, min(len(one), 200), len(one)]))
    one = patched(one, at, bytes([one[at] ^ 1 << chance.randrange(8)]))
    if one.startswith(b"MS"):
        one = patched(one, 28, struct.pack("<I", _native.crc32c(patched(one, 28, bytes(4)))))
    return [*records[:index], one, *records[index + 1 :]]


@pytest.mark.parametrize("name", SOURCES)
def test_converted_records_are_verbatim_however_they_are_chunked(name):
    source, data, tally = SOURCES[name], converted(SOURCES[name]), Counter()
    undecoded = scanned(source, decode=False, chunk_size=1100)
    assert are_verbatim(undecoded, scanned(data, chunk_size=300), tally)
    assert tally["compared"] == (109 if name == "mixed" else 120)
    assert not are_verbatim(undecoded, scanned(data[:-1]), tally)
    assert not are_verbatim(undecoded, scanned([*data, data[0]]), tally)


@pytest.mark.parametrize("name", SOURCES)
def test_the_verdict_on_any_damage_is_that_of_decoding_everything(name, monkeypatch):
    def keep_none(_source, _data, marks, _tally):
        marks[:] = False
        return False

    sound, found = [SOURCES[name], converted(SOURCES[name])], 0
    for seed in range(2 * TRIALS):
        source, data = (
            damaged(random.Random(seed), records) if side == seed % 2 else records
            for side, records in enumerate(sound)
        )
        with monkeypatch.context() as patch:
            patch.setattr(in_order, "keep_verbatim", keep_none)
            expected = compared(scanned(source), scanned(data))
        assert compared(scanned(source), scanned(data)) == expected, seed
        if expected[0]:
            found += 1
            assert not are_verbatim(scanned(source, decode=False), scanned(data), Counter()), seed
    assert found > TRIALS // 3


def test_frames_may_be_left_out_only_if_no_sample_is_in_them():
    (sound,) = series(1, encoding=STEIM2)
    (data,) = scanned(converted([sound]))
    stale = scanned([sound[:-64] + b"\x15" * 64], decode=False)
    assert are_verbatim(stale, [data], Counter())
    cut = replace(data, rows=copy_rows(data.rows))  # As a faulty kernel would have proved it.
    cut.rows["payload_length"] -= 64
    assert not are_verbatim(scanned([sound], decode=False), [cut], Counter())


def test_frames_that_do_not_prove_themselves_need_the_source_decoded():
    (sound,) = series(1, encoding=STEIM2)
    source = [patched(sound, 64 + 8, b"\x7f")]
    data = scanned(converted(source))
    assert not are_verbatim(scanned(source, decode=False), data, Counter())
    assert compared(scanned(source), data) == ([], 50)


def test_a_crc_that_only_the_scan_believes_is_found():
    source, (data,) = scanned([record()]), scanned(converted([record()]))
    data.buffer[28] ^= 1
    assert compared(source, [data])[0] == [(0, 0, "the CRC is wrong")]
    assert not are_verbatim(source, [data], Counter())
