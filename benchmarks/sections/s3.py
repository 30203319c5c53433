"""S3 to S3, on a MinIO server that shares the machine."""

import sys
from collections.abc import Iterator

import s3fs

from support.proxy import proxy_to
from support.s3 import S3Server, s3_server

from ..measure import SEEDBEAM, Bench, Cost, Figure, best, measure_command, size_of
from ..synthetic import write_small_files

DAY_FILES, SMALL_FILES, LATENCY = 96, 2000, 0.05

# Through the client, as a migration's bytes must go: the store's own copy would move none.
_COPY = """
import sys, s3fs
from concurrent.futures import ThreadPoolExecutor
store, (source, dest) = s3fs.S3FileSystem(), sys.argv[1:]
def copy(key):
    store.pipe_file(f"{dest}/{key.rpartition('/')[2]}", store.cat_file(key))
with ThreadPoolExecutor(8) as pool:
    list(pool.map(copy, store.find(source)))
"""
_MIGRATE = (SEEDBEAM, "migrate")


def run(bench: Bench) -> Iterator[Figure]:
    with s3_server(bench.scratch, kind="minio") as server, server.in_environment():
        write_small_files(tiny := bench.fresh("tiny"), 1)
        one_file = _upload(server, tiny)
        yield from _day_files(bench, server, one_file)
        yield from _small_files(bench, server, one_file)


def _day_files(bench: Bench, server: S3Server, one_file: str) -> Iterator[Figure]:
    days = bench.days(4096, DAY_FILES)
    source, size = _upload(server, days), size_of(days)
    commands = (_MIGRATE, (sys.executable, "-c", _COPY))
    whole = [_cost(server, command, source) for command in commands]
    ours, copy = (
        cost.beyond(_cost(server, command, one_file))
        for cost, command in zip(whole, commands, strict=True)
    )
    title = f"{DAY_FILES} day files, {size / 1e9:.1f} GB"
    yield Figure(f"{title}: a parallel s3fs copy", size / 1e6 / copy.wall, "MB/s")
    yield Figure(
        f"{title}: migrate to the copy, beyond start-up", copy.wall / ours.wall, "times", 0.8
    )
    yield Figure(f"{title}: the same, whole process", whole[1].wall / whole[0].wall, "times")
    yield Figure(f"{title}: migrate", size / 1e6 / ours.cpu, "MB per CPU second")
    yield Figure(f"{title}: the copy", size / 1e6 / copy.cpu, "MB per CPU second")
    yield Figure(f"{title}: peak memory", ours.peak / 1e6, "MB", at_most=1000)
    with proxy_to(server.endpoint) as proxy, server.in_environment(proxy.endpoint):
        _cost(server, _MIGRATE, source, repeats=1)
    yield Figure(f"{title}: requests", len(proxy.requests), "in all")


def _small_files(bench: Bench, server: S3Server, one_file: str) -> Iterator[Figure]:
    write_small_files(files := bench.fresh("files"), SMALL_FILES)
    source, title = _upload(server, files), f"{SMALL_FILES:,} small files"
    with proxy_to(server.endpoint) as proxy, server.in_environment(proxy.endpoint):
        start_up = _cost(server, _MIGRATE, one_file, repeats=1)
        fixed = len(proxy.requests)
        proxy.reset()
        near = _cost(server, _MIGRATE, source, repeats=1)
        requests = len(proxy.requests) - fixed
        proxy.latency = LATENCY
        far = _cost(server, _MIGRATE, source, repeats=1)
    yield Figure("A run on one file: requests", fixed, "in all")
    yield Figure(f"{title}: requests", requests / SMALL_FILES, "a file")
    each = near.beyond(start_up).cpu / SMALL_FILES * 1e3
    yield Figure(f"{title}: each", each, "CPU ms", at_most=3.5)
    slowed = f"{title}: throughput with {LATENCY * 1e3:.0f} ms added to each request, whole process"
    yield Figure(slowed, near.wall / far.wall, "of that without", 0.5)
    yield Figure(f"{slowed}: in files", SMALL_FILES / far.wall, "a second")


def _upload(server: S3Server, folder: object) -> str:
    s3fs.S3FileSystem(skip_instance_cache=True).put(
        str(folder), url := server.fresh_url(), recursive=True
    )
    return url


def _cost(server: S3Server, command: tuple[str, ...], source: str, repeats: int = 2) -> Cost:
    return best(lambda: measure_command(*command, source, server.fresh_url()), repeats)
