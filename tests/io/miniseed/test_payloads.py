"""Retired encodings, and records that do not say their format or network."""

import gzip
import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from seedbeam.io.codecs.named import NAMES
from seedbeam.io.errors import UsageError
from seedbeam.io.kernels import _native
from seedbeam.io.miniseed.records import Note, noted
from seedbeam.io.sources.reading import ReadOptions, SplitReader
from seedbeam.io.sources.splits import Split
from seedbeam.io.storage.listing import list_sources
from seedbeam.io.times import SECOND, parse_time
from support import volumes as build
from support.archives import convert as convert_file
from support.judge import judge
from support.records import FLOAT32, FLOAT64, INT16, INT32, STEIM1, b1001, record, series, steim1

START = parse_time("2020-03-01")
RAMP = list(range(-20, 40))
INT16_KEYS = ("M0", "W2 D0-15 C2")
SCHEMA = jsonschema.Draft202012Validator(
    json.loads(files("seedbeam.io.miniseed").joinpath("seed.schema.json").read_text())
)


@pytest.fixture
def convert(tmp_path_factory):
    def run(content, metadata=None, **options):
        folder = tmp_path_factory.mktemp("case")
        if metadata is not None:
            (folder / "given").write_bytes(metadata)
            options["metadata_files"] = tuple(list_sources([str(folder / "given")]))
        result = convert_file(folder, content, **options)
        for each in judge(result.data)[:8] if result.data else ():
            SCHEMA.validate(each.extra)
        return result

    return run


def words(values, order=">", size=2):
    return b"".join(
        (v % (1 << 8 * size)).to_bytes(size, "big" if order == ">" else "little") for v in values
    )


def coded(encoding, values, size=2, order=">", **options):
    payload = words(values, order, size)
    return record(values, encoding=encoding, payload=payload, order=order, **options)


def described(keys, family=0, *, channels=None, network="XX", **station):
    header = [build.station(network=network, **station)]
    header += channels or [build.channel(record_length=512)]
    return build.volume(header, abbreviations=build.dictionary(keys, family), length=512)


def samples(result):
    return [each.samples for each in judge(result.data)]


#: Words, and their values worked out from the definitions.
RETIRED = [
    (2, 3, [0x7FFFFF, 0x800000, 0xFFFFFF], [8388607, -8388608, -1]),
    (12, 3, [5, 0xFFFFFE], [5, -2]),
    (13, 2, [0x0800, 0x7801, 0x1000], [0, 1 / 128, -1024]),
    (14, 2, [0xF801, 0x0FFF], [2**-15, 2047]),
    (16, 2, [0x1FFF, 0x6000, 0xFFFF], [0, 4, 8192 * 128]),
    (17, 2, [0x0010, 0xFFFA], [1024, -1]),
    (30, 2, [0x07FF, 0xAFFF], [2047 * 1024, -1]),
    (32, 2, [0x8000, 7], [-32768, 7]),
]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "size", "stored", "values"), RETIRED)
def test_a_retired_encoding_is_reencoded_and_noted(convert, code, size, stored, values, order):
    result = convert(coded(code, stored, size, order, after=[b1001(90)]))
    (written,) = judge(result.data)
    assert (written.samples, result.codes) == (values, [])
    assert written.extra["SEED"]["Encoding"] == code
    assert written.extra["FDSN"]["Time"] == {"Quality": 90}
    assert (result.extents[0]["min"], result.extents[0]["max"]) == (min(values), max(values))


@pytest.mark.parametrize("order", "<>")
def test_retired_samples_decide_an_invalid_word_order(convert, order):
    data = record(RAMP, encoding=32, payload=words(RAMP, order), word_order=7)
    assert samples(convert(data)) == [RAMP]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", [FLOAT32, FLOAT64])
@pytest.mark.parametrize(
    "values",
    [RAMP[:40], [100] * 9, [1, np.nan, 3], [np.nan] * 2, np.float32(np.sin(RAMP[:40]) * 1e-9)],
)
def test_floats_decide_an_invalid_word_order(convert, values, encoding, order):
    result = convert(record(values, encoding=encoding, payload_order=order, word_order=2))
    np.testing.assert_array_equal(samples(result), [values])
    known = [float(each) for each in values if not np.isnan(each)]
    assert result.extents[0]["max"] == max(known, default=None)


def test_smooth_samples_take_a_compact_encoding_and_a_fraction_costs_no_neighbour(convert):
    whole, half = [0xA000 + n for n in range(200)], [0xB001]
    written = judge(convert(coded(30, whole) + coded(30, half) + coded(32, range(200))).data)
    assert [each.encoding for each in written] == [11, 4, 11]
    assert [each.samples for each in written] == [list(range(200)), [0.5], list(range(200))]


