"""Many small files."""

import shutil
from collections.abc import Iterator

from ..measure import SEEDBEAM, Bench, Figure, best, measure_command, size_of
from ..synthetic import write_small_files

COUNTS = (10_000, 100_000)


def run(bench: Bench) -> Iterator[Figure]:
    start_up, firsts, reruns = bench.start_up("migrate", "--workers", 1), [], []
    for count in COUNTS:
        write_small_files(source := bench.fresh("files"), count)
        first = bench.job("migrate", source, "--workers", 1, repeats=3 if count < 50_000 else 1)
        dest = bench.scratch / "out"
        shutil.rmtree(dest / "data")
        rerun = best(lambda: measure_command(SEEDBEAM, "migrate", source, dest))  # noqa: B023
        title = f"{count:,} files"
        yield Figure(f"{title}: first run", first.cpu, "CPU seconds")
        yield Figure(
            f"{title}: each, beyond start-up", first.beyond(start_up).cpu / count * 1e6, "CPU µs"
        )
        yield Figure(f"{title}: peak memory", first.peak / 1e6, "MB", at_most=1000)
        yield Figure(f"{title}: rerun to first run", rerun.cpu / first.cpu, "times", at_most=0.1)
        written = len(list(dest.rglob("*.mseed3")))
        yield Figure(f"{title}: converted by the rerun", written, "files", at_most=0)
        firsts.append(first)
        reruns.append(rerun)
    few, many = (cost.beyond(start_up).cpu / n for cost, n in zip(firsts, COUNTS, strict=True))
    yield Figure(
        "Time for each file, at the larger count to the smaller", many / few, "times", 0.7, 1.3
    )
    added = COUNTS[1] - COUNTS[0]
    yield Figure(
        "A rerun, for each further file", reruns[1].beyond(reruns[0]).cpu / added * 1e6, "CPU µs"
    )
    yield Figure(
        "A rerun's memory, for each further file",
        (reruns[1].peak - reruns[0].peak) / added,
        "bytes",
    )
    yield Figure("The index, for each file", size_of(dest / "index") / COUNTS[1], "bytes")
