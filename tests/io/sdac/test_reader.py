import random

import pytest

from seedbeam.io.sdac.reader import Use, find_dialect, read_da
from seedbeam.io.sdac.records import Dialect, Flags
from seedbeam.io.times import DAY, SECOND, parse_time
from support.da import Channel, Station, da_record
from support.files import OBSPY_MSEED, OBSPY_XSEED

MIDNIGHT = parse_time("1980-03-01")


def second(number, **changes):
    channel = Channel("SPZ", [number, -number, 7])._replace(**changes)
    return da_record(number, [Station("ALQ", [(3, [channel])])])


def read(data, **options):
    blocks = (data[at : at + 700_001] for at in range(0, len(data), 700_001))
    chunks = list(read_da(blocks, **options))
    spans = [span for chunk in chunks for span in chunk.spans]
    ends = [0] + [span.offset + span.length for span in spans]
    assert [span.offset for span in spans] + [len(data)] == ends
    assert b"".join(chunk.data for chunk in chunks) == data
    damaged = [span for span in spans if span.use is Use.DAMAGED]
    return [segment for chunk in chunks for segment in chunk.segments], damaged


def runs(segments):
    return [((s.start - MIDNIGHT) // SECOND, len(s.samples) // s.rate) for s in segments]


def test_a_record_written_out_from_the_appendix():
    record = bytes.fromhex(
        "4441 000100fb 00000258 0001 414c512020 00 0014"
        "414c512020 00 000100fb 00000258 0001 002c 0002 0002 6f6b"
        "41 53505a20 0001 ffff 0003 53504e20"
    )
    (log, vertical), damaged = read(record)
    start = parse_time("1980-02-14T00:00:01")
    assert (str(vertical.codes), vertical.start, vertical.rate) == (".ALQ..SPZ", start, 2)
    assert vertical.samples.tolist() == [1, -8]
    assert (log.codes.channel, log.comments, damaged) == ("LOG", ((start, "ok"),), [])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("padded", [False, True])
def test_stations_and_data_types_become_channels(order, padded):
    short = [Channel("Z", [1, 2, 3], gains=[0, 4, 40]), Channel("N", [4, 5, 6])]
    stations = [
        Station("ALQ", [(3, short), (1, [Channel("Z", [-9])])]),
        Station("NORSA", [(1, [Channel("LPZ1", [-32768], gains=[16])])]),
    ]
    data = b"".join(da_record(n, stations, order=order, padded=padded) for n in range(2))
    segments, damaged = read(data, dialect=Dialect(big_endian=order == ">"))
    assert not damaged
    assert {str(s.codes): s.samples.tolist() for s in segments} == {
        ".ALQ..Z": [1, 32, 3 << 40] * 2,
        ".ALQ..N": [4, 5, 6] * 2,
        ".ALQ.01.Z": [-9] * 2,
        ".NORSA..LPZ1": [-(1 << 31)] * 2,
    }


def test_missing_seconds_are_gaps_and_invalid_ones_are_flagged():
    data = second(0) + second(1) + second(2, samples=None) + second(3) + second(4, invalid=True)
    segments, _ = read(data + second(5) + second(6, gains=[1, 1, 1]))
    assert runs(segments) == [(0, 2), (3, 1), (4, 1), (5, 2)]
    assert [s.flags for s in segments] == [0, 0, Flags.INVALID, Flags.GAIN_RANGED]


def test_a_long_stream_is_joined_into_runs_of_a_records_size():
    stations = [Station("ALQ", [(500, [Channel("SPZ", range(500))])])]
    segments, damaged = read(b"".join(da_record(n, stations) + b"\0" * 3 for n in range(2000)))
    assert (runs(segments), damaged) == ([(n, 4) for n in range(0, 2000, 4)], [])


def test_the_first_day_can_be_numbered_1():
    (segment,), _ = read(second(0), dialect=Dialect(first_day=1))
    assert segment.start == MIDNIGHT - DAY


@pytest.mark.parametrize("kept", range(1, len(second(1))))
def test_a_record_cut_short_costs_no_neighbour(kept):
    segments, damaged = read(second(0) + second(1)[:kept] + second(2))
    assert runs(segments) == [(0, 1), (2, 1)]
    assert [(span.offset, span.length) for span in damaged] == [(len(second(0)), kept)]


def test_reading_resumes_after_megabytes_of_garbage():
    garbage = b"x" + random.Random(1).randbytes(2_500_000)
    segments, damaged = read(second(0) + garbage + second(1))
    assert runs(segments) == [(0, 2)]
    assert damaged[0].cause == "no record starts here"


def test_any_damaged_byte_is_accounted_for():
    for place in range(len(second(1))):
        record = bytearray(second(1))
        record[place] ^= 0xFF
        segments, _ = read(second(0) + record + second(5))
        assert (5, 1) in runs(segments)


def test_only_da_records_are_recognised():
    assert find_dialect(second(0)[:40])
    assert find_dialect(b"a configuration record" + second(0) + second(1))
    others = [path for folder in (OBSPY_MSEED, OBSPY_XSEED) for path in folder.glob("*.*")]
    heads = [path.read_bytes()[:65536] for path in others if path.is_file()]
    assert not any(map(find_dialect, [b"", b"DA", b"DATE,VALUE\n" * 99, *heads]))