def test_the_reader_gives_right_samples_and_their_place_before_conversion(tmp_path):
    little = record(RAMP, encoding=STEIM1, order="<")
    content = record(RAMP) + coded(32, RAMP) + little + record(RAMP, encoding=STEIM1, bare=True)
    (tmp_path / "f").write_bytes(content)
    (batch,) = SplitReader(Split(*list_sources([str(tmp_path / "f")])))
    rows = batch.records.rows
    assert batch.records.samples().tolist() == RAMP * 4
    assert rows[["origin", "length"]].tolist() == [(512 * n, 512) for n in range(4)]
    assert noted(rows, Note.REENCODED).tolist() == [False, True, False, False]


def test_a_short_retired_payload_costs_only_its_record(convert):
    short = record(range(200), encoding=2, payload=b"")
    result = convert(coded(32, RAMP) + short + coded(2, RAMP, 3))
    assert (samples(result), result.quarantine) == ([RAMP, RAMP], short)
    assert "200 samples need 600 bytes" in result.problems[0]["message"]


@pytest.mark.parametrize("code", [18, 19, 31, 33])
def test_an_undefined_encoding_is_read_by_a_description(convert, code):
    data = coded(code, RAMP)
    assert samples(convert(described(INT16_KEYS) + data)) == [RAMP]
    assert samples(convert(data, metadata=described(INT16_KEYS))) == [RAMP]
    assert samples(convert(data, assume_encoding="ddl:0:M0~W2 D0-15 C2")) == [RAMP]


@pytest.mark.parametrize("code", [7, 18, 31, 33])
def test_an_undefined_encoding_is_not_guessed_from_a_name(convert, code):
    result = convert(coded(code, RAMP), assume_encoding="int16")
    assert (result.codes, result.quarantine) == (["unsupported_encoding"], coded(code, RAMP))


@pytest.mark.parametrize("code", [30, 31])
def test_a_retired_encoding_in_miniseed_3_is_quarantined_with_its_cause(convert, code):
    data = bytearray(convert(record(RAMP, encoding=INT16)).data)
    data[15], data[28:32] = code, bytes(4)
    data[28:32] = _native.crc32c(data, 0).to_bytes(4, "little")
    result = convert(bytes(data))
    assert (result.quarantine, result.codes) == (data, ["unsupported_encoding"])
    assert f"does not allow encoding {code}" in result.problems[0]["message"]


def test_steim3_without_a_description_is_carried_unchecked(tmp_path):
    result = convert_file(tmp_path, source := coded(19, RAMP))
    assert result.codes == ["unchecked_payload"]
    assert result.data[15] == 19
    assert result.data.endswith(b'"SEED":{"Unchecked":true}}' + source[64:])
    assert convert_file(tmp_path, result.data).data == result.data


def test_blockette_1000_wins_over_a_description(convert):
    result = convert(described(build.INT32_KEYS) + coded(32, RAMP) + record(RAMP, encoding=INT16))
    assert (samples(result), result.codes, result.file["read_with"]) == ([RAMP, RAMP], [], None)


@pytest.mark.parametrize(
    ("keys", "family", "options"),
    [
        (INT16_KEYS, 0, {"encoding": INT16}),
        (build.INT32_KEYS, 0, {"encoding": INT32}),
        (("M0", "W4,3,2,1,0 D0-31 C2"), 0, {"encoding": INT32, "payload_order": "<"}),
        (build.STEIM1_KEYS, 50, {"encoding": STEIM1}),
        (build.STEIM1_KEYS, 50, {"encoding": STEIM1, "order": "<"}),
        (("M0", "W3 D0-23 C2"), 0, {"payload": words(RAMP, size=3)}),
    ],
)
def test_a_bare_record_is_read_by_its_volume_or_by_metadata(convert, keys, family, options):
    headers, data = described(keys, family), record(RAMP, bare=True, **options)
    for result in (convert(headers + data), convert(data, metadata=gzip.compress(headers))):
        assert (samples(result), result.codes) == ([RAMP], [])


@pytest.mark.parametrize("payload_order", "<>")
def test_a_little_endian_station_whose_description_gives_no_order(convert, payload_order):
    data = record(RAMP, bare=True, order="<", payload_order=payload_order)
    assert samples(convert(described(build.INT32_KEYS, word_order="012301") + data)) == [RAMP]


def test_each_epoch_has_its_own_format(convert):
    formats = [*build.dictionary(INT16_KEYS, 0), build.data_format(build.INT32_KEYS, 0, code=2)]
    epochs = [
        build.channel(record_length=512, end="2020,061,01"),
        build.channel(record_length=512, start="2020,061,01", format_code=2),
    ]
    headers = build.volume([build.station(), *epochs], abbreviations=formats, length=512)
    late = record(RAMP, bare=True, time=(2020, 61, 1, 0, 0, 0))
    early = record(RAMP, bare=True, encoding=INT16)
    assert samples(convert(headers + late + early + late)) == [RAMP] * 3


