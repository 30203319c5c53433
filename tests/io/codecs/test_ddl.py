import random
import re
import struct

import numpy as np
import pytest

from seedbeam.io.codecs.ddl.compiler import compile_description, interpret
from seedbeam.io.codecs.decode import decode_payloads
from seedbeam.io.codecs.decoder import Decoder, Verdict
from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.errors import FormatError
from support.files import OBSPY_MSEED, corpus
from support.payloads import decode_hex, decode_records, pymseed_samples

CONSTANTS = "F1 P4 W4 D C2 R1 P8 W4 D C2~P0 W4 N15 S2, 0, 1"
STEIM1 = f"{CONSTANTS}~T0 X W4~T1 Y4 W1 D C2~T2 Y2 W2 D C2~T3 N0 W4 D C2"
STEIM1_ORIGINAL = (
    "F1 P4 W4 D0-31 C2 R1 P8 W4 D0-31 C2~P0 W4 N15 S2,0,1~T0 X N0 W4 D0-31 C2~"
    "T1 N0 W1 D0-7 C2 N1 W1 D0-7 C2 N2 W1 D0-7 C2 N3 W1 D0-7 C2~"
    "T2 N0 W2 D0-15 C2 N1 W2 D0-15 C2~T3 N0 W4 D0-31 C2"
)
STEIM2 = (
    f"{CONSTANTS}~T0 X W4~T1 Y4 W1 D C2~T2 W4 I D2~K0 X D30~K1 N0 D30 C2~K2 Y2 D15 C2~"
    "K3 Y3 D10 C2~T3 W4 I D2~K0 Y5 D6 C2~K1 Y6 D5 C2~K2 X D2 Y7 D4 C2~K3 X D30"
)
SIX_BIT = list(range(-8, 8))


def compiled(family, text):
    return compile_description(family, text.split("~"))


def interpreted(family, text):
    return Decoder("interpreted", interpret(family, text.split("~")))


def six_bit_words(lowest_first, order):
    values = reversed(SIX_BIT) if lowest_first else SIX_BIT
    number = int("".join(f"{value & 63:06b}" for value in values), 2)
    words = [number >> shift & 0xFFFFFFFF for shift in (64, 32, 0)]
    return struct.pack(f"{order}3I", *(words[::-1] if lowest_first else words)).hex()


