import pickle

import pytest

from seedbeam.io.seed.formats import ChannelFormat, DataFormats, Description
from seedbeam.io.seed.volume import read_volumes
from seedbeam.io.source_id import Codes
from seedbeam.io.times import parse_time
from support import volumes as build

BHZ = Codes("XX", "TEST", "", "BHZ")
NOW = parse_time("2010-01-01")


def formats(data):
    return pickle.loads(pickle.dumps(DataFormats.from_volumes(read_volumes(data))))


def test_a_channel_has_its_description_length_word_orders_and_rate():
    header = [build.station(word_order="012301"), build.channel(record_length=512)]
    found = formats(build.volume(header))
    description = Description("Format", 50, build.STEIM1_KEYS)
    assert found.lookup(BHZ, NOW) == [ChannelFormat(BHZ, description, 512, "0123", "01", 20.0)]
    assert found.lookup(BHZ, parse_time("1999-12-31")) == []
    assert found.lookup(BHZ._replace(network="YY"), NOW) == []


def test_later_headers_win_but_a_later_start_closes_an_open_epoch():
    epochs = [
        build.channel(start="2005,001", rate=40),
        build.channel(rate=1),
        build.channel(rate=2),
    ]
    found = formats(build.volume([build.station(), *epochs]))
    assert found.lookup(BHZ, parse_time("2001-01-01"))[0].sample_rate == 2
    assert found.lookup(BHZ, NOW)[0].sample_rate == 40


def test_a_record_without_a_network_gets_one_result_for_each_that_fits():
    found = formats(
        build.volume(*([build.station(network=n), build.channel()] for n in ("XX", "YY")))
    )
    assert [f.codes.network for f in found.lookup(BHZ._replace(network=""), NOW)] == ["XX", "YY"]
    assert len(found.lookup(BHZ, NOW)) == 1


def test_a_repeated_dictionary_redefines_codes_from_there_on():
    again = build.records("A", [build.data_format(build.INT32_KEYS, 0)])
    found = formats(
        build.volume() + again + build.records("S", [build.station("B"), build.channel()])
    )
    assert found.lookup(BHZ, NOW)[0].description.family == 50
    assert found.lookup(BHZ._replace(station="B"), NOW)[0].description.family == 0


@pytest.mark.parametrize("in_header", ["BHZ", "BH"])
def test_multiplexed_records_name_their_subchannels(in_header):
    channels = [
        build.channel(band + letter, subchannel=number)
        for band in ("BH", "BL")
        for number, letter in [(3, "E"), (1, "Z"), (2, "N")]
    ]
    abbreviations = build.dictionary(("M3", "W2 D0-15 C2"), 0)
    found = formats(build.volume([build.station(), *channels], abbreviations=abbreviations))
    (result,) = found.lookup(BHZ._replace(channel=in_header), NOW)
    assert [(n, codes.channel) for n, codes in result.subchannels] == [
        (1, "BHZ"),
        (2, "BHN"),
        (3, "BHE"),
    ]


@pytest.mark.parametrize("length", [None, 5])
def test_each_of_very_many_epochs_is_found(length):
    """This takes a second. Going through all the epochs for each would take minutes."""
    starts = range(0, 150_000, 10)
    found = DataFormats.from_epochs((BHZ, start, length and start + length) for start in starts)
    assert all(found.lookup(BHZ, start + 5) for start in starts)
    assert bool(found.lookup(BHZ, 16)) == (length is None)
