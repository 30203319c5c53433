"""miniSEED 2 from miniSEED 3, judged by pymseed, by ObsPy, and by converting it again."""

import io
import json
import struct
import warnings

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.signal.quality_control import MSEEDMetadata

from seedbeam.io.errors import UsageError
from seedbeam.io.kernels._native import crc32c
from seedbeam.io.miniseed.build import read_back
from seedbeam.io.miniseed.records import gather
from seedbeam.io.mseed2.codes import why_unfit
from seedbeam.io.mseed2.rates import header_rate
from seedbeam.io.mseed2.writer import Mseed2Writer
from seedbeam.io.problems import Code
from seedbeam.io.query.files import read_batches
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.storage.listing import list_sources
from support.blockettes import BLOCKETTES, ISO, timing
from support.files import corpus
from support.judge import judge, signals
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
    steim1,
)

NOISE = np.random.default_rng(0).integers(-30_000, 30_000, 70_000)


@pytest.fixture
def converted(tmp_path):
    def convert(data):
        (tmp_path / "source").write_bytes(bytes(data))
        (source,) = list_sources([str(tmp_path / "source")])
        return gather(batch.records for batch in read_batches(source, ReadOptions(), []))

    return convert


@pytest.fixture
def written(converted):
    return lambda data, *length, **more: Mseed2Writer(*length, **more).write(converted(data))


def each_record(records):
    return [records.record(index) for index in range(len(records))]


def messages(result):
    return {problem.code: problem.message for problem in result.problems}


def with_headers(headers, **options):
    return record3(extra=json.dumps(headers, separators=(",", ":")).encode(), **options)


def with_byte(data, offset, value):
    data = patched(patched(data, offset, bytes([value])), 28, bytes(4))
    return patched(data, 28, struct.pack("<I", crc32c(data)))


OPAQUE = (2000, struct.pack(">HHIBBB", 20, 16, 1, 1, 0, 1) + b"~data")
NAN_DETECTION = (200, struct.pack(">f", np.nan) + BLOCKETTES[200][4:])
ORIGINALS = {
    **{
        f"encoding {n}": record(encoding=n)
        for n in (INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2)
    },
    **{f"blockette {n}": record(after=[(n, body)]) for n, body in BLOCKETTES.items()},
    **{f"quality {q}": record(quality=q.encode()) for q in "RQM"},
    **{
        f"rate {r}": record(rate=r)
        for r in [(-10, 1), (-5, 2), (100, -3), (-3600, -24), (500, 400)]
    },
    "text": record(b"a log line", encoding=TEXT, rate=(0, 0)),
    "no samples": record((), after=[timing()], rate=(0, 0)),
    "little-endian": record(order="<", encoding=STEIM1),
    "every flag": record(flags=(0xFD, 0xFF, 0xFF)),
    "negative leap second": record(flags=(0x20, 0, 0)),
    "second 60": record(time=(2016, 366, 23, 59, 60, 5000)),
    "before 1970": record(time=(1969, 365, 23, 59, 59, 9999), after=[b1001(5, 49)]),
    "microseconds": record(time=(2020, 61, 0, 0, 0, 0), after=[b1001(255, -3)]),
    "correction": record(correction=-(2**31), flags=(2, 0, 0)),
    "correction to apply": record(correction=1234),
    "blank sequence": record(sequence=b"      "),
    "actual rate": record(rate=(20, 1), after=[b1001(), b100(19.99994, flags=3)]),
    "slow actual rate": record(rate=(-10, 1), after=[b100(0.09999997)]),
    "clock models": record((), after=[timing(b"one"), timing(b"")]),
    "opaque": record(after=[b1001(), OPAQUE, OPAQUE]),
    "beam and unknown": record(after=[(400, bytes(range(12))), (777, b"private bytes...")]),
    "kept among mapped": record(
        after=[(201, BLOCKETTES[201]), NAN_DETECTION, (201, BLOCKETTES[201])]
    ),
    "little-endian and kept": record(order="<", after=[(400, bytes(range(12)))]),
    "odd codes": record(codes="X_.A\xe9.1 .B Z"),
    "dashes": record(codes="XX.TEST.--.BHZ"),
    "failed check": record(encoding=STEIM1, payload=steim1(range(10), last=99)),
    "uncounted payload": record((), encoding=STEIM1, payload=b"").replace(
        b"\0\0\0\x30", b"\0\x40\0\x30", 1
    )[:64]
    + bytes(range(64)) * 7,
}


@pytest.mark.parametrize("name", ORIGINALS)
def test_an_original_comes_back_as_far_as_the_archive_can_tell(name, converted):
    records = converted(ORIGINALS[name])
    result = Mseed2Writer(original_codes=True).write(records)
    assert (result.record_count, len(result.data)) == (1, 512)
    assert len(result.problems) == (name == "uncounted payload")
    assert each_record(converted(result.data)) == each_record(records)


