"""ObsPy's and pyrocko's FDSN clients, against a server on this machine."""

import warnings

import numpy as np
import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException

from support.files import OBSPY_XSEED, corpus_files
from support.inventories import cha, joined_archive, net, sta, xml
from support.records import record
from support.serving import serving

START = obspy.UTCDateTime(2020, 3, 1)
SAMPLES = list(range(100))
STATIONS = (
    sta("A", cha(), cha("BHN")),
    sta("B", cha(), at=(20, 20)),
    sta("IDLE", cha()),
    sta("SHUT", cha(), status="closed"),
)
WITH_DATA = ("XX.A..BHZ", "XX.A..BHN", "XX.B..BHZ", "XX.SHUT..BHZ")


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    files = {each: record(SAMPLES, codes=each, time=(2020, 61, 0, 0, 0, 0)) for each in WITH_DATA}
    paths = joined_archive(
        tmp_path_factory.mktemp("a"), files | {"a.xml": xml(net("XX", *STATIONS))}
    )
    with serving(paths.root.text) as served:
        yield served.url


def discovered(url):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        client = Client(url)
    assert [str(each.message) for each in caught] == []
    return client


def test_obspy_discovers_the_services_and_gets_every_level(url):
    client = discovered(url)
    assert {"station", "dataselect"} <= client.services.keys()
    assert client.get_webservice_version("station") == [1, 1, 0]
    counts = {"network": (0, 0), "station": (4, 0), "channel": (4, 5), "response": (4, 5)}
    for level, expected in counts.items():
        for form in ("xml", "text")[: 1 if level == "response" else 2]:
            (network,) = client.get_stations(level=level, format=form)
            assert (len(network), sum(map(len, network))) == expected
    near = client.get_stations(latitude=20, longitude=21, maxradius=2, startbefore=START)
    assert [station.code for station in near[0]] == ["B"]
    with pytest.raises(FDSNNoDataException):
        client.get_stations(station="SHUT", includerestricted=False)


def test_obspy_gets_stations_and_waveforms_in_bulk(url):
    client = discovered(url)
    bulk = [("XX", code, "", "BHZ", START + 10, START + 20) for code in ("A", "B", "SHUT")]
    found = client.get_stations_bulk(bulk, level="channel", minlatitude=0, maxlatitude=10)
    assert found.get_contents()["channels"] == ["XX.A..BHZ", "XX.SHUT..BHZ"]
    stream = client.get_waveforms_bulk(bulk)
    assert [trace.id for trace in stream] == ["XX.A..BHZ", "XX.B..BHZ"]
    assert [trace.data.tolist() for trace in stream] == [SAMPLES[10:21]] * 2


@pytest.mark.slow
def test_the_mass_downloader_gets_the_open_channels_that_have_data(url, tmp_path):
    from obspy.clients.fdsn import mass_downloader as mass

    wanted = mass.Restrictions(START, START + 99, minimum_interstation_distance_in_m=0)
    downloader = mass.MassDownloader([discovered(url)], configure_logging=False)
    downloader.download(mass.GlobalDomain(), wanted, str(tmp_path / "w"), str(tmp_path / "s"))
    stream = obspy.read(str(tmp_path / "w/*"))
    assert {trace.id: trace.data.tolist() for trace in stream} == dict.fromkeys(
        WITH_DATA[:3], SAMPLES
    )
    assert sorted(file.name for file in (tmp_path / "s").iterdir()) == ["XX.A.xml", "XX.B.xml"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("volume", [OBSPY_XSEED / "arclink_full.seed", *corpus_files("volumes/*")])
def test_obspy_removes_the_response_as_it_does_from_the_volume(volume, tmp_path):
    paths = joined_archive(tmp_path, {"volume.seed": volume.read_bytes()})
    originals, metadata = obspy.read(volume, "MSEED"), obspy.read_inventory(volume)
    with serving(paths.root.text) as served:
        client = discovered(served.url)
        for original in originals[:3]:
            window = (*original.id.split("."), original.stats.starttime, original.stats.endtime)
            (trace,) = client.get_waveforms(*window)
            trace.remove_response(client.get_stations_bulk([window], level="response"))
            expected = original.remove_response(metadata).data
            np.testing.assert_allclose(trace.data, expected, atol=1e-9 * abs(expected).max())
    assert len(originals) > 0


def test_pyrocko_checks_the_wadls_and_uses_all_three_services(url, tmp_path):
    fdsn = pytest.importorskip("pyrocko.client.fdsn")
    from pyrocko import io

    start = START.timestamp
    bulk = [("XX", "A", "", "BHZ", start + 10, start + 20)]
    assert {"matchtimeseries", "level"} <= fdsn.supported_params_wadl("station", site=url)
    found = fdsn.station(site=url, level="channel", starttime=start, matchtimeseries=True)
    assert sorted(".".join(codes) for codes in found.nslc_code_list) == sorted(WITH_DATA)
    assert fdsn.station(site=url, selection=bulk, level="response").nslc_code_list == [bulk[0][:4]]
    text = fdsn.station(site=url, station="B", level="channel", format="text")
    assert text.nslc_code_list == [("XX", "B", "", "BHZ")]
    (file := tmp_path / "answer").write_bytes(fdsn.dataselect(site=url, selection=bulk).read())
    assert [trace.ydata.tolist() for trace in io.load(str(file))] == [SAMPLES[10:21]]
    for method in ("query", "extent"):
        answer = fdsn.availability(method, site=url, network="XX", station="B").read()
        assert b"2020-03-01T00:00:00.000000Z 2020-03-01T00:01:39.000000Z" in answer
