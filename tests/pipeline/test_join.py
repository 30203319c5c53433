"""The join, as `migrate` and `index` run it."""

import gzip
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from lxml import etree

from seedbeam import pipeline as jobs
from seedbeam.io import open_archive, read_response
from seedbeam.io.archive import transaction
from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import FormatError, StorageError, UsageError
from seedbeam.io.index.parts import read_table
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import EXTENTS, TABLES
from seedbeam.io.join.definitions import archive_epoch, channel_epochs
from seedbeam.io.join.reading import read_metadata
from seedbeam.io.join.splitting import whole_extents
from seedbeam.io.metadata.model import Gain
from seedbeam.io.source_id import Codes
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.times import SECOND, parse_time
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.jobs.history import list_history, recover
from seedbeam.pipeline.runners import Runner
from support import volumes as build
from support.archives import contents, migrate, rows, seedbeam, stamps, write_files
from support.files import OBSPY, OBSPY_XSEED
from support.judge import signals
from support.records import STEIM1, record, series
from support.responses import (
    SEISMOMETER,
    assert_same_response,
    channel,
    evalresp,
    obspy_responses,
    stationxml,
)
from support.states import history

MIDNIGHT = parse_time("2020-03-01")
SAMPLES = np.random.default_rng(1).integers(-30000, 30000, 300)
FURT = OBSPY_XSEED / "dataless.seed.BW_FURT"


def records(codes="XX.TEST..BHZ", samples=SAMPLES, **options):
    """Six records of 50 samples at 1 Hz."""
    times = [(2020, 61, 0, *divmod(first, 60), 0) for first in range(0, 300, 50)]
    pairs = zip(np.split(samples, 6), times, strict=True)
    return [record(part, time=time, codes=codes, **options) for part, time in pairs]


def epoch(gain, start=None, end=None, **fields):
    """An epoch between two seconds of the data."""
    start, end = (None if s is None else MIDNIGHT + round(s * SECOND) for s in (start, end))
    sensor = replace(SEISMOMETER, gain=Gain(gain, 1.0))
    return channel(sensor, sensitivity=gain, start=start, end=end, **{"sample_rate": 1.0} | fields)


class Site:
    """Sources, a metadata file and an archive."""

    def __init__(self, folder):
        self.source = write_files(folder / "in", {"day": b"".join(records())})
        self.metadata, self.dest = folder / "stations.xml", folder / "out"

    def run(self, *epochs, command=jobs.migrate, **options):
        if epochs:
            self.metadata.write_bytes(stationxml(*epochs))
            options["metadata"] = [self.metadata]
        return command(
            Job(sources=[self.source], dest=self.dest, runner=Runner(workers=2), **options)
        )

    def column(self, *names, table="extents"):
        found = [tuple(row[name] for name in names) for row in rows(self.dest, table)]
        return found if len(names) > 1 else [value for (value,) in found]

    def problems(self):
        return sorted(self.column("code", table="problems"))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def assert_statistics(row, samples):
    samples = np.asarray(samples, float)
    expected = [np.nanmin(samples), np.nanmax(samples), np.nanmean(samples)]
    expected += [np.sqrt(np.nanmean(samples**2)), len(samples)]
    names = ("min", "max", "mean", "rms", "sample_count")
    assert [row[name] for name in names] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("command", [jobs.migrate, jobs.index])