@pytest.mark.parametrize(
    ("key", "payload", "samples"),
    [
        ("W4, 3, 2, 1, 0 D", "01020304", [0x04030201]),
        ("W3 D", "010203", [0x010203]),
        ("W3,0,1,2 D", "010203", [0x010203]),
        ("B6,0,0-1,2-3,4-5 D", "6c", [0b111001]),
        ("B4,0,0,1,2,3 D", "1c", [8, 3]),
        ("B5 D", "a880", [21, 2]),
        ("B5,0,4,3,2,1,0 D", "a880", [21, 2]),
        ("B5,0,4-4,3-3,2-2,1-1,0-0 D", "a880", [21, 2]),
        ("W1 D0-5", "ff", [63]),
        ("W2 D8-15:26:0:-65 D0-7:1:0:-65", b"BCZZ".hex(), [28, 675]),
        ("B10 D", "ffc010", [1023, 1]),
        ("B10 D0-9", "ffc010", [1023, 1]),
        ("W1 D4~D4", "a5", [10, 5]),
        ("W1 D4-7~D0-3", "a5", [10, 5]),
        ("B4 D~B4 D", "a530", [10, 5, 3]),
        ("B12 D C2", "8007ff", [-2048, 2047]),
        ("W1 D C1", "fe01ff", [-1, 1, 0]),
        ("W1 D C2,1", "fe01", [2, -1]),
        ("W1 D0-6 S7", "8505", [-5, 5]),
        ("W1 D0-6 S7,1", "8505", [5, -5]),
        ("W1 D4-6:%1 D0-3 S7", "f912", [-79, 12]),
        ("W1 D A-127", "00ff", [-127, 128]),
        ("W1 D:1:0:-127", "00ff", [-127, 128]),
        ("W1 D:3:1:-1", "02", [5]),
        ("W1 D:-4", "03", [0.75]),
        ("W1 D4-7%1 D0-3 A-49", "0099", [-49, 50]),
        ("Y2 W1 D C2", "ff01", [-1, 1]),
        ("W2 Y2 D8 C2", "ff0180", [-1, 1, -128]),
        ("X W1 W1 D", "ff01", [1]),
        ("X B2 B6 D C2", "7fc1", [-1, 1]),
        ("W1 X D2 D6 C2", "7fc1", [-1, 1]),
        ("W1 Y2 D4 C2", "f1", [-1, 1]),
        ("O1 W1 Y2 D4 C2", "f1", [1, -1]),
        ("W1 J5 D4 C2", "24", [-7]),
        ("O1 W1 J2 D4 C2", "24", [-7]),
        ("W1 X D6-7 D2", "30", [3]),
        ("B6 D C2", six_bit_words(False, ">"), SIX_BIT),
        ("W12,3,2,1,0,7,6,5,4,11,10,9,8, Y16 D6 C2", six_bit_words(False, "<"), SIX_BIT),
        ("W12,11,10,9,8,7,6,5,4,3,2,1,0 O1 Y16 D6 C2", six_bit_words(True, "<"), SIX_BIT),
        ("W12,8,9,10,11,4,5,6,7,0,1,2,3, O1 Y16 D6 C2", six_bit_words(True, ">"), SIX_BIT),
        ("W2 D0-15 C2", "8000", [-32768]),
        ("W2 D0-3 D4-7:%1 D8-11:%2 D12-15:%3", "1234", [1234]),
        ("W2 D4 D4:%1 D4:%2 D4:%3", "1234", [4321]),  # the manual's rules, against its example
        ("W8 D C2", "8000000000000001", [1 - 2**63]),
    ],
)
def test_the_primitives_of_appendix_d(key, payload, samples):
    assert decode_hex(compiled(0, f"M0~{key}"), payload, len(samples)).samples.tolist() == samples


@pytest.mark.parametrize(
    ("keys", "payload", "samples"),
    [
        ("W2 D0-13 A-8191~D14-15~P0:#0,1:#2,2:#4,3:#7", "1fff6000c000", [0, 4, -8191 * 128]),
        ("W2 D0-11 C2~D12-15~E2:0:-1:10", "0001afffb001", [1024, -1, 0.5]),
        (
            "W4, 1, 0, 3, 2, D0-22 S31,0~D23-30~E2:-#7 H Z0",
            "80400000 20c10000 01000000",
            [1, -2.5, 0],
        ),
        ("W1 D0-5~D6-7~P1:-4,2:%1", "034383c3", [3, 0.75, 30, 3]),
        ("W1 D0-5~D6-7~E10:-1 Z3:1", "14c1c2", [2, 0, 200]),
        ("W2 Y2 D6 C2~D4~E2", "07f3", [8, -8]),
    ],
)
def test_gain_ranged_formats(keys, payload, samples):
    assert decode_hex(compiled(1, f"M0~{keys}"), payload, len(samples)).samples.tolist() == samples


@pytest.mark.parametrize(
    ("family", "keys", "payloads"),
    [
        (0, "M0~W1 D:-3", "0607"),
        (1, "M0~W1 D0-0~D1-7~E2:0:#10", "01ff"),
        (1, "M0~W1 D0-0~D1-7~E3", "0381"),
    ],
)
def test_a_value_that_would_be_rounded_costs_only_its_record(family, keys, payloads):
    decoded = compiled(family, keys).decode(bytes.fromhex(payloads), [0, 1], [1, 1], [1, 1])
    assert decoded.verdicts.tolist() == [Verdict.UNPROVABLE, Verdict.UNDECODABLE]
    assert decoded.bounds.tolist() == [0, 1, 1]
    assert decoded.causes == {1: "no encoding holds sample 0 exactly"}


