"""A million small files: memory, and what one more file costs.

It takes a quarter of an hour and 13 GB, and so runs only when it is named.
"""

import subprocess
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from seedbeam.io.query.availability import Availability
from seedbeam.io.selection import Selection
from seedbeam.io.times import SECOND

from ..measure import SEEDBEAM, Bench, Cost, Figure, best, measure_command, size_of
from ..synthetic import FIRST_DAY, RATE, ground_noise, records, relabel, write_small_files

BY_NAME_ONLY = True
FEW, COUNTS = 10, (100_000, 1_000_000)
_numbers = count()


def run(bench: Bench) -> Iterator[Figure]:
    source, dest, peaks = bench.scratch / "files", bench.scratch / "out", []
    write_small_files(source, FEW)
    bench.job("migrate", source, "--workers", 1, repeats=1)
    of_few = best(lambda: _one_more(source, dest)[0], 5)
    for total in COUNTS:
        write_small_files(bench.fresh("files"), total)
        first = bench.job("migrate", source, "--workers", 1, repeats=1)
        rerun = measure_command(SEEDBEAM, "migrate", source, dest, "--workers", 1)
        peaks.append((first.peak, rerun.peak))
        for title, cost in ((f"{total:,} files, first run", first), (f"{total:,}, rerun", rerun)):
            yield Figure(f"{title}: for each file", cost.cpu / total * 1e6, "CPU µs")
            yield Figure(f"{title}: peak memory", cost.peak / 1e6, "MB", at_most=600)
    for title, less, more in zip(("First run", "Rerun"), *peaks, strict=True):
        yield Figure(f"{title}: peak, larger to smaller", more / less, "times", at_most=1.3)
    for folder in ("index", ".seedbeam/catalogue"):
        yield Figure(f"{folder}, for each file", size_of(dest / folder) / COUNTS[-1], "bytes")
    yield from one_more_file(source, dest, of_few)


def one_more_file(source: Path, dest: Path, of_few: Cost) -> Iterator[Figure]:
    """By `--changed`, in a job of its own and in a watch."""
    costs, sizes = zip(*(_one_more(source, dest) for _ in range(5)), strict=True)
    ratio = min(cost.cpu for cost in costs) / of_few.cpu
    yield Figure(f"One more file: CPU, to that in an archive of {FEW}", ratio, "times", at_most=1.5)
    yield Figure("One more file: written", max(sizes) / 1e6, "MB", at_most=1)
    delays = sorted(_delays(source, dest))
    yield Figure("Watch: from a line to a query's answer, median", delays[len(delays) // 2], "s")
    yield Figure("Watch: the same, longest", delays[-1], "s", at_most=2)


def _new_file(source: Path) -> tuple[Path, str]:
    codes = f"XX.N{next(_numbers):03}..HHZ"
    relabel(records(ground_noise(40 * RATE)), FIRST_DAY - 86_400 * SECOND, codes).tofile(
        source / codes
    )
    return source / codes, codes


def _one_more(source: Path, dest: Path) -> tuple[Cost, int]:
    """The cost, and the bytes of the files that have changed."""
    (lines := dest.with_name("lines")).write_text(f"{_new_file(source)[0]}\n")
    started = time.time_ns()
    cost = measure_command(SEEDBEAM, "migrate", source, dest, "--changed", lines, "--workers", 1)
    tops = (top for top in dest.iterdir() if top.name != "data")
    files = (path for top in tops for path in (top, *top.rglob("*")) if path.is_file())
    return cost, sum(s.st_size for s in map(Path.stat, files) if s.st_mtime_ns >= started)


def _delays(source: Path, dest: Path) -> Iterator[float]:
    """The first file, which waits for the command to start, is not counted."""
    command = [SEEDBEAM, "migrate", source, dest, "--changed=-", "--watch", "--interval=1"]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, **quiet) as watch:
        for turn in range(12):
            path, codes = _new_file(source)
            print(path, file=watch.stdin, flush=True)
            started = time.perf_counter()
            while not _has(dest, codes):
                time.sleep(0.05)
            yield from [time.perf_counter() - started] * (turn > 0)
            time.sleep(turn * 0.13)


def _has(dest: Path, codes: str) -> bool:
    return any(map(len, Availability.of(str(dest)).extents(Selection.parse([codes]))))
