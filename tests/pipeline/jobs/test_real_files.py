"""Real files through the real command, judged by pymseed and by the FDSN's own references."""

import json
import re
import shutil

import duckdb
import jsonschema
import pymseed
import pytest
import s3fs

from support.archives import contents, rows, seedbeam
from support.files import OBSPY_MSEED, corpus, corpus_files
from support.judge import judge, signals

#: Sample counts where pymseed is wrong or gives up, and the bytes that are to be quarantined.
DAMAGED = {
    "0.mseed": (220, 1),
    "wrong-nextblkt-offset.mseed": (1996, 1536),
    "testdata-invalid-blockette-offsets.mseed2": (409, 0),
    "brokenlastrecord.mseed": (5980, 2206),
    "corrupt_one_extra_byte_at_end.mseed": (412, 1),
    "microsecond_wrap.mseed": (277, 0),
}
NOT_ORDINARY = re.compile(
    r"not\d?\.mseed|infinite-loop|emptyfile|no_blkt|single_blkt|_encoding|gecko"
)
RECORD = re.compile(rb"(?s)MS\x03|[\d \0]{6}[DRQM][ \0].{12,13}[\x07\x08]")
SHIPPED = [
    pytest.param(path, id=path.name)
    for path in sorted(OBSPY_MSEED.rglob("*"))
    if path.is_file() and not NOT_ORDINARY.search(path.name)
]
FILES = [*corpus_files("days/*", "volumes/*", "waveforms/*"), *SHIPPED]


def data_records(content):
    """The content without the control headers and noise records that pymseed stumbles on."""
    records, at = [], 0
    while at < len(content):
        if RECORD.match(content, at):
            first = pymseed.MS3Record.parse(content[at : at + 65536])
            records.append(first.record)
            at += first.reclen
        else:
            at += 128
    return b"".join(records)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for (path,) in (each.values for each in FILES):
        if path is not None:
            shutil.copy(path, folder)
    return folder


@pytest.fixture(scope="module")
def archive(sources, tmp_path_factory):
    dest = tmp_path_factory.mktemp("archive")
    assert seedbeam("migrate", sources, dest, "--workers", 1).returncode == 1
    return dest


@pytest.mark.slow
def test_records_keep_their_ids_times_rates_and_samples(sources, archive):
    files = {row["name"]: row for row in rows(archive, "files")}
    for path in sorted(sources.iterdir()):
        file, written = files[path.name], (archive / files[path.name]["path"]).read_bytes()
        if path.name in DAMAGED:
            samples = sum(len(record.samples) for record in judge(written))
            assert (samples, file["bytes_quarantined"]) == DAMAGED[path.name], path.name
        else:
            assert file["status"] == "converted", path.name
            assert signals(written) == signals(data_records(path.read_bytes())), path.name


