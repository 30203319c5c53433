import gzip
import io
import math
import os
import zipfile
from contextlib import suppress

import pytest

from seedbeam.io import FormatError
from seedbeam.io.query.availability import Availability
from seedbeam.io.query.streaming import extents_by_file, stream_records
from seedbeam.io.selection import Selection
from seedbeam.io.times import SECOND, parse_time
from seedbeam.io.windows import parse_window
from support.archives import archive_of
from support.judge import judge
from support.records import INT16, STEIM1, TEXT, patched, record, series, steim1

START = parse_time("2020-03-01")
MIDNIGHT = parse_time("2017-01-01")


def streamed(dest, start=None, end=None):
    """The records from `start` to before `end`, as pymseed reads them."""
    index, selection = Availability.of(str(dest)), Selection((), start, end)
    return [
        each
        for url, extents in extents_by_file(index, selection).items()
        for records in stream_records(index, url, extents, selection)
        for each in judge(records.packed().buffer)
    ]


def samples(records):
    return [sample for each in records for sample in each.samples]


@pytest.mark.parametrize("command", ["migrate", "index"])
@pytest.mark.parametrize(("first", "stop"), [(0, 1), (49, 51), (50, 100), (7, 9), (120, 999)])
def test_records_are_cut_at_the_sample(tmp_path, command, first, stop):
    data = b"".join(series(8, encoding=STEIM1))
    dest = archive_of(tmp_path, {"a": data}, command=command)
    found = streamed(dest, START + first * SECOND - 1, START + stop * SECOND)
    assert found[0].start == START + first * SECOND
    assert samples(found) == samples(judge(data))[first:stop]


def test_a_log_record_goes_by_its_start(tmp_path):
    dest = archive_of(tmp_path, {"a": record(b"hello", encoding=TEXT, rate=(0, 0))})
    assert len(streamed(dest, START, START + 1)) == 1
    assert streamed(dest, START + 1) == streamed(dest, end=START) == []


def test_a_leap_second_belongs_to_the_day_that_it_ends(tmp_path):
    leaping = record(range(10), time=(2016, 366, 23, 59, 55, 0), flags=(0x10, 0, 0))
    dest = archive_of(tmp_path, {"a": leaping + record(range(10, 20), time=(2017, 1, 0, 0, 4, 0))})
    assert samples(streamed(dest, end=MIDNIGHT)) == list(range(6))
    assert samples(streamed(dest, MIDNIGHT)) == list(range(6, 20))
    assert len(streamed(dest, MIDNIGHT - 60 * SECOND, MIDNIGHT + 60 * SECOND)) == 2


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [
        ("2016-12-31T23:59:59.5 2017-01-01T00:00:00.2", 45, 62),
        ("2016-12-31T23:59:59.95 2017-01-01T00:00:00.2", 50, 62),
        ("2016-12-31T23:59:59 2016-12-31T23:59:59.3", 40, 43),
        ("2016-12-31T23:59:60 2016-12-31T23:59:60.9", 50, 59),
        ("2016-12-31T23:59:59 2016-12-31T23:59:59.999999", 40, 59),
        ("2017-01-01 2017-01-02", 60, 99),
    ],
)
def test_a_window_has_all_of_a_leap_second_or_none(tmp_path, times, first, last):
    leaping = record(range(100), time=(2016, 366, 23, 59, 55, 0), rate=(10, 1), flags=(0x10, 0, 0))
    window = parse_window(f"* * * * {times}")
    found = streamed(archive_of(tmp_path, {"a": leaping}), window.start, window.end)
    assert samples(found) == list(range(first, last + 1))
    flagged = [each for each in found if "Time" in each.extra["FDSN"]]
    assert samples(flagged) == [n for n in samples(found) if 50 <= n < 60]


def test_frames_that_always_failed_their_check_are_no_new_damage(tmp_path):
    content = record(encoding=STEIM1, payload=steim1(range(10), last=99))
    dest = archive_of(tmp_path, {"a": content}, command="index", decode=False)
    assert samples(streamed(dest)) == list(range(10))


