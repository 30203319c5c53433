"""`--reversible`, `certify`, `verify` and `restore`, on one core."""

from collections.abc import Callable, Iterator
from pathlib import Path

from ..measure import (
    SEEDBEAM,
    Bench,
    Cost,
    Figure,
    best,
    best_in_turn,
    measure_command,
    measure_mseedindex,
    resident_memory,
    size_of,
)

_ONE_CORE = ("--workers", 1)
_PLAIN = "`seedbeam migrate`"
_SPEED = "MB of sources per CPU second"


def run(bench: Bench) -> Iterator[Figure]:
    days = bench.repeated(bench.days(), 1.5e9)
    costs, fixed = _costs(bench, days), _costs(bench, bench.tiny())
    size = size_of(days) / 1e6
    speeds = {name: size / (cpu - fixed[name]) for name, cpu in costs.items()}
    targets = {"`migrate --reversible`": 0.5, "`verify`": 1}
    for name, speed in speeds.items():
        yield Figure(name, speed, _SPEED)
        if name in targets:
            ratio = speed / speeds[_PLAIN]
            yield Figure(f"{name}, to a plain migration", ratio, "times", at_least=targets[name])
    if bench.corpus is not None:
        yield from _proven_path(bench, bench.corpus / "days")


def _proven_path(bench: Bench, days: Path) -> Iterator[Figure]:
    """All that has to be done before originals are deleted, on a gigabyte of real day files."""
    many, tiny = bench.repeated(bench.copied(days), 1.5e9), bench.tiny()
    jobs = [*_proving_jobs(bench, tiny), *_proving_jobs(bench, many)]
    unprepared = bench.job("migrate", many, "--reversible", *_ONE_CORE, repeats=2)
    peer, *costs = best_in_turn(lambda: measure_mseedindex(bench, many), *jobs, repeats=5)
    size = size_of(many) / 1e6
    migrate, certify = costs[2].beyond(costs[0]).cpu, costs[3].beyond(costs[1]).cpu
    yield Figure("Real day files: mseedindex", size / peer.cpu, _SPEED)
    yield Figure("Real day files: `migrate --reversible`", size / migrate, _SPEED)
    yield Figure("Real day files: `certify`", size / certify, _SPEED)
    yield Figure("Real day files: both", size / (migrate + certify), _SPEED)
    ratio = peer.cpu / (migrate + certify)
    yield Figure("Real day files: both, to mseedindex", ratio, "times", at_least=1.3)
    ratio = peer.cpu / (unprepared.beyond(costs[0]).cpu + certify)
    yield Figure("Real day files: both without resident memory, to mseedindex", ratio, "times")
    share = 100 * size_of(bench.scratch / "out/residue") / size_of(many)
    yield Figure("Real day files: the residue", share, "% of the sources", at_most=2)


def _proving_jobs(bench: Bench, source: Path) -> list[Callable[[], Cost]]:
    """A reversible migration, and then its first `certify`."""
    return [
        lambda: bench.resident_job("migrate", source, "--reversible", *_ONE_CORE),
        lambda: measure_command(SEEDBEAM, "certify", source, bench.scratch / "out", *_ONE_CORE),
    ]


def _costs(bench: Bench, source: Path) -> dict[str, float]:
    """CPU seconds, start-up included."""
    archive = bench.scratch / "out"

    def cpu(*command: object, repeats: int = 3) -> float:
        return best(lambda: measure_command(SEEDBEAM, *command, *_ONE_CORE), repeats).cpu

    def migrate(*options: str) -> float:
        return best(lambda: bench.resident_job("migrate", source, *options, *_ONE_CORE)).cpu

    def restore() -> float:
        restored = bench.fresh("restored")
        with resident_memory(3 * size_of(source)):
            return cpu("restore", archive, restored, repeats=1)

    return {
        _PLAIN: migrate(),
        "`verify`": cpu("verify", archive),
        "`verify --sources`": cpu("verify", archive, "--sources"),
        "`migrate --reversible`": migrate("--reversible"),
        "`restore`": restore(),
    }