@pytest.mark.parametrize("name", [n for n in ORIGINALS if n not in ("odd codes", "second 60")])
def test_pymseed_reads_what_it_read_from_the_original(name, written):
    (ours,) = judge(written(ORIGINALS[name], original_codes=True).data)
    (theirs,) = judge(ORIGINALS[name])
    assert (ours.signal, repr(ours.extra)) == (theirs.signal, repr(theirs.extra))


def test_an_ordinary_record_comes_back_byte_for_byte(written):
    original = b"".join(series(20, per_record=100, rate=(20, 1), after=[b1001(80)]))
    assert written(original).data.tobytes() == original


@pytest.mark.parametrize("folder", ["days", "legacy", "volumes", "waveforms"])
def test_the_corpus_comes_back(folder, converted):
    for path in sorted(corpus(folder).iterdir()):
        records = converted(path.read_bytes())
        result = Mseed2Writer(original_codes=True).write(records)
        again = converted(result.data) if len(records) else records
        retired = "miniSEED 2 cannot hold SEED.Encoding, SEED.Format."
        assert {each.message for each in result.problems} <= {retired}, path
        if result.problems or path.suffix == ".mseed3":  # That gains a quality and a sequence.
            assert signals(again.buffer) == signals(records.buffer), path
        else:
            assert each_record(again) == each_record(records), path


def quality_figures(path):
    """The archive has each time corrected, and does not keep whether the original had."""
    figures = MSEEDMetadata([str(path)], add_flags=True).meta
    for kind in ("counts", "percentages"):
        del figures[f"miniseed_header_{kind}"]["activity_flags"]["time_correction_applied"]
    return {
        k: v for k, v in figures.items() if k not in ("files", "wfmetadata_id", "record_length")
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_obspy_and_pymseed_cannot_tell_the_corpus_from_its_export(written, tmp_path):
    compared = {}
    readers = {
        "pymseed": lambda path: [
            each[:-1] for each in judge(path.read_bytes(), np.ndarray.tobytes)
        ],
        "obspy": lambda path: [
            (t.id, t.stats.starttime, t.stats.sampling_rate, t.data.tobytes())
            for t in obspy.read(path, "MSEED")
        ],
        "quality": quality_figures,
    }
    for path in [*corpus("days").iterdir(), *corpus("waveforms").iterdir()]:
        if (original := path.read_bytes()).startswith(b"MS\3"):
            continue
        (tmp_path / "export").write_bytes(written(original, original_codes=True).data)
        for name, read in readers.items():
            try:
                expected = read(path)
            except Exception:  # noqa: BLE001  Each peer refuses some damaged files in its own way.
                continue
            assert read(tmp_path / "export") == expected, (name, path)
            compared[name] = compared.get(name, 0) + 1
    assert min(compared[name] for name in readers) >= 10


@pytest.mark.parametrize(
    "source_id",
    [
        "FDSN:XX2020_A__B_H_Z",
        "FDSN:XX_STATION__B_H_Z",
        "FDSN:XX_A_000_B_H_Z",
        "FDSN:XX_A__B_HH_Z",
        "FDSN:XX_\xc9__B_H_Z",
        "FDSN:XX_A B__B_H_Z",
        "FDSN:XX_A__BHZ",
        "XX_A__B_H_Z",
    ],
)
def test_a_code_is_never_cut_short(source_id, written):
    result = written(record3(source_id=source_id.encode()) + record3())
    (problem,) = result.problems
    assert (problem.code, problem.source_id) == (Code.CODES_DO_NOT_FIT, source_id)
    assert problem.message == why_unfit(source_id)
    assert "--rename" in problem.message
    assert [each.source_id for each in judge(result.data)] == ["FDSN:XX_TEST__B_H_Z"]


def test_the_original_codes_come_back_only_if_asked_for_and_still_true(converted):
    records = converted(ORIGINALS["dashes"])
    assert Mseed2Writer().write(records).data[8:20].tobytes() == b"TEST   BHZXX"
    renamed = type(records)(records.buffer, records.rows, ["FDSN:YY_TEST__B_H_Z"])
    assert Mseed2Writer(original_codes=True).write(renamed).data[8:20].tobytes() == b"TEST   BHZYY"


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ((2020, 61, 0, 0, 0, 1_499), (2020, 61, 0, 0, 0, 0, 1)),
        ((2020, 61, 0, 0, 0, 50_001), (2020, 61, 0, 0, 0, 1, -50)),
        ((2020, 366, 23, 59, 59, 999_999_400), (2020, 366, 23, 59, 59, 9999, 99)),
        ((2020, 366, 23, 59, 59, 999_999_500), (2021, 1, 0, 0, 0, 0, 0)),
        ((2016, 366, 23, 59, 60, 999_999_500), (2017, 1, 0, 0, 0, 0, 0)),
        ((1969, 1, 0, 0, 0, 1_600), (1969, 1, 0, 0, 0, 0, 2)),
    ],
)
def test_nanoseconds_are_rounded_and_reported(time, expected, written):
    result = written(with_headers({"FDSN": {"Time": {"Quality": 90}}}, time=time))
    assert struct.unpack_from(">HHBBBxH31xb", result.data, 20) == expected
    assert list(messages(result)) == [Code.TIME_ROUNDED]


