"""Old formats through the real job, judged by the corpus' notes, pymseed and ObsPy."""

import gzip
import json
import struct

import numpy as np
import obspy
import pytest
from click.testing import CliRunner

from seedbeam import pipeline as jobs
from seedbeam.io import open_archive
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.stationxml.writer import write_stationxml
from seedbeam.io.times import SECOND, parse_time
from seedbeam.pipeline.cli.commands.inspect import inspect
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.runners import Runner
from support import volumes as build
from support.archives import contents, convert, migrate, rows, seedbeam, write_files
from support.da import Channel, Station, da_record
from support.files import OBSPY_MSEED, OBSPY_XSEED, corpus, corpus_files
from support.judge import judge, signals
from support.records import record, series

INT32_FILE = "32bitInt.NoBlkt1000.seed"
INT16_FILE = "DWWSSN_SN_IEEE.shortint.A11.GY..SHZ.1993.217.D"
USNSN_FILE = "USNSN_compression.AAM.US..BHZ.1997.001.D"
INT32_VOLUME = build.volume(abbreviations=build.dictionary(build.INT32_KEYS, 0), length=512)


def written(archive, name):
    return judge((archive / "data" / f"{name}.mseed3").read_bytes())


def joined(records):
    return [sample for each in records for sample in each.samples]


def statuses(archive):
    return {row["name"]: row["status"] for row in rows(archive, "files")}


@pytest.fixture(scope="module")
def legacy(tmp_path_factory):
    dest = tmp_path_factory.mktemp("legacy")
    assert migrate(corpus("legacy"), dest).exit_status == 1
    return dest


@pytest.mark.parametrize("path", corpus_files("legacy/[1Gt]*"))
def test_a_legacy_file_has_pymseeds_values(legacy, path):
    ours = written(legacy, path.name)
    assert [each.signal for each in ours] == signals(path.read_bytes())
    assert {each.encoding for each in ours} <= {1, 3, 4, 10, 11}


def test_the_usnsn_file_has_the_values_of_the_corpus_notes(legacy):
    records = written(legacy, USNSN_FILE)
    first, second = records[0].samples, records[1].samples
    assert len(joined(records)) == 248_242
    assert (len(first), first[:3], first[-1]) == (3721, [-1668, -1646, -1571], -1870)
    assert (len(second), second[:2], second[-1]) == (3640, [-1766, -1691], -1369)


def test_a_usnsn_record_that_fails_its_check_is_quarantined(tmp_path):
    content = bytearray(corpus(f"legacy/{USNSN_FILE}").read_bytes()[:12288])
    content[4096 + 54] ^= 0x11
    result = convert(tmp_path, bytes(content), assume_encoding="usnsn")
    assert (len(judge(result.data)), result.quarantine) == (2, content[4096:8192])


def test_bare_integers_are_quarantined_until_their_encoding_is_given(legacy, tmp_path):
    failed = {name for name, status in statuses(legacy).items() if status != "converted"}
    assert failed == {INT32_FILE, INT16_FILE}
    for name, encoding in ((INT32_FILE, "int32"), (INT16_FILE, "int16")):
        source = corpus(f"legacy/{name}")
        assert (legacy / f"quarantine/{name}.quarantine").read_bytes() == source.read_bytes()
        summary = migrate(source, tmp_path, reading=ReadOptions(assume_encoding=encoding))
        assert summary.exit_status == 0
    long, short = joined(written(tmp_path, INT32_FILE)), joined(written(tmp_path, INT16_FILE))
    assert (len(long), long[:4]) == (1008, [-114, -117, -122, -124])
    assert (len(short), sum(short)) == (89_400, -1_939_815_249)


def test_any_split_size_writes_the_same_archive(legacy, tmp_path):
    migrate(corpus("legacy"), tmp_path, workers=2, split_size=70_001)
    assert contents(tmp_path) == contents(legacy)


def test_an_index_has_the_extents_of_a_migration(legacy, tmp_path):
    jobs.index(Job(sources=[str(corpus("legacy"))], dest=str(tmp_path), runner=Runner(workers=1)))
    names = ("source_id", "start_time", "end_time", "sample_count", "min", "max", "mean")
    ours, theirs = (
        sorted(tuple(row[name] for name in names) for row in rows(dest, "extents"))
        for dest in (tmp_path, legacy)
    )
    assert ours == theirs


