"""`reprocess`: what it writes, what it leaves out, and what a second run does."""

import gzip
import json
import random
import shutil
import subprocess
import time
import warnings
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from seedbeam.io import UsageError, open_archive
from seedbeam.io.reprocess import reading
from seedbeam.pipeline import Job, Runner, Settings, index, migrate, reprocess, verify
from seedbeam.pipeline.job import Audit
from support.archives import SEEDBEAM, contents, rows, write_files
from support.files import corpus, corpus_files
from support.jobs import wait_for
from support.judge import judge
from support.motion import BAND, GAIN, RATE, Site, at, counts, misfit, recorded, sensor
from support.responses import channel
from support.states import TRIALS, assert_consistent, state

SAMPLES = counts(9000)
ONE_WORKER = Runner(workers=1)


def part(start, stop, **options):
    return recorded(SAMPLES[start * RATE : stop * RATE], start, **options)


THIRDS = {"a": part(0, 3001), "b": part(3001, 6000), "c": part(6000, 9000)}


def codes(summary):
    return {finding.code for finding in summary.findings}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("whole"), {"day": part(0, 9000)})
    assert site.run().findings == []
    return site


def assert_as_whole(site, whole, start=0, stop=9000):
    (ours,), (theirs,) = site.segments(), whole.segments()
    assert ours.start_time == at(start)
    assert misfit(ours.samples, theirs.samples[start * RATE : stop * RATE]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("path", corpus_files("volumes/*"))
def test_full_volumes_agree_with_obspy(path, tmp_path):
    import obspy

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stream, inventory = obspy.read(path), obspy.read_inventory(path, format="SEED")
    f1 = 20.5 / min(trace.stats.endtime - trace.stats.starttime for trace in stream)
    band = (f1, 2 * f1, 6, 8)
    settings = Settings(output="displacement", pre_filter=band)
    summary = reprocess(Job(sources=[path], dest=tmp_path, settings=settings, runner=ONE_WORKER))
    assert summary.exit_status == 0
    for trace in stream:
        (ours,) = open_archive(tmp_path).waveforms(trace.id)
        trace.remove_response(inventory, "DISP", water_level=None, pre_filt=band)
        assert ours.start_time == trace.stats.starttime.ns
        assert misfit(ours.samples, trace.data, 0.6) < 0.01, trace.id


def test_records_and_rows_say_what_the_samples_are(whole):
    records = judge((whole.dest / "data/day.mseed3").read_bytes())
    assert {record.encoding for record in records} == {4}
    said = records[-1].extra["SEED"]["Processing"]
    assert (said["Unit"], said["PreFilter"], "WaterLevel" in said) == ("M/S", list(BAND), False)
    for table in ("extents", "channels"):
        (row,) = rows(whole.dest, table)
        assert (row["response_id"], row["sensitivity"], row["input_units"]) == (None, 1, "M/S")
    assert_consistent(whole.dest)
    ours = files("seedbeam.io.miniseed").joinpath("seed.schema.json")
    for schema in (ours, corpus("fdsn/ExtraHeaders-FDSN-v1.0.schema-2020-12.json")):
        jsonschema.validate(records[0].extra, json.loads(schema.read_text()))


def test_the_result_verifies_and_is_never_mistaken_for_counts(whole, tmp_path):
    audit = Audit(dest=whole.dest, runner=ONE_WORKER)
    assert verify(audit).exit_status == 0
    with pytest.raises(UsageError, match="holds ground motion"):
        verify(audit, repair=True)
    with pytest.raises(UsageError, match="ground motion already"):
        whole.run(sources=[whole.dest], dest=tmp_path / "again")
    again = whole.run(sources=[whole.dest / "data"], dest=tmp_path / "again")
    assert (again.files_failed, codes(again)) == (1, {"unusable_response"})
    with pytest.raises(UsageError, match="was written with --output velocity, not --output disp"):
        whole.run({"output": "displacement"})


def test_files_blocks_and_compression_do_not_show(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_SAMPLES", 7001)
    monkeypatch.setattr(reading, "HELD_BYTES", 1000)
    pieces = {"z": part(0, 10), "y.gz": gzip.compress(part(10, 4000)), "x": part(4000, 4001)}
    site = Site(tmp_path, pieces | {"w": part(7000, 9000) + part(4001, 7000)})
    assert site.run().files_converted == 4
    assert_as_whole(site, whole)


def test_overlaps_are_written_once_and_the_highest_version_wins(whole, tmp_path):
    wrong = recorded(np.zeros(4000, "i4"), 4900)
    better = {"b": part(4000, 6000, publication_version=2), "wrong": wrong}
    site = Site(
        tmp_path, better | {"a": part(0, 4500), "copy": part(0, 4500), "c": part(5500, 9000)}
    )
    summary = site.run()
    assert (summary.exit_status, codes(summary)) == (0, {"overlap_left_out"})
    segments = site.segments()
    assert [segment.publication_version for segment in segments] == [1, 2, 1]
    joined = np.concatenate([segment.samples for segment in segments])
    assert misfit(joined, whole.segments()[0].samples) < 1e-6


def test_nothing_crosses_a_gap_or_an_epoch_change(tmp_path):
    quiet, loud = np.full(2000, 7, "i4"), SAMPLES[:2000]
    content = recorded(quiet) + recorded(np.concatenate([loud, quiet]), 101)
    site = Site(tmp_path, {"day": content}, sensor(end=201), sensor(2 * GAIN, start=201))
    site.run()
    first, second = (np.abs(segment.samples) * GAIN for segment in site.segments())
    assert (len(first), len(second)) == (2000, 4000)
    assert max(first.max(), second[2000:].max()) < 1e-6 < 100 < second[:2000].max()


def test_decimation_shifts_no_time_and_folds_nothing_down(tmp_path):
    seconds = np.arange(40_000) / RATE
    slow, fast = (1e6 * np.sin(2 * np.pi * hertz * seconds) for hertz in (0.7, 3.1))
    both = slow + fast + 5e5
    site = Site(tmp_path, {"a": recorded(both[:20_003]), "b": recorded(both[20_003:], 1000.15)})
    site.run({"pre_filter": None, "sensitivity_only": True, "decimate": 5})
    (segment,) = site.segments()
    assert (segment.start_time, segment.sample_rate) == (at(0), 4)
    assert misfit(segment.samples * GAIN, slow[::5] + 5e5, 0.9) < 1e-3


def test_the_sensitivity_alone_keeps_every_sample_and_a_drifting_clock(tmp_path):
    content = b"".join(recorded(SAMPLES[i * 100 :][:100], i * 5.01) for i in range(100))
    site = Site(tmp_path, {"day": content})
    site.run({"pre_filter": None, "sensitivity_only": True})
    records = judge((site.dest / "data/day.mseed3").read_bytes())
    assert np.allclose(np.concatenate([r.samples for r in records]) * GAIN, SAMPLES[:10_000], 1e-7)
    before = sum(len(record.samples) for record in records[:-1])
    assert records[-1].start == at(before // 100 * 5.01 + before % 100 / RATE)


def test_data_without_a_usable_response_are_reported_and_left_out(tmp_path):
    names = {"BHZ": 20, "BDF": 20, "BHN": 40, "BHE": 20, "BH1": 20, "BH2": 20, "VHZ": 0.1}
    content = {
        name: recorded(SAMPLES[:2000], 0, f"FDSN:XX_TEST__{'_'.join(name)}", rate)
        for name, rate in names.items()
    }
    epochs = [sensor(end=50), sensor(units="PA", code="BDF"), sensor(code="BHN")]
    epochs += [sensor(0, code="BH1"), sensor(code="VHZ", sample_rate=0.1)]
    epochs.append(channel(sensitivity=GAIN, codes=sensor(code="BH2").codes))
    site = Site(tmp_path, content | {"notes": b"Not seismic.\n" * 50}, *epochs)
    summary = site.run()
    assert (summary.exit_status, summary.files_partial, summary.files_failed) == (1, 1, 6)
    assert {row["source_id"][-5:]: row["code"] for row in rows(site.dest, "problems")} == {
        **dict.fromkeys(["B_H_Z", "B_H_E"], "no_response"),
        **dict.fromkeys(["B_D_F", "B_H_N", "B_H_1", "B_H_2"], "unusable_response"),
        "V_H_Z": "impossible_band",
    }
    assert [(s.codes.channel, len(s.samples)) for s in site.segments()] == [("BHZ", 1000)]
    assert site.run().exit_status == 1


def test_samples_that_are_not_numbers_are_a_gap(tmp_path):
    samples = SAMPLES[:4000].astype("f4")
    samples[1000:1010] = np.nan
    site = Site(tmp_path, {"day": recorded(samples)})
    assert codes(site.run()) == {"samples_not_finite"}
    assert [np.isfinite(each.samples).sum() for each in site.segments()] == [1000, 2990]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"select": ["XX.TEST..BHN"]}, "selection is empty.*nearest are XX.TEST..BHZ"),
        ({"start": "2021-01-01"}, "selection is empty"),
        ({"pre_filter": "11,12,13,14"}, "Nyquist frequency is 10 Hz"),
    ],
)
def test_settings_that_leave_nothing_are_refused_and_forgotten(settings, message, tmp_path):
    site = Site(tmp_path, {"day": part(0, 100)})
    with pytest.raises(UsageError, match=message):
        site.run(settings)
    assert site.run().files_converted == 1


