import gzip
import os
import random
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from obspy import UTCDateTime
from obspy.clients.filesystem.sds import Client

from seedbeam.io.audit.target import tidied
from seedbeam.io.errors import UsageError
from seedbeam.io.export import reading
from seedbeam.io.export.names import distinct_names, sort_key
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.times import SECOND, format_time, parse_time
from support.archives import archive_of, contents, write_files
from support.exports import RELEASED, codes, export, planned, samples, starts
from support.records import TEXT, day, patched, record, record3, series

MARCH = parse_time("2020-03-01")
Z, N = series(40, first=85_400), series(40, first=85_425, seed=1, codes="XX.TEST.00.BHN")
LOG = record(b"Door opened.", codes="XX.TEST..LOG", encoding=TEXT, rate=(0, 0))
EMPTY = record((), time=(2020, 62, 0, 1, 0, 0))
FILES = {
    "late": b"".join(Z[25:] + Z[10:15]),
    "mixed.gz": gzip.compress(b"".join(z + n for z, n in zip(Z[:10], N[:10], strict=True)) + LOG),
    "sub/north": b"".join([*N[10:30], EMPTY, *N[32:], *Z[15:25]]),
}
ALL = samples(*Z, *N[:30], *N[32:], LOG, EMPTY)
LONG = record3(source_id=b"FDSN:XX_LONGNAME__B_H_Z")


@pytest.fixture(scope="module", params=["migrate", "index"])
def dest(request, tmp_path_factory):
    return archive_of(tmp_path_factory.mktemp("export"), FILES, command=request.param)


def exported(target):
    return samples(*contents(target).values(), version=2)


def line(codes, first, last):
    return f"{codes} {format_time(MARCH + first * SECOND)} {format_time(MARCH + last * SECOND)}"


def test_each_source_comes_back_under_its_name_with_its_records_in_their_order(dest, tmp_path):
    assert codes(export(dest, tmp_path)) == []
    originals = {**FILES, "mixed.gz.mseed": gzip.decompress(FILES["mixed.gz"])}
    assert sorted(contents(tmp_path)) == ["late", "mixed.gz.mseed", "sub/north"]
    for name, content in contents(tmp_path).items():
        assert samples(content, version=2) == samples(originals[name])
        assert starts(content) == starts(originals[name])


def test_names_that_would_collide_are_kept_apart():
    names = ["a", "a.b", "a/b", "day.gz", "day.gz.mseed", "v.SEED", "x.mseed3"]
    ordered = sorted(names, key=lambda name: (sort_key(name), name))
    found = {old: new for new, old in distinct_names(zip(ordered, ordered, strict=True))}
    assert [found[name].partition("~")[0] for name in names] == [
        *("a", "a.b", "a/b", "day.gz", "day.gz.mseed", "v.SEED.mseed", "x.mseed3.mseed")
    ]
    assert [name for name in names if "~" in found[name]] == ["a", "day.gz"]


def test_day_files_are_cut_at_midnight_and_in_order_for_obspys_client(dest, tmp_path):
    assert codes(export(dest, tmp_path, layout="sds")) == []
    assert exported(tmp_path) == ALL
    files = contents(tmp_path)
    assert "2020/XX/TEST/LOG.L/XX.TEST..LOG.L.2020.061" in files
    for name, content in files.items():
        assert starts(content) == sorted(starts(content))
        assert {(time - MARCH) // (86_400 * SECOND) + 61 for _, time, _ in samples(content)} == {
            int(name[-3:])
        }
    first = UTCDateTime("2020-03-01T23:43:45")
    (trace,) = Client(str(tmp_path)).get_waveforms("XX", "TEST", "00", "BHN", first, first + 1499)
    assert trace.data.tolist() == [value for _, _, value in sorted(samples(*N[:30]))]


def test_a_day_file_has_overlapping_sources_in_order_and_exact_repeats_once(tmp_path):
    first, other = series(8), series(8, first=120, seed=1)
    files = {"a": b"".join(first), "b": b"".join(other), "c": b"".join(first[2:5])}
    export(archive_of(tmp_path, files), tmp_path / "out", layout="sds")
    (content,) = contents(tmp_path / "out").values()
    assert (samples(content), starts(content)) == (samples(*first, *other), sorted(starts(content)))


