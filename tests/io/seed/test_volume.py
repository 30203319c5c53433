import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from seedbeam.io.metadata.epochs import resolve_epochs
from seedbeam.io.metadata.from_seed import metadata_from_volumes
from seedbeam.io.problems import Code
from seedbeam.io.seed.events import read_events
from seedbeam.io.seed.formats import DataFormats
from seedbeam.io.seed.volume import is_volume, read_volumes
from support import volumes as build

WHOLE = [10, 30, 33, 34, 34, 34, 50, 52, 53, 58, 54, 57, 58, 58]
DATA_RECORD = b"000009D TEST   BHZXX".ljust(512, b"\x01")


def types(volume):
    return [blockette.type for blockette in volume.blockettes]


def first(volume, kind):
    return next(blockette for blockette in volume.blockettes if blockette.type == kind)


@pytest.mark.parametrize("version", ["02.0", " 2.1", "02.2", "2.3 ", "02.3", " 2.4"])
@pytest.mark.parametrize(("kind", "name"), [(5, "field"), (8, "telemetry"), (10, "station")])
@pytest.mark.parametrize("length", [256, 4096, 32768])
def test_every_version_and_kind_is_read(version, kind, name, length):
    data = build.volume(kind=kind, version=version, length=length)
    (volume,) = read_volumes(data)
    assert is_volume(data[:32])
    assert (volume.version, volume.kind, volume.record_length) == (float(version), name, length)
    assert (types(volume), volume.problems) == ([kind, *WHOLE[1:]], [])


@pytest.mark.parametrize("data", [b"", DATA_RECORD, b"<?xml version='1.0'?>", b"000001V hello"])
def test_other_files_are_not_volumes(data):
    assert not is_volume(data)


def test_volumes_in_one_file_have_their_own_offsets_and_record_lengths():
    head = build.volume(length=512) + DATA_RECORD
    volumes = read_volumes(head + build.volume())
    assert [(v.offset, v.record_length) for v in volumes] == [(0, 512), (len(head), 4096)]
    assert [types(volume) for volume in volumes] == [WHOLE, WHOLE]


def test_headers_between_data_and_blank_records_belong_to_the_volume():
    span = build.records("T", [build.blockette(70, "P2000,001~2000,002~")])
    again = build.records("S", [build.station(), build.channel()])
    blank = b"000010".ljust(256)
    (volume,) = read_volumes(build.volume() + DATA_RECORD + span + blank + DATA_RECORD + again)
    assert (types(volume), volume.problems) == ([*WHOLE, 70, 50, 52], [])


@pytest.mark.parametrize("site_length", range(1, 60))
def test_a_blockette_may_end_anywhere_in_a_record(site_length):
    header = [build.station(site="x" * site_length), build.channel(), *build.response()]
    (volume,) = read_volumes(build.volume(header, length=256))
    assert (types(volume), volume.problems) == (WHOLE, [])


@pytest.mark.parametrize("pad", [b"0", b"\0", b"~"])
def test_pad_bytes_newlines_and_a_stray_last_byte_are_harmless(pad):
    station = build.station(site="x" * (247 - len(build.station(site=""))))
    header = [station, build.channel(), *(item + b"\r\n" for item in build.response())]
    data = build.volume(header, length=256).replace(b"NXX ", b"NXX" + pad)
    (volume,) = read_volumes(data + b"x")
    assert (types(volume), volume.problems) == (WHOLE, [])


@pytest.mark.parametrize(
    ("site", "encoding"),
    [
        ("四川成都", "utf-8"),
        ("四川成都", "gbk"),
        ("北京 BJI", "gbk"),
        (b"\xcc\xa8\xd5\xbe\x96~".decode("gbk"), "gbk"),
        (b"A\xb6~".decode("gbk"), "gbk"),
        ("Zürich", "latin-1"),
        ("Conceição", "latin-1"),
        ("Bogotá", "latin-1"),
    ],
)
def test_text_is_read_in_its_own_encoding(site, encoding):
    (volume,) = read_volumes(build.volume([build.station(site=site, encoding=encoding)]))
    assert first(volume, 50).fields["site_name"] == site
    assert first(volume, 50).fields["network_code"] == "XX"


def test_blank_numbers_are_none():
    (volume,) = read_volumes(build.volume().replace(b"+0100.00001000", b" " * 14))
    assert (first(volume, 50).fields["elevation"], volume.problems) == (None, [])


def test_a_wrong_declared_record_length_gives_way_to_the_spacing():
    (volume,) = read_volumes(build.volume().replace(b" 2.412", b" 2.409"))
    assert types(volume) == WHOLE
    assert [problem.code for problem in volume.problems] == [Code.WRONG_VOLUME_RECORD_LENGTH]


def test_an_unknown_blockette_is_kept():
    header = [build.station(), build.blockette(99, "private"), build.channel()]
    (volume,) = read_volumes(build.volume(header))
    assert types(volume)[-3:] == [50, 99, 52]
    assert first(volume, 99).fields == {"content": "private"}
    assert [problem.code for problem in volume.problems] == [Code.UNKNOWN_CONTROL_BLOCKETTE]


def test_a_malformed_field_is_named_with_its_blockette_and_offset():
    data = build.volume().replace(b"+1.01259E+00", b"+1.0oops9E+0")
    (volume,) = read_volumes(data)
    (problem,) = volume.problems
    assert types(volume) == WHOLE
    assert f"blockette 53 at byte {data.index(b'0530')}: field 7 (a0_" in problem.message
    assert f"(byte {data.index(b'+1.0oops')})" in problem.message


@pytest.mark.parametrize("head", [b"0530100", b"0530150", b"0539999", b"053????", b"0530000"])
def test_a_wrong_length_does_not_cost_the_next_blockettes(head):
    (volume,) = read_volumes(build.volume().replace(build.poles_zeros()[:7], head))
    assert types(volume)[-5:] == WHOLE[-5:]


def test_json_shows_fields_by_name_and_times_as_text():
    (volume,) = read_volumes(build.volume())
    shown = json.loads(json.dumps(volume.as_json()))["blockettes"]
    assert shown[7]["name"] == "Channel Identifier"
    assert shown[7]["fields"]["start_date"] == "2000-01-01T00:00:00.000000Z"
    assert shown[8]["fields"]["real_pole"] == [-1.0]


@given(
    st.lists(st.tuples(st.integers(0, 1535), st.binary(max_size=3)), max_size=6),
    st.integers(0, 1536),
)
def test_damage_never_raises_and_problems_stay_inside_the_file(edits, size):
    data = bytearray(build.volume(length=256))
    for position, replacement in edits:
        data[position : position + len(replacement)] = replacement
    volumes = read_volumes(bytes(data[:size]))
    DataFormats.from_volumes(volumes)
    read_events(volumes)
    json.dumps([volume.as_json() for volume in volumes], allow_nan=False)
    problems = resolve_epochs(metadata_from_volumes(volumes)).problems
    assert all((problem.byte_offset or 0) <= size for problem in problems)
