import http.client
import io
import shutil

import numpy as np
import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException

from benchmarks.synthetic import FIRST_DAY, ground_noise, records
from seedbeam.io.query import extent_cache, fetching, holdings
from seedbeam.io.serve import dataselect
from seedbeam.io.times import SECOND, format_time, parse_time
from support.archives import archive_of
from support.judge import judge
from support.records import FLOAT32, STEIM2, TEXT, patched, record, record3, series
from support.serving import DATASELECT, read_to_the_end, serving

START = parse_time("2020-03-01")
Z, N = series(12, encoding=STEIM2), series(4, codes="XX.TEST.00.BHN", encoding=FLOAT32, seed=1)
BETTER = series(2, first=75, codes="XX.TWICE..BHZ", quality=b"Q", seed=2)
FILES = {
    "a": b"".join(Z[:4] + N + Z[8:]),
    "b": b"".join(Z[4:8]),
    "log": record(b"hello", encoding=TEXT, rate=(0, 0), codes="XX.TEST..LOG"),
    "twice": b"".join(series(5, codes="XX.TWICE..BHZ") + BETTER),
    "long": record3(source_id=b"FDSN:YY_TOOLONG__B_H_Z"),
}


def at(seconds):
    return format_time(START + round(seconds * SECOND))


def samples(data):
    data = b"".join(data) if isinstance(data, list) else data
    return [sample for each in judge(data) for sample in each.samples]


@pytest.fixture(scope="module", params=["migrate", "index"])
def server(request, tmp_path_factory):
    with serving(archive_of(tmp_path_factory.mktemp("a"), FILES, command=request.param)) as served:
        yield served


@pytest.mark.parametrize(
    ("start", "end", "first", "stop"),
    [(10, 20, 10, 21), (49, 49, 49, 50), (49.5, 50, 50, 51), (0.000001, 598.999999, 1, 599)],
)
def test_both_ends_are_included_in_either_format(server, start, end, first, stop):
    for name, magic, kind in (("miniseed", b"000", "mseed"), ("miniseed3", b"MS\3", "mseed3")):
        reply = server.get(
            DATASELECT, sta="TEST", cha="BHZ", start=at(start), end=at(end), format=name
        )
        assert reply.headers["Content-Type"] == f"application/vnd.fdsn.{kind}"
        assert reply.body.startswith(magic)
        assert judge(reply.body)[0].start == START + first * SECOND
        assert samples(reply.body) == samples(Z)[first:stop]


@pytest.mark.parametrize(
    ("codes", "channels"),
    [
        ({"loc": "--"}, ["__B_H_Z", "__L_O_G"]),
        ({"loc": "", "cha": "b*"}, ["__B_H_Z"]),
        ({"loc": "00,--", "cha": "BH?,BHZ"}, ["__B_H_Z", "_00_B_H_N"]),
        ({"loc": "??"}, ["_00_B_H_N"]),
    ],
)
def test_codes_take_wildcards_and_lists(server, codes, channels):
    found = judge(server.get(DATASELECT, net="XX", sta="TEST", end="2020-03-01", **codes).body)
    assert [each.source_id for each in found] == [f"FDSN:XX_TEST{name}" for name in channels]


def test_windows_that_overlap_give_each_sample_once(server):
    lines = [f"XX TEST -- BHZ {at(a)} {at(b)}" for a, b in ((30, 60), (10, 40), (62, 63), (10, 10))]
    reply = server.post(DATASELECT, "format=miniseed3", *lines, f"XX T*T * ??Z {at(60)} {at(60)}")
    assert samples(reply.body) == samples(Z)[10:61] + samples(Z)[62:64]


def test_no_data_is_204_or_404(server):
    for window in ({"start": at(10.1), "end": at(10.9)}, {"start": "2021-01-01"}, {"sta": "NONE"}):
        assert server.get(DATASELECT, net="XX", **window)[::2] == (204, b"")
        assert server.get(DATASELECT, net="XX", nodata=404, **window).status == 404


