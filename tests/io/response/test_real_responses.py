"""Real volumes, judged by evalresp through ObsPy. Each distinct response is compared once."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from lxml import etree

from seedbeam.io.response.evaluation import evaluate
from seedbeam.io.response.summary import summarise
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.stationxml.writer import write_stationxml
from support.files import OBSPY, OBSPY_XSEED, corpus_files
from support.responses import assert_same_response, evalresp, obspy_responses

SHIPPED = [
    pytest.param(path, id=path.name)
    for pattern in ("*.dataless", "*.seed", "dataless.seed.[BI]*")
    for path in sorted(OBSPY_XSEED.glob(pattern))
    if path.suffix != ".xml"
]
DOCUMENTS = ["IRIS_single_channel_with_response", "IRIS_single_channel_with_response_custom_tags"]
SCHEMA = etree.XMLSchema(file=str(OBSPY / "io/stationxml/data/fdsn-station-1.2.xsd"))

# Its listed phases wrap, and ObsPy interpolates through the jump: see docs/responses.md.
WRAPPED = "ATTU"


def key(epoch):
    return str(epoch.codes), epoch.start, epoch.end


def distinct(metadata):
    """The metadata with one epoch for each response."""
    first = {(e.response, e.sample_rate): e for e in metadata.channels()}
    kept = set(map(id, first.values()))
    stations = (
        replace(station, channels=tuple(e for e in station.channels if id(e) in kept))
        for station in metadata.stations
    )
    return replace(metadata, stations=tuple(stations))


def frequencies(epoch):
    if epoch.codes.station == WRAPPED:
        return np.array(epoch.response.stages[0].filter.frequencies)
    return np.geomspace(1e-5, 1, 60) * (epoch.sample_rate or 1) / 2


@pytest.mark.parametrize(
    "path",
    SHIPPED
    + corpus_files("dataless/[!c]*", "volumes/*")
    + [pytest.param(OBSPY / f"io/stationxml/tests/data/{name}.xml", id=name) for name in DOCUMENTS],
)
@pytest.mark.slow
def test_responses_agree_with_evalresp_and_survive_export(path):
    metadata = distinct(parse_metadata(path.read_bytes(), path.name))
    document = b"".join(write_stationxml(metadata))
    SCHEMA.assertValid(etree.fromstring(document))
    judge, exported = obspy_responses(str(path)), obspy_responses(BytesIO(document))
    reread = {key(epoch): epoch for epoch in parse_metadata(document, "export").channels()}
    compared = 0
    for epoch in metadata.channels():
        summary, grid = summarise(epoch), frequencies(epoch)
        assert summarise(reread[key(epoch)]).response_id == summary.response_id, key(epoch)
        expected = evalresp(judge[key(epoch)], grid)
        if expected is None:
            assert summary.response_id or summary.fault
            continue
        assert_same_response(evaluate(epoch, grid), expected, key(epoch))
        assert_same_response(evalresp(exported[key(epoch)], grid), expected, key(epoch))
        compared += 1
    assert compared