def test_obspys_legacy_files_have_its_values(tmp_path):
    paths = [*OBSPY_MSEED.glob("*_encoding.mseed"), *OBSPY_MSEED.rglob("mseed_no*blkt*")]
    write_files(tmp_path / "in", {path.name: path.read_bytes() for path in paths})
    assert len(paths) == 6
    assert migrate(tmp_path / "in", tmp_path / "out").exit_status == 0
    for path in paths:
        theirs = [sample for trace in obspy.read(path) for sample in trace.data.tolist()]
        assert joined(written(tmp_path / "out", path.name)) == theirs, path.name


def without_blockette_1000(content):
    """Each record's chain steps over the blockette, whose bytes are cleared."""
    data = bytearray(content)
    for at in range(0, len(data), 512):
        if data[at : at + 6].isdigit() and data[at + 6] in b"DRQM" and data[at + 20] == 7:
            link = at + 46
            while offset := struct.unpack_from(">H", data, link)[0]:
                if struct.unpack_from(">H", data, at + offset)[0] == 1000:
                    data[link : link + 2] = data[at + offset + 2 : at + offset + 4]
                    data[at + offset : at + offset + 8] = bytes(8)
                    data[at + 39] -= 1
                    break
                link = at + offset + 2
    return bytes(data)


SHIPPED_VOLUMES = [OBSPY_MSEED / "fullseed.mseed", OBSPY_XSEED / "arclink_full.seed"]


@pytest.mark.parametrize(
    "path", [*corpus_files("volumes/*"), *(pytest.param(p, id=p.name) for p in SHIPPED_VOLUMES)]
)
def test_a_real_volume_gives_the_same_samples_without_blockette_1000(path, tmp_path):
    content = path.read_bytes()
    whole = convert(tmp_path, content)
    stripped = convert(tmp_path, without_blockette_1000(content), split_size=30_000)
    assert (whole.file["read_with"], stripped.file["read_with"]) == (None, "{}")
    assert signals(stripped.data) == signals(whole.data)
    assert stripped.quarantine == b""


def test_a_partly_quarantined_source_is_done_again_when_the_option_comes(tmp_path):
    files = {"old": record() + record(bare=True), "new": record()}
    source, dest = write_files(tmp_path / "in", files), tmp_path / "out"
    assert migrate(source, dest).files_partial == 1
    assert migrate(source, dest).files_unchanged == 2
    summary = migrate(source, dest, reading=ReadOptions(assume_encoding="int32"))
    assert (summary.files_converted, summary.files_unchanged, summary.exit_status) == (1, 1, 0)
    assert joined(written(dest, "old")) == [*range(10)] * 2
    assert not list(dest.glob("quarantine/*"))
    assert migrate(source, dest).files_unchanged == 2
    write_files(source, {"old": record(bare=True) * 3})
    assert migrate(source, dest).samples == 30


def test_metadata_given_later_settles_a_source(tmp_path):
    write_files(tmp_path, {"in/old": record() + record(bare=True), "dataless": INT32_VOLUME})
    assert migrate(tmp_path / "in", tmp_path / "out").exit_status == 1
    given = {"metadata": [str(tmp_path / "dataless")]}
    assert migrate(tmp_path / "in", tmp_path / "out", **given).exit_status == 0
    assert migrate(tmp_path / "in", tmp_path / "out", **given).files_unchanged == 1


def test_a_dataless_among_the_sources_describes_the_others_whenever_it_comes(tmp_path):
    data = b"".join(series(3, bare=True))
    source = write_files(tmp_path / "in", {"a": record() + data, "b": record()})
    migrate(source, tmp_path / "late")
    write_files(source, {"z": INT32_VOLUME})
    late, fresh = migrate(source, tmp_path / "late"), migrate(source, tmp_path / "fresh")
    assert (late.files_converted, late.files_unchanged, late.exit_status) == (2, 1, 0)
    assert (fresh.files_converted, fresh.exit_status) == (3, 0)
    assert joined(written(tmp_path / "fresh", "a")[1:]) == joined(judge(b"".join(series(3))))
    assert contents(tmp_path / "late/data") == contents(tmp_path / "fresh/data")
    assert migrate(source, tmp_path / "fresh").files_unchanged == 3
    write_files(source, {"z": INT32_VOLUME.replace(b"W4 D0-31", b"W2 D0-15")})
    assert migrate(source, tmp_path / "fresh").files_unchanged == 1
    assert written(tmp_path / "fresh", "a")[1].encoding == 1


def tape(order=">"):
    def second(n):
        vertical = Channel("SPZ", None if n == 2 else [n, -n], invalid=n == 4)
        north = Channel("SPN", [1, 1], gains=[n, 0])
        station = Station("ALQ", [(2, [vertical, north])], "recentred" * (n == 1))
        return da_record(n, [station], order=order)

    return b"".join(map(second, range(3))) + b"junk" + b"".join(map(second, range(3, 5)))