def test_qualities_are_all_given_unless_one_or_the_best_is_asked_for(server):
    def given(**quality):
        found = judge(server.get(DATASELECT, sta="TWICE", **quality).body)
        times = ((r, r.start + n * SECOND) for r in found for n in range(len(r.samples)))
        return sorted(((time - START) // SECOND, each.version) for each, time in times)

    lower, higher = [(n, 2) for n in range(250)], [(n, 3) for n in range(75, 175)]
    assert (given(quality="D"), given(quality="Q"), given(quality="M")) == (lower, higher, [])
    assert given() == sorted(lower + higher)
    assert given(quality="B") == lower[:75] + higher + lower[175:]


def test_codes_that_version_2_cannot_hold_are_refused_beforehand(server):
    reply = server.get(DATASELECT)
    assert (reply.status, "TOOLONG" in reply.text, "format=miniseed3" in reply.text) == (400, 1, 1)
    assert samples(server.get(DATASELECT, net="YY", format="miniseed3").body) == list(range(10))


def test_a_record_that_version_2_cannot_hold_is_never_left_out_in_silence(tmp_path):
    with serving(archive_of(tmp_path, {"a": record3() + record3(rate=1e300)})) as server:
        reply = server.get(DATASELECT)
    assert (reply.status, "format=miniseed3" in reply.text) == (400, True)


def test_obspy_gets_waveforms_singly_and_in_bulk(server):
    client, start = Client(server.url), obspy.UTCDateTime(ns=START)
    (trace,) = client.get_waveforms("XX", "TEST", "", "BHZ", start + 7, start + 555)
    assert (trace.stats.starttime, trace.data.tolist()) == (start + 7, samples(Z)[7:556])
    bulk = [("XX", "TEST", "00", "BH?", start, start + 99), ("XX", "TEST", "", "LOG", start, start)]
    log, north = client.get_waveforms_bulk(bulk)
    assert (log.data.tobytes(), north.data.tolist()) == (b"hello", samples(N)[:100])
    with pytest.raises(FDSNNoDataException):
        client.get_waveforms("XX", "TEST", "", "BHZ", start - 9, start - 1)


def test_a_commit_is_seen_by_the_very_next_request(tmp_path):
    dest = archive_of(tmp_path, {"0": Z[0]})
    with serving(dest) as server:
        for count in (2, 3):
            assert samples(server.get(DATASELECT).body) == samples(Z[: count - 1])
            archive_of(tmp_path, {str(count): Z[count - 1]}, dest=dest)
        assert samples(server.get(DATASELECT).body) == samples(Z[:3])


@pytest.mark.slow
def test_an_archive_on_s3_is_served_and_followed(tmp_path, s3, monkeypatch):
    monkeypatch.setattr(holdings, "_TRUSTED_ELSEWHERE", 0)
    with serving(archive_of(tmp_path, {"a": b"".join(Z[:6])}, dest=s3)) as server:
        assert samples(server.get(DATASELECT, start=at(75)).body) == samples(Z)[75:300]
        archive_of(tmp_path, {"a": b"".join(Z)}, dest=s3)
        assert samples(server.get(DATASELECT, start=at(75)).body) == samples(Z)[75:]


def test_parts_that_do_not_fit_the_cache_are_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.io.index.commit.PART_SOURCES", 1)
    monkeypatch.setattr(extent_cache, "CACHE_BYTES", 1)
    loads, load = [], extent_cache._load
    monkeypatch.setattr(extent_cache, "_load", lambda file: loads.append(file.name) or load(file))
    dest = archive_of(tmp_path, {"a": Z[0], "b": Z[4], "c": Z[8]})
    with serving(dest) as server:
        for second in (0, 1, 200, 2):
            reply = server.get(DATASELECT, start=at(second), end=at(second))
            assert samples(reply.body) == [samples(Z)[second]]
        assert loads == [f"part-0000{number}.parquet" for number in (0, 1, 0)]
        (dest / "index/extents/part-00002.parquet").unlink()
        assert server.get(DATASELECT).status == 500


@pytest.mark.parametrize("is_first_replaced", [False, True])
def test_a_commit_in_the_midst_of_an_answer_completes_it_or_breaks_it_off(
    tmp_path, monkeypatch, is_first_replaced
):
    dest, later = archive_of(tmp_path, {"a": Z[0], "b": b"".join(Z[1:3])}), Z[1:3]
    changes = {"b": b"".join(N + later)} | (
        {"a": series(1, seed=9)[0]} if is_first_replaced else {}
    )
    waiting, fetch = [changes], fetching.Fetcher.fetch_stored

    def after_a_commit(fetcher, extents):
        if waiting and fetcher.url.path.endswith("b.mseed3"):
            archive_of(tmp_path, waiting.pop(), dest=dest)
        return fetch(fetcher, extents)

    monkeypatch.setattr(fetching.Fetcher, "fetch_stored", after_a_commit)
    monkeypatch.setattr(dataselect, "_BLOCK_BYTES", 1)
    with serving(dest) as server:
        reply = server.get(DATASELECT, cha="BHZ")
    assert reply.status == 500 if is_first_replaced else samples(reply.body) == samples(Z[:3])


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Some megabytes, more than are made before the first byte is sent."""
    noise = ground_noise(3_000_000)
    return archive_of(tmp_path_factory.mktemp("large"), {"day": records(noise).tobytes()}), noise


def test_a_long_answer_is_streamed_whole(large):
    with serving(large[0]) as server:
        reply = server.get(DATASELECT, start=format_time(FIRST_DAY + SECOND))
    assert reply.headers["Transfer-Encoding"] == "chunked"
    (trace,) = obspy.read(io.BytesIO(reply.body), "MSEED")
    assert np.array_equal(trace.data, large[1][100:])


@pytest.mark.parametrize("damage", ["a byte", "cut short"])
def test_a_damaged_file_never_passes_as_a_complete_answer(large, tmp_path, caplog, damage):
    data = (path := shutil.copytree(large[0], tmp_path / "a") / "data/day.mseed3").read_bytes()
    place = len(data) - 2000
    path.write_bytes(data[:place] if damage == "cut short" else patched(data, place, b"\xff\0"))
    start = obspy.UTCDateTime(ns=FIRST_DAY)
    with serving(tmp_path / "a") as server:
        with pytest.raises(http.client.IncompleteRead):
            Client(server.url).get_waveforms("XX", "*", "*", "*", start, start + 86_400)
        with (
            server.sending(f"GET {DATASELECT} HTTP/1.0\r\n\r\n") as old,
            pytest.raises(ConnectionResetError),
        ):
            read_to_the_end(old)
        reply = server.get(DATASELECT, start=str(start + 29_900))
        assert (reply.status, "mseed3" in reply.text) == (500, False)
        assert server.get(DATASELECT, end=str(start + 60)).status == 200
        path.unlink()
        assert server.get(DATASELECT, end=str(start + 60)).status == 500
    assert caplog.text.count("lacks samples") == 3
