import io
import warnings

import pytest
from obspy.io.xseed import Parser

from seedbeam.io.metadata.from_seed import read_seed_metadata
from seedbeam.io.metadata.model import Decimation, Gain, PolesZeros, Transfer
from seedbeam.io.problems import Code
from seedbeam.io.seed.volume import is_volume
from support import volumes as build
from support.files import OBSPY, OBSPY_MSEED, OBSPY_XSEED, corpus_files

SHIPPED = [
    pytest.param(path, id=path.name)
    for path in sorted(OBSPY_XSEED.iterdir())
    if path.is_file() and is_volume(path.read_bytes())
]


def only_channel(*parts, abbreviations=()):
    header = [build.station(), build.channel(), *parts]
    data = build.volume(header, abbreviations=[*build.dictionary(), *abbreviations])
    (channel,) = read_seed_metadata(data).channels()
    return channel


def microseconds(time):
    return time.ns // 1000 if time else None


def epochs_by_obspy(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stations = Parser(io.BytesIO(data)).stations
    return [
        (
            (station[0].network_code, station[0].station_call_letters),
            [
                (
                    b.location_identifier,
                    b.channel_identifier,
                    microseconds(b.start_date),
                    microseconds(b.end_date),
                    b.sample_rate,
                    b.latitude,
                )
                for b in station
                if b.id == 52
            ],
        )
        for station in stations
    ]


@pytest.mark.parametrize("path", [*corpus_files("volumes/*", "dataless/*"), *SHIPPED])
def test_stations_channels_and_epochs_agree_with_obspy(path):
    metadata = read_seed_metadata(path.read_bytes())
    ours = [
        (
            (station.network, station.station),
            [
                (
                    *c.codes[2:],
                    *(None if t is None else t // 1000 for t in (c.start, c.end)),
                    c.sample_rate,
                    c.latitude,
                )
                for c in station.channels
            ],
        )
        for station in metadata.stations
    ]
    assert metadata.problems == ()
    assert ours == epochs_by_obspy(path.read_bytes())


@pytest.mark.parametrize("path", sorted(OBSPY_MSEED.glob("fullseed*")), ids=lambda path: path.name)
def test_volumes_whose_index_comes_before_their_identifier_are_read(path):
    metadata = read_seed_metadata(path.read_bytes())
    assert {channel.codes[:2] for channel in metadata.channels()} == {("GE", "APE")}
    assert all(channel.response.stages for channel in metadata.channels())
    assert metadata.problems == ()


def test_a_telemetry_volume_may_have_no_station():
    metadata = read_seed_metadata((OBSPY_MSEED / "RJOB.BW.EHZ.D.300806.0000.fullseed").read_bytes())
    assert (metadata.stations, metadata.problems) == ((), ())


def test_a_real_comment_without_its_level_is_read():
    metadata = read_seed_metadata((OBSPY / "core/tests/data/AU.MEEK.seed").read_bytes())
    assert [len(channel.comments) for channel in metadata.channels()] == [1]
    assert metadata.problems == ()


def test_stages_carry_their_filters_units_and_gains():
    response = only_channel(*build.response()).response
    sensor, digitiser = response.stages
    assert sensor.filter == PolesZeros(Transfer.RADIANS, 1.01259, 1.0, (0j,), (-1 + 0j,))
    assert (sensor.gain, digitiser.decimation) == (Gain(1000.0, 1.0), Decimation(20.0))
    assert (response.input_units.name, response.output_units.name) == ("M/S", "COUNTS")
    assert response.sensitivity == Gain(400_000.0, 1.0)


@pytest.mark.parametrize("count", [None, 3], ids=["own count", "total count"])
def test_a_split_fir_filter_is_one(count):
    channel = only_channel(build.fir(1, [1, 2], count=count), build.fir(1, [3], count=count))
    assert channel.response.stages[0].filter.coefficients == (1, 2, 3)


def test_a_fir_filter_that_lacks_a_part_is_a_fault():
    assert "counts 3 coefficients" in only_channel(build.fir(1, [1, 2], count=3)).response.fault


def test_split_coefficients_are_one():
    channel = only_channel(build.coefficients(1, [1, 2]), build.coefficients(1, [3]))
    assert channel.response.stages[0].filter.numerators == (1, 2, 3)


@pytest.mark.parametrize("kind", [42, 49])
def test_a_reference_reaches_a_dictionary_polynomial_and_gain(kind):
    context = build.numbers(0, 1, -5, 5, 0) + "002" + build.numbers(3, 0, 7, 0)
    entries = [
        build.blockette(kind, f"0001P~P001002MB{context}"),
        build.blockette(48, f"0002G~{build.numbers(9, 0)}00"),
    ]
    reference = build.blockette(60, "01" + "0102" + "00010002")
    (stage,) = only_channel(reference, abbreviations=entries).response.stages
    assert (stage.filter.coefficients, stage.gain.value) == ((3, 7), 9)


def test_a_generic_response_is_read():
    generic = build.blockette(56, f"010010020001{build.numbers(0.1, 20)}")
    assert only_channel(generic).response.stages[0].filter.slopes == (20,)


def test_lookup_codes_belong_to_one_volume():
    other = build.volume().replace(b"M/S~", b"PA ~")
    channels = read_seed_metadata(build.volume() + other).channels()
    assert [channel.response.stages[0].input_units.name for channel in channels] == ["M/S", "PA"]


def test_an_old_volume_takes_the_given_network_or_warns():
    data = build.volume(version="02.1")
    assert read_seed_metadata(data, "IU").stations[0].network == "IU"
    assert [p.code for p in read_seed_metadata(data).problems] == [Code.STATION_WITHOUT_NETWORK]


@pytest.mark.parametrize(
    "broken",
    [
        build.poles_zeros().replace(b"E+00", b"E+0?"),
        build.blockette(60, "0101010042"),
        build.gain(1, 2.0) + build.gain(1, 3.0),
        b"garbage in place of a stage",
    ],
)
def test_one_broken_channel_is_reported_and_the_others_go_on(broken):
    header = [build.station(), build.channel("BHN"), broken, build.channel(), *build.response()]
    metadata = read_seed_metadata(build.volume(header))
    assert [bool(channel.response.fault) for channel in metadata.channels()] == [True, False]
    reported = [p.source_id for p in metadata.problems if p.code is Code.UNREADABLE_CHANNEL]
    assert reported == ["FDSN:XX_TEST__B_H_N"]


@pytest.mark.parametrize("damaged", [b"000004S ", build.station("B")[:7]])
def test_channels_of_a_lost_station_do_not_join_the_one_before(damaged):
    headers = [[build.station(name), build.channel(), build.channel("BHN")] for name in "ABC"]
    data = build.volume(*headers, length=512)
    lost = data[:1536] + data[1536:].replace(damaged, b"?" * len(damaged), 1)
    metadata = read_seed_metadata(lost)
    assert [channel.codes.station for channel in metadata.channels()] == list("AACC")
    assert Code.MALFORMED_CONTROL_HEADER in {problem.code for problem in metadata.problems}
