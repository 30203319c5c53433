"""The dataselect service, beside portable-fdsnws-dataselect on the original files."""

import http.client
import random
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from seedbeam.io import open_archive
from seedbeam.io.times import DAY, SECOND, format_time

from ..measure import DAY_FILES, SEEDBEAM, Bench, Figure, measure_command, mseedindex_program
from ..synthetic import CHANNELS, FIRST_DAY, write_small_files

#: It needs an older pymseed than the tests do, and so has an environment of its own.
_PEER, _PEER_VERSION = "portable-fdsnws-dataselect", "2.0.2"
_PEER_HOME = Path(__file__).parents[2] / "build" / f"{_PEER}-{_PEER_VERSION}"
_PEER_SETTINGS = """[index_db]
path = {folder}/index.sqlite
table = tsindex
summary_table = tsindex_summary
[server]
interface = 127.0.0.1
port = {port}
[logging]
path = {folder}/log
level = ERROR
"""
_DAYS = DAY_FILES // len(CHANNELS)
_MINUTE_REQUESTS, _DAY_REQUESTS, _ROUNDS = 500, 12, 3
_MINUTES = "one-minute requests"
_CLIENTS, _CROWD_SECONDS = 50, 60
#: So many of the crowd's requests are for a whole day.
_SHARE_OF_DAYS = 0.05


class _Server(NamedTuple):
    process: psutil.Process
    port: int

    def fetch(self, target: str) -> int:
        """The bytes of an answer. Anything but a whole 200 raises."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request("GET", f"/fdsnws/dataselect/1/{target}")
            if (reply := connection.getresponse()).status != http.HTTPStatus.OK:
                raise http.client.HTTPException(f"{target} gave {reply.status}")
            return len(reply.read())
        finally:
            connection.close()

    def cost(self, targets: list[str]) -> tuple[float, int]:
        """The server's CPU seconds for some requests, one after another, and the bytes it sent."""
        before = sum(self.process.cpu_times()[:2])
        size = sum(map(self.fetch, targets))
        return sum(self.process.cpu_times()[:2]) - before, size


def run(bench: Bench) -> Iterator[Figure]:
    for record_length in (512, 4096):
        source = bench.days(record_length)
        measure_command(SEEDBEAM, "migrate", source, dest := bench.fresh())
        with _ours(dest) as ours, _peer(source, bench.fresh("peer")) as peer:
            yield from _compared(f"{record_length}-byte records", ours, peer, _synthetic_requests())
    yield from _crowd(bench, dest)
    if bench.corpus is not None:
        measure_command(SEEDBEAM, "migrate", source := bench.corpus / "days", dest := bench.fresh())
        with _ours(dest) as ours, _peer(source, bench.fresh("peer")) as peer:
            yield from _compared("Real day files", ours, peer, _real_requests(dest))


