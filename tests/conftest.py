"""Settings and fixtures for every test."""

import gc
import multiprocessing.util
import os
import shutil
import signal
import tempfile

import psutil
import pytest
from apache_beam.transforms import core
from hypothesis import settings

from seedbeam.io.storage import writing
from support.clusters import running_cluster
from support.proxy import proxy_to
from support.s3 import chosen_server
from support.s3 import s3_server as running_s3_server
from support.servers import find_program

_MEMORY, _ROOM = "/dev/shm", 12 * 2**30

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# A shell's background jobs ignore Ctrl-C, and so would the jobs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The large libraries leave so many objects that the default spends seconds looking for cycles.
gc.set_threshold(20_000)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep temporary files in memory, which saves a quarter of the time, unless TMPDIR is set."""
    if "TMPDIR" in os.environ or not _can_hold_the_tests(_MEMORY):
        return
    multiprocessing.util.get_temp_dir()  # It is removed at exit, so it must lie outside ours.
    folder = tempfile.mkdtemp(prefix="tests-", dir=_MEMORY)
    os.environ["TMPDIR"] = tempfile.tempdir = folder
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def _can_hold_the_tests(folder):
    """Some tests write large files, and some compile programs and run them."""
    if not os.access(folder, os.W_OK) or os.statvfs(folder).f_flag & os.ST_NOEXEC:
        return False
    return min(shutil.disk_usage(folder).free, psutil.virtual_memory().available) > _ROOM


def pytest_collection_modifyitems(items):
    """Let `-k s3` find a test by its fixtures. Whole jobs on a server or a cluster are slow."""
    for item in items:
        if "s3_server" in item.fixturenames:
            item.add_marker("s3")
        if {"s3_server", "cluster"} & set(item.fixturenames) and "pipeline" in item.path.parts[-3:]:
            item.add_marker("slow")


def pytest_make_parametrize_id(val, argname):
    """Bytes make long names, and those of gzip differ between workers: they hold the time."""
    return argname if isinstance(val, bytes) else None


def pytest_runtest_setup(item):
    """A test that is marked with a program's name is skipped without it, but fails in CI."""
    if item.get_closest_marker("minio") and find_program("minio") and chosen_server() == "moto":
        pytest.skip("moto cannot judge this")
    for name in ("minio", "rclone"):
        if item.get_closest_marker(name) and not find_program(name):
            end = pytest.fail if os.environ.get("SEEDBEAM_REQUIRE_SERVERS") else pytest.skip
            end(f"{name} is not installed: run `make servers`")


@pytest.fixture(scope="session", autouse=True)
def quicker_jobs():
    """Half of a small job is waiting for the disk, and Beam reading the same signatures again.

    Commands that tests run in processes of their own do both as they always do.
    """
    read, known = core.get_function_args_defaults, {}

    def remembered(method):
        if (function := getattr(method, "__func__", None)) is None:
            return read(method)
        return known.get(function) or known.setdefault(function, read(method))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core, "get_function_args_defaults", remembered)
        patch.setattr(writing, "_sync_file_system", lambda _: None)
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session")
def s3_server():
    with running_s3_server() as server:
        yield server


@pytest.fixture
def s3(s3_server):
    """A fresh s3://bucket/prefix, with the environment set for this process and its children."""
    with s3_server.in_environment():
        yield s3_server.fresh_url()


@pytest.fixture
def proxy(s3, s3_server):
    """A proxy through which all requests to `s3` go."""
    with proxy_to(s3_server.endpoint) as running, s3_server.in_environment(running.endpoint):
        yield running


@pytest.fixture(scope="module", params=["dask", pytest.param("prism", marks=pytest.mark.prism)])
def cluster(request, tmp_path_factory):
    """Each engine in turn. A test that kills a worker starts its own, with `running_cluster`."""
    with running_cluster(request.param, tmp_path_factory.mktemp(request.param)) as running:
        yield running
