import numpy as np
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.miniseed.build import build_records
from seedbeam.io.problems import Code
from seedbeam.io.waveforms.repack import encode_batch, repack_batches
from support.judge import judge
from support.records import FLOAT32, INT32, STEIM1, TEXT, b1001, record, series, steim1
from support.tidy import assert_same_samples, batches, written

START, SOURCE_ID = 1_583_020_800 * 10**9, "FDSN:XX_TEST__B_H_Z"
ENCODINGS = [Encoding(code) for code in (1, 3, 4, 5, 10, 11)]


def repack(data, length=4096, encoding=None, shift=100e-6, **reading):
    return written(repack_batches(batches(data, **reading), length, encoding, shift))


def counts(data):
    return [len(each.samples) for each in judge(data)]


def lengths(data):
    return [each.reclen for each in pymseed.MS3Record.from_buffer(data)]


def late_by(*nanoseconds, rate=1):
    """Records of ten samples, each that much later than the first one's rate would have it."""
    starts = (START + index * 10**10 // rate + late for index, late in enumerate(nanoseconds))
    return b"".join(build_records(np.arange(10), SOURCE_ID, t, rate).buffer for t in starts)


@pytest.mark.parametrize("length", [256, 512, 4096])
@pytest.mark.parametrize("encoding", [None, *ENCODINGS])
def test_records_are_filled_to_the_length_in_the_encoding(length, encoding):
    source = b"".join(series(100, per_record=100))
    data, problems = repack(source, length, encoding)
    assert_same_samples(data, source, shift=0)
    assert all(length - 64 < each <= length for each in lengths(data)[:-1])
    assert {each.encoding for each in judge(data)} == {encoding or INT32}
    assert {str(each.extra) for each in judge(data)} == {"{'FDSN': {'DataQuality': 'D'}}"}
    assert problems == []


def test_the_size_of_the_batches_does_not_show():
    channels = [series(90, codes=f"XX.S{n}..BHZ", seed=n, encoding=STEIM1) for n in range(3)]
    channels[1][40] = record(b"a log", encoding=TEXT, codes="XX.S1..BHZ", rate=(0, 0))
    channels[2][7] = record([0.5], encoding=FLOAT32, codes="XX.S2..BHZ")
    source = b"".join(each for turn in zip(*reversed(channels), strict=True) for each in turn)
    whole = repack(source, 1024, Encoding.STEIM2)
    assert_same_samples(whole[0], source)
    for chunk_size in (700, 5000, 33_333):
        assert repack(source, 1024, Encoding.STEIM2, chunk_size=chunk_size) == whole


@pytest.mark.parametrize(
    ("lateness", "shift", "expected"),
    [
        ((0, 100_000, -100_000), 100e-6, [30]),
        ((0, 100_001), 100e-6, [10, 10]),
        ((0, 60_000, 120_000, 180_000, 240_000), 100e-6, [20, 20, 10]),
        ((0, 60_000, 120_000, 180_000, 240_000), 1e-3, [50]),
        ((0, 1), 0, [10, 10]),
        ((0, 10**9), 1, [10, 10]),
    ],
)
def test_drift_is_measured_from_the_start_of_the_new_record(lateness, shift, expected):
    assert counts(repack(late_by(*lateness), shift=shift)[0]) == expected


def test_a_missing_sample_shorter_than_the_limit_is_still_a_gap():
    assert counts(repack(late_by(0, 50_000, rate=20_000))[0]) == [10, 10]


@pytest.mark.parametrize(
    "other",
    [{"flags": (1, 0, 0)}, {"flags": (0, 0, 4)}, {"after": [b1001(50)]}, {"quality": b"Q"}],
)
def test_records_with_other_flags_or_headers_stay_apart(other):
    source = b"".join([*series(2), *series(2, first=100, **other)])
    data, _ = repack(source)
    assert counts(data) == [100, 100]
    merged, plain = judge(data)[1], judge(written(batches(source))[0])[2]
    assert merged.flags == plain.flags
    assert merged.extra["FDSN"] | {"Sequence": 1} == plain.extra["FDSN"]


@pytest.mark.parametrize(
    ("samples", "stored", "wanted"),
    [
        ([40_000, 1], INT32, Encoding.INT16),
        ([2**24 + 1], INT32, Encoding.FLOAT32),
        ([0, 2**29], INT32, Encoding.STEIM2),
        ([0.5, 1], FLOAT32, Encoding.STEIM2),
        ([float("nan")], FLOAT32, Encoding.INT32),
    ],
)
def test_a_conversion_that_would_change_a_value_is_not_made_and_is_told(samples, stored, wanted):
    source = record(samples, encoding=stored)
    one_for_one = written(encode_batch(batch, wanted) for batch in batches(source))
    for data, (problem,) in (one_for_one, repack(source, encoding=wanted)):
        assert_same_samples(data, source)
        assert (problem.code, problem.source_id) == (Code.ENCODING_NOT_USED, SOURCE_ID)
        assert problem.message.startswith(f"{wanted.name.lower()} would change a value")


@pytest.mark.parametrize("encoding", [None, Encoding.STEIM2])
@pytest.mark.parametrize("count", range(8, 16))
def test_records_are_not_merged_across_a_step_that_their_encoding_cannot_hold(encoding, count):
    source = b"".join(
        record([level] * count, encoding=INT32, time=(2020, 61, 0, 0, n * count, 0))
        for n, level in enumerate([0, 1, 2**30, 2**30])
    )
    steim2, _ = written(encode_batch(batch, Encoding.STEIM2) for batch in batches(source))
    data, problems = repack(steim2, encoding=encoding)
    assert_same_samples(data, source)
    assert [(each.encoding, len(each.samples)) for each in judge(data)] == [(11, 2 * count)] * 2
    assert not problems


def test_encoding_alone_keeps_each_record_and_its_headers():
    source = b"".join([*series(3), record([]), record(b"log", encoding=TEXT, rate=(0, 0))])
    data, _ = written(encode_batch(batch, Encoding.STEIM2) for batch in batches(source))
    plain = judge(written(batches(source))[0])
    assert [each[:-1] for each in judge(data)] == [each[:-1] for each in plain]
    assert [each.encoding for each in judge(data)] == [11, 11, 11, 0, 0]


def test_a_payload_that_fails_its_own_check_is_not_laundered():
    frames = steim1(range(10), last=77)
    data, problems = repack(record(encoding=STEIM1, payload=frames), encoding=Encoding.STEIM2)
    assert frames in data
    assert {each.code for each in problems} == {Code.LAST_SAMPLE_MISMATCH, Code.ENCODING_NOT_USED}


def test_long_text_is_split_between_characters():
    text = "地震 log\n".encode() * 200
    data, problems = repack(record(text, encoding=TEXT, rate=(0, 0), length=4096), 256)
    assert max(lengths(data)) <= 256
    assert "".join(b"".join(each.samples).decode() for each in judge(data)) == text.decode()
    assert problems == []


def test_a_record_whose_headers_leave_no_room_stays_whole():
    source = record(range(50), after=[(4242, bytes(200))], length=1024)
    data, (problem,) = repack(source, 256)
    assert (counts(data), problem.code) == ([50], Code.RECORD_NOT_SPLIT)


EDGES = [
    sign * 2**bits + off for bits in (3, 7, 14, 15, 29, 30) for sign in (1, -1) for off in (-1, 0)
]
VALUES = st.sampled_from([0, 1, -(2**31), 2**31 - 1, *EDGES])


@given(
    st.lists(st.lists(VALUES, max_size=40), max_size=8),
    st.sampled_from([None, *ENCODINGS]),
    st.sampled_from([256, 512]),
)
def test_samples_at_the_steim_limits_come_through(payloads, encoding, length):
    firsts = np.cumsum([0, *map(len, payloads)]).tolist()
    source = b"".join(
        record(samples, time=(2020, 61, 0, first // 60, first % 60, 0))
        for samples, first in zip(payloads, firsts, strict=False)
    )
    assert_same_samples(repack(source, length, encoding)[0], source, shift=0)
    if encoding:
        data, _ = written(encode_batch(batch, encoding) for batch in batches(source))
        assert_same_samples(data, source, shift=0)


@pytest.mark.parametrize("length", [256, 512, 4096])
@pytest.mark.parametrize("scale", [0.3, 4, 30, 200, 9000, 10**7])
def test_steim2_is_never_larger_than_libmseeds(length, scale):
    random = np.random.default_rng(length)
    for count in (1, 2, *random.integers(3, 20_000, 6)):
        samples = (random.normal(0, scale, count) + 10**6).astype(np.int32)
        source = build_records(samples, SOURCE_ID, START, 100, encoding=3, record_length=512)
        peer = pymseed.MS3Record(reclen=length, encoding=11)
        peer.sourceid, peer.starttime, peer.samprate = SOURCE_ID, START, 100
        theirs = b"".join(peer.generate(samples, "i"))
        ours, _ = repack(source.buffer, length, Encoding.STEIM2)
        assert len(ours) <= len(theirs)