def _synthetic_requests() -> dict[str, list[str]]:
    """From midnight the peer copies a file unread. From another hour it has to find the records."""
    seeded = random.Random(0)
    return {
        _MINUTES: [_a_minute(seeded) for _ in range(_MINUTE_REQUESTS)],
        "days from midnight": [_a_day(seeded) for _ in range(_DAY_REQUESTS)],
        "days from noon": [_a_day(seeded, hour=12) for _ in range(_DAY_REQUESTS // 4)],
    }


def _real_requests(dest: Path) -> dict[str, list[str]]:
    seeded, rows = random.Random(0), open_archive(dest).extent()
    codes = zip(
        *(rows[n].to_pylist() for n in ("network", "station", "location", "channel")), strict=True
    )
    days = list(zip(codes, rows["start_time"].cast("int64").to_pylist(), strict=True))
    minutes = (
        (own, first + seeded.randrange(22 * 3600) * SECOND)
        for own, first in seeded.choices(days, k=_MINUTE_REQUESTS)
    )
    return {
        _MINUTES: [_query(own, start, start + 60 * SECOND) for own, start in minutes],
        "whole files": [_query(own, first - DAY, first + 2 * DAY) for own, first in days]
        * _DAY_REQUESTS,
    }


def _compared(
    title: str, ours: _Server, peer: _Server, requests: dict[str, list[str]]
) -> Iterator[Figure]:
    for kind, targets in requests.items():
        unit, least = ("a CPU second", 1) if kind == _MINUTES else ("MB a CPU second", 3)
        rounds = [(ours.cost(targets), peer.cost(targets)) for _ in range(_ROUNDS)]
        costs = map(min, zip(*rounds, strict=True))
        own, other = (
            (len(targets) if kind == _MINUTES else size / 1e6) / cpu for cpu, size in costs
        )
        yield Figure(f"{title}, {kind}: {_PEER}", other, unit)
        yield Figure(f"{title}, {kind}: seedbeam", own, unit)
        yield Figure(f"{title}, {kind}: seedbeam to its peer", own / other, "times", at_least=least)


def _crowd(bench: Bench, dest: Path) -> Iterator[Figure]:
    """Each migration adds other channels, so the index changes under the clients all along."""
    end, peak, migrations = time.monotonic() + _CROWD_SECONDS, 0, 0
    with _ours(dest) as server, ThreadPoolExecutor(_CLIENTS) as threads:
        clients = [threads.submit(_client, server, seed, end) for seed in range(_CLIENTS)]
        while time.monotonic() < end:
            write_small_files(source := bench.scratch / f"more-{migrations}", 300)
            command = [SEEDBEAM, "migrate", source, dest, "--workers", "1"]
            with subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            ) as job:
                while job.poll() is None:
                    peak = max(peak, server.process.memory_info().rss)
                    time.sleep(0.05)
            if job.returncode:
                raise RuntimeError(f"{command} exited with {job.returncode}")
            migrations += 1
        answered, failed = map(sum, zip(*(each.result() for each in clients), strict=True))
    name = f"{_CLIENTS} clients for a minute, during {migrations} migrations into the archive"
    yield Figure(f"{name}: answers", answered, "")
    yield Figure(f"{name}: errors", failed, "", at_most=0)
    yield Figure(f"{name}: the server's memory", peak / 1e6, "MB", at_most=500)


def _client(server: _Server, seed: int, end: float) -> tuple[int, int]:
    seeded, answered, failed = random.Random(seed), 0, 0
    while time.monotonic() < end:
        try:
            server.fetch((_a_day if seeded.random() < _SHARE_OF_DAYS else _a_minute)(seeded))
            answered += 1
        except (OSError, http.client.HTTPException):
            failed += 1
    return answered, failed


def _a_minute(seeded: random.Random) -> str:
    """The peer finds no data in the last hour of a file, so that hour is not asked for."""
    start = FIRST_DAY + seeded.randrange(_DAYS) * DAY + seeded.randrange(22 * 3600) * SECOND
    return _target(seeded, start, start + 60 * SECOND)


def _a_day(seeded: random.Random, hour: int = 0) -> str:
    start = FIRST_DAY + seeded.randrange(_DAYS - 1) * DAY + hour * 3600 * SECOND
    return _target(seeded, start, start + DAY)


def _target(seeded: random.Random, start: int, end: int) -> str:
    return _query(("XX", "DEMO", "", seeded.choice(CHANNELS)), start, end)


def _query(codes: Sequence[str], start: int, end: int) -> str:
    times = f"start={format_time(start)[:19]}&end={format_time(end)[:19]}"
    return f"query?net={codes[0]}&sta={codes[1]}&loc={codes[2] or '--'}&cha={codes[3]}&{times}"


def _ours(dest: Path) -> AbstractContextManager[_Server]:
    return _running(lambda port: [SEEDBEAM, "serve", dest, "--port", port])


def _peer(source: Path, folder: Path) -> AbstractContextManager[_Server]:
    """With the summary table that its manual recommends, and without a log of requests."""
    program, settings = _PEER_HOME / "bin" / _PEER, folder / "server.ini"
    if not program.exists():
        measure_command(sys.executable, "-m", "venv", _PEER_HOME)
        measure_command(_PEER_HOME / "bin/pip", "install", f"{_PEER}=={_PEER_VERSION}")
    folder.mkdir()
    measure_command(
        mseedindex_program(), "-sqlite", folder / "index.sqlite", *sorted(source.iterdir())
    )

    def command(port: int) -> list[object]:
        settings.write_text(_PEER_SETTINGS.format(folder=folder, port=port))
        measure_command(program, "--init", settings)
        return [program, settings]

    return _running(command)


@contextmanager
def _running(command_for: Callable[[int], list[object]]) -> Iterator[_Server]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = list(map(str, command_for(port)))
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            server = _Server(psutil.Process(process.pid), port)
            while process.poll() is None and not _answers(server):
                time.sleep(0.1)
            yield server
        finally:
            process.terminate()


def _answers(server: _Server) -> bool:
    try:
        return server.fetch("version") > 0
    except ConnectionRefusedError:
        return False
