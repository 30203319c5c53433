"""fdsnws-station's answers, without HTTP. ObsPy reads them, and the FDSN's schema judges them."""

import io
import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest
from lxml import etree
from obspy.geodetics import locations2degrees

from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import UsageError
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.query import inventory
from seedbeam.io.query.availability import Availability
from seedbeam.io.query.restrictions import Restrictions
from seedbeam.io.query.stations import Ring
from seedbeam.io.serve.parameters import Request
from seedbeam.io.serve.station import station_service
from seedbeam.io.windows import parse_window
from seedbeam.pipeline import Job, Runner, reprocess, verify
from support.archives import archive_of, migrate, rows, write_files
from support.files import OBSPY, OBSPY_XSEED
from support.inventories import cha, joined_archive, net, sta, xml
from support.records import record
from support.responses import (
    DIGITISER,
    SEISMOMETER,
    assert_same_response,
    channel,
    evalresp,
    obspy_responses,
    stationxml,
)

SCHEMA = etree.XMLSchema(file=str(OBSPY / "io/stationxml/data/fdsn-station-1.2.xsd"))
SITE = '"Top" | <b>&\n\u2028Größe'
DOCUMENT = xml(
    net(
        "XX",
        sta("A", cha(end="2021"), cha(start="2021", end="2022"), cha("LHZ", "00"), site=SITE),
        sta("B", cha(end="2021"), at=(10, 179), end="2021"),
        sta("B", cha(start="2021"), at=(10, 181), start="2021"),
        sta("BARE", at=(-10, -180)),
        description=SITE,
        start="2019",
    ),
    net("YY", sta("C", cha(status="closed"), cha("BHN")), sta("D", cha(), status="closed")),
    net("ZZ", sta("E", cha(end="2021"), end="2021"), status="closed"),
)


class Client:
    def __init__(self, paths):
        index = Availability.of(paths.root.text)
        (self.method,) = station_service(index, Restrictions(paths).current).methods

    def body(self, *lines, **given):
        values = {}
        for each in self.method.own_parameters:
            text = given.get(each.name, each.default)
            values[each.name] = None if text is None else each.type.parse(str(text))
        selections = [parse_window(line) for line in lines or ["* * * * * *"]]
        answer = self.method.answer(Request(selections, values, frozenset(given)))
        return answer and b"".join(answer.chunks)

    def inventory(self, *lines, **given):
        body = self.body(*lines, **given)
        if given.get("format") != "text":
            SCHEMA.assertValid(etree.fromstring(body))
        return obspy.read_inventory(
            io.BytesIO(body), "STATIONTXT" if "format" in given else "STATIONXML"
        )

    def names(self, *lines, level="station", **given):
        """Each line's codes, and the last two digits of the year in which its epoch starts."""
        body = self.body(*lines, level=level, format="text", **given) or b""
        count, start = {"network": (1, 2), "station": (2, -2), "channel": (4, -2)}[level]
        fields = [line.split("|") for line in body.decode().splitlines()[1:]]
        return " ".join(f"{'.'.join(each[:count])}/{each[start][2:4]}" for each in fields)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    minute = record(range(60), codes="XX.A..BHZ", time=(2020, 61, 0, 0, 0, 0))
    return Client(joined_archive(tmp_path_factory.mktemp("a"), {"a.xml": DOCUMENT, "day": minute}))


