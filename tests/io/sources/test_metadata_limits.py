"""Metadata that are too large, or that swell when parsed, are refused and cost nothing else."""

import gzip

import pytest

from seedbeam.io import DataWarning, FormatError, read
from seedbeam.io.seed.limits import Limit
from seedbeam.io.sources import context, describe, hints, metadata
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.stationxml.encoding import to_utf8
from seedbeam.io.storage.listing import list_sources
from support import hostile
from support import volumes as v
from support.archives import convert, migrate, rows, write_files
from support.judge import judge
from support.records import STEIM1, record

SMALL = v.volume()
LARGE = v.volume(
    *([v.station(f"S{n}"), v.channel()] for n in range(20)), [v.station(), v.channel()]
)
#: It names no network, so it looks into the headers.
RECORD = record(encoding=STEIM1, codes=".TEST..BHZ", length=4096)
REFUSAL = "more than 32,768 bytes of control headers, which is the limit; give these metadata in"


@pytest.fixture
def low_limit(monkeypatch):
    for module in (context, describe, hints, metadata):
        monkeypatch.setattr(module, "HEADER_BYTES", module.HEADER_BYTES._replace(most=32 << 10))


def listed(folder, content):
    return list_sources([str(write_files(folder, {"a": content}) / "a")])[0]


def citing_a_long_filter(_):
    entry = v.blockette(41, "0001FIR~A0030030700" + "+1.0000000E+00" * 700)
    reference = v.blockette(60, "010199" + "0001" * 99)
    return v.volume([v.station(), *[v.channel(), reference] * 100], abbreviations=[entry])


def citing_a_long_comment(_):
    comments = [v.blockette(51, "2000~~0001000000")] * 150
    entry = v.blockette(31, f"0001S{'x' * 9000}~000")
    return v.volume([v.station()], abbreviations=[entry]) + v.records("S", comments) * 130


@pytest.mark.parametrize(
    ("build", "size", "subject"),
    [
        (hostile.tiny_blockettes, 5 << 20, "blockettes"),
        (hostile.empty_elements, 2 << 20, "elements and attributes"),
        (hostile.unknown_elements, 20 << 20, "bytes of XML"),
        (citing_a_long_filter, 0, "values cited"),
        (citing_a_long_comment, 0, "values cited"),
        pytest.param(hostile.empty_stations, 3 << 20, "station and", marks=pytest.mark.slow),
        pytest.param(hostile.empty_resp_epochs, 5 << 20, "station and", marks=pytest.mark.slow),
    ],
)
def test_what_swells_is_refused_early(build, size, subject):
    with pytest.raises(FormatError, match=rf"^name: more than [\d,]+ {subject}.*smaller files"):
        parse_metadata(build(size), "name")


def test_a_file_of_faults_is_refused(monkeypatch):
    monkeypatch.setattr("seedbeam.io.seed.headers.FINDINGS", Limit("faults", 10))
    faulty = v.blockette(58, "no numbers")
    assert len(parse_metadata(v.volume([faulty] * 10), "name").problems) == 10
    with pytest.raises(FormatError, match="more than 10 faults"):
        parse_metadata(v.volume([faulty] * 6) * 2, "name")


def test_a_refused_volume_is_kept_and_its_records_are_converted(tmp_path, low_limit):
    source = write_files(tmp_path / "source", {"a": gzip.compress(LARGE + RECORD)})
    migrate(source, dest := tmp_path / "dest")
    (file,) = rows(dest, "files")
    assert (dest / file["metadata_path"]).read_bytes() == LARGE
    assert [each.samples for each in judge((dest / file["path"]).read_bytes())] == [[*range(10)]]
    messages = [row["message"] for row in rows(dest, "problems")]
    assert sum(f"{source / 'a'}: {REFUSAL}" in message for message in messages) == 2


def test_the_next_volume_is_read_afresh_however_the_file_is_split(tmp_path, low_limit, monkeypatch):
    monkeypatch.setattr(context, "_FETCH_BYTES", 8192)
    content = LARGE + RECORD + LARGE + SMALL + RECORD * 40
    whole, split = (convert(tmp_path, content, split_size=size) for size in (None, 50_000))
    assert (whole.data, whole.problems) == (split.data, split.problems)
    networks = [each["network"] for each in whole.extents]
    assert (networks.count(""), networks.count("XX")) == (1, 40)


def test_reading_warns_of_given_metadata_that_are_refused(tmp_path, low_limit):
    write_files(tmp_path, {"data": RECORD, "dataless": LARGE})
    with pytest.warns(DataWarning) as caught:
        (segment,) = read(tmp_path / "data", metadata=tmp_path / "dataless")
    assert segment.codes.network == ""
    assert any(f"dataless: {REFUSAL}" in str(each.message) for each in caught)


def test_a_copy_and_an_inspection_are_refused_alike(tmp_path, low_limit):
    file = listed(tmp_path, LARGE)
    with pytest.raises(FormatError, match=f"/a: {REFUSAL}"):
        metadata.read_content(file)
    (item,) = describe.describe(file, ReadOptions())
    assert REFUSAL in item["Message"]


def test_data_records_do_not_count_and_are_not_held(tmp_path, low_limit, monkeypatch):
    monkeypatch.setattr(metadata, "_VERBATIM_BYTES", 0)
    file = listed(tmp_path, content := (SMALL + RECORD * 50) * 2)
    assert metadata.read_content(file) == content
    with metadata.open_metadata(file) as stream:
        assert metadata.read_volume(stream) == SMALL * 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_text_is_brought_to_utf8_across_pieces(encoding):
    text = "<a>" + "x" * 70_000 + " " * 140_000 + "é€" * 40_000 + "</a>"
    padded = "\n" * 70_000 + text + "\0" * 70_000
    assert to_utf8(padded.encode(encoding)) == (text.encode(), "")