def test_a_second_run_does_only_what_has_changed_and_its_neighbours(whole, tmp_path):
    site = Site(tmp_path, {"a": THIRDS["a"], "b": THIRDS["b"]})
    assert site.run(dry_run=True).files_pending == 2
    assert not site.dest.exists()
    site.run()
    before = contents(site.dest)
    assert site.run(metadata=[]).files_unchanged == site.run(dry_run=True).files_unchanged == 2
    assert contents(site.dest) == before
    write_files(site.source, {"c": THIRDS["c"]})
    summary = site.run()
    assert (summary.files_converted, summary.files_unchanged) == (2, 1)
    assert_as_whole(site, whole)
    site.describe(sensor(end=8000), sensor(2 * GAIN, start=8000))
    summary = site.run()
    assert (summary.files_converted, summary.files_unchanged) == (1, 2)
    (site.source / "c").unlink()
    assert (site.run().files_vanished, len(contents(site.dest / "data"))) == (1, 3)
    summary = site.run(prune=True)
    assert (summary.files_converted, summary.files_pruned) == (1, 1)
    assert sorted(contents(site.dest / "data")) == ["a.mseed3", "b.mseed3"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "layout"), [(migrate, "source"), (index, "source"), (migrate, "sds")]
)
def test_an_archive_brings_its_index_and_its_metadata(job, layout, whole, tmp_path):
    site, archive = Site(tmp_path, THIRDS), tmp_path / "archive"
    options = {"metadata": [site.metadata], "runner": ONE_WORKER}
    job(Job(sources=[site.source], dest=archive, settings=Settings(layout=layout), **options))
    for far in [*archive.glob("data/c.mseed3"), site.source / "c"]:
        far.unlink()
    window = {"start": "2020-03-01T00:40:00", "end": "2020-03-01T01:00:00"}
    summary = site.run(window, sources=[archive], metadata=[])
    assert summary.findings == []
    assert_as_whole(site, whole, 2400, 3600)
    assert site.run(window, sources=[archive], metadata=[]).files_converted == 0
    site.describe(sensor(2 * GAIN))
    site.run(window, sources=[archive])
    doubled = 2 * site.segments()[0].samples
    assert misfit(doubled, whole.segments()[0].samples[2400 * RATE : 3600 * RATE]) < 1e-6