@pytest.mark.parametrize("command", ["migrate", "index"])
def test_a_multiplexed_file_is_read_once_for_all_its_day_files(tmp_path, command, monkeypatch):
    channels = [series(6, first=86_230, seed=n, codes=f"XX.S{n}..BHZ") for n in range(8)]
    channels += [series(6, first=86_230, codes="XX.S1..BHZ", quality=b"Q"), [LOG, *Z[3::-1], EMPTY]]
    content = b"".join(each for records in zip(*channels, strict=True) for each in records)
    dest, passes = archive_of(tmp_path, {"a": content}, command=command), []
    stream = reading.stream_records
    monkeypatch.setattr(reading, "stream_records", lambda *a: passes.append(a) or stream(*a))
    assert codes(export(dest, tmp_path / "out", layout="sds")) == []
    assert (exported(tmp_path / "out"), len(passes)) == (samples(content), 1)
    assert all(starts(day) == sorted(starts(day)) for day in contents(tmp_path / "out").values())
    monkeypatch.setattr(reading, "_MOST_PASSES", 1000)
    assert export(dest, tmp_path / "out", layout="sds").counts["files_unchanged"] == 19


def test_the_record_in_which_an_epoch_ends_comes_once(tmp_path):
    export(RELEASED / "sds", tmp_path, layout="sds")
    assert exported(tmp_path) == samples(*contents(RELEASED / "sds/data").values())


@pytest.mark.parametrize("layout", ["source", "sds"])
@pytest.mark.parametrize("skipped_bytes", [0, 1 << 20])
def test_windows_give_each_sample_once_with_their_ends(
    dest, tmp_path, layout, skipped_bytes, monkeypatch
):
    monkeypatch.setattr(reading, "_SKIPPED_BYTES", skipped_bytes)
    chance, patterns = random.Random(skipped_bytes), {"* BH?": "ZN", "-- BHZ": "Z", "00 B*": "N"}
    firsts = [chance.randrange(85_300, 87_500) for _ in range(25)]
    windows = [(chance.choice([*patterns]), n, n + chance.choice([0, 7, 150])) for n in firsts]
    lines = [line(f"XX TEST {pattern}", *times) for pattern, *times in windows]
    end = MARCH + 87_300 * SECOND
    export(dest, tmp_path, windows=lines, end=end, layout=layout)
    assert exported(tmp_path) == {
        (name, time, value): 1
        for name, time, value in ALL
        if time < end
        and any(
            name[-1] in patterns[pattern] and first <= (time - MARCH) / SECOND <= last
            for pattern, first, last in windows
        )
    }


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts the bytes that are read")
def test_a_window_costs_little_more_than_its_bytes(tmp_path):
    dest = archive_of(tmp_path, {"a": b"".join(series(1500, per_record=400, length=2048))})
    windows = [line("XX TEST -- BHZ", first, first + 59) for first in (5_000, 400_000)]
    before = psutil.Process().io_counters().read_chars
    assert export(dest, tmp_path / "out", windows=windows).counts["samples"] == 120
    read = psutil.Process().io_counters().read_chars - before
    assert 0 < read < (dest / "data/a.mseed3").stat().st_size / 10


@pytest.mark.parametrize("date", [(2016, 366), (2020, 61)], ids=["a real one", "a false flag"])
def test_a_leap_second_costs_no_sample_of_the_day_files(tmp_path, date):
    content = record(range(100), time=(*date, 23, 59, 51, 0), rate=(10, 1), flags=(0x10, 0, 0))
    export(archive_of(tmp_path, {"a": content}), tmp_path / "out", layout="sds")
    assert sorted(value for *_, value in exported(tmp_path / "out").elements()) == [*range(100)]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"select": "XX.TEST..BHX"}, "the nearest are XX.TEST..BHZ"),
        ({"select": ["*.*.*.LOG", "YY"]}, "--select YY.*.*.* matches no data"),
        ({"start": "2021"}, "No data are selected by any channel from 2021-01-01"),
        ({"windows": [line("XX * * *", 0, 1), line("XX * * *", 9, 99)]}, "No data in 1 of 2"),
        ({"select": "*.*.*.LOG", "rename": "YY=ZZ"}, "matches no channel that is exported"),
    ],
)
def test_what_matches_nothing_is_said(dest, options, said):
    (finding,) = planned(dest, **options)[0].findings().findings
    assert (finding.code, said in finding.message) == ("nothing_to_export", True)


