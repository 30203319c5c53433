import random

import numpy as np
import pytest

from seedbeam.io.codecs.decoder import Verdict
from seedbeam.io.codecs.named import NAMES, decoder_for, named_decoder
from seedbeam.io.errors import UsageError
from support.files import OBSPY_MSEED, corpus
from support.payloads import decode_hex, decode_records, pymseed_samples

USNSN_FILE = "legacy/USNSN_compression.AAM.US..BHZ.1997.001.D"


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        (13, "G.AGD..VHZ.1990.341"),
        (14, "testdata-encoding-GEOSCOPE-16bit-3exp-encoded.mseed2"),
        (16, "testdata-encoding-CDSN.mseed2"),
        (30, "testdata-encoding-SRO.mseed2"),
        (32, "testdata-encoding-DWWSSN.mseed2"),
    ],
)
def test_real_retired_encodings_agree_with_pymseed(encoding, name):
    path = corpus("legacy") / name
    decoded = decode_records(decoder_for(encoding), path.read_bytes(), 4096)
    np.testing.assert_array_equal(decoded.samples, pymseed_samples(path), strict=True)


def test_real_bare_integers():
    wide = corpus("legacy/32bitInt.NoBlkt1000.seed").read_bytes()
    samples = decode_records(named_decoder("int32"), wide, 4096).samples
    assert (len(samples), samples[:4].tolist()) == (1008, [-114, -117, -122, -124])
    narrow = corpus("legacy/DWWSSN_SN_IEEE.shortint.A11.GY..SHZ.1993.217.D").read_bytes()
    samples = decode_records(named_decoder("int16"), narrow, 4096).samples
    assert (len(samples), samples.sum()) == (89_400, -1_939_815_249)


@pytest.mark.parametrize("name", ["Steim1", "Steim2"])
def test_little_endian_steim(name):
    path = OBSPY_MSEED / f"encoding/int32_{name}_littleEndian.mseed"
    decoded = named_decoder(name).decode(path.read_bytes(), [64], [192], [50], big_endian=False)
    np.testing.assert_array_equal(decoded.samples, pymseed_samples(path))


def test_real_usnsn_is_proven_with_both_meanings_of_the_count():
    decoded = decode_records(decoder_for(15), corpus(USNSN_FILE).read_bytes(), 4096)
    first, second = decoded.series(0)[0].tolist(), decoded.series(1)[0].tolist()
    assert len(decoded.samples) == 248_242
    assert (len(first), first[:3], first[-1]) == (3721, [-1668, -1646, -1571], -1870)
    assert (len(second), second[:2], second[-1]) == (3640, [-1766, -1691], -1369)
    assert set(decoded.verdicts) == {Verdict.PROVEN}


def test_other_real_records_do_not_prove_as_usnsn():
    decoded = decode_records(decoder_for(15), corpus("legacy/1991miniSEED.II").read_bytes(), 4096)
    assert Verdict.PROVEN not in decoded.verdicts


