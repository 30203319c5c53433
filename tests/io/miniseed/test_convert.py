"""The mapping of miniSEED 2.4 headers to miniSEED 3."""

import base64
import json
import random
import struct
from importlib.resources import files

import jsonschema
import pytest

from seedbeam.io.archive.settings import Settings
from seedbeam.io.times import parse_time
from support.archives import convert, migrate, write_files
from support.blockettes import BLOCKETTES, timing
from support.judge import judge, signals
from support.records import TEXT, b100, b1001, btime, patched, record, record3

SEED_SCHEMA = json.loads(files("seedbeam.io.miniseed").joinpath("seed.schema.json").read_text())


def written(tmp_path, *args, **options):
    (one,) = judge(convert(tmp_path, record(*args, **options)).data)
    jsonschema.validate(one.extra, SEED_SCHEMA)
    return one


@pytest.mark.parametrize("field", range(3))
@pytest.mark.parametrize("bit", range(8))
def test_each_flag_maps_as_libmseed_maps_it_or_is_kept(tmp_path, field, bit):
    flags = [1 << bit if index == field else 0 for index in range(3)]
    ours, (theirs,) = written(tmp_path, flags=flags), judge(record(flags=flags))
    assert ours.flags == theirs.flags
    assert ours.extra["FDSN"] == {**theirs.extra.get("FDSN", {}), "DataQuality": "D", "Sequence": 1}
    undefined = {(0, 7): "ActivityFlags", (1, 6): "IOFlags", (1, 7): "IOFlags"}.get((field, bit))
    assert ours.extra.get("SEED") == (undefined and {undefined: 1 << bit})


@pytest.mark.parametrize("number", BLOCKETTES)
def test_each_blockette_maps_as_libmseed_maps_it(tmp_path, number):
    options = {"after": [(number, BLOCKETTES[number])]}
    group, key = ("Event", "Detection") if number < 300 else ("Calibration", "Sequence")
    extra = written(tmp_path, **options).extra
    (ours,), (theirs,) = (e["FDSN"][group][key] for e in (extra, judge(record(**options))[0].extra))
    if number == 200:
        theirs["Wave"] = "DILATATION"  # libmseed reads bit 2 the other way round.
    assert ours == theirs
    assert "SEED" not in extra


def test_an_undetermined_polarity_is_left_out(tmp_path):
    extra = written(tmp_path, after=[(200, patched(BLOCKETTES[200], 12, b"\x04"))]).extra
    assert "Wave" not in extra["FDSN"]["Event"]["Detection"][0]


def test_a_timing_exception_takes_the_microseconds_and_keeps_each_clock(tmp_path):
    one = written(tmp_path, after=[timing(), timing(b"Omega")], length=1024)
    assert one.start == parse_time("2020-03-01")
    assert one.extra["FDSN"]["Time"]["Exception"][0] == {
        "VCOCorrection": 50.78125,
        "Time": "2020-03-01T01:02:03.449993Z",
        "ReceptionQuality": 80,
        "Count": 23,
        "Type": "Missing",
        "ClockStatus": 'SNR="48"',
    }
    assert one.extra["FDSN"]["Clock"] == {"Model": "GPS1"}
    assert one.extra["SEED"] == {"ClockModels": ["GPS1", "Omega"]}


@pytest.mark.parametrize(
    ("number", "body"),
    [
        (400, struct.pack(">ffHxx", 90, 2.5, 1)),
        (405, struct.pack(">4H", 1, 2, 3, 0)),
        (2000, struct.pack(">HHIBBB", 24, 19, 7, 1, 0, 1) + b"GPS~\xff\0\1\0\0"),
        (777, b"who knows?\0\0"),
        (1001, b"\x09\x01\0\0"),
        (200, patched(BLOCKETTES[200], 0, struct.pack(">f", float("nan")))),
        (200, patched(BLOCKETTES[200], 24, b"\xe9")),
        (395, btime(2020, 999) + bytes(2)),
        (390, patched(BLOCKETTES[390], 11, b"\x80")),
        (310, patched(BLOCKETTES[310], 11, b"\x30")),
    ],
)
def test_what_the_mapping_cannot_hold_is_kept_byte_for_byte(tmp_path, number, body):
    (kept,) = written(tmp_path, after=[b1001(), (number, body), b100(1)]).extra["SEED"][
        "Blockettes"
    ]
    assert (kept["Type"], base64.b64decode(kept["Data"])[4:]) == (number, body)


