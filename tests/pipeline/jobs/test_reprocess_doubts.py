"""`reprocess` with metadata that were cut short, and with rates that do not hold still."""

import numpy as np
import pytest

from seedbeam.io.times import SECOND
from seedbeam.pipeline import Job, Runner, migrate
from support import resp
from support.archives import rows
from support.motion import MIDNIGHT, RATE, Site, counts, recorded, sensor

NO_STAGE_ZERO = resp.WORKED_EXAMPLE.removesuffix(resp.gain(0, 1.25439e8))
COUNTS = {"output": "counts", "pre_filter": None}


def codes(site):
    return {row["code"] for row in rows(site.dest, "problems")}


@pytest.mark.parametrize(
    ("text", "from_archive", "expected"),
    [
        (NO_STAGE_ZERO, True, {"incomplete_response"}),
        (
            NO_STAGE_ZERO[: NO_STAGE_ZERO.index("B054F03")],
            False,
            {"incomplete_response", "broken_unit_chain", "unusable_response"},
        ),
        (
            resp.header(start="2019,001")
            + NO_STAGE_ZERO[len(resp.header()) :]
            + resp.WORKED_EXAMPLE,
            False,
            set(),
        ),
        (
            resp.WORKED_EXAMPLE + resp.header(start="never") + resp.STAGES,
            False,
            {"unreadable_metadata"},
        ),
    ],
    ids=["no stage 0", "no digitiser", "another epoch", "an epoch left out"],
)
def test_what_parsing_found_goes_with_the_data(tmp_path, text, from_archive, expected):
    site, job = Site(tmp_path, {"day": recorded(counts(50))}), {}
    site.metadata.write_text(text)
    if from_archive:
        archive, runner = tmp_path / "archive", Runner(workers=1)
        migrate(Job(sources=[site.source], dest=archive, metadata=[site.metadata], runner=runner))
        job = {"sources": [archive], "metadata": []}
    summary = site.run(**job)
    assert codes(site) == expected
    assert summary.exit_status == ("unusable_response" in expected)


def test_stage_zero_of_a_lesser_copy_disputes_the_stages_of_the_fuller(tmp_path):
    wrong = NO_STAGE_ZERO.replace(
        "A0 normalization factor: 8.7964", "A0 normalization factor: 879.64"
    )
    stageless = resp.header() + resp.gain(0, 1.25439e8)
    site = Site(
        tmp_path, {"day": recorded(counts(50)), "a": wrong.encode(), "b": stageless.encode()}
    )
    assert site.run(metadata=[]).exit_status == 1
    assert "disputed_gain" in codes(site)
    (row,) = rows(site.dest / "inputs", "channels")
    assert (row["sensitivity"], row["source"]) == (1.25439e8, str(site.source / "a"))


def wave(seconds):
    return np.sin(2 * np.pi * 0.3 * seconds)


def at_rates(*rates):
    """Files of 200 samples that follow one another without a gap, each at its own rate."""
    starts = np.cumsum([0, *(200 / rate for rate in rates)]).tolist()
    return {
        str(number): recorded(wave(start + np.arange(200) / rate), start, rate=rate)
        for number, (start, rate) in enumerate(zip(starts, rates, strict=False))
    }


def seconds_and_values(site):
    segments = site.segments()
    times = np.concatenate([each.times().astype("i8") for each in segments])
    values = np.concatenate([each.samples for each in segments])
    return (np.sort(times) - MIDNIGHT) / SECOND, values[np.argsort(times)]


@pytest.mark.parametrize(
    "options", [{"resample": 50}, {"decimate": 3, "pre_filter": (0.05, 0.2, 1, 2)}]
)
def test_a_rate_that_wobbles_makes_one_run(tmp_path, options):
    files = at_rates(*[20.01, 19.99] * 10)
    site = Site(tmp_path, {"first": files.pop("0"), "rest": b"".join(files.values())})
    site.run(COUNTS | options)
    seconds, values = seconds_and_values(site)
    assert np.diff(seconds) == pytest.approx(1 / options.get("resample", RATE / 3), rel=1e-3)
    assert np.abs(values - wave(seconds))[(seconds > 50) & (seconds < 150)].max() < 2e-3
    assert codes(site) == set()


def test_the_grid_loses_no_time_at_a_change_of_rate_or_of_epoch(tmp_path):
    epochs = sensor(2.0, end=5), sensor(start=5)
    site = Site(tmp_path, at_rates(20, 19.9), *epochs)
    site.run(COUNTS | {"resample": 50})
    seconds, values = seconds_and_values(site)
    assert np.diff(seconds) == pytest.approx(0.02)
    assert np.abs(values - wave(seconds)).max() < 0.02
    assert codes(site) == {"rate_change", "rate_mismatch"}