def test_extents_are_split_at_the_sample(site, command):
    other = records("XX.TEST..BHN")
    interleaved = b"".join(a + b for a, b in zip(records(), other, strict=True))
    write_files(site.source, {"day": gzip.compress(interleaved)})
    epochs = epoch(1, None, 70), epoch(2, 70, 80.5), epoch(3, 80.5, 150), epoch(4, 200)
    site.run(*epochs, command=command)
    parts = [row for row in rows(site.dest, "extents") if row["channel"] == "BHZ"]
    assert [part["sensitivity"] for part in parts] == [1, 2, 3, None, 4]
    data = interleaved if command is jobs.index else (site.dest / "data/day.mseed3").read_bytes()
    for part, (first, stop) in zip(
        parts, [(0, 70), (70, 81), (81, 150), (150, 200), (200, 300)], strict=True
    ):
        assert part["start_time"] == MIDNIGHT + first * SECOND
        assert part["end_time"] == MIDNIGHT + (stop - 1) * SECOND
        assert_statistics(part, SAMPLES[first:stop])
        holding = range(first // 50, (stop - 1) // 50 + 1)
        assert part["record_count"] == len(holding)
        found = signals(data[part["byte_offset"] :][: part["byte_length"]])
        assert found[::2] == signals(b"".join(records()[index] for index in holding))
        assert len(found) == 2 * len(holding) - 1
    assert site.problems() == ["no_epoch", "no_epoch"]


def test_statistics_of_parts_leave_out_nans(site):
    samples = np.where(np.arange(300) % 7, SAMPLES / 4, np.nan)
    write_files(site.source, {"day": b"".join(records(samples=samples, encoding=4))})
    site.run(epoch(1, None, 70), epoch(2, 70))
    for row, part in zip(rows(site.dest, "extents"), np.split(samples, [70]), strict=True):
        assert_statistics(row, part)


def test_undecoded_extents_are_split_without_statistics(site):
    settings = Settings(headers_only=True)
    site.run(epoch(1, None, 70), epoch(2, 70), command=jobs.index, settings=settings)
    assert site.column("sample_count", "mean") == [(70, None), (230, None)]


def test_an_epoch_that_ends_at_the_last_sample_keeps_it(site):
    site.run(epoch(1, 0, 299))
    assert site.column("sample_count", "sensitivity") == [(300, 1)]


def test_changed_metadata_leave_what_a_first_run_would_and_no_waveform_is_written(site, tmp_path):
    site.run()
    unjoined, written = (
        read_table(ArchivePaths.of(site.dest), EXTENTS),
        stamps(site.dest / "data"),
    )
    site.run(epoch(1, None, 70), epoch(2, 100))
    assert whole_extents(read_table(ArchivePaths.of(site.dest), EXTENTS)) == unjoined
    assert site.run(epoch(3)).files_unchanged == 1
    assert (site.column("sample_count", "sensitivity"), site.problems()) == ([(300, 3)], [])
    assert stamps(site.dest / "data") == written
    migrate(site.source, tmp_path / "fresh", metadata=[site.metadata])
    assert results(site.dest) == results(tmp_path / "fresh")


def results(dest):
    return {
        path: data
        for path, data in contents(dest).items()
        if not path.startswith(("report", "history/"))
    }


def test_a_rerun_joins_nothing_and_imports_no_beam(site):
    site.run(epoch(1, 10))
    before = stamps(site.dest / "index")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from seedbeam.pipeline.cli import *; main()",
    ]
    arguments = ["migrate", site.source, site.dest, "--metadata", site.metadata]
    result = subprocess.run([*command, *arguments], capture_output=True, text=True, check=True)
    assert "apache_beam" not in result.stderr
    assert "warning: no_epoch" in result.stdout
    assert stamps(site.dest / "index") == before


def test_later_data_are_joined_with_the_kept_metadata_and_no_split_is_made_twice(site):
    site.run(epoch(1, None, 70), epoch(2, 70, 500), frequencies=30)
    site.metadata.unlink()
    (site.dest / "data/day.mseed3").write_bytes(b"so that reading it again would fail")
    responses = stamps(site.dest / "index/responses")
    write_files(site.source, {"later": b"".join(series(4, first=400))})
    site.run()
    expected = [(70, 1), (230, 2), (100, 2), (100, None)]
    assert (site.column("sample_count", "sensitivity"), site.problems()) == (expected, ["no_epoch"])
    assert stamps(site.dest / "index/responses") == responses
    assert list(map(len, site.column("phase", table="responses"))) == [30, 30]


def test_records_without_blockette_1000_are_read_by_the_kept_dataless(site):
    header = [
        build.station(),
        build.channel(rate=1.0, record_length=512),
        *build.response(rate=1.0),
    ]
    site.metadata.write_bytes(build.volume(header))
    write_files(site.source, {"day": b"".join(records(bare=True, encoding=STEIM1))})
    site.run(metadata=[site.metadata])
    site.metadata.unlink()
    assert site.run().files_unchanged == 1
    assert site.column("sample_count", "sensitivity") == [(300, 400_000)]


def test_a_damaged_table_of_channels_is_made_again(site):
    site.run(epoch(1))
    (site.dest / "index/channels/part-00000.parquet").write_bytes(b"PAR1")
    with pytest.raises(FormatError, match="verify --repair"):
        site.run()
    assert site.run(full=True).channel_epochs == 1