def test_files_in_place_are_read_as_they_were_indexed(tmp_path):
    plain, zipped = b"".join(series(3)), io.BytesIO()
    bare = series(3, first=300, bare=True, encoding=INT16, codes=".TEST..BHZ")
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as container:
        container.writestr("day", b"".join(series(3, first=150)))
    files = {"a.gz": gzip.compress(plain), "b.zip": zipped.getvalue(), "c": b"".join(bare)}
    dest = archive_of(tmp_path, files, command="index", network="XX", assume_encoding="int16")
    found = sorted(streamed(dest, START + 10 * SECOND), key=lambda each: each.start)
    assert samples(found) == (samples(judge(plain)) * 3)[10:]


def test_a_second_reading_with_the_options_repeats_no_record(tmp_path):
    named, unnamed = series(4000, per_record=5), series(2, codes=".TEST..BHN")
    data = b"".join([unnamed[0], *named, unnamed[1]])
    dest = archive_of(tmp_path, {"a": data}, command="index", network="XX")
    found = [(each.source_id, each.start) for each in streamed(dest)]
    assert len(found) == len(set(found)) == 4002


@pytest.mark.parametrize("place", [0.001, 0.5, 0.999])
def test_a_damaged_record_is_an_error_even_if_another_copy_is_sound(tmp_path, place):
    dest = archive_of(tmp_path, {"a": b"".join(series(20, per_record=1) * 2)})
    data = (path := dest / "data/a.mseed3").read_bytes()
    path.write_bytes(patched(data, int(place * len(data)), b"\xff"))
    with pytest.raises(FormatError, match=r"lacks samples: .*a\.mseed3, byte"):
        streamed(dest)


@pytest.mark.parametrize("tolerance", [None, 30])
@pytest.mark.parametrize("harm", ["flipped", "cut", "removed", "repeated"])
def test_damage_is_an_error_for_every_window_that_needs_one_of_its_samples(
    tmp_path, harm, tolerance
):
    dest = archive_of(tmp_path, {"a": b"".join(series(9, per_record=60))}, time_tolerance=tolerance)
    data = (path := dest / "data/a.mseed3").read_bytes()
    start, stop = (len(data) // 9 * n for n in (5, 6))
    path.write_bytes(
        {
            "flipped": patched(data, stop - 9, b"?"),
            "cut": data[:start],
            "removed": data[:start] + data[stop:],
            "repeated": data[:stop] + data[start:],
        }[harm]
    )
    windows = [(240, 300), (299.5, 300.4), (300, 320), (340, 420), (359, 359), (359, 400)]
    for first, last in windows:
        edges = START + int(first * SECOND), START + int(last * SECOND) + 1
        with suppress(FormatError):
            assert len(samples(streamed(dest, *edges))) == int(last) - math.ceil(first) + 1
            assert harm == "repeated"
    if tolerance is None:
        assert len(samples(streamed(dest, START, START + 300 * SECOND))) == 300


def test_steim_frames_that_were_damaged_in_place_are_an_error(tmp_path):
    data = b"".join(series(3, encoding=STEIM1))
    dest = archive_of(tmp_path, {"a": data}, command="index")
    modified = (path := tmp_path / "source/a").stat().st_mtime_ns
    path.write_bytes(patched(data, 512 + 90, b"\x55"))
    os.utime(path, ns=(0, modified))
    with pytest.raises(FormatError, match="damaged since it was indexed"):
        streamed(dest)


def test_a_damaged_record_is_an_error_even_if_its_gap_is_tolerated(tmp_path):
    dest = archive_of(tmp_path, {"a": b"".join(series(20, per_record=1))}, time_tolerance=5)
    data = (path := dest / "data/a.mseed3").read_bytes()
    path.write_bytes(patched(data, len(data) // 2, b"\xff"))
    with pytest.raises(FormatError, match=r"a\.mseed3, byte"):
        streamed(dest)