@pytest.mark.parametrize(
    ("line", "given", "expected"),
    [
        ("XX * * * * *", {}, "XX.A/20 XX.B/20 XX.B/21 XX.BARE/20"),
        ("xx b* * BH? * *", {}, "XX.B/20 XX.B/21"),
        ("* * 00 * * *", {}, "XX.A/20"),
        ("* * * BHN,LHZ * *", {"level": "network"}, "XX/19 YY/20"),
        ("* * * HHZ * *", {"level": "network"}, ""),
        ("* * * * 2021-01-02 *", {"level": "network"}, "XX/19 YY/20"),
        ("* * * * * *", {"level": "network", "endbefore": "2030"}, "ZZ/20"),
        ("XX A -- BHZ 2022-06-01 *", {}, ""),
        ("XX B * * 2021 2021", {}, "XX.B/21"),
        ("XX A -- * 2021 2021", {"level": "channel"}, "XX.A..BHZ/21"),
        ("XX A -- * * 2020-12-31T23:59:59.999999", {"level": "channel"}, "XX.A..BHZ/20"),
        ("XX A -- * 2022 *", {"level": "channel"}, "XX.A..BHZ/21"),
        ("XX A -- * 2022-01-01T00:00:00.000001 *", {"level": "channel"}, ""),
        ("XX A * * 2999 *", {"level": "channel"}, "XX.A.00.LHZ/20"),
        ("XX A * * * 1000", {"level": "channel"}, ""),
        ("XX BARE * * * *", {"level": "channel"}, ""),
        ("XX B * * * *", {"startbefore": "2021"}, "XX.B/20"),
        ("XX B * * * *", {"startafter": "2020"}, "XX.B/21"),
        ("XX B * * * *", {"endbefore": "2021"}, ""),
        ("XX B * * * *", {"endbefore": "2999"}, "XX.B/20"),
        ("XX A * * * *", {"level": "channel", "endafter": "2022"}, "XX.A.00.LHZ/20"),
        ("* * * * * *", {"minlatitude": 10, "maxlongitude": 0}, "XX.B/21"),
        ("* * * * * *", {"minlongitude": 179, "maxlongitude": -179.5}, "XX.B/20 XX.BARE/20"),
        ("* * * * * *", {"minlongitude": 179.5, "maxlongitude": 180}, "XX.BARE/20"),
        ("* * * * * *", {"latitude": 10, "longitude": 180, "maxradius": 1}, "XX.B/20 XX.B/21"),
        ("XX * * * * *", {"latitude": 1, "longitude": 2, "maxradius": 0}, "XX.A/20"),
        ("XX A * * * *", {"latitude": 1, "longitude": 2, "minradius": 0.001}, ""),
        ("YY,ZZ * * * * *", {"includerestricted": False}, "YY.C/20"),
        ("YY * * BHZ * *", {"includerestricted": False}, ""),
        ("YY * * * * *", {"includerestricted": False, "level": "channel"}, "YY.C..BHN/20"),
        ("* * * * * *", {"matchtimeseries": True, "level": "channel"}, "XX.A..BHZ/20"),
        ("* * * * 2020-03-01T00:00:59 *", {"matchtimeseries": True}, "XX.A/20"),
        ("* * * * 2020-03-01T00:00:59.1 *", {"matchtimeseries": True}, ""),
        ("* * * * * 2020-03-01", {"matchtimeseries": True, "level": "network"}, "XX/19"),
    ],
)
def test_a_query_chooses(client, line, given, expected):
    assert client.names(line, **given) == expected


def test_each_line_of_a_post_has_its_own_times_and_nothing_comes_twice(client):
    lines = "XX B * * 2021 *", "XX A -- BHZ * 2020-06-01", "XX A * B* 2020 2020"
    assert client.names(*lines, level="channel") == "XX.A..BHZ/20 XX.B..BHZ/21"
    elsewhere = "XX B * * 2020 2021", "XX A * * 2020-04-01 *"
    assert client.names(*elsewhere, matchtimeseries=True) == ""


def test_distances_are_obspys():
    latitudes, longitudes = np.random.default_rng(0).uniform((-90, -180), (90, 180), (500, 2)).T
    apart = locations2degrees(35, 170, latitudes, longitudes)
    inside = Ring(35, 170, 30, 100).holds(latitudes, longitudes)
    assert (inside == ((apart >= 30) & (apart <= 100))).all()


@pytest.mark.parametrize(
    "given", [{"level": "response", "format": "text"}, {"minradius": 5, "maxradius": 4}]
)
def test_a_contradiction_is_refused(client, given):
    with pytest.raises(UsageError):
        client.body(**given)


def test_the_xml_counts_what_there_is_and_what_was_chosen(client):
    (network,) = client.inventory("XX A * BHZ * *", level="channel", includeavailability=True)
    (station,) = network
    assert (network.total_number_of_stations, network.selected_number_of_stations) == (3, 1)
    assert (station.total_number_of_channels, station.selected_number_of_channels) == (3, 2)
    extent, start = station[0].data_availability, obspy.UTCDateTime(2020, 3, 1)
    assert (extent.start, extent.end, station[1].data_availability) == (start, start + 59, None)
    assert len(client.inventory(level="network")[0]) == len(client.inventory()[0][0]) == 0


def test_the_xml_says_what_is_withheld(client):
    found = client.inventory(level="response")
    assert [each.restricted_status for each in found] == ["open", "partial", "closed"]
    assert [each.restricted_status for each in found[1]] == ["partial", "closed"]
    assert [each.restricted_status for each in found[1][0]] == ["open", "closed"]