@pytest.mark.parametrize("content", [tape(), tape("<"), gzip.compress(tape())])
def test_da_records_become_ordinary_records(tmp_path, content):
    result = convert(tmp_path, content, network="XX", split_size=100)
    start = parse_time("1980-03-01")
    found = {
        (each.source_id[-5:], (each.start - start) // SECOND): each for each in judge(result.data)
    }
    assert bytes(b"".join(found.pop(("L_O_G", 1)).samples)).endswith(b"Z recentred\n")
    assert {key: each.samples for key, each in found.items()} == {
        ("S_P_Z", 0): [0, 0, 1, -1],
        ("S_P_Z", 3): [3, -3],
        ("S_P_Z", 4): [4, -4],
        ("S_P_N", 0): [1, 1, 2, 1, 4, 1, 8, 1, 16, 1],
    }
    assert found["S_P_Z", 4].extra == {"SEED": {"Format": "sdac-da", "Invalid": True}}
    assert {extent["network"] for extent in result.extents} == {"XX"}
    assert result.quarantine == b"junk"


@pytest.mark.filterwarnings("ignore::seedbeam.io.DataWarning")
def test_extents_that_share_source_bytes_are_each_read_once_from_an_index(tmp_path):
    source = write_files(tmp_path / "in", {"tape": tape()})
    jobs.index(Job(sources=[str(source)], dest=str(tmp_path / "out"), runner=Runner(workers=1)))
    segments = open_archive(tmp_path / "out").waveforms("*.ALQ..SPZ")
    assert [each.samples.tolist() for each in segments] == [[0, 0, 1, -1], [3, -3, 4, -4]]


def test_the_command_takes_a_long_tape_and_its_dialect(tmp_path):
    values = np.random.default_rng(1).integers(-2000, 2000, (2600, 500)).tolist()
    seconds = [
        da_record(n, [Station("ALQ", [(500, [Channel("SPZ", each)])])])
        for n, each in enumerate(values)
    ]
    source = write_files(tmp_path / "in", {"tape": b"".join(seconds)})
    options = ("--da-dialect", "day-one", "--network", "XX", "--split-size", "1MB")
    assert seedbeam("migrate", source, tmp_path / "out", *options).returncode == 0
    assert joined(written(tmp_path / "out", "tape")) == [s for each in values for s in each]
    (extent,) = rows(tmp_path / "out", "extents")
    assert extent["start_time"] == parse_time("1980-02-29")


def test_stationxml_gives_a_record_its_network(tmp_path):
    xml = b"".join(write_stationxml(parse_metadata(INT32_VOLUME, "volume")))
    write_files(tmp_path, {"f": record(codes=".TEST..BHZ"), "stations": xml})
    assert "FDSN:XX_TEST" in inspected(tmp_path / "f", "--metadata", tmp_path / "stations")


def inspected(*arguments):
    return CliRunner().invoke(inspect, list(map(str, arguments)), catch_exceptions=False).output


def test_inspect_takes_the_reading_options(tmp_path):
    write_files(tmp_path, {"f": record(bare=True, codes=".TEST..BHZ"), "dataless": INT32_VOLUME})
    assert "--assume-encoding" in inspected(tmp_path / "f")
    for options in (
        ["--metadata", tmp_path / "dataless"],
        ["--assume-encoding", "int32", "--network", "XX"],
    ):
        items = json.loads(inspected(tmp_path / "f", "--json", "--samples", *options))
        (item,) = (item for item in items if item["Kind"] == "record")
        assert (item["SID"], item["Data"]) == ("FDSN:XX_TEST__B_H_Z", [*range(10)])


def test_inspect_shows_da_records(tmp_path):
    (tmp_path / "f").write_bytes(tape())
    assert inspected(tmp_path / "f").count("joined from DA records") == 5


@pytest.mark.parametrize("encoding", ["gbk", "utf-8"])
def test_inspect_shows_control_headers_by_field_name(tmp_path, encoding):
    site = "四川省成都地震台"
    header = [build.station(site=site, encoding=encoding), build.channel()]
    (tmp_path / "f").write_bytes(build.volume(header))
    assert f'site_name: "{site}"' in inspected(tmp_path / "f")
    items = json.loads(inspected(tmp_path / "f", "--json"))
    assert [item["Fields"]["site_name"] for item in items if item.get("Type") == 50] == [site]
