import gzip
import json
import subprocess
import sys
import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from obspy import UTCDateTime

import seedbeam.io
from seedbeam.io import DataWarning, FormatError, UsageError, read
from seedbeam.io.times import SECOND, parse_time
from support.archives import write_files
from support.files import corpus, corpus_files
from support.judge import judge
from support.records import INT16, STEIM1, STEIM2, b1001, patched, record, series, steim1

START = parse_time("2020-03-01")
DAY = b"".join(series(8))
SAMPLES = [sample for each in judge(DAY) for sample in each.samples]


def test_files_are_read_as_one_whatever_their_compression(tmp_path):
    write_files(tmp_path, {"b": DAY[:2048], "a.gz": gzip.compress(DAY[2048:])})
    for source in (tmp_path, f"{tmp_path}/*"):
        (segment,) = read(source)
        assert (segment.start_time, segment.samples.tolist()) == (START, SAMPLES)


@pytest.mark.parametrize(
    "start",
    [
        "2020,061,00:01:00",
        START + 60 * SECOND,
        datetime(2020, 3, 1, 0, 1),
        datetime(2020, 3, 1, 0, 1, tzinfo=UTC).astimezone(timezone(timedelta(hours=-7))),
        np.datetime64("2020-03-01T00:01"),
        UTCDateTime(2020, 3, 1, 0, 1),
    ],
)
def test_a_time_may_be_of_any_usual_type(tmp_path, start):
    write_files(tmp_path, {"a": DAY + b"".join(series(8, codes="XX.TEST..BHN"))})
    (segment,) = read(tmp_path, "XX.*.--.??Z", start, "2020-03-01T00:02")
    assert (segment.start_time, segment.samples.tolist()) == (START + 60 * SECOND, SAMPLES[60:120])


@pytest.mark.parametrize("start", [1583020800.5, "yesterday", 10**30, np.datetime64("NaT")])
def test_what_is_not_a_time_is_refused(tmp_path, start):
    with pytest.raises(UsageError, match="is not a time"):
        read(tmp_path, start=start)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(DAY[:-100], "byte 3584.*truncated_record"), (gzip.compress(DAY)[:-4], "damaged_compression")],
    ids=["record", "gzip"],
)
def test_damage_raises_unless_it_is_skipped_with_a_warning(tmp_path, content, cause):
    write_files(tmp_path, {"a": content})
    with pytest.raises(FormatError, match=cause):
        read(tmp_path)
    with pytest.warns(DataWarning, match=cause) as caught:
        (segment,) = read(tmp_path, skip_damage=True)
    assert segment.samples.tolist()[:350] == SAMPLES[:350]
    assert caught[0].filename == __file__


def test_a_doubtful_record_is_read_with_a_warning(tmp_path):
    doubtful = record(range(5), encoding=STEIM1, payload=steim1(range(5), last=9))
    with pytest.warns(DataWarning, match="last_sample_mismatch"):
        assert len(read(write_files(tmp_path, {"a": doubtful}))) == 1


@pytest.mark.filterwarnings("ignore::seedbeam.io.DataWarning")
def test_records_that_do_not_describe_themselves_take_options(tmp_path):
    write_files(tmp_path, {"a": b"".join(series(3, bare=True, encoding=INT16, codes=".OLD..BHZ"))})
    with pytest.raises(FormatError):
        read(tmp_path)
    (segment,) = read(tmp_path, assume_encoding="int16", network="XX")
    assert (str(segment.codes), segment.samples.tolist()) == ("XX.OLD..BHZ", SAMPLES[:150])


@pytest.mark.parametrize("path", corpus_files("fdsn/*.mseed3"))
def test_the_reference_records_read_as_the_standard_says(path):
    (expected,) = json.loads(path.with_suffix(".json").read_text())
    (segment,) = read(path)
    assert segment.source_id == expected["SID"]
    assert segment.start_time == parse_time(expected["StartTime"])
    assert segment.extra_headers == expected.get("ExtraHeaders", {})
    if segment.text is None:
        assert segment.samples.tolist() == pytest.approx(expected.get("Data", []), rel=1e-7)
    else:
        assert segment.text == expected["Data"]


@pytest.mark.filterwarnings("ignore::seedbeam.io.DataWarning")
def test_a_retired_encoding_is_read():
    segments = read(corpus("legacy/USNSN_compression.*"))
    assert sum(len(segment.samples) for segment in segments) == 248_242


def test_every_public_name_exists_and_none_imports_beam():
    code = (
        "import sys, seedbeam.io; assert 'numpy' not in sys.modules; from seedbeam.io import *;"
        "assert not {'apache_beam', 'obspy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert set(seedbeam.io.__all__) <= set(dir(seedbeam.io))


def outcome(source, **options):
    """All that a caller of `read` is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        segments = read(source, skip_damage=True, **options)
    found = [(repr(each), each.samples.tobytes(), each.extra_headers) for each in segments]
    return found, [str(each.message) for each in caught]


def test_a_whole_file_is_judged_as_strictly_as_a_window_of_it(tmp_path):
    """Only without a window is the check left to the decoding."""
    sound, random, messages = b"".join(series(4, encoding=STEIM2)), np.random.default_rng(0), ""
    for place in [*range(512, 592, 2), *random.integers(0, len(sound), 40).tolist()]:
        flipped = sound[place] ^ 1 << int(random.integers(8))
        write_files(tmp_path, {"a": patched(sound, place, bytes([flipped]))})
        whole = outcome(tmp_path)
        assert whole == outcome(tmp_path, start="1700-01-01"), place
        messages += "".join(whole[1])
    assert "last_sample_mismatch" in messages
    assert "unrecognised_bytes" in messages


def test_findings_come_once_and_in_the_order_of_the_files(tmp_path):
    mismatched = record(encoding=STEIM1, payload=steim1(range(10), last=99))
    dashes = record(encoding=STEIM1, codes="XX.TEST.--.BHZ")
    write_files(tmp_path, {"a": dashes, "b": mismatched, "c": dashes})
    codes = [message.rpartition(" ")[2] for message in outcome(tmp_path)[1]]
    assert codes == ["[dashes_for_location]", "[last_sample_mismatch]", "[dashes_for_location]"]


def test_each_segment_has_the_headers_of_its_own_first_record(tmp_path):
    records = [
        record(encoding=STEIM1, time=(2020, 61, hour, 0, 0, 0), after=[b1001(50 + hour)])
        for hour in (2, 0, 1)
    ]
    segments = read(write_files(tmp_path, {"a": b"".join(records)}))
    assert [each.extra_headers["FDSN"]["Time"]["Quality"] for each in segments] == [50, 51, 52]


def test_records_that_alternate_between_files_make_one_segment(tmp_path):
    records = list(series(6, encoding=STEIM2))
    write_files(tmp_path, {"a": b"".join(records[1::2]), "b": b"".join(records[::2])})
    (segment,) = read(tmp_path)
    assert segment.samples.tolist() == [
        s for each in judge(b"".join(records)) for s in each.samples
    ]