def test_a_file_that_breaks_off_only_describes_what_no_other_does(site):
    site.run(epoch(1, 100))
    site.metadata.write_bytes(stationxml(epoch(2), epoch(3, 500))[:-400])
    site.run(metadata=[site.metadata])
    assert site.column("sample_count", "sensitivity") == [(100, 2), (200, 1)]


def test_given_metadata_can_be_dropped_by_name(site):
    site.run(epoch(1))
    missed = site.run(drop_metadata="other.xml")
    assert (missed.channel_epochs, missed.ok) == (1, True)
    assert "--drop-metadata other.xml." in "".join(missed.lines())
    dropped = site.run(drop_metadata=["*.xml", "RESP*"])
    assert dropped.channel_epochs == 0
    assert "--drop-metadata RESP*." in "".join(dropped.lines())
    assert [data for _, data in history(site.dest)] == [stationxml(epoch(1))]
    assert jobs.verify(site.dest).ok


def test_new_metadata_override_the_old_only_for_their_own_channels_and_times(site, tmp_path):
    other = replace(epoch(7), codes=epoch(7).codes._replace(channel="BHN"))
    site.run(epoch(1), other)
    site.run(epoch(2, 100, 200))
    assert site.column("sample_count", "sensitivity") == [(100, 1), (100, 2), (100, 1)]
    assert 7 in site.column("sensitivity", table="channels")
    site.run(epoch(3, 150))
    assert site.column("sample_count", "sensitivity") == [(100, 1), (50, 2), (150, 3)]
    assert not (site.dest / "history").exists()
    migrate(site.source, tmp_path / "copy", metadata=[site.dest])
    assert [row["sensitivity"] for row in rows(tmp_path / "copy", "extents")] == [1, 2, 3]


def test_metadata_of_which_nothing_is_left_in_force_go_to_history_and_can_come_back(site):
    site.run(epoch(1))
    site.run(epoch(2))
    (entry,) = list_history(site.dest)
    assert [data for _, data in history(site.dest)] == [stationxml(epoch(1))]
    recover(site.dest, entry.id)
    assert site.column("sensitivity") == [1]
    assert [data for _, data in history(site.dest)] == [stationxml(epoch(2))]


@pytest.mark.parametrize("sound", [stationxml(epoch(1)), build.volume(length=512)])
def test_metadata_that_cannot_be_parsed_replace_nothing_and_are_reported_once(site, sound):
    site.metadata.write_bytes(sound)
    site.run(metadata=[site.metadata])
    before = rows(site.dest, "channels")
    site.metadata.write_bytes(sound[:-400])
    assert "unreadable_metadata" in [
        each.code for each in site.run(metadata=[site.metadata]).findings
    ]
    assert rows(site.dest, "channels") == before != []
    assert "unreadable_metadata" not in [each.code for each in site.run().findings]
    assert rows(site.dest, "channels") == before


def test_an_extent_that_cannot_be_read_again_has_no_response_until_it_can(site):
    site.run()
    data = (site.dest / "data/day.mseed3").rename(site.dest / "away")
    assert site.run(epoch(1, None, 70), epoch(2, 70)).exit_status == 0
    assert (site.column("response_id"), site.problems()) == ([None], ["unsplit_extent"])
    data.rename(site.dest / "data/day.mseed3")
    site.run()
    assert (site.column("sensitivity"), site.problems()) == ([1, 2], [])


