"""`reprocess` with counts, resampling, filled gaps, drifting clocks and doubtful responses."""

import json
import zipfile
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from seedbeam.io import UsageError
from seedbeam.io.reprocess import plan, reading
from seedbeam.io.times import SECOND, parse_time
from seedbeam.pipeline import Job, Runner, migrate, verify
from seedbeam.pipeline.job import Audit
from support.archives import contents, rows
from support.judge import judge
from support.motion import (
    GAIN,
    MIDNIGHT,
    RATE,
    Site,
    at,
    contradictory,
    counts,
    recorded,
    sensor,
)
from support.states import assert_consistent, state

ONE_WORKER = Runner(workers=1)
COUNTS = {"output": "counts", "pre_filter": None}
SAMPLES = counts(600)


def part(start, stop, late=0.0, **options):
    samples = SAMPLES[round(start * RATE) : round(stop * RATE)]
    return recorded(samples, start + late, record_length=512, **options)


def written(site):
    records = [record for data in contents(site.dest / "data").values() for record in judge(data)]
    return sorted(records, key=lambda record: record.start)


def series(site, rate):
    """The time and the value of each sample, and whether its record is flagged."""
    records = written(site)
    times = [
        r.start + np.rint(np.arange(len(r.samples)) * SECOND / rate).astype(int) for r in records
    ]
    flagged = [np.full(len(r.samples), "FDSN" in r.extra) for r in records]
    return [np.concatenate(each) for each in (times, [r.samples for r in records], flagged)]


def findings(site):
    return [(row["code"], row["count"]) for row in rows(site.dest, "problems")]


def assert_verifies(site):
    assert_consistent(site.dest)
    assert verify(Audit(dest=site.dest, runner=ONE_WORKER)).findings == []


def test_counts_need_no_metadata_and_gaps_are_filled_across_files(tmp_path):
    large = SAMPLES + (1 << 30)
    spans = {"a": [(0, 100), (100.5, 200)], "b": [(202, 300), (302.05, 400)]}
    content = {
        name: b"".join(recorded(large[round(a * RATE) : round(b * RATE)], a) for a, b in own)
        for name, own in spans.items()
    }
    site = Site(tmp_path, content)
    assert site.run(COUNTS | {"fill_gaps": 2}, metadata=[]).exit_status == 0
    times, values, flagged = series(site, RATE)
    indices = (times - MIDNIGHT) * RATE // SECOND
    assert indices.tolist() == [*range(6000), *range(6041, 8000)]
    assert indices[flagged].tolist() == [*range(2000, 2010), *range(4000, 4040)]
    assert values[~flagged].tolist() == large[indices[~flagged]].tolist()
    line = np.interp(indices[flagged], indices[~flagged], values[~flagged])
    assert np.abs(values[flagged] - line).max() <= 0.501
    assert sorted(findings(site)) == [("gaps_filled", 10), ("gaps_filled", 40)]
    assert {row["sensitivity"] for row in rows(site.dest, "extents")} == {None}
    assert_verifies(site)


