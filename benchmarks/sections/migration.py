"""Migration beside the peers, on one core."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..measure import Bench, Figure, best, linked, measure_command, measure_mseedindex, size_of
from ..synthetic import FIRST_DAY, ground_noise, records, relabel

_DECODE = """
import sys, pymseed
for path in sys.argv[1:]:
    pymseed.MS3TraceList.from_file(path, unpack_data=True)
"""
_ONE_CORE = ("--workers", 1)
_SPEED = "MB per CPU second"
#: Start-up drifts by tens of milliseconds, so seedbeam gets this many times the peers' files.
_REPEATS = 8


def run(bench: Bench) -> Iterator[Figure]:
    for length in (512, 4096):
        yield from _day_files(bench, bench.days(length), f"{length}-byte records")
    yield from _beside_mseedindex(bench, _multiplexed(bench), "A volume of 300 channels")
    if bench.corpus is not None:
        real = linked(bench.corpus / "days", bench.fresh("real"), 25, copy=True)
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
    bench: Bench, folder: Path, title: str, targets: tuple[float | None, ...] = (None, None)
) -> Iterator[Figure]:
    theirs = size_of(folder) / 1e6 / best(lambda: measure_mseedindex(bench, folder)).cpu
    yield Figure(f"{title}: mseedindex", theirs, _SPEED)
    many = linked(folder, bench.fresh("many"), _REPEATS)
    for (command, *options), target in zip(
        (["migrate"], ["index", "--headers-only"]), targets, strict=True
    ):
        cost = bench.job(command, many, *options, *_ONE_CORE)
        ours = size_of(many) / 1e6 / cost.beyond(bench.start_up(command, *_ONE_CORE)).cpu
        name = f"{title}: `seedbeam {' '.join([command, *options])}`"
        yield Figure(name, ours, _SPEED)
        yield Figure(f"{name}, to mseedindex", ours / theirs, "times", at_least=target)


def _multiplexed(bench: Bench) -> Path:
    """Two hours of 300 channels, record by record in turn."""
    table = records(ground_noise(7200 * 100))
    channels = [relabel(table.copy(), FIRST_DAY, f"XX.S{number:03}..HHZ") for number in range(300)]
    (folder := bench.fresh("multiplexed")).mkdir()
    np.stack(channels, axis=1).tofile(folder / "volume")
    return folder