def test_a_timing_quality_that_has_to_be_made_up_is_reported(written):
    result = written(record3(time=(2020, 61, 0, 0, 0, 7_000)))
    assert list(messages(result)) == [Code.TIMING_QUALITY_SUPPLIED]
    assert judge(result.data)[0].start % 10**9 == 7_000


@settings(max_examples=200)
@given(*[st.integers(-32767, 32767).filter(bool)] * 2)
def test_every_rate_that_a_header_can_give_is_found_again(factor, multiplier):
    samples = max(factor, 1) * max(multiplier, 1)
    seconds = max(-factor, 1) * max(-multiplier, 1)
    rate = header_rate(samples / seconds if samples >= seconds else -seconds / samples)
    assert (rate.hertz, rate.actual, rate.is_exact) == (samples / seconds, None, True)


@pytest.mark.parametrize("rate", [np.pi * 1000, -np.pi * 1e4, 0.100000001, 100.0000001])
def test_another_rate_is_the_nearest_and_is_reported(rate, written):
    result = written(record3(rate=rate))
    assert list(messages(result)) == [Code.RATE_ROUNDED]
    assert judge(result.data)[0].rate == pytest.approx(rate if rate > 0 else -1 / rate, rel=6e-8)


def test_a_rate_out_of_reach_is_an_error(written):
    result = written(record3(rate=1e10))
    assert (result.record_count, list(messages(result))) == (0, [Code.RECORD_DOES_NOT_FIT])


def test_an_opaque_payload_is_kept_and_stops_no_reader(written):
    result = written(with_byte(record3(b"private", encoding=TEXT), 15, 100) + record3())
    assert (list(messages(result)), b"private" in result.data.tobytes()) == (
        [Code.HEADERS_NOT_HELD],
        True,
    )
    assert [len(each.samples) for each in judge(result.data)] == [0, 10]


LOST = {
    "Maker": {"Maker": {"FDSN": {"Sequence": 7}}},
    "FDSN.Sensor.Model": {"FDSN": {"Sensor": {"Model": "x"}}},
    "FDSN.Clock.Model": {"FDSN": {"Clock": {"Model": "x"}}},
    "FDSN.Sequence": {"FDSN": {"Sequence": 1_000_000}},
    "FDSN.DataQuality": {"FDSN": {"DataQuality": "M"}},
    "FDSN.Time.Quality": {"FDSN": {"Time": {"Quality": 256}}},
    "FDSN.Time.Correction": {"FDSN": {"Time": {"Correction": 0.00001}}},
    "FDSN.Time.LeapSecond": {"FDSN": {"Time": {"LeapSecond": 2}}},
    "FDSN.Time.Exception": {"FDSN": {"Time": {"Exception": [1]}}},
    "FDSN.Time.Exception.Type": {"FDSN": {"Time": {"Exception": [{"Type": "x" * 17}]}}},
    "FDSN.Time.Exception.Count": {"FDSN": {"Time": {"Exception": [{"Count": -1}]}}},
    "FDSN.Event.Detection.OnsetTime": {
        "FDSN": {"Event": {"Detection": [{"OnsetTime": "2020-03-01T00:00:00.000001Z"}]}}
    },
    "FDSN.Calibration.Sequence.Type": {"FDSN": {"Calibration": {"Sequence": [{"Type": "x"}]}}},
    "FDSN.Flags.Spikes": {"FDSN": {"Flags": {"Spikes": "yes"}}},
    "SEED.Blockettes": {"SEED": {"Blockettes": [{"Type": 7, "Data": "?"}]}},
    "SEED.Processing": {"SEED": {"Processing": {"Unit": "M"}}},
}


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *((name, with_headers(headers)) for name, headers in LOST.items()),
        ("extra headers that are no JSON object", record3(extra=b"[1]")),
        ("publication version 9", with_byte(record3(), 32, 9)),
        ("reserved flags", with_byte(record3(), 3, 0x80)),
        ("an overruled blockette 100", record(after=[b100(1000.0)])),
        ("an overruled blockette 1001", record(after=[b1001(), b1001(1, 20)])),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_version_2_cannot_hold_is_named(name, data, written):
    result = written(data)
    assert messages(result) == {Code.HEADERS_NOT_HELD: f"miniSEED 2 cannot hold {name}."}
    (ours,) = judge(result.data)
    assert (ours.start % 10**9, ours.rate, ours.samples) == (0, 1, list(range(10)))