def test_counts_keep_the_response_of_each_epoch_and_no_gap_is_filled_between_two(tmp_path):
    epochs = sensor(end=100.5), sensor(2 * GAIN, 100.5, 150), sensor(3 * GAIN, 150, 180)
    site = Site(tmp_path, {"day": part(0, 100) + part(101, 200)}, *epochs)
    assert site.run(COUNTS | {"fill_gaps": 5}).findings == []
    extents = rows(site.dest, "extents")
    assert [(row["sample_count"], row["sensitivity"]) for row in extents] == [
        *((2000, GAIN), (980, 2 * GAIN), (600, 3 * GAIN), (400, None))
    ]
    known = {row["response_id"] for row in rows(site.dest, "responses")}
    assert {row["response_id"] for row in extents} == known | {None}
    assert_verifies(site)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "rate"),
    [
        (COUNTS | {"resample": 3}, 3),
        ({"resample": 50}, 50),
        (COUNTS | {"resample": 20}, 20),
        (COUNTS | {"decimate": 7}, RATE / 7),
    ],
)
def test_files_blocks_and_selections_leave_no_seams(settings, rate, tmp_path, monkeypatch):
    settings = settings | {"fill_gaps": 3}
    spans = [(0, 200), (200, 200.05), (200.05, 300), (301.5, 400, 0.012), (400.05, 600, 0.012)]
    pieces = [part(*span[:2], 0.013 + sum(span[2:])) for span in spans]
    whole = Site(tmp_path / "whole", {"day": b"".join(pieces)})
    whole.run(settings)
    monkeypatch.setattr(reading, "_BLOCK_SAMPLES", 1001)
    site = Site(tmp_path / "parts", dict(zip("edcba", pieces, strict=True)))
    site.run(settings)
    (times, values, flagged), expected = series(site, rate), series(whole, rate)
    near = 1e-6 * np.abs(values).max()
    assert np.abs(times - expected[0]).max() <= (1 if "resample" in settings else 0.05e9 / rate)
    assert np.abs(values - expected[1]).max() < near
    assert flagged.tolist() == expected[2].tolist()
    assert 0 < flagged.sum() == sum(count for _, count in findings(site))
    assert len(site.segments()) == 1
    if "resample" in settings:
        assert all(2 * abs((r.start * rate + 500) % SECOND - 500) <= rate for r in written(site))
        site.dest = tmp_path / "chosen"
        site.run(settings | {"start": "2020-03-01T00:05:01", "end": "2020-03-01T00:06:00"})
        chosen = values[(times >= at(301) - 1) & (times < at(360) - 1)]
        assert np.abs(series(site, rate)[1] - chosen).max() < near


@pytest.mark.parametrize(
    "settings",
    [
        {"sensitivity_only": True, "pre_filter": None},
        pytest.param(COUNTS | {"resample": 0.1}, marks=pytest.mark.slow),
    ],
)
def test_a_day_of_a_slow_clock_keeps_its_times(settings, tmp_path):
    records = [recorded(np.arange(100) + 100 * i, 1004 * i, rate=0.1) for i in range(86)]
    content = {"a": b"".join(records[:40]), "b": b"".join(records[40:])}
    site = Site(tmp_path, content, sensor(1.0, sample_rate=0.1))
    assert site.run(settings).exit_status == 0
    times, values, _ = series(site, 0.1)
    assert np.abs((times - MIDNIGHT) / SECOND - 10.04 * values).max() < 4
    assert values[-1] > 8598
    assert np.abs(np.diff(times) - 10 * SECOND).max() <= 4 * SECOND
    assert len(rows(site.dest, "extents")) == 2


