import json
import struct

import numpy as np
import pytest
from pymseed import MS3Record

from seedbeam.io.codecs.decode import decode_payloads
from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.errors import FormatError
from support.files import corpus_files


def frame(nibbles, *words):
    """A first Steim frame, from the nibbles of its data words and its words from word 1 on."""
    control = sum(nibble << (24 - 2 * i) for i, nibble in enumerate(nibbles))
    return struct.pack(f">{1 + len(words)}I", control, *words).ljust(64, b"\0")


def decode(payload, count, encoding=Encoding.STEIM2):
    return decode_payloads(payload, [0], [len(payload)], [count], [encoding])


@pytest.mark.parametrize("path", corpus_files("fdsn/reference-sinusoid-*.mseed3"))
def test_reference_records_decode_to_their_published_samples(path):
    [reference] = json.loads(path.with_suffix(".json").read_text())
    payload = path.read_bytes()[-reference["DataLength"] :]
    samples = decode(payload, reference["SampleCount"], reference["EncodingFormat"])
    assert samples.dtype == {4: np.float32, 5: np.float64}.get(
        reference["EncodingFormat"], np.int32
    )
    np.testing.assert_array_equal(samples, np.array(reference["Data"], samples.dtype))


@pytest.mark.parametrize(
    "encoding", [Encoding.STEIM1, Encoding.STEIM2, Encoding.INT16, Encoding.INT32]
)
def test_many_records_of_libmseed_decode_in_one_call(encoding):
    random = np.random.default_rng(encoding)
    samples = random.integers(-(2**14), 2**14, 9000) >> np.repeat(random.integers(0, 15, 900), 10)
    template = MS3Record(reclen=512, encoding=encoding)
    template.sourceid, template.samprate, template.starttime = "FDSN:XX_TEST__B_H_Z", 1.0, 0
    records = list(template.generate(samples.astype(np.int32), "i"))
    lengths = np.array([MS3Record.parse(raw).datalength for raw in records])
    counts = [MS3Record.parse(raw).samplecnt for raw in records]
    offsets = np.cumsum([len(raw) for raw in records]) - lengths
    decoded = decode_payloads(b"".join(records), offsets, lengths, counts, encoding)
    np.testing.assert_array_equal(decoded, samples)


def test_mixed_types_give_doubles_in_order():
    buffer = struct.pack("<fih", 0.5, 2**31 - 1, -3)
    samples = decode_payloads(buffer, [4, 0, 0, 8], [4, 0, 4, 2], [1, 0, 1, 1], [3, 0, 4, 1])
    assert samples.tolist() == [2**31 - 1, 0.5, -3]


def test_no_payloads_give_no_samples():
    assert decode_payloads(b"", [], [], [], []).size == 0


def test_sums_wrap_at_32_bits():
    assert decode(frame([1], 2**31 - 1, 2**31, 0x00010000), 2).tolist() == [2**31 - 1, -(2**31)]


def test_a_wrong_last_sample_does_not_cost_the_samples():
    assert decode(frame([1], 10, 99, 0x7F0102FF), 4).tolist() == [10, 11, 13, 12]


def test_an_undefined_word_counts_only_if_it_is_needed():
    payload = frame([1, 2], 10, 13, 0x00010101, 0)
    assert decode(payload, 4).tolist() == [10, 11, 12, 13]
    with pytest.raises(FormatError, match="undefined Steim sub-code"):
        decode(payload, 5)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((0, 64, 5, Encoding.STEIM2), "too short"),
        ((0, 63, 1, Encoding.STEIM1), "too short"),
        ((0, 7, 2, Encoding.INT32), "too short"),
        ((0, 64, 2**60, Encoding.INT16), "too short"),
        ((1, 64, 1, Encoding.INT32), "outside"),
        ((-4, 4, 1, Encoding.INT32), "outside"),
        ((0, 4, -1, Encoding.INT32), "negative"),
        ((0, 4, 4, Encoding.TEXT), "no encoding"),
    ],
)
def test_a_bad_payload_is_named(row, cause):
    columns = zip((0, 64, 4, Encoding.STEIM2), row, strict=True)
    with pytest.raises(FormatError, match=f"payload 1 at byte {row[0]} .*{cause}"):
        decode_payloads(frame([1], 0, 0, 0), *columns)


def test_a_large_result_is_not_written_over_while_any_view_of_it_lives():
    def large(value):
        payload, copies = np.full(1 << 16, value, "<i4").tobytes(), 130
        return decode_payloads(payload, [0] * copies, len(payload), 1 << 16, Encoding.INT32)

    kept = large(1)[::1000].view(np.uint32)
    assert [int(large(value).sum()) for value in (2, 3)] == [260 << 16, 390 << 16]
    assert (kept == 1).all()
