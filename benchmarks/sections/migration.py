"""Migration beside the peers, on one core."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..measure import (
    Bench,
    Cost,
    Figure,
    best,
    best_in_turn,
    measure_command,
    measure_mseedindex,
    size_of,
)
from ..synthetic import FIRST_DAY, ground_noise, records, relabel

_DECODE = """
import sys, pymseed
for path in sys.argv[1:]:
    pymseed.MS3TraceList.from_file(path, unpack_data=True)
"""
_ONE_CORE = ("--workers", 1)
_SPEED = "MB per CPU second"
_COMMANDS = (("migrate",), ("index", "--headers-only"))
#: Start-up drifts by tens of milliseconds, so seedbeam gets more bytes than the peers.
_OUR_BYTES, _THEIR_BYTES = 2e9, 1e9


def run(bench: Bench) -> Iterator[Figure]:
    for length in (512, 4096):
        yield from _day_files(bench, bench.days(length), f"{length}-byte records")
    volume = _multiplexed(bench)
    yield from _beside_mseedindex(bench, volume, "A volume of 300 channels", their_bytes=1)
    if bench.corpus is not None:
        real = bench.copied(bench.corpus / "days")
        yield from _beside_mseedindex(bench, real, "Real day files", targets=(4, None))


def _day_files(bench: Bench, days: Path, title: str) -> Iterator[Figure]:
    size, files = size_of(days) / 1e6, sorted(days.iterdir())
    copy = best(lambda: measure_command("cp", "-r", days, bench.fresh()))
    yield Figure(f"{title}: `cp`", size / copy.cpu, _SPEED)
    pymseed = best(lambda: measure_command(sys.executable, "-c", _DECODE, *files))
    pymseed = pymseed.beyond(best(lambda: measure_command(sys.executable, "-c", _DECODE)))
    yield Figure(f"{title}: pymseed, decoding", size / pymseed.cpu, _SPEED)
    yield from _beside_mseedindex(bench, days, title, targets=(4, 10))


def _beside_mseedindex(
    bench: Bench,
    folder: Path,
    title: str,
    targets: tuple[float | None, ...] = (None, None),
    their_bytes: float = _THEIR_BYTES,
) -> Iterator[Figure]:
    many, fewer = bench.repeated(folder, _OUR_BYTES), bench.repeated(folder, their_bytes, "fewer")
    size = size_of(many) / 1e6
    jobs = [_job(bench, command, each) for command in _COMMANDS for each in (bench.tiny(), many)]
    unprepared = bench.job("migrate", many, *_ONE_CORE, repeats=2)
    peer, *costs = best_in_turn(lambda: measure_mseedindex(bench, fewer), *jobs, repeats=5)
    theirs = size_of(fewer) / 1e6 / peer.cpu
    yield Figure(f"{title}: mseedindex", theirs, _SPEED)
    for command, start_up, cost, target in zip(
        _COMMANDS, costs[::2], costs[1::2], targets, strict=True
    ):
        name, ours = f"{title}: `seedbeam {' '.join(command)}`", size / cost.beyond(start_up).cpu
        yield Figure(name, ours, _SPEED)
        yield Figure(f"{name}, to mseedindex", ours / theirs, "times", at_least=target)
    name = f"{title}: `seedbeam migrate` without resident memory, to mseedindex"
    yield Figure(name, size / unprepared.beyond(costs[0]).cpu / theirs, "times")


def _job(bench: Bench, command: tuple[str, ...], source: Path) -> Callable[[], Cost]:
    """An index is too small to need resident memory."""
    job = bench.resident_job if command[0] == "migrate" else partial(bench.job, repeats=1)
    return lambda: job(command[0], source, *command[1:], *_ONE_CORE)


def _multiplexed(bench: Bench) -> Path:
    """Two hours of 300 channels, record by record in turn."""
    table = records(ground_noise(7200 * 100))
    channels = [relabel(table.copy(), FIRST_DAY, f"XX.S{number:03}..HHZ") for number in range(300)]
    (folder := bench.fresh("multiplexed")).mkdir()
    np.stack(channels, axis=1).tofile(folder / "volume")
    return folder