def test_metadata_overrides_the_volumes_own_headers(convert):
    content = described(INT16_KEYS) + record(RAMP, bare=True)
    assert samples(convert(content, metadata=described(build.INT32_KEYS))) == [RAMP]


@pytest.mark.parametrize("split_size", [None, 9000, 150_000])
def test_every_piece_is_read_by_the_headers_before_it(convert, split_size):
    first, second = (series(300, encoding=e, bare=True) for e in (INT16, INT32))
    again = build.records("S", [build.station(), build.channel(record_length=512)], 512)
    first.insert(200, again)
    content = b"".join([described(INT16_KEYS), *first, described(build.INT32_KEYS), *second])
    result = convert(content, split_size=split_size)
    assert samples(result) == [each.samples for each in judge(b"".join(series(300)))] * 2
    assert result.codes == []


@pytest.mark.parametrize("headers", [b"", described((), 50), described(build.INT32_KEYS)])
def test_steim_proves_itself_where_headers_are_absent_empty_or_wrong(convert, headers):
    data = record(RAMP, encoding=STEIM1, bare=True)
    result = convert(headers + data, assume_encoding="int16")
    assert samples(result) == [RAMP]
    assert result.codes in (["encoding_proven"], ["contradicted_headers"])


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        (b"", "no blockette 1000"),
        (described(build.STEIM1_KEYS, 50), "As steim1"),
        (described(("M0", "Q7")), "blockette 30"),
        (described(("M3 I0", "W2 D C2")), "3 subchannels"),
    ],
)
def test_integers_are_never_guessed(convert, headers, cause):
    data = record(RAMP, bare=True)
    result = convert(headers + data)
    assert (result.data, result.quarantine, result.codes) == (b"", data, ["unknown_format"])
    assert cause in result.problems[0]["message"]
    assert "--assume-encoding" in result.problems[0]["message"]
    result = convert(headers + data, assume_encoding="INT32")
    assert (samples(result), result.codes) == ([RAMP], ["encoding_assumed"])


def test_an_assumption_does_not_outweigh_a_failed_check(convert):
    integers = record(range(-200, -100), bare=True)
    assert convert(integers, assume_encoding="steim1").quarantine == integers
    careless = record(RAMP, bare=True, payload=steim1(RAMP, last=0))
    assert convert(careless).quarantine == careless
    result = convert(careless, assume_encoding="steim1")
    assert samples(result) == [RAMP]
    assert result.codes == ["encoding_assumed", "last_sample_mismatch"]


def test_short_or_quiet_integers_do_not_pass_for_steim(convert):
    random = np.random.default_rng(3)
    quiet = [random.integers(-2, 3, random.integers(1, 100)) for _ in range(1500)]
    content = b"".join(
        record(values, bare=True, encoding=encoding)
        for values in [[1, 5, 5], *quiet]
        for encoding in (INT16, INT32)
    )
    assert convert(content).quarantine == content


def test_a_wrong_length_in_blockette_52_is_reported(convert):
    headers = described(INT16_KEYS, channels=[build.channel(record_length=4096)])
    result = convert(headers + record(RAMP, bare=True, encoding=INT16) * 2)
    assert (samples(result), result.codes) == ([RAMP] * 2, ["contradicted_headers"])


@pytest.mark.parametrize("name", NAMES)
def test_every_named_encoding_accounts_for_any_payload(convert, name):
    random = np.random.default_rng(5)
    data = [record(range(24), bare=True, payload=random.bytes(448)) for _ in range(8)]
    result = convert(b"".join(data), assume_encoding=name)
    assert result.file["bytes_converted"] + len(result.quarantine) == 8 * 512
    assert result.data or name in ("steim1", "steim2", "usnsn")


def test_a_mistyped_encoding_lists_the_choices():
    with pytest.raises(UsageError, match=r"--assume-encoding: 'int23'.*int32.*lasa-10"):
        ReadOptions(assume_encoding="int23")