def test_a_file_in_target_is_replaced_only_if_nothing_is_lost(tmp_path):
    dest, target = archive_of(tmp_path, {"a": day(1)}), tmp_path / "out"
    export(dest, target, end=MARCH + 100 * SECOND)
    grown = export(dest, target)
    assert (codes(grown), grown.counts["files_replaced"], exported(target)) == (
        [],
        1,
        samples(day(1)),
    )
    assert export(dest, target).counts["files_unchanged"] == 1
    wide = contents(target)
    for options in ({"record_length": 256}, {"start": MARCH + 190 * SECOND, "overwrite": True}):
        assert (codes(export(dest, target, **options)), contents(target)) == (
            ["target_differs"],
            wide,
        )
    assert codes(export(dest, target, record_length=256, overwrite=True)) == []
    assert (exported(target), contents(target) != wide) == (samples(day(1)), True)


@pytest.mark.parametrize(("source", "target"), [("real", "link"), ("link", "real")])
def test_another_source_is_not_replaced_through_a_link(tmp_path, source, target):
    name = "2020/XX/S{0}/BHZ.D/XX.S{0}..BHZ.D.2020.061".format
    (tmp_path / "link").symlink_to(tmp_path / "real")
    (tmp_path / "real").mkdir()
    dest = archive_of(tmp_path / source, {name(1): day(1), name(2): day(2)})
    options = {"layout": "sds", "select": "XX.S1", "rename": "XX.S1=XX.S2", "overwrite": True}
    (finding,) = export(dest, tmp_path / target / "source", **options).findings
    assert "a source of the archive" in finding.message


def test_the_last_of_two_jobs_in_one_target_clears_up(tmp_path):
    target = ArchivePaths.of(tmp_path / "out")
    with tidied(target):
        unfinished = write_files(Path(target.staging.path), {"part": b""}) / "part"
        with tidied(target):
            pass
        assert unfinished.exists()
    assert list((tmp_path / "out").iterdir()) == []


def test_repeats_within_one_extent_come_once_in_a_day_file(tmp_path):
    one = record([5], codes="XX.ONE..BHZ")
    export(archive_of(tmp_path, {"a": LOG * 2 + one * 2}), tmp_path / "out", layout="sds")
    assert exported(tmp_path / "out") == samples(LOG, one)


@pytest.mark.parametrize(
    ("content", "keeps_time", "said"),
    [
        (patched(day(1), 70, b"\x40"), True, "damaged since it was indexed"),
        (patched(day(1, 9), 70, b"\x40"), False, "run `seedbeam index` again"),
        (day(1) + day(1, 9)[2048:], False, None),
    ],
)
def test_a_file_in_place_must_begin_as_it_was_indexed(tmp_path, content, keeps_time, said):
    dest, path = archive_of(tmp_path, {"a": day(1)}, command="index"), tmp_path / "source/a"
    modified = path.stat().st_mtime_ns + (not keeps_time)
    path.write_bytes(content)
    os.utime(path, ns=(0, modified))
    result = export(dest, tmp_path / "out", end=None if keeps_time else MARCH + SECOND)
    assert [said in finding.message for finding in result.findings] == [True] * bool(said)


@pytest.mark.parametrize("command", ["migrate", "index"])
def test_a_source_is_never_replaced(tmp_path, command):
    dest = archive_of(tmp_path, {"a": day(1)}, command=command)
    (tmp_path / "link").symlink_to(tmp_path / "source")
    for target in ("source", "link"):
        result = export(dest, tmp_path / target, record_length=256, overwrite=True)
        assert (codes(result), (tmp_path / "source/a").read_bytes()) == (["target_differs"], day(1))