def test_names_from_files_break_neither_format(client):
    assert client.inventory()[0][0].site.name == SITE
    plain = "'Top' <b>& Größe"
    assert client.inventory(format="text")[0][0].site.name == plain
    network = client.inventory(format="text", level="network")[0]
    assert (network.description, network.total_number_of_stations) == (plain, 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dataless.seed.BW_FURT", "RESP.BW.FURT..EHZ"])
def test_responses_are_the_sources_and_lower_levels_read_no_stage(tmp_path, monkeypatch, name):
    client = Client(joined_archive(tmp_path, {name: (OBSPY_XSEED / name).read_bytes()}))
    expected = obspy_responses(OBSPY_XSEED / name)
    served = obspy_responses(io.BytesIO(client.body(level="response")))
    assert served.keys() == expected.keys()
    for key, response in expected.items():
        assert_same_response(*(evalresp(each, [0.1, 1, 10]) for each in (served[key], response)))
    monkeypatch.delattr(inventory, "load_epochs")
    for given in ({}, {"format": "text"}):
        ours = client.inventory("* * * EHZ * *", level="channel", **given)[0][0][0].response
        theirs = next(each for key, each in expected.items() if key[0].endswith("EHZ"))
        assert ours.instrument_sensitivity.value == theirs.instrument_sensitivity.value
        assert (ours.instrument_sensitivity.input_units, ours.response_stages) == ("M/S", [])


def test_new_metadata_are_seen_before_and_after_the_first_join(tmp_path):
    client = Client(ArchivePaths.of(archive_of(tmp_path, {"day": record([1])})))
    assert client.body() is None
    archive_of(tmp_path, {"a.xml": xml(net("XX", sta("A", cha())))})
    assert client.names() == "XX.A/20"
    for name, expected in (("B", "XX.A/20 XX.B/20"), ("C", "XX.A/20 XX.B/20 XX.C/20")):
        joined_archive(tmp_path, {f"{name}.xml": xml(net("XX", sta(name)))})
        assert client.names() == expected


@pytest.mark.parametrize("name", ["format-1/reversible", "format-2/sds"])
def test_an_archive_without_outlines_is_served_whole(name):
    dest = Path(__file__).parents[2] / "compatibility" / name
    found = Client(ArchivePaths.of(dest)).inventory(level="response")
    channels = [each for network in found for station in network for each in station]
    assert len(channels) == len(rows(dest, "channels")) > 0
    assert any(each.response.response_stages for each in channels)


@pytest.mark.slow
def test_an_archive_in_s3_is_served(tmp_path, s3):
    files = {"furt": (OBSPY_XSEED / "dataless.seed.BW_FURT").read_bytes(), "a.xml": DOCUMENT}
    found = Client(joined_archive(tmp_path, files, dest=s3)).inventory(level="response")
    assert [each.restricted_status for each in found] == ["open", "open", "partial", "closed"]
    assert len(found[0][0][0].response.response_stages) == 4


@pytest.mark.slow
def test_a_reprocessed_archive_gives_the_rate_and_unit_of_its_own_samples(tmp_path):
    day = record(range(100), codes="XX.TEST..BHZ", time=(2020, 61, 0, 0, 0, 0))
    metadata = stationxml(channel(SEISMOMETER, DIGITISER, sensitivity=6.29e7, sample_rate=1.0))
    source = write_files(tmp_path / "in", {"day": day, "a.xml": metadata})
    settings = Settings(
        command="reprocess", output="acceleration", sensitivity_only=True, decimate=2
    )
    reprocess(
        Job(sources=[source], dest=tmp_path / "out", settings=settings, runner=Runner(workers=1))
    )
    epoch = Client(ArchivePaths.of(tmp_path / "out")).inventory(level="response")[0][0][0]
    overall = epoch.response.instrument_sensitivity
    assert (epoch.sample_rate, overall.value, overall.input_units) == (0.5, 1, "M/S**2")


def test_a_code_that_is_used_again_is_another_network(tmp_path):
    def experiment(station, year):
        dates = {"start": str(year), "end": str(year + 1)}
        return net("ZA", sta(station, cha(**dates), **dates), description=station, **dates)

    client = Client(
        joined_archive(tmp_path, {"a.xml": xml(experiment("B", 2001), experiment("A", 2015))})
    )
    found = [(n.description, n.start_date.year, len(n)) for n in client.inventory()]
    assert found == [("B", 2001, 1), ("A", 2015, 1)]
    assert [n.description for n in client.inventory(level="network", startafter="2010")] == ["A"]


def test_a_lost_part_of_the_definitions_costs_no_station(tmp_path):
    whole = Client(paths := joined_archive(tmp_path, {"a.xml": DOCUMENT})).body(format="text")
    max(Path(paths.root.path, "index/definitions").iterdir()).unlink()
    assert Client(paths).body(format="text") == whole


def test_a_repair_brings_the_stations_back_with_their_metadata(tmp_path):
    files = write_files(tmp_path, {"in/a": record(codes="XX.A..BHZ"), "a.xml": DOCUMENT})
    migrate(files / "in", dest := tmp_path / "out", metadata=[files / "a.xml"])
    before = [rows(dest, table) for table in ("channels", "extents")]
    shutil.rmtree(dest / "metadata")
    assert verify(dest, repair=True).ok
    assert [rows(dest, table) for table in ("channels", "extents")] == before
