"""The limits that docs/limits.md states. Those of records are in tests/io/miniseed."""

import pytest
import zstandard

from seedbeam.io.codecs.ddl import syntax
from seedbeam.io.errors import FormatError
from seedbeam.io.resp import reader as resp_reader
from seedbeam.io.resp import text as resp_text
from seedbeam.io.seed import limits
from seedbeam.io.sources import metadata as load
from seedbeam.io.storage import decompression
from support.archives import convert
from support.limits import stated
from support.records import record

DECLARED = {
    "Characters in a description": syntax.MAX_CHARACTERS,
    "Steps in a description": syntax.MAX_STEPS,
    "A repeating unit": syntax.MAX_COPIED_BITS // 8,
    "An offset or interleave length": syntax.MAX_OFFSET,
    "A metadata file": limits.FILE_BYTES.most,
    "Control headers in one file": limits.HEADER_BYTES.most,
    "Faults in one file": limits.FINDINGS.most,
    "Separate control headers": limits.HEADERS.most,
    "XML in one channel, or outside the channels": limits.XML_HELD.most,
    "A line of RESP": resp_text.LONGEST_LINE,
    "Lines in one RESP blockette": resp_text.MOST_LINES,
    "Blockettes in one RESP epoch": resp_reader.MOST_BLOCKETTES,
    "Memory to decompress xz": decompression.MOST_XZ_MEMORY,
    "Expansion": decompression.MAX_EXPANSION,
    "Content that may expand further": decompression.UNCHECKED_BYTES,
}


@pytest.mark.parametrize("subject", DECLARED)
def test_the_page_gives_the_declared_value(subject):
    assert stated(subject) == DECLARED[subject]


GROWING = {
    "Station and channel epochs": limits.EPOCHS,
    "Control blockettes": limits.BLOCKETTES,
    "Values in distinct blockettes": limits.VALUES,
    "Values cited from the dictionary": limits.CITED_VALUES,
    "XML elements and attributes": limits.XML_NODES,
    "Lines in distinct RESP blockettes": limits.RESP_LINES,
}


@pytest.mark.parametrize(("subject", "limit"), GROWING.items())
def test_the_page_gives_a_growing_limit_and_its_rate(subject, limit):
    assert (stated(subject), stated(subject, cell=2)) == (limit.most, limit.per_kib)


def nesting(depth):
    return b"<a>" * (depth - 1) + b"</a>" * (depth - 1)


def text(length):
    return b"<Source>%b</Source>" % (b"x" * length)


@pytest.mark.parametrize(
    ("build", "subject"), [(nesting, "Nesting of StationXML"), (text, "Text in one XML element")]
)
def test_stationxml_is_read_up_to_a_limit_and_refused_past_it(build, subject):
    root = b'<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1">%b</FDSNStationXML>'
    assert load.parse_metadata(root % build(stated(subject)), "a.xml").problems == ()
    with pytest.raises(FormatError, match=r"a\.xml: .*line 1"):
        load.parse_metadata(root % build(stated(subject) + 2), "a.xml")


@pytest.mark.parametrize(("more", "codes"), [(0, []), (1, ["damaged_compression"])])
def test_a_zstd_window_has_a_greatest_size(tmp_path, more, codes):
    log = stated("A zstd window").bit_length() - 1 + more
    parameters = zstandard.ZstdCompressionParameters(window_log=log)
    stream = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    assert convert(tmp_path, stream.compress(record()) + stream.flush()).codes == codes