@pytest.mark.slow
@pytest.mark.parametrize("survived", [0, 4, 7])
def test_a_join_that_is_cut_short_is_made_good_even_with_the_old_metadata(
    site, monkeypatch, survived
):
    old = epoch(1, None, 70), epoch(2, 70)
    site.run(*old)
    expected, write_part, left = results(site.dest), transaction.duplicate, iter(range(survived))

    def write_some(*arguments):
        if "/index/" in arguments[1].path and next(left, None) is None:
            raise StorageError("the power is cut")
        write_part(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(transaction, "duplicate", write_some)
        with pytest.raises(StorageError):
            site.run(epoch(3))
    assert sum(site.column("sample_count")) == 300
    site.run(*old)
    lists = dict.fromkeys(["metadata/given.json", "recovery/metadata/given.json"])
    assert results(site.dest) | lists == expected | lists


def test_faults_are_warnings_and_a_disputed_time_has_no_response(site):
    summary = site.run(epoch(1, 0, 200), epoch(2, 100, 400, sample_rate=2.0))
    assert site.column("sample_count", "sensitivity") == [(100, 1), (100, None), (100, 2)]
    assert site.problems() == ["conflicting_epochs", "rate_mismatch"]
    assert sorted(finding.code for finding in summary.findings) == site.problems()
    assert (summary.exit_status, summary.channel_epochs) == (0, 2)


@pytest.mark.parametrize("content", [b"", b"B050F03 Station: TEST", gzip.compress(b"<" * 99)[:20]])
def test_metadata_that_cannot_be_read_stop_no_waveforms(site, content):
    site.metadata.write_bytes(content)
    summary = site.run(metadata=[site.metadata])
    assert (summary.exit_status, summary.files_converted) == (0, 1)
    assert site.problems() == ["no_epoch", "unreadable_metadata"]


def test_missing_metadata_are_refused_before_any_work(site):
    with pytest.raises(UsageError, match=r"--metadata: .*stations\.xml"):
        site.run(metadata=[site.metadata])
    assert not site.dest.exists()


def test_without_metadata_every_table_opens_and_nothing_is_reported(site):
    site.run()
    for table in TABLES:
        [(count,)] = duckdb.sql(
            f"SELECT count(*) FROM '{site.dest}/index/{table.name}/**/*.parquet'"
        ).fetchall()
        assert count == len(rows(site.dest, table.name)) == (table.name in ("extents", "files"))
    assert not (site.dest / "metadata").exists()


def test_the_option_overrides_the_metadata_among_the_sources_which_go_with_their_source(site):
    header = [build.station(), build.channel(rate=1.0), *build.response(rate=1.0)]
    write_files(site.source, {"dataless": build.volume(header)})
    site.run()
    assert site.column("sensitivity") == [400_000]
    site.run(epoch(5, 100, 200))
    assert site.column("sensitivity") == [400_000, 5, 400_000]
    assert (
        archive_epoch(
            ArchivePaths.of(site.dest), "XX.TEST..BHZ", MIDNIGHT
        ).response.sensitivity.value
        == 400_000
    )
    (site.source / "dataless").unlink()
    site.run(prune=True)
    assert site.column("sensitivity") == [None, 5, None]
    assert not list(site.dest.glob("metadata/stationxml/*"))


def test_stationxml_among_the_sources_is_kept_and_joined(site):
    document = stationxml(epoch(7))
    write_files(site.source, {"net.xml": document})
    summary = site.run(split_size=600, settings=Settings(reversible=True))
    assert (summary.files_converted, site.column("sensitivity"), site.problems()) == (2, [7], [])
    assert (site.dest / "metadata/net.xml").read_bytes() == document
    (site.source / "net.xml").unlink()
    site.run(prune=True, settings=Settings(reversible=True))
    assert (site.column("sensitivity"), site.problems()) == ([None], [])
    assert rows(site.dest, "channels") == rows(site.dest, "responses") == []


def test_equal_responses_are_one_row_and_far_ends_are_null(site):
    far = replace(epoch(1, 0), end=parse_time("2599-12-31"))
    site.run(far, replace(far, codes=Codes("XX", "TEST", "", "BHE")), epoch(2, None, 0))
    assert site.column("start_time", "end_time", table="channels").count((MIDNIGHT, None)) == 2
    ids = site.column("response_id", table="responses")
    assert (len(ids), set(ids)) == (2, set(site.column("response_id", table="channels")))


def test_a_real_dataless_gives_evalresps_curves_its_own_epochs_and_valid_stationxml(site):
    site.run(metadata=[FURT])
    judge = {name: response for (name, *_), response in obspy_responses(str(FURT)).items()}
    curves = {row["response_id"]: row for row in rows(site.dest, "responses")}
    for code, response_id in site.column("channel", "response_id", table="channels"):
        curve, name = curves[response_id], f"BW.FURT..{code}"
        ours = np.multiply(curve["amplitude"], np.exp(1j * np.array(curve["phase"])))
        assert (len(ours), curve["frequency"][-1]) == (200, 100)
        assert_same_response(ours, evalresp(judge[name], curve["frequency"]))
        own = tuple(e for e in read_metadata(FURT).channels() if str(e.codes) == name)
        assert channel_epochs(ArchivePaths.of(site.dest), name) == own
    (exported,) = site.dest.glob("metadata/stationxml/**/*.xml")
    schema = etree.XMLSchema(file=str(OBSPY / "io/stationxml/data/fdsn-station-1.2.xsd"))
    schema.assertValid(etree.parse(exported))
    assert list(read_metadata(site.dest).channels()) == list(read_metadata(FURT).channels())
    shown = seedbeam("response", site.dest, "BW.FURT..EHZ", "--json")
    response = read_response(FURT, "BW.FURT..EHZ")
    assert json.loads(shown.stdout)["response_id"] == response.response_id
    assert_same_response(response.evaluate([1.0]), evalresp(judge["BW.FURT..EHZ"], [1.0]))


def test_events_and_picks_have_their_tables(site):
    span = [
        build.blockette(70, "E2008,133~2008,134~"),
        build.blockette(71, "2008,133,06:28:01.5700~01+31.002000+103.3220000019.000107.90Mw~01"),
        build.blockette(72, "TEST   BHZ2008,133,06:30~1.5000E+022.0000E+009.0000E+00P~"),
    ]
    abbreviations = [*build.dictionary(), build.blockette(32, "01PDE~2008~USGS~")]
    write_files(site.source, {"event": build.volume(abbreviations=abbreviations, spans=[span])})
    site.run(reading=ReadOptions(network="CD"))
    (event,), (pick,) = rows(site.dest, "events"), rows(site.dest, "picks")
    assert event["origin_time"] == parse_time("2008-05-12T06:28:01.57")
    assert event["magnitudes"] == [{"value": 7.9, "type": "Mw", "publication": "PDE"}]
    assert (pick["event_id"], pick["source_id"]) == (event["event_id"], "FDSN:CD_TEST__B_H_Z")
    assert (pick["arrival_time"], pick["phase"]) == (parse_time("2008-05-12T06:30"), "P")


def test_the_manuals_query_lists_the_data_without_a_response(site):
    write_files(site.source, {"other": b"".join(records("XX.TEST..BHN"))})
    site.run(epoch(1, None, 100), replace(epoch(1, 100, 200), response=None), epoch(1, 250))
    manual = (Path(__file__).parents[2] / "docs/responses.md").read_text()
    query = manual.split("```sql\n")[1].split("```")[0].replace("demo/archive", str(site.dest))
    found = pa.table(duckdb.sql(query).arrow())
    listed = zip(found["source_id"].to_pylist(), found["sample_count"].to_pylist(), strict=True)
    assert [(name[-1], count) for name, count in listed] == [("N", 300), ("Z", 100), ("Z", 50)]


def test_the_join_works_in_an_object_store(site, s3):
    site.dest = s3
    site.run(epoch(1, None, 70), epoch(2, 70))
    assert read_table(ArchivePaths.of(s3), EXTENTS)["sample_count"].to_pylist() == [70, 230]
    assert len(channel_epochs(ArchivePaths.of(s3), "FDSN:XX_TEST__B_H_Z")) == 2


@pytest.mark.slow
def test_a_cluster_joins_as_this_process_does(site, cluster, tmp_path):
    site.run(epoch(1, None, 70), epoch(2, 100))
    there = tmp_path / "there"
    job = Job(sources=[site.source], dest=there, metadata=[site.metadata], runner=cluster.runner())
    jobs.migrate(job)
    assert results(there) == results(site.dest)


@pytest.mark.parametrize("layout", [{}, {"layout": "sds"}])
def test_readers_get_each_sample_of_a_split_extent_once(site, layout):
    site.run(epoch(1, None, 70), epoch(2, 70, 80), epoch(3, 80), settings=Settings(**layout))
    assert site.column("sample_count", "sensitivity") == [(70, 1), (10, 2), (220, 3)]
    archive = open_archive(site.dest)
    for first, stop in [(0, 300), (60, 75), (72, 78), (80, 120)]:
        window = (MIDNIGHT + second * SECOND for second in (first, stop))
        (segment,) = archive.waveforms("XX.TEST..BHZ", *window)
        assert segment.samples.tolist() == SAMPLES[first:stop].tolist()
    assert (len(archive.spans()), len(archive.gaps()), len(archive.overlaps())) == (1, 0, 0)
    response = archive.response("XX.TEST..BHZ", MIDNIGHT + 70 * SECOND)
    assert (response.sensitivity, response.check()) == (2, [])