@pytest.mark.parametrize(
    ("key", "payload"),
    [
        ("M3 I0", "010305020406"),
        ("M3 I1", "010203040506"),
        ("M3 I1 L3", "0102ff0304ff0506"),
        ("M3 I0 L2", "01ff03ff05ff02ff04ff06"),
    ],
)
def test_multiplexed_records_give_a_series_for_each_subchannel(key, payload):
    data = bytes.fromhex(payload)
    decoded = compiled(0, f"{key}~W1 D").decode(data, [0] * 3, [len(data)] * 3, [5, 600, 6])
    assert decoded.series(2).tolist() == [[1, 2], [3, 4], [5, 6]]
    assert decoded.used.tolist() == [0, 0, len(data)]
    assert sorted(decoded.causes) == [0, 1]


@pytest.mark.parametrize(
    ("family", "keys", "encoding", "big_endian"),
    [
        (50, STEIM1, Encoding.STEIM1, True),
        (50, STEIM1_ORIGINAL, Encoding.STEIM1, True),
        (50, STEIM1_ORIGINAL.replace("D0-31 C2", "D0-31", 1), Encoding.STEIM1, True),
        (50, STEIM1.replace("Y4 W1 D", "W4 Y4 D8"), Encoding.STEIM1, True),
        (50, STEIM1.replace("W1", "W7"), None, True),
        (50, STEIM2, Encoding.STEIM2, True),
        (0, STEIM2.replace(" I ", " I1 "), Encoding.STEIM2, True),
        (50, STEIM2.replace("W4", "W4,3,2,1,0"), Encoding.STEIM2, False),
        (0, "M1~B16 D0-7 D8-15:#8 C2", Encoding.INT16, True),
        (0, "M0~W4 Y2 D16 C2", Encoding.INT16, True),
        (0, "M0~W4,3,2,1,0 D0-31 C2", Encoding.INT32, False),
        (0, "M0~W2 D", None, True),
        (0, "M2 I0~W2 D C2", None, True),
        (1, "M0~W4 D0-22 S31,0~D23-30~E2:-127 H Z0:0", Encoding.FLOAT32, True),
        (80, "", Encoding.TEXT, True),
        (81, "", Encoding.TEXT, True),
        (90, "", Encoding.OPAQUE, True),
        (91, "", Encoding.TEXT, True),
    ],
)
def test_ordinary_encodings_are_recognised_by_meaning(family, keys, encoding, big_endian):
    decoder = compiled(family, keys)
    assert (decoder.kernel_encoding, decoder.big_endian) == (encoding, big_endian)


@pytest.mark.parametrize(
    ("keys", "name", "length"),
    [
        (STEIM1, "BW.BGLD.__.EHE.D.2008.001.first_10_records", 512),
        (STEIM1_ORIGINAL, "BW.BGLD.__.EHE.D.2008.001.first_10_records", 512),
        (STEIM2, "steim2.mseed", 4096),
        (STEIM2, "test.mseed", 4096),
    ],
)
def test_the_interpreter_decodes_real_steim_records(keys, name, length):
    path = OBSPY_MSEED / name
    decoded = decode_records(interpreted(50, keys), path.read_bytes(), length)
    np.testing.assert_array_equal(decoded.samples, pymseed_samples(path))
    assert set(decoded.verdicts) == {Verdict.PROVEN}


def test_the_interpreter_matches_the_kernel_on_records_of_1991():
    data = corpus("legacy/1991miniSEED.II").read_bytes()[: 20 * 4096]
    decoded = decode_records(interpreted(50, STEIM1_ORIGINAL), data, 4096)
    offsets, counts = np.arange(64, len(data), 4096), np.diff(decoded.bounds)
    expected = decode_payloads(data, offsets, decoded.used, counts, Encoding.STEIM1)
    np.testing.assert_array_equal(decoded.samples, expected)
    assert set(decoded.verdicts) == {Verdict.PROVEN}