@pytest.mark.parametrize(
    ("key", "fields", "bits"),
    list(
        zip(
            range(16),
            [4, 8, 12, 4, 8, 4, 8, 4, 8, 4, 4, 4, 4, 4, 4, 4],
            [4, 4, 4, 6, 6, 8, 8, 10, 10, 12, 14, 16, 20, 24, 28, 32],
            strict=True,
        )
    ),
)
def test_every_usnsn_key_holds_its_extremes(key, fields, bits):
    differences = [2 ** (bits - 1) - 1, -(2 ** (bits - 1))] * fields
    packed = int("".join(f"{d % 2**bits:0{bits}b}" for d in differences), 2)
    frame = bytes([key * 17]) + packed.to_bytes(fields * bits // 4)
    payload = f"00000000{2 * fields:04x}{frame.hex()}{len(frame) + 1:02x}"
    decoded = decode_hex(decoder_for(15), payload, 2 * fields)
    assert decoded.samples.tolist() == np.cumsum(differences).tolist()
    assert (decoded.verdicts[0], decoded.used[0]) == (Verdict.PROVEN, len(payload) // 2)


@pytest.mark.parametrize(
    ("payload", "count", "verdict"),
    [
        ("00000005 0003 00 1230 0000 06 03 00 0000000b", 4, Verdict.PROVEN),
        ("00000005 0003 00 1230 0000 06 03 00 0000000c", 4, Verdict.CHECK_FAILED),
        ("00000005 0003 00 1230 0000 07", 4, Verdict.CHECK_FAILED),
        ("00000005 0003 00 1230 0000", 4, Verdict.UNPROVABLE),
        ("00000005 0003 00 1230 0000 06", 5, Verdict.UNDECODABLE),
        ("00000005 0003 00 1230", 4, Verdict.UNDECODABLE),
    ],
)
def test_usnsn_checks(payload, count, verdict):
    decoded = decode_hex(decoder_for(15), payload, count)
    assert decoded.verdicts[0] == verdict
    assert decoded.samples.tolist() == ([] if verdict == Verdict.UNDECODABLE else [5, 6, 8, 11])


@pytest.mark.parametrize(
    ("name", "payload", "samples"),
    [
        ("int24", "800000 7fffff", [-(2**23), 2**23 - 1]),
        ("geoscope24", "ffffff", [-1]),
        ("geoscope16-3", "f801", [2**-7]),
        ("geoscope16-4", "f801", [2**-15]),
        ("graefenberg", "0010 fffa 001b", [1024, -1, 0.5]),
        ("float32", "c0200000", [-2.5]),
        ("float64", "3fb999999999999a", [0.1]),
        ("sdac-12", "7ff800 fff0", [2047, -2048, -1]),
        ("sdac-14", "7ffc 8000", [8191, -8192]),
        ("sdac-16", "7fff 8000", [32767, -32768]),
        ("lasa-10", "0100501a03", [1, 4, 16, -8192]),
        ("geotech-12-4", "a000 07ff 0800 a001", [0, 2047 * 1024, -2048 * 1024, 1]),
        ("geotech-12-4-scale0", "a000 07ff a001", [0, 2047, 2**-10]),
        ("sandia-14-2", "0001 4001 8001 ffff", [1, 8, 32, -128]),
        ("sandia-14-2-gain-low", "0004 0005 0006 ffff", [1, 8, 32, -128]),
        ("aftac-13-3", "0001 2001 4001 6001 8001 a001 c001 e001", [4**n for n in range(8)]),
        ("aftac-13-3", "f000", [-4096 * 16384]),
        ("sdac-16-8", "0001 ffff 00 10", [1, -65536]),
        ("sdac-16-8", "7fff ff", [32767 << 255]),
        ("sdac-16-8-gains-first", "00 10 0001 ffff", [1, -65536]),
        ("ddl:0:M0~W1 D A-1~", "00", [-1]),
    ],
)
def test_values_from_the_definitions(name, payload, samples):
    decoded = decode_hex(named_decoder(name), payload, len(samples))
    assert (decoded.samples.tolist(), decoded.status) == (samples, None)


@pytest.mark.parametrize(
    ("name", "payload", "sample"),
    [
        ("int24", "feffff", -2),
        ("sro", "0190", 2),
        ("sdac-14", "0400", 1),
        ("float32", "0000803f", 1),
    ],
)
def test_words_follow_the_records_byte_order(name, payload, sample):
    assert decode_hex(named_decoder(name), payload, 1, False).samples.tolist() == [sample]


@pytest.mark.parametrize(
    ("name", "payloads", "rare"),
    [("sro", "a00300 b00100", 0.5), ("sdac-16-8", "000300 000128", 2**40)],
)
def test_a_rare_value_does_not_change_the_type_of_other_records(name, payloads, rare):
    decoded = named_decoder(name).decode(bytes.fromhex(payloads), [0, 3], [3, 3], [1, 1])
    groups = [(r.tolist(), s.dtype.kind, s.tolist()) for r, s in decoded.by_type()]
    assert groups == [([0], "i", [3]), ([1], "f", [rare])]


def test_geotech_status_codes_are_not_data():
    decoded = decode_hex(named_decoder("geotech-12-4"), "a005 b123 f000 0000 a000", 5)
    assert decoded.samples.tolist() == [5, 0, 0, 0, 0]
    assert decoded.status.positions.tolist() == [1, 2, 3]
    assert decoded.status.codes.tolist() == [0xB123, 0xF000, 0]
    assert decoded.status.replaces_sample


def test_status_bits_are_kept_beside_their_samples():
    decoded = decode_hex(named_decoder("sdac-14"), "0004 ffff 0006", 3)
    assert decoded.samples.tolist() == [1, -1, 1]
    assert (decoded.status.positions.tolist(), decoded.status.codes.tolist()) == ([1, 2], [3, 2])
    assert not decoded.status.replaces_sample


@pytest.mark.parametrize("name", NAMES)
def test_a_short_payload_is_undecodable_and_an_empty_one_is_empty(name):
    decoder = named_decoder(name)
    decoded = decoder.decode(random.Random(1).randbytes(64), [0, 64], [64, 0], [60_000, 0])
    assert decoded.verdicts.tolist() == [Verdict.UNDECODABLE, Verdict.UNPROVABLE]
    assert (len(decoded.samples), list(decoded.causes)) == (0, [0])
    assert len(decoder.decode(b"", [], [], []).samples) == 0


@pytest.mark.parametrize("encoding", [18, 19, 31, 33, 77])
def test_encodings_without_a_definition_have_no_decoder(encoding):
    assert decoder_for(encoding) is None


def test_mistakes_are_explained():
    with pytest.raises(UsageError, match=r"'int17' is not an encoding.*int16.*usnsn"):
        named_decoder("int17")
    with pytest.raises(UsageError, match="key 2, field 'D9'"):
        named_decoder("ddl:0:M0~W1 D9")
    with pytest.raises(UsageError, match="not within the buffer"):
        named_decoder("sro").decode(b"1234", [2], [4], [1])