def test_a_damaged_file_costs_only_itself_until_it_is_mended(whole, tmp_path):
    site, archive = Site(tmp_path, THIRDS), tmp_path / "archive"
    migrate(Job(sources=[site.source], dest=archive, runner=ONE_WORKER))
    sound = (path := archive / "data/c.mseed3").read_bytes()
    path.write_bytes(sound[:500] + bytes(50) + sound[550:])
    summary = site.run(sources=[archive])
    assert (summary.files_converted, summary.files_failed) == (2, 1)
    assert codes(summary) == {"unreadable_source", "neighbour_unread"}
    path.write_bytes(sound)
    assert site.run(sources=[archive]).findings == []
    assert_as_whole(site, whole)


@pytest.mark.slow
def test_any_workers_and_runner_write_the_same(cluster, tmp_path):
    site = Site(tmp_path, THIRDS)
    site.run()
    for name, runner in {"threads": Runner(workers=4), "cluster": cluster.runner()}.items():
        site.run(dest=tmp_path / name, runner=runner)
        assert state(tmp_path / name) == state(site.dest)


def test_sources_and_dest_may_be_on_s3(whole, tmp_path, s3):
    site = Site(tmp_path, THIRDS)
    migrate(Job(sources=[site.source], dest=f"{s3}/counts", runner=ONE_WORKER))
    site.dest = f"{s3}/motion"
    site.run(sources=[f"{s3}/counts"])
    assert_as_whole(site, whole)


@pytest.mark.slow
def test_a_command_killed_at_any_moment_is_finished_by_the_next_run(tmp_path):
    site = Site(tmp_path, {f"{n}": recorded(SAMPLES, 9000 * n) for n in range(12)})
    site.run(dest=tmp_path / "calm")
    command = [SEEDBEAM, "reprocess", site.source, site.dest, "--metadata", site.metadata]
    command += ["--output=velocity", "--pre-filter=0.05,0.1,6,8", "--json"]
    for trial in range(TRIALS or 1):
        shutil.rmtree(site.dest, ignore_errors=True)
        begun = site.dest / ("inputs/metadata" if trial % 2 else "data")
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            wait_for(begun.exists)
            time.sleep(random.Random(trial).uniform(0, 2 if trial % 2 else 0.2))
            process.kill()
        site.run()
        assert state(site.dest) == state(tmp_path / "calm")
    assert json.loads(subprocess.check_output(command))["files_unchanged"] == 12
