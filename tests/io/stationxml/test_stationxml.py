import math
from dataclasses import replace

import numpy as np
import pytest
from lxml import etree

from seedbeam.io.errors import FormatError
from seedbeam.io.metadata.model import (
    Comment,
    Equipment,
    Gain,
    GenericResponse,
    Metadata,
    Polynomial,
    Response,
    ResponseList,
    Units,
)
from seedbeam.io.response.evaluation import evaluate
from seedbeam.io.response.summary import summarise
from seedbeam.io.source_id import Codes
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.stationxml.writer import write_stationxml
from support.files import OBSPY
from support.responses import AVERAGER, SEISMOMETER, channel, stationxml, worked_example

SCHEMA = etree.XMLSchema(file=str(OBSPY / "io/stationxml/data/fdsn-station-1.2.xsd"))
SHIPPED = OBSPY / "io/stationxml/tests/data"
NORTH = worked_example(codes=Codes("XX", "TEST", "", "BHN"))
TEXT = stationxml(worked_example(description="Zürich"), NORTH).decode()


def read(data):
    return parse_metadata(data.encode() if isinstance(data, str) else data, "given.xml")


def exported(epoch):
    document = stationxml(epoch)
    SCHEMA.assertValid(etree.fromstring(document))
    return next(read(document).channels())


def test_everything_about_an_epoch_survives():
    roots = replace(SEISMOMETER.filter, pole_errors=(0.1 + 0.2j, 0.1 + 0.2j))
    stages = (replace(SEISMOMETER, filter=roots, name='a "name"'), AVERAGER)
    epoch = channel(
        response=Response(stages, Gain(3.0, 1.0), None, Units("M/S**2"), Units("COUNTS")),
        end=2 * 10**18 + 1,
        azimuth=90.0,
        dip=-90.0,
        clock_drift=1e-4,
        flags="CG",
        sensor=Equipment("STS-2 <&>", "maker", "model", "17"),
        calibration_units=Units("A", "amperes"),
        comments=(Comment("two\nlines", 10**18, None, "subject"),),
    )
    assert exported(epoch) == epoch


def test_values_that_the_schema_forbids_are_turned_or_noted():
    odd = {"latitude": 90.0, "longitude": 190.0, "azimuth": -30.0, "dip": 180.0}
    epoch = exported(worked_example(**odd, depth=None, elevation=math.nan, description="a\x07\0"))
    assert (epoch.longitude, epoch.azimuth, epoch.dip) == (-170, 330, None)
    assert epoch.description == r"a\x07\x00"
    assert [note.text.split()[0] for note in epoch.comments] == ["Elevation", "Depth", "Dip"]


def test_no_stations_still_make_a_valid_document():
    assert SCHEMA.validate(etree.fromstring(b"".join(write_stationxml(Metadata()))))


@pytest.mark.parametrize(
    "changes",
    [
        {"gain": None},
        {"filter": Polynomial((1.0, 0.5))},
        {"filter": GenericResponse((2.0,), (-20.0,))},
        {"filter": ResponseList((0.1, 1.0, 5.0, 9.0), (1, 2, 3, 4), (-200, -300, -400, -500))},
    ],
)
def test_a_stage_that_stationxml_cannot_hold_keeps_its_response_and_id(changes):
    epoch = worked_example(third=replace(AVERAGER, **changes))
    grid = [0.1, 1.0, 5.0]
    np.testing.assert_allclose(evaluate(exported(epoch), grid), evaluate(epoch, grid), rtol=1e-4)
    assert summarise(exported(epoch)).response_id == summarise(epoch).response_id


def test_the_reason_for_a_missing_response_survives():
    assert exported(channel(response=Response(fault="cut short"))).response.fault == "cut short"


