"""Workers, size, memory and start-up."""

import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ..measure import (
    DAY_FILES,
    SEEDBEAM,
    Bench,
    Cost,
    Figure,
    best,
    best_in_turn,
    measure_command,
    size_of,
)
from ..synthetic import write_days

_MEMORY_BOUND = 600


def run(bench: Bench) -> Iterator[Figure]:
    yield from _start_up(bench)
    write_days(days := bench.fresh("days"), 10 * DAY_FILES)
    yield from _workers(bench, days, f"{10 * DAY_FILES} day files", at_least=1.7)
    joined = _joined(days, bench.fresh("joined"), times=2)
    shutil.rmtree(days)
    yield from _workers(bench, joined, "One file", at_least=1.5)
    yield from _workers(bench, joined, "One file, `--reversible`", "--reversible", at_least=1.5)


def _start_up(bench: Bench) -> Iterator[Figure]:
    shown = best(lambda: measure_command(SEEDBEAM, "--help"), 5)
    yield Figure("`seedbeam --help`", shown.wall, "s", at_most=0.3)
    beam = best(lambda: measure_command(sys.executable, "-c", "import apache_beam"), 5)
    small = bench.start_up()
    yield Figure("Importing Beam", beam.wall, "s")
    yield Figure("One small file, beyond importing Beam", small.beyond(beam).wall, "s", at_most=1.5)
    yield Figure("One small file: peak memory", small.peak / 1e6, "MB", at_most=_MEMORY_BOUND)


def _workers(
    bench: Bench, source: Path, title: str, *options: str, at_least: float | None = None
) -> Iterator[Figure]:
    size = size_of(source)
    title = f"{title}, {size / 1e9:.1f} GB"
    one, two, *start_ups = best_in_turn(
        *(
            partial(bench.job, "migrate", each, *options, "--workers", count, repeats=1)
            for each in (source, bench.tiny())
            for count in (1, 2)
        ),
        repeats=4,
    )
    work = list(map(Cost.beyond, (one, two), start_ups))
    yield Figure(f"{title}: one worker", size / 1e6 / work[0].cpu, "MB per CPU second")
    speed_up = work[0].wall / work[1].wall
    yield Figure(f"{title}: two workers to one, beyond start-up", speed_up, "times", at_least)
    yield Figure(f"{title}: two workers to one, whole process", one.wall / two.wall, "times")
    peak = max(one.peak, two.peak) / 1e6
    yield Figure(f"{title}: peak memory", peak, "MB", at_most=_MEMORY_BOUND)


def _joined(days: Path, folder: Path, times: int) -> Path:
    folder.mkdir()
    with (folder / "all").open("wb") as joined:
        for path in sorted(days.iterdir()) * times:
            joined.write(path.read_bytes())
    return folder
