"""Restricted waveforms are withheld, however they are asked for."""

import html
import re

import pytest

from seedbeam.io.times import SECOND, format_time, parse_time
from support.inventories import cha, give, joined_archive, net, sta, xml
from support.judge import judge
from support.records import series
from support.serving import DATASELECT, EXTENT, QUERY, serving

START = parse_time("2020-03-01")
OPENS, CLOSES = (format_time(START + seconds * SECOND) for seconds in (30, 120))
CHANNELS = ("AA.A..BHZ", "XX.SHUT..BHZ", "XX.NAMED.--.BHZ", "XX.OPEN..BHZ", "XX.PART..BHZ")
EPOCHS = (
    cha(end=OPENS, status="closed"),
    cha(start=OPENS, end=CLOSES),
    cha(start=CLOSES, status="closed"),
)
STATIONS = sta("SHUT", cha(), status="closed"), sta("OPEN", cha()), sta("PART", *EPOCHS)
FILES = {
    "data": b"".join(each for codes in CHANNELS for each in series(4, codes=codes)),
    "stations.xml": xml(net("AA", status="closed"), net("XX", *STATIONS)),
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    paths = joined_archive(tmp_path_factory.mktemp("a"), FILES)
    with serving(paths.root.path, restrict=["xx.nam*.--"]) as served:
        yield served


def seconds(reply):
    """The station and the second of each sample."""
    return [
        (each.source_id.split("_")[1], (each.start - START) // SECOND + number)
        for each in judge(reply.body)
        for number in range(len(each.samples))
    ]


def test_a_mixed_request_gets_the_open_samples_alone(server):
    expected = [("OPEN", n) for n in range(200)] + [("PART", n) for n in range(30, 120)]
    assert seconds(server.get(DATASELECT)) == expected
    assert seconds(server.get(DATASELECT, quality="B", format="miniseed3")) == expected
    assert seconds(server.post(DATASELECT, "?? * * * 2020-01-01 2021-01-01")) == expected
    assert seconds(server.post(DATASELECT, server.get(QUERY, format="request").text)) == expected


@pytest.mark.parametrize(
    "asked", [{"net": "a?"}, {"sta": "SHUT,NAMED"}, {"sta": "PART", "start": CLOSES}]
)
def test_a_request_for_restricted_data_alone_is_403(server, asked):
    assert server.get(DATASELECT, **asked).status == 403
    assert server.get(QUERY, **asked).status == server.get(EXTENT, **asked).status == 204
    assert server.get(QUERY, includerestricted="TRUE", **asked).status == 200


def test_an_extent_says_what_is_restricted(server):
    assert [(row[1], *row[6:8], row[-1]) for row in server.get(EXTENT, sta="PART").rows] == [
        ("PART", OPENS, "2020-03-01T00:01:59.999999Z", "OPEN")
    ]
    assert [row[-1] for row in server.get(EXTENT, includerestricted="true").rows] == [
        *("RESTRICTED", "RESTRICTED", "OPEN", "PARTIAL", "RESTRICTED")
    ]


def test_every_link_of_the_front_page_has_an_answer(server):
    page = server.get("/").text
    assert "1,000 samples of 5 channels in 2 networks" in " ".join(page.split())
    links = [html.unescape(link) for link in re.findall(r'href="([^"]*)"', page)]
    assert len([link for link in links if "?" in link]) == 5
    assert {server.get(link).status for link in links} == {200}


def test_metadata_that_come_later_are_obeyed_at_once(tmp_path):
    paths = joined_archive(tmp_path, {"data": FILES["data"]})
    with serving(paths.root.path) as server:
        assert server.get(DATASELECT, sta="SHUT").status == 200
        give(paths, tmp_path / "stations.xml", FILES["stations.xml"])
        assert server.get(DATASELECT, sta="SHUT").status == 403
        assert [n for _, n in seconds(server.get(DATASELECT, sta="PART"))] == list(range(30, 120))