def test_equal_responses_are_one_object():
    first, second = read(TEXT).channels()
    assert first.response is second.response


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("UTF-8", "UTF-16").encode(),
        TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        ("\n  " + TEXT + "\x1a").replace("\n", "\r\n").encode(),
        TEXT.replace('locationCode=""', 'locationCode="  "').replace(".000000Z", "").encode(),
        TEXT.replace("<Depth>", '<Channel xmlns="urn:other"/><!-- note --><Depth> ').encode(),
    ],
    ids=range(8),
)
def test_files_as_people_save_them_read_the_same(data):
    assert read(data) == read(TEXT)


def test_a_guessed_encoding_is_reported():
    metadata = read(TEXT.encode("cp1252"))
    assert metadata.stations == read(TEXT).stations
    assert "cp1252" in metadata.problems[0].message


@pytest.mark.parametrize("name", ["full_random_stationxml_1_0", "no_default_namespace", "only_soh"])
def test_other_writers_documents_give_every_channel(name):
    data = (SHIPPED / f"{name}.xml").read_bytes()
    codes = [element.get("code") for element in etree.fromstring(data).iter("{*}Channel")]
    assert [epoch.codes.channel for epoch in read(data).channels()] == codes


def test_a_broken_response_costs_only_its_channel():
    broken, sound = read(TEXT.replace("8.7964", "8,7964", 1)).channels()
    line = TEXT[: TEXT.index("8.7964")].count("\n") + 1
    assert broken.response.fault == f"line {line}: NormalizationFactor holds '8,7964', not a number"
    assert summarise(sound).response_id == summarise(NORTH).response_id


def test_a_channel_with_no_readable_date_is_reported_and_left_out():
    metadata = read(TEXT.replace('startDate="2020-01', 'startDate="2020-13', 1))
    assert [epoch.codes for epoch in metadata.channels()] == [NORTH.codes]
    assert metadata.problems[0].message.startswith("given.xml: XX.TEST..BHZ is left out: line ")


@pytest.mark.parametrize("ending", ["", "</Wrong>"])
def test_a_document_that_breaks_off_keeps_its_whole_channels(ending):
    metadata = read(TEXT[: TEXT.rindex("<Stage ")] + ending)
    assert [epoch.codes.channel for epoch in metadata.channels()] == ["BHZ"]
    assert "not well formed" in metadata.problems[0].message


def test_entities_are_refused(tmp_path):
    (tmp_path / "private").write_text("private words")
    doctype = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "private").as_uri()}">]>\n'
    with pytest.raises(FormatError, match="DOCTYPE"):
        read(TEXT.replace("<FDSN", doctype + "<FDSN").replace("Zürich", "&e;"))


def test_an_undefined_entity_is_named():
    with pytest.raises(FormatError, match=r"'uuml' not defined, line \d+"):
        read(TEXT.replace("ü", "&uuml;"))


def test_depth_is_limited():
    with pytest.raises(FormatError, match="depth"):
        read(TEXT.replace("Zürich", "<a>" * 300 + "</a>" * 300))


def test_the_fdsn_namespace_is_read_whatever_its_version_and_extensions():
    extended = TEXT.replace('schemaVersion="1.2"', 'xmlns:x="urn:x" schemaVersion="2.0"')
    extended = extended.replace("<Response>", "<x:Channel/><Response><x:Stage number='1'/>")
    assert read(extended) == read(TEXT)


def test_an_unknown_version_in_another_namespace_is_refused():
    with pytest.raises(FormatError, match=r"given\.xml: StationXML 2\.0 is not known"):
        read(TEXT.replace('"1.2"', '"2.0"').replace("xml/station/1", "xml/station/2"))


def test_a_stray_byte_does_not_spoil_the_other_letters():
    document = stationxml(worked_example(description="Süd ?")).replace(b"d ?", b"d \xe9")
    metadata = parse_metadata(document, "stray.xml")
    assert [epoch.description for epoch in metadata.channels()] == ["Süd é"]
    assert "not valid utf-8" in metadata.problems[0].message