def test_extra_headers_validate_against_the_fdsn_schema(archive):
    schema = json.loads(corpus("fdsn/ExtraHeaders-FDSN-v1.0.schema-2020-12.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    texts = {
        re.sub(r'"Sequence":\d+', '"Sequence":1', record.extra or "{}")
        for path in (archive / "data").iterdir()
        for record in pymseed.MS3Record.from_file(str(path))
    }
    assert len(texts) > 50
    assert [
        error.message for text in texts for error in validator.iter_errors(json.loads(text))
    ] == []


def merged_by_time(extents):
    spans = []
    for extent in sorted(extents, key=lambda each: each["start_time"]):
        period = 1e9 / extent["sample_rate"]
        for span in spans:
            if abs(extent["start_time"] - span[1] - period) <= period / 2:
                span[1:] = extent["end_time"], span[2] + extent["sample_count"]
                break
        else:
            spans.append([extent[name] for name in ("start_time", "end_time", "sample_count")])
    return sorted(spans)


def test_extents_merged_by_time_are_pymseeds_trace_list(archive):
    extents = [row for row in rows(archive, "extents") if row["sample_rate"]]
    for path in sorted({row["path"] for row in extents}):
        # pymseed would let a record without samples lengthen a trace by one period.
        records = pymseed.MS3Record.from_file(str(archive / path))
        filled = b"".join(record.record for record in records if record.samplecnt)
        for trace in pymseed.MS3TraceList.from_buffer(filled, split_version=True):
            key = (path, trace.sourceid, trace.pubversion)
            ours = [
                e for e in extents if (e["path"], e["source_id"], e["publication_version"]) == key
            ]
            theirs = [
                [s.starttime, s.endtime, s.samplecnt] for s in trace if s.samprate and s.samplecnt
            ]
            if ours:
                assert merged_by_time(ours) == [pytest.approx(s, abs=1) for s in sorted(theirs)], (
                    key
                )


def test_each_byte_range_holds_its_records_and_their_statistics(archive):
    for extent in rows(archive, "extents"):
        data = (archive / extent["path"]).read_bytes()
        held = judge(data[extent["byte_offset"] :][: extent["byte_length"]])
        key = (extent["source_id"], extent["publication_version"])
        own = [r for r in held if r[:2] == key and (r.samples or not extent["sample_rate"])]
        samples = [sample for record in own for sample in record.samples]
        assert (own[0].start, len(own)) == (extent["start_time"], extent["record_count"])
        assert len(samples) == extent["sample_count"]
        if extent["min"] is not None and "nan" not in extent["path"]:
            assert (extent["min"], extent["max"]) == (min(samples), max(samples))
            assert extent["mean"] == pytest.approx(sum(samples) / len(samples))


def test_duckdb_queries_the_tables_as_they_lie(archive):
    query = """select count(*), count(*) filter (e.samples = f.sample_count)
        from (select path, sum(sample_count) samples from read_parquet(?) group by path) e
        join read_parquet(?) f using (path)"""
    globs = [f"{archive}/index/{table}/**/*.parquet" for table in ("extents", "files")]
    count = len(list((archive / "data").iterdir()))
    assert duckdb.execute(query, globs).fetchall() == [(count, count)]


@pytest.mark.slow
def test_two_workers_and_small_splits_write_the_same_bytes(sources, archive, tmp_path):
    seedbeam("migrate", sources, tmp_path, "--workers", 2, "--split-size", "50kB")
    assert contents(tmp_path) == contents(archive)


def test_s3_to_s3_writes_the_same_data(sources, archive, s3, tmp_path):
    store = s3fs.S3FileSystem(skip_instance_cache=True)
    store.put(str(sources), f"{s3}/in", recursive=True)
    result = seedbeam("migrate", f"{s3}/in", f"{s3}/out", "--split-size", "1MB")
    assert (result.returncode, result.stderr) == (1, "")
    store.get(f"{s3}/out", str(tmp_path / "out"), recursive=True)
    for folder in ("data", "quarantine"):
        assert contents(tmp_path / "out" / folder) == contents(archive / folder)
    local, remote = (rows(dest, "extents") for dest in (archive, tmp_path / "out"))
    assert [row | {"source": None} for row in remote] == [row | {"source": None} for row in local]


@pytest.mark.parametrize("path", corpus_files("fdsn/*.mseed3"))
def test_a_reference_record_reads_as_its_json_says(path):
    (expected,) = json.loads(path.with_suffix(".json").read_text())
    (found,) = json.loads(seedbeam("inspect", "--json", "--samples", path).stdout)
    assert found == {"Kind": "record", "Offset": 0, **expected}


def test_reference_records_are_written_back_byte_for_byte(tmp_path):
    assert seedbeam("migrate", corpus("fdsn/*.mseed3"), tmp_path).returncode == 0
    expected = {
        f"{path.name}.mseed3": path.read_bytes() for path in corpus("fdsn").glob("*.mseed3")
    }
    assert contents(tmp_path / "data") == expected
