"""Garbage and hostile files, under `ulimit -v` and `timeout`."""

from collections.abc import Callable, Iterator

from support import hostile

from ..measure import SEEDBEAM, Bench, Cost, Figure, measure_command

_LIMITED = ("bash", "-c", 'ulimit -v 4000000 && exec timeout 1800 "$@"', "limited")
_GARBAGE_BYTES, _RECORD_BYTES = 1 << 30, 64 << 20
_BLOCK = 64 << 20


def run(bench: Bench) -> Iterator[Figure]:
    start_up = bench.start_up("migrate", "--workers", 1)
    for build in hostile.GARBAGE:
        title = f"1 GiB of {_words(build)}"
        cost = _migrate(bench, build, _GARBAGE_BYTES).beyond(start_up)
        yield Figure(title, _GARBAGE_BYTES / 1e6 / cost.cpu, "MB per CPU second")
        yield Figure(f"{title}: peak memory", cost.peak / 1e6, "MB", at_most=600)
    for build in hostile.METADATA:
        peak = _migrate(bench, build, _RECORD_BYTES).peak
        yield Figure(f"64 MiB of {_words(build)}: peak memory", peak / 1e6, "MB", at_most=600)
    for build in hostile.RECORDS:
        title = f"64 MiB, {_words(build)}"
        small, large = (_migrate(bench, build, _RECORD_BYTES // part) for part in (4, 1))
        speed = _RECORD_BYTES / 1e6 / large.beyond(start_up).cpu
        yield Figure(title, speed, "MB per CPU second")
        yield Figure(f"{title}: CPU time to 16 MiB's", large.cpu / small.cpu, "times", at_most=5)
        yield Figure(f"{title}: peak memory", large.peak / 1e6, "MB", at_most=600)


def _words(build: Callable[[int], bytes]) -> str:
    return build.__name__.replace("_", " ")


def _migrate(bench: Bench, build: Callable[[int], bytes], size: int) -> Cost:
    source, block = bench.scratch / "source", build(min(size, _BLOCK))
    with source.open("wb") as file:
        for _ in range(max(size // _BLOCK, 1)):
            file.write(block)
    command = (SEEDBEAM, "migrate", source, bench.fresh(), "--workers", 1)
    return measure_command(*_LIMITED, *command, allowed=(0, 1))
