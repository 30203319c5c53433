import struct

import numpy as np
import pytest
from pymseed import MS3Record

from seedbeam.io.codecs.decode import SAMPLE_TYPES
from seedbeam.io.codecs.encode import encode_exact, fill_payloads
from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.errors import FormatError, UsageError

NUMERIC = list(SAMPLE_TYPES)
SOURCE_ID = b"FDSN:XX_TEST__B_H_Z"
HEADER_BYTES = 40 + len(SOURCE_ID)


def read_by_libmseed(payloads):
    parts = []
    columns = payloads.offsets, payloads.lengths, payloads.counts, payloads.encodings
    for offset, length, count, encoding in zip(*columns, strict=True):
        fields = 0, 0, 2020, 1, 0, 0, 0, encoding, 1.0, count, 0, 1, len(SOURCE_ID), 0, length
        header = b"MS\3" + struct.pack("<BIHHBBBBdIIBBHI", *fields) + SOURCE_ID
        raw = header + payloads.data[offset : offset + length].tobytes()
        record = MS3Record.parse(raw, unpack_data=True, validate_crc=False)
        parts.extend(record.np_datasamples.tolist() if count else [])
    return parts


def written_by_libmseed(samples, encoding, capacity):
    record = MS3Record(reclen=HEADER_BYTES + capacity, encoding=encoding)
    record.sourceid, record.samprate, record.starttime = SOURCE_ID.decode(), 1.0, 0
    return [raw[HEADER_BYTES:] for raw in record.generate(samples, "i")]


def walk(seed, count, most_bits):
    """Samples whose differences change in width every few steps."""
    random = np.random.default_rng(seed)
    bits = np.repeat(random.integers(0, most_bits, count), random.integers(1, 12, count))[:count]
    return random.integers(-(2**bits), 2**bits).astype(np.int32)


@pytest.mark.parametrize("encoding", [None, *NUMERIC])
@pytest.mark.parametrize("most_bits", [3, 9, 17, 32])
def test_libmseed_reads_back_every_record(encoding, most_bits):
    counts = [*range(20), 63, 64, 65, 511, 512, 513, 514, 0, 3000]
    samples = walk(most_bits, sum(counts), most_bits)
    payloads = encode_exact(samples, counts, encoding)
    assert payloads.counts.tolist() == counts
    assert read_by_libmseed(payloads) == samples.tolist()


@pytest.mark.parametrize("encoding", [None, *NUMERIC])
@pytest.mark.parametrize("capacity", [8, 63, 64, 127, 453, 4037])
@pytest.mark.parametrize("most_bits", [3, 32])
def test_libmseed_reads_back_a_filled_run(encoding, capacity, most_bits):
    samples = walk(capacity, 10 * capacity, most_bits)
    payloads = fill_payloads(samples, encoding, capacity)
    assert payloads.lengths.max() <= capacity
    assert read_by_libmseed(payloads) == samples.tolist()


@pytest.mark.parametrize("capacity", [128, 448, 4032])
@pytest.mark.parametrize("most_bits", [2, 5, 9, 16, 28])
def test_steim2_is_never_larger_than_libmseeds(capacity, most_bits):
    samples = walk(most_bits, 20_000, most_bits)
    ours = fill_payloads(samples, Encoding.STEIM2, capacity)
    theirs = written_by_libmseed(samples, Encoding.STEIM2, capacity)
    assert set(ours.encodings) == {Encoding.STEIM2}
    assert len(ours.counts) <= len(theirs)
    assert ours.data.size <= sum(map(len, theirs))


@pytest.mark.parametrize(
    ("encoding", "pair", "holds"),
    [
        (Encoding.STEIM2, [0, 2**29 - 1], True),
        (Encoding.STEIM2, [0, 2**29], False),
        (Encoding.STEIM2, [0, -(2**29)], True),
        (Encoding.STEIM2, [0, -(2**29) - 1], False),
        (Encoding.STEIM2, [2**31 - 1, -(2**31)], False),
        (Encoding.STEIM1, [2**31 - 1, -(2**31)], False),
        (Encoding.STEIM1, [0, -(2**31)], True),
        (Encoding.STEIM1, [-1, 2**31 - 1], False),
        (Encoding.INT16, [-32768, 32767], True),
        (Encoding.INT16, [0, 32768], False),
        (Encoding.FLOAT32, [0, 2**24], True),
        (Encoding.FLOAT32, [0, 2**24 + 1], False),
        (Encoding.STEIM2, [1.0, -7.0], True),
        (Encoding.STEIM2, [1.0, 0.5], False),
        (Encoding.INT32, [1.0, -0.0], False),
        (Encoding.INT32, [1.0, 2.0**31], False),
    ],
)
def test_the_wanted_encoding_is_used_exactly_up_to_its_limits(encoding, pair, holds):
    payloads = encode_exact(np.array(pair), [2], encoding)
    assert (payloads.encodings[0] == encoding) == holds
    assert read_by_libmseed(payloads) == pair


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (np.arange(500), Encoding.STEIM2),
        (np.arange(500) * 30_000, Encoding.STEIM1),
        (np.tile([-30_000, 30_000], 250), Encoding.INT16),
        (np.array([5]), Encoding.INT16),
        (np.tile([-(2**31), 2**31 - 1], 250), Encoding.INT32),
        (np.array([2**40]), Encoding.FLOAT32),
        (np.array([2**40 + 1]), Encoding.FLOAT64),
        (np.array([0.5, np.nan, -np.inf]), Encoding.FLOAT32),
        (np.arange(500, dtype=">f4"), Encoding.FLOAT32),
        (np.array([0.1]), Encoding.FLOAT64),
        (np.array([1e300]), Encoding.FLOAT64),
        (np.array([], np.int64), Encoding.TEXT),
    ],
)
def test_the_most_compact_exact_encoding_is_chosen(samples, expected):
    payloads = encode_exact(samples, [len(samples)])
    assert payloads.encodings.tolist() == [expected]
    np.testing.assert_array_equal(read_by_libmseed(payloads), samples)


def test_one_wild_step_costs_only_its_own_payload():
    samples = np.arange(5000, dtype=np.int32)
    samples[2000:] += 2**30
    payloads = fill_payloads(samples, Encoding.STEIM2, 448)
    assert np.count_nonzero(payloads.encodings != Encoding.STEIM2) <= 1
    assert read_by_libmseed(payloads) == samples.tolist()


def test_an_empty_run_makes_no_payloads():
    assert fill_payloads(np.array([], np.int32), Encoding.STEIM2, 448).counts.size == 0


@pytest.mark.parametrize("value", [2**53 + 1, 2**63 - 1])
def test_a_value_that_no_encoding_holds_is_refused(value):
    with pytest.raises(FormatError, match=f"sample 1, {value}"):
        encode_exact(np.array([0, value]), [2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: encode_exact(np.arange(3), [2]), "counts"),
        (lambda: encode_exact(np.arange(3), [4, -1]), "counts"),
        (lambda: encode_exact(np.arange(3), [3], Encoding.SRO), "encoding 30"),
        (lambda: encode_exact(np.array([1j]), [1]), "complex"),
        (lambda: fill_payloads(np.arange(3), None, 7), "7 bytes"),
    ],
)
def test_unusable_arguments_are_named(call, message):
    with pytest.raises(UsageError, match=message):
        call()