def test_status_that_replaces_samples_leaves_gaps(convert):
    stored = [0xA001, 0xA002, 0xB000, 0xB000, 0xA003, 0x0000]
    plain = coded(0, [0xA009], bare=True, time=(2020, 61, 0, 1, 0, 0))
    content = coded(0, stored, bare=True) + plain + coded(0, [0xC001], bare=True)
    written = judge(convert(content, assume_encoding="geotech-12-4").data)
    assert [((r.start - START) // SECOND, r.samples) for r in written] == [
        (0, [1, 2]),
        (4, [3]),
        (60, [9]),
        (0, []),
    ]
    statuses = [r.extra["SEED"].get("Status") for r in written]
    assert statuses == [[[2, 2, 0xB000], [5, 1, 0]], None, None, [[0, 1, 0xC001]]]


def test_status_bits_on_every_sample_are_all_kept(convert):
    stored = [n << 2 | 1 + n % 3 for n in range(8000)]
    written = judge(
        convert(coded(0, stored, bare=True, length=16384), assume_encoding="sdac-14").data
    )
    assert [s for r in written for s in r.samples] == list(range(8000))
    runs = [run for r in written for run in r.extra["SEED"]["Status"]]
    assert runs == [[n, 1, 1 + n % 3] for n in range(8000)]


@pytest.mark.parametrize("in_header", ["BHZ", "BH"])
@pytest.mark.parametrize(
    ("layout", "stored"), [("I0", [1, 10, 100, 2, 20, 200]), ("I1", [1, 2, 10, 20, 100, 200])]
)
def test_multiplexed_records_become_a_series_for_each_channel(convert, layout, stored, in_header):
    channels = [
        build.channel(f"BH{letter}", subchannel=number, record_length=512)
        for number, letter in [(3, "E"), (1, "Z"), (2, "N")]
    ]
    content = described((f"M3 {layout}", "W2 D0-15 C2"), channels=channels) + b"".join(
        coded(0, stored, bare=True, codes=f"XX.TEST..{in_header}", time=(2020, 61, 0, 0, s, 0))
        for s in (0, 2)
    )
    result = convert(content)
    expected = [("Z", [1, 2]), ("N", [10, 20]), ("E", [100, 200])] * 2
    assert [(r.source_id[-1], r.samples) for r in judge(result.data)] == expected
    found = {(e["channel"], e["sample_count"], e["max"]) for e in result.extents}
    assert found == {("BHZ", 4, 2), ("BHN", 4, 20), ("BHE", 4, 200)}


def test_geoscope_records_are_demultiplexed_where_their_volume_says_so(convert):
    channels = [build.channel(f"BH{c}", subchannel=n) for n, c in enumerate("ZN", 1)]
    headers = described(("M2 I0", "W3 D0-23 C2"), channels=channels)
    assert samples(convert(headers + coded(12, [1, -1, 2, -2], 3))) == [[1, 2], [-1, -2]]


@pytest.mark.parametrize("family", [80, 81, 90, 91])
def test_text_and_opaque_payloads_lose_nothing(tmp_path, family):
    text = "地震台 log\r\n".encode("gbk")
    data = record(text, bare=True, payload=text, rate=(0, 0))
    result = convert_file(tmp_path, described((), family) + data)
    assert (result.codes, result.data[15]) == ([], 100 if family == 90 else 0)
    assert result.data.endswith(data[64:] if family == 90 else text)


def test_a_missing_network_comes_from_metadata_or_the_option_or_stays_empty(convert):
    data = record(RAMP, codes=".TEST..BHZ")
    results = {
        "XX": convert(data, metadata=described(INT16_KEYS), network="YY"),
        "YY": convert(described(INT16_KEYS, network="") + data, network="YY"),
        "": convert(data),
    }
    for network, result in results.items():
        assert judge(result.data)[0].source_id == f"FDSN:{network}_TEST__B_H_Z"
        assert result.codes == ["network_supplied" if network else "record_without_network"]


@pytest.mark.parametrize("bare", [False, True])
def test_a_station_in_two_networks_does_not_stop_records_that_explain_themselves(convert, bare):
    both = described(INT16_KEYS) + described(build.INT32_KEYS, network="YY")
    data = record(RAMP, codes=".TEST..BHZ", encoding=STEIM1, bare=bare)
    result = convert(data, metadata=both)
    assert (result.data, result.quarantine) == (convert(data).data, b"")
    assert any("networks XX and YY" in problem["message"] for problem in result.problems)


def test_records_that_one_of_two_networks_multiplexes_are_not_read_as_one_channel(convert):
    channels = [build.channel(f"BH{c}", subchannel=n) for n, c in enumerate("ZN", 1)]
    both = described(("M2 I0", "W3 D0-23 C2"), channels=channels)
    both += described(INT16_KEYS, network="YY")
    data = coded(12, [1, -1, 2, -2], 3, codes=".TEST..BHZ")
    result = convert(data, metadata=both)
    assert (result.quarantine, result.codes) == (data, ["ambiguous_network"])


def test_a_station_in_two_networks_is_settled_by_the_option(convert):
    both = described(INT16_KEYS) + described(build.INT32_KEYS, network="YY")
    data = record(RAMP, codes=".TEST..BHZ", bare=True)
    result = convert(data, metadata=both)
    assert (result.quarantine, result.file["status"]) == (data, "failed")
    assert all("--network" in problem["message"] for problem in result.problems)
    (written,) = judge(convert(data, metadata=both, network="YY").data)
    assert (written.source_id, written.samples) == ("FDSN:YY_TEST__B_H_Z", RAMP)
