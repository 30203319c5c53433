"""The installed command, from migration to reprocessing, on the archive of `make demo`.

`make test-versions` runs this on a built wheel, with the lowest versions that pyproject.toml allows
and with the newest Python. There it has only the product, pytest and MinIO, and no conftest.py.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import seedbeam.io
from benchmarks.demo import write_demo
from benchmarks.synthetic import CHANNELS, RATE, ground_noise
from seedbeam.pipeline.cli import seedbeam as group
from support.s3 import s3_server

pytestmark = pytest.mark.versions

VERTICAL = "XX.DEMO..HHZ"
SECOND_DAY = ("--select", VERTICAL, "--start", "2024-03-02")
DAY_FILE = f"data/{VERTICAL}.D.2024.062.mseed3"
GAIN = 6e8
COUNTS = ground_noise(3600 * RATE, CHANNELS.index("HHZ"))


def run(*arguments):
    command = [Path(sys.executable).with_name("seedbeam"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def migrate(demo, dest):
    return run(
        "migrate", demo / "source", dest, "--metadata", demo / "stations.xml", "--reversible"
    )


def amplitude(hour):
    """The mean of an hour's spectrum from 0.5 to 2 Hz, where the sensor's response is flat."""
    return abs(np.fft.rfft(hour * np.hanning(len(hour))))[1800:7200].mean() / len(hour)


def needs(extra):
    """Unlike `importorskip`, this fails on a library that is installed but cannot be imported."""
    return pytest.mark.skipif(not find_spec(extra), reason=f"{extra} is not installed")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    write_demo(folder := tmp_path_factory.mktemp("demo"))
    migrate(folder, folder / "archive")
    return folder


@pytest.fixture(scope="module", params=["disk", "s3"])
def archive(request, demo):
    if request.param == "disk":
        yield demo / "archive"
        return
    with s3_server() as server, server.in_environment():
        migrate(demo, dest := server.fresh_url())
        yield dest


def test_every_command_has_help():
    assert "migrate" in group.commands
    for name in group.commands:
        assert f"seedbeam {name} [OPTIONS]" in run(name, "--help")


def test_the_archive_verifies_and_every_source_is_certified(demo, archive):
    run("verify", archive, "--sources")
    certified = run("certify", demo / "source", archive).splitlines()
    assert sorted(certified) == sorted(map(str, (demo / "source").iterdir()))


def test_a_query_finds_the_gaps(archive):
    gaps = json.loads(run("query", archive, "--select", VERTICAL, "--gaps", "--json"))
    assert len(gaps) == 2  # Five minutes of the first day, and the rest of that day.


def test_a_response_is_plotted(archive, tmp_path):
    run("response", archive, VERTICAL, "--plot", tmp_path / "bode.png")
    assert (tmp_path / "bode.png").read_bytes().startswith(b"\x89PNG")


def test_python_reads_the_samples_back(archive):
    (segment,) = seedbeam.io.read(f"{archive}/{DAY_FILE}")
    np.testing.assert_array_equal(segment.samples, COUNTS)


def test_reprocessing_gives_ground_velocity(demo, tmp_path):
    wanted = ("--output", "velocity", "--pre-filter", "0.05,0.1,5,8", "--decimate", 2)
    run("reprocess", demo / "archive", tmp_path, *SECOND_DAY, *wanted)
    (segment,) = seedbeam.io.read(*tmp_path.rglob("*.mseed3"))
    assert amplitude(segment.samples) == pytest.approx(amplitude(COUNTS) / GAIN, rel=0.01)


@needs("obspy")
def test_obspy_reads_the_samples_back(demo):
    import obspy

    (trace,) = obspy.read(demo / "archive" / DAY_FILE)
    np.testing.assert_array_equal(trace.data, COUNTS)


@needs("dask")
def test_dask_writes_the_same_data(demo, tmp_path, tmp_path_factory):
    from support.clusters import running_cluster

    with running_cluster("dask", tmp_path_factory.mktemp("dask")) as cluster:
        run("migrate", demo / "source", tmp_path, *cluster.options)
    (segment,) = seedbeam.io.read(tmp_path / DAY_FILE)
    np.testing.assert_array_equal(segment.samples, COUNTS)