@pytest.mark.slow
@pytest.mark.parametrize("border", [1200, 1600])
def test_a_leap_second_makes_no_gap(border, tmp_path):
    midnight = (parse_time("2017-01-01") - MIDNIGHT) // SECOND
    ramp, begin = np.arange(3000), midnight - 53
    records = {
        first: recorded(ramp[first : first + 400], begin + first // RATE - (first > 1060))
        for first in range(0, 3000, 400)
    }
    content = {
        "a": b"".join(data for first, data in records.items() if first < border),
        "b": b"".join(data for first, data in records.items() if first >= border),
    }
    site = Site(tmp_path, content)
    site.run(COUNTS, metadata=[])
    assert (len(rows(site.dest, "extents")), series(site, RATE)[1].tolist()) == (2, ramp.tolist())
    site.dest = tmp_path / "grid"
    site.run(COUNTS | {"resample": RATE}, metadata=[])
    times, values, _ = series(site, RATE)
    assert set(np.diff(times)) == {SECOND // RATE}
    assert values.tolist() == [*range(1060), *range(1080, 3000)]
    assert findings(site) == [("off_grid", 1)]


def test_the_grid_goes_on_at_an_epoch_change_and_what_it_misses_is_reported(tmp_path):
    slow = recorded(SAMPLES[:10], 0, "FDSN:XX_TEST__U_H_Z", 1e-5)
    content = {"a": part(0, 150, 0.01), "b": part(150, 200, 0.01) + part(300.2, 300.5) + slow}
    site = Site(tmp_path, content, sensor(end=100), sensor(2 * GAIN, 100, 150), sensor(start=150))
    site.run(COUNTS | {"resample": 1})
    assert series(site, 1)[0].tolist() == [at(second) for second in range(1, 200)]
    assert sorted(findings(site)) == [("impossible_rate", 1), ("off_grid", 1)]
    assert {row["sample_rate"] for row in rows(site.dest, "channels")} == {1}
    assert_verifies(site)


def test_a_disputed_channel_is_withdrawn_until_one_side_is_trusted(tmp_path, monkeypatch):
    site, archive = Site(tmp_path, {"day": part(0, 100)}, contradictory(1e13)), tmp_path / "archive"
    migrate(Job(sources=[site.source], dest=archive, metadata=[site.metadata], runner=ONE_WORKER))
    job = {"sources": [archive], "metadata": []}
    with monkeypatch.context() as earlier:
        earlier.setattr("seedbeam.io.reprocess.calibration._MOST_DISAGREEMENT", np.inf)
        assert site.run(**job).files_converted == 1
    assert site.run(**job).exit_status == 1
    assert {code for code, _ in findings(site)} >= {"disputed_gain", "sensitivity_mismatch"}
    assert written(site) == rows(site.dest, "extents") == rows(site.dest, "channels") == []
    summary = site.run({"trust": "sensitivity"}, **job)
    assert (summary.exit_status, bool(summary.findings)) == (0, True)
    assert 100 < np.std(written(site)[0].samples) * GAIN < 1000
    with pytest.raises(UsageError, match="with --trust sensitivity, not --trust stages"):
        site.run({"trust": "stages"}, **job)


@pytest.mark.slow
def test_the_members_of_a_zip_file_are_sources_until_they_leave_it(tmp_path):
    def ship(**members):
        with zipfile.ZipFile(site.source / "shipment.zip", "w") as shipment:
            for name, content in members.items():
                shipment.writestr(name, content)

    site = Site(tmp_path, {"c": part(200, 300)})
    ship(a=part(0, 100), b=part(100, 200))
    site.run()
    again = site.run(prune=True)
    assert (again.files_converted, again.files_pruned, len(series(site, RATE)[0])) == (0, 0, 6000)
    ship(b=part(100, 200))
    assert (site.run(prune=True).files_pruned, len(series(site, RATE)[0])) == (1, 4000)


@pytest.mark.slow
def test_what_an_earlier_method_wrote_is_written_again(tmp_path, monkeypatch):
    site = Site(tmp_path, {"day": part(0, 100)})
    with monkeypatch.context() as earlier:
        earlier.setattr(plan, "_METHOD", "1")
        site.run()
    assert [site.run().files_converted for _ in range(2)] == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [COUNTS, {"output": "native", "trust": "stages"}])
def test_workers_do_not_show_and_the_headers_follow_their_schema(settings, tmp_path):
    content = {"a": part(0, 200, 0.01), "b": part(201, 400, 0.01), "c": part(400, 600, 0.01)}
    site = Site(tmp_path, content, contradictory(3, units="PA"))
    settings = settings | {"resample": 8, "fill_gaps": 1}
    site.run(settings)
    site.run(settings, dest=tmp_path / "threads", runner=Runner(workers=3))
    assert state(tmp_path / "threads") == state(site.dest)
    schema = json.loads(files("seedbeam.io.miniseed").joinpath("seed.schema.json").read_text())
    for headers in {json.dumps(record.extra) for record in written(site)}:
        jsonschema.validate(json.loads(headers), schema)