def test_no_name_leads_into_the_archive_or_out_of_target(tmp_path):
    files = {"archive/seedbeam.json": day(1), "link/a": day(2), "folder": day(3), "good": day(4)}
    dest = archive_of(tmp_path / "in", files, dest=tmp_path / "out/archive")
    write_files(tmp_path / "out", {"folder/mine": b"Mine."})
    (tmp_path / "out/link").symlink_to(tmp_path / "in")
    before = contents(tmp_path)
    assert codes(export(dest, tmp_path / "out", overwrite=True)) == ["not_exported"] * 3
    assert contents(tmp_path) == before | {"out/good": (tmp_path / "out/good").read_bytes()}


@pytest.mark.parametrize(("command", "layout"), [("migrate", "source"), ("index", "sds")])
@pytest.mark.parametrize("harm", ["missing", "cut", "header", "log"])
def test_a_damaged_file_is_an_error_and_its_export_is_not_written(tmp_path, command, harm, layout):
    logs = [record(b"Text", time=(2020, 61, 0, n, 0, 0), encoding=TEXT) for n in range(6)]
    files = {"bad": b"".join(logs) if harm == "log" else day(1, 6), "good": day(2)}
    dest = archive_of(tmp_path, files, command=command)
    path = dest / "data/bad.mseed3" if command == "migrate" else tmp_path / "source/bad"
    half = path.stat().st_size // 2
    if harm == "missing":
        path.unlink()
    else:
        content = path.read_bytes()
        path.write_bytes(content[:half] if harm == "cut" else patched(content, half, b"\xff" * 30))
    assert codes(export(dest, tmp_path / "out", layout=layout)) == ["not_exported"]
    assert exported(tmp_path / "out") == samples(day(2))


def test_a_file_that_is_replaced_while_it_is_read_is_not_exported(tmp_path, monkeypatch):
    dest, stream = archive_of(tmp_path, {"a": day(1)}), reading.stream_records

    def disturbed(*arguments):
        yield from stream(*arguments)
        os.utime(dest / "data/a.mseed3", (0, 0))

    monkeypatch.setattr(reading, "stream_records", disturbed)
    assert codes(export(dest, tmp_path / "out")) == ["not_exported"]
    assert contents(tmp_path / "out") == {}


def test_a_commit_is_an_error_only_if_it_changes_what_is_selected(tmp_path):
    dest = archive_of(tmp_path, {"a": day(1), "b": day(2)})
    plans = [planned(dest, select)[0] for select in ("XX.S1", "XX.S2")]
    archive_of(tmp_path, {"b": day(2, 8)})
    assert [codes(plan.outdated()) for plan in plans] == [[], ["archive_changed"]]


def test_a_long_code_names_rename_which_then_completes_the_file(tmp_path):
    dest, target = archive_of(tmp_path, {"a": record3() + LONG}), tmp_path / "out"
    (finding,) = export(dest, target).findings
    assert (finding.severity, "--rename" in finding.message) == ("error", True)
    assert exported(target) == samples(record3())
    assert codes(export(dest, target, rename="XX.LONGNAME=XX.LONG")) == []
    assert exported(target) == samples(record3(), record3(source_id=b"FDSN:XX_LONG__B_H_Z"))
    with pytest.raises(UsageError, match="would make one channel, FDSN:XX_TEST__B_H_Z, of"):
        export(dest, target, rename="XX.LONGNAME=XX.TEST")


def test_warnings_are_summed_up_by_channel(tmp_path):
    files = {f"{n}": record3(time=(2020, 61, n, 0, 0, 1)) for n in range(3)}
    (finding,) = export(archive_of(tmp_path, files), tmp_path / "out").findings
    assert (finding.code, finding.path) == ("time_rounded", "FDSN:XX_TEST__B_H_Z")
    assert finding.message.endswith("(3 records)")


def test_longer_records_are_divided(tmp_path):
    content = record(np.arange(900), length=4096)
    result = export(archive_of(tmp_path, {"a": content}), tmp_path / "out", record_length=512)
    assert exported(tmp_path / "out") == samples(content)
    assert (tmp_path / "out/a").stat().st_size == 512 * result.counts["records"] > 4096