def test_an_integer_sine_period_is_warned_of(tmp_path):
    source = record(after=[(310, patched(BLOCKETTES[310], 16, struct.pack(">I", 250)))])
    assert convert(tmp_path, source).codes == ["implausible_sine_period"]


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({"correction": -15}, "2020-02-29T23:59:59.9985"),
        ({"correction": -15, "flags": (2, 0, 0)}, "2020-03-01"),
        ({"time": (2021, 1, 0, 0, 0, 0), "after": [b1001(1, -50)]}, "2020-12-31T23:59:59.99995"),
        (
            {"time": (2020, 366, 23, 59, 59, 9999), "after": [b1001(1, 101)]},
            "2021-01-01T00:00:00.000001",
        ),
        ({"time": (2020, 61, 23, 59, 59, 10000)}, "2020-03-02"),
        ({"time": (1969, 365, 23, 59, 59, 1)}, "1969-12-31T23:59:59.0001"),
    ],
)
def test_start_times_are_carried_in_integers(tmp_path, options, start):
    assert written(tmp_path, **options).start == parse_time(start)


@pytest.mark.parametrize("ticks", [1, -15, 10_000, 123_450, -(2**31)])
def test_a_time_correction_keeps_its_value(tmp_path, ticks):
    assert written(tmp_path, correction=ticks).extra["FDSN"]["Time"] == {
        "Correction": ticks / 10_000
    }


def test_second_60_is_kept(tmp_path):
    data = convert(tmp_path, record(time=(2016, 366, 23, 59, 60, 5000))).data
    assert struct.unpack_from("<IHH3B", data, 4) == (500_000_000, 2016, 366, 23, 59, 60)


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ({"rate": (33, 10)}, 330),
        ({"rate": (3306, -10)}, 330.6),
        ({"rate": (-60, 1)}, -60),
        ({"rate": (-10, 30)}, 3),
        ({"rate": (-100, -6)}, -600),
        ({"rate": (0, 0), "after": [b100(19.5)]}, 19.5),
        ({"rate": (-41, 10), "after": [b100(0.25)]}, -4),
        ({"rate": (20, 1), "after": [b100(float("nan"))]}, 20),
        ({"rate": (0, 0)}, 0),
    ],
)
def test_rates_under_one_hertz_are_periods(tmp_path, options, stored):
    assert struct.unpack_from("<d", convert(tmp_path, record(**options)).data, 16) == (stored,)


@pytest.mark.parametrize(("quality", "version"), [("R", 1), ("D", 2), ("Q", 3), ("M", 4)])
def test_quality_becomes_the_publication_version(tmp_path, quality, version):
    one = written(tmp_path, quality=quality.encode())
    assert (one.version, one.extra["FDSN"]["DataQuality"]) == (version, quality)


def test_a_record_without_samples_has_no_payload(tmp_path):
    data = convert(tmp_path, patched(record((), encoding=11), 44, b"\x00\x40")).data
    assert (data[15], struct.unpack_from("<I", data, 36)) == (0, (0,))


def test_text_with_a_rate_is_converted_with_a_warning(tmp_path):
    result = convert(tmp_path, record(b"hello", encoding=TEXT))
    assert result.data.endswith(b"hello")
    assert (result.codes, result.extents[0]["sample_rate"]) == (["text_with_rate"], 0)


@pytest.mark.parametrize(
    ("codes", "source_id"),
    [
        ("XX.A/B..BHZ", "FDSN:XX_A/B__B_H_Z"),
        ("XX.A_B..B_Z", "FDSN:XX_A%5FB__B_%5F_Z"),
        ("XX.GECKO.\xf0A.CNZ", "FDSN:XX_GECKO_%F0A_C_N_Z"),
        ("XX.A\x1bB..BHZ", "FDSN:XX_A%1BB__B_H_Z"),
    ],
)
def test_unusual_codes_are_escaped_and_kept(tmp_path, codes, source_id):
    result = convert(tmp_path, record(codes=codes))
    (one,) = judge(result.data)
    assert (one.source_id, result.codes) == (source_id, ["unusual_codes"])
    assert one.extra["SEED"]["Codes"].encode("latin-1") == record(codes=codes)[8:20]