def test_the_descriptions_of_a_real_volume_are_recognised():
    headers = corpus("volumes/SC.202305230113.0001.seed").read_bytes()[:65536].decode("latin-1")
    found = re.findall(r"~\d{4}050\d\d(F1.*?)~(?=03[0-4]\d{4})", headers)
    assert [compiled(50, keys).name for keys in found] == ["usnsn", "steim1", "steim2"]


def test_second_differences_in_blocks_with_codes_from_the_right():
    decoder = compiled(
        50,
        "P0 F1 W1 D F2 W1 D C2 R1 W1 D~P3 W1 S4,1~T0 X W1~T1 N1 B4 D C2 N0 B4 D C2~G1 X W1",
    )
    frames = "01 17 ee ff" + "11 2f 00 ff"
    good, bad = (decode_hex(decoder, f"0a02{last}{frames}", 4) for last in ("13", "14"))
    assert good.samples.tolist() == bad.samples.tolist() == [10, 13, 15, 19]
    assert (good.verdicts[0], bad.verdicts[0]) == (Verdict.PROVEN, Verdict.CHECK_FAILED)
    assert decode_hex(decoder, f"0a0213{frames}", 7).causes == {
        0: "the payload ends after 6 of 7 samples"
    }
    assert "control code 7" in decode_hex(decoder, "0a02130700", 1).causes[0]


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        (0, "M0~B3,0,0-1,2-3,4-5 D", "key 2, field 'B3,0,0-1,2-3,4-5' at character 1"),
        (0, "M0~W2 D0-16", "key 2, field 'D0-16' at character 4: 16 is outside 0 to 15"),
        (0, "M0~W2 Q1", "no such field"),
        (0, "M0~D4", "nothing has been copied"),
        (0, "M0~W2,0,0 D", "each of the 2 bytes once"),
        (0, "M2~W2 D", "key 1.*interleaved"),
        (0, "M0~X W1", "no sample"),
        (0, "M0~W999999999 D", "outside"),
        (0, "M0~Y4000 Y4000 Y4000 W1 D", "more than 4096 steps"),
        (0, "M0~Y9 W4096 D8", "more than 4096 bytes"),
        (0, "M0~W1 D:#99999999", "outside"),
        (0, "M0~W8 D:2", "more than 64 bits"),
        (1, "M0~W2 D0-11~W1 D~E2", "key 3.*key 2 only"),
        (1, "M0~W2 D", "needs 4 keys"),
        (50, f"{CONSTANTS}~T0 X W4", "never end"),
        (50, f"{CONSTANTS}~K0 D2", "key 3"),
        (7, "M0", "family 7"),
    ],
)
def test_a_malformed_or_unbounded_description_is_refused(family, keys, message):
    with pytest.raises(FormatError, match=message):
        compiled(family, keys)


def test_a_mistyped_description_is_refused_or_gives_each_record_a_verdict():
    chance = random.Random(3)
    originals = [
        (50, STEIM2),
        (0, "M2 I1 L8~W3 O1 Y2 D9 C1"),
        (1, "M0~W4 D0-22 S31~D23-30~E2:-9 H"),
    ]
    for family, original in originals * 150:
        at = chance.randrange(len(original))
        keys = original[:at] + chance.choice("0189~,:-#% ACDFGIJKNPRSTXY") + original[at + 1 :]
        try:
            decoder = compiled(family, keys)
        except FormatError:
            continue
        decoded = decoder.decode(chance.randbytes(128), [0, 120], [128, 8], [12, 12])
        expected = np.where(decoded.verdicts == Verdict.UNDECODABLE, 0, 12)
        assert np.diff(decoded.bounds).tolist() == expected.tolist(), keys