def test_headers_of_other_writers_are_understood(written):
    step = {"Type": "Step", "BeginTime": ISO, "EndTime": ISO, "Continued": False}
    times = {"Quality": 90.0, "Correction": -1e-4}
    fdsn = {"Sequence": 12, "Time": times, "Calibration": {"Sequence": [step]}}
    result = written(record3(extra=json.dumps({"FDSN": fdsn}, indent=1).encode()))
    held = judge(result.data)[0].extra["FDSN"]
    assert (result.problems, result.data[:8].tobytes(), held["Time"]) == ([], b"000012R ", times)
    assert [each["Type"] for each in held["Calibration"]["Sequence"]] == ["STEP", "ABORT"]


_KEYS = [
    "FDSN",
    "SEED",
    "Time",
    "Quality",
    "Exception",
    "Sequence",
    "Correction",
    "Blockettes",
    "Type",
    "Data",
    "Codes",
]
_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_KEYS), inner),
    max_leaves=6,
)


@given(
    _VALUES,
    st.sampled_from(["VCOCorrection", "Time", "Count", "Type", "MEDSNR", "Duration", "Wave"]),
)
def test_no_headers_cost_a_sample(value, key):
    items = [{key: value, "Type": "MURDOCK"}, {key: value}]
    lists = {"Time": {"Exception": items}, "Event": {"Detection": items}}
    lists["Calibration"] = {"Sequence": items}
    data = b"".join(map(with_headers, [{"FDSN": value}, {"SEED": value}, {"FDSN": lists}]))
    result = Mseed2Writer().write(read_back(np.frombuffer(data, np.uint8), 3))
    assert (result.record_count, result.sample_count) == (3, 30)


@pytest.mark.parametrize("encoding", [INT16, INT32, FLOAT64, STEIM1, STEIM2])
@pytest.mark.parametrize("length", [256, 4096, None])
def test_a_long_record_is_divided(encoding, length, written):
    samples = NOISE if encoding != STEIM2 else NOISE[:10_000] // 4
    result = written(record3(samples, encoding=encoding, rate=19.999998092651367), length)
    with warnings.catch_warnings(action="error"):
        (trace,) = obspy.read(io.BytesIO(result.data), "MSEED")
    assert trace.data.tolist() == samples.tolist()
    assert len(result.data) == result.record_count * (length or 2 ** int(result.data[54]))
    assert Code.RECORD_NOT_SPLIT not in messages(result)


def test_more_samples_than_a_header_counts_are_divided(written):
    result = written(record3(np.zeros(70_000), encoding=STEIM2))
    assert [len(each.samples) for each in judge(result.data)] == [65_535, 4_465]


def test_parts_that_begin_in_a_leap_second_say_so(written):
    result = written(record3(range(144), time=(2016, 366, 23, 59, 60, 0), rate=100.0), 256)
    starts = [struct.unpack_from(">HHBBBxH", result.data, at + 20) for at in range(0, 1024, 256)]
    in_leap = [(2016, 366, 23, 59, 60, ticks) for ticks in (0, 4800, 9600)]
    assert starts == [*in_leap, (2017, 1, 0, 0, 0, 0)]


def test_text_is_divided_between_characters(written):
    text = "\N{GREEK SMALL LETTER MU}s ".encode() * 300
    parts = judge(written(record3(text, encoding=TEXT, rate=0), 256).data, np.ndarray.tobytes)
    assert "".join(each.samples.decode() for each in parts) == text.decode()


def test_what_cannot_be_divided_is_written_longer_and_reported(written):
    unproven = record(range(200), encoding=STEIM1, payload=steim1(range(200), last=7), length=1024)
    result = written(unproven + record(range(5), after=[timing()] * 2, length=1024) + record(), 256)
    assert len(result.data) == 1024 + 512 + 256
    assert [(each.code, each.count) for each in result.problems] == [(Code.RECORD_NOT_SPLIT, 2)]


def test_a_channel_keeps_one_length_and_others_their_own(converted):
    writer = Mseed2Writer()
    first = record() + record(range(900), length=4096) + record(codes="XX.TEST..LHZ")
    assert len(writer.write(converted(first)).data) == 2 * 4096 + 512
    assert len(writer.write(converted(record())).data) == 4096
    assert len(writer.write(gather([])).data) == 0


@pytest.mark.parametrize("length", [0, 64, 500, 1 << 17])
def test_a_length_that_no_reader_takes_is_refused(length):
    with pytest.raises(UsageError, match="power of two from 128 to 65536"):
        Mseed2Writer(length)