def test_compact_headers_leave_out_sequence_and_quality(tmp_path):
    source = write_files(tmp_path / "in", {"a": record() + record(after=[b1001(9)])})
    migrate(source, tmp_path / "out", settings=Settings(headers="compact"))
    records = judge((tmp_path / "out/data/a.mseed3").read_bytes())
    assert [each.extra for each in records] == [{}, {"FDSN": {"Time": {"Quality": 9}}}]


@pytest.mark.parametrize("rate", [-10.0, float("nan"), float("inf")])
def test_an_impossible_actual_rate_is_kept_and_the_nominal_one_stands(tmp_path, rate):
    result = convert(tmp_path, record(rate=(20, 1), after=[b100(rate)]))
    (one,) = judge(result.data)
    (kept,) = one.extra["SEED"]["Blockettes"]
    assert (one.rate, result.codes) == (20, ["invalid_rate"])
    assert base64.b64decode(kept["Data"])[4:] == b100(rate)[1]


@pytest.mark.parametrize("after", [[], [(320, BLOCKETTES[320])]])
def test_samples_that_the_header_does_not_count_are_warned_of(tmp_path, after):
    uncounted = patched(record(after=after), 30, bytes(2))
    assert convert(tmp_path, uncounted).codes == ["payload_without_samples"]


def test_a_data_offset_inside_a_blockette_is_no_payload(tmp_path):
    assert convert(tmp_path, patched(record([], after=[timing()]), 44, b"\0\x40")).codes == []


def test_day_366_of_a_common_year_is_carried_with_a_warning_in_miniseed_3(tmp_path):
    result = convert(tmp_path, record3(time=(2021, 366, 0, 0, 0, 0)))
    assert (judge(result.data)[0].start, result.codes) == (
        parse_time("2022-01-01"),
        ["time_carried"],
    )


def test_each_unusual_code_has_one_warning_that_spans_its_records(tmp_path):
    codes = ["XX.A/..BHZ", "XX.B..BHZ", "XX.C/..BHZ", "XX.A/..BHZ"]
    problems = convert(tmp_path, b"".join(record(codes=each) for each in codes)).problems
    spans = [(each["byte_offset"], each["byte_length"], each["count"]) for each in problems]
    assert spans == [(0, 2048, 2), (1024, 512, 1)]


def any_record(draw):
    """Fields at their edges, in every combination on which libmseed and the standard agree."""
    order = draw.choice("<>")
    actual, nominal = draw.choice([(0.1, (-10, 1)), (19.9999, (20, 1)), (1e-5, (0, 0))])
    chain = [b100(actual, order=order), b1001(7, draw.randint(-99, 99))]
    chain, cut = draw.sample(chain, draw.randint(0, 2)), draw.randint(0, 2)
    day = draw.choice([(1900, 1), (1969, 365), (2016, 366), (2056, 2), (2080, 257)])
    numbers = [0, 1, -1, 10, -10, 3306, 32767, -32768]
    return record(
        range(draw.choice([0, 1, 9])),
        time=(*day, *draw.choice([(0, 0, 0), (23, 59, 59)]), draw.choice([0, 123, 9999])),
        codes=draw.choice(["XX.TEST..BHZ", "X.A.00.B", "X. AB. 1.B Z", "XX.A.-0. HZ"]),
        encoding=draw.choice([1, 3, 4, 5, 10]),
        rate=nominal if 100 in dict(chain) else (draw.choice(numbers), draw.choice(numbers)),
        order=order,
        payload_order=draw.choice("<>"),
        quality=draw.choice([b"R", b"D", b"Q", b"M"]),
        flags=draw.randbytes(3),
        correction=draw.choice([0, 1, -1, 12345, 2**31 - 1, -(2**31)]),
        before=chain[:cut],
        after=chain[cut:],
    )


def test_generated_records_read_as_libmseed_reads_them(tmp_path):
    draw = random.Random(0)
    content = b"".join(any_record(draw) for _ in range(2000))
    assert signals(convert(tmp_path, content).data) == signals(content)
