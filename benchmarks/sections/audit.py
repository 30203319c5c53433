"""`--reversible`, `certify`, `verify` and `restore`, on one core."""

import math
from collections.abc import Iterator
from pathlib import Path

from ..measure import (
    SEEDBEAM,
    Bench,
    Figure,
    best,
    linked,
    measure_command,
    measure_mseedindex,
    size_of,
)

_ONE_CORE = ("--workers", 1)
_PLAIN = "`seedbeam migrate`"
_SPEED = "MB of sources per CPU second"


def run(bench: Bench) -> Iterator[Figure]:
    days = bench.days(count=72)
    costs, fixed = _costs(bench, days), _costs(bench, bench.days(count=1))
    size = (size_of(days) - size_of(bench.days(count=1))) / 1e6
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
    real = linked(days, bench.fresh("real"), 25, copy=True)
    theirs = size_of(real) / 1e6 / best(lambda: measure_mseedindex(bench, real)).cpu
    many = linked(real, bench.fresh("many"), math.ceil(1e9 / size_of(real)))
    fixed, costs = _proving_costs(bench, bench.days(count=1)), _proving_costs(bench, many)
    size = (size_of(many) - size_of(bench.days(count=1))) / 1e6
    migrate, certify = (cost - start_up for cost, start_up in zip(costs, fixed, strict=True))
    ours = size / (migrate + certify)
    yield Figure("Real day files: mseedindex", theirs, _SPEED)
    yield Figure("Real day files: `migrate --reversible`", size / migrate, _SPEED)
    yield Figure("Real day files: `certify`", size / certify, _SPEED)
    yield Figure("Real day files: both", ours, _SPEED)
    yield Figure("Real day files: both, to mseedindex", ours / theirs, "times", at_least=1.3)
    share = 100 * size_of(bench.scratch / "out/residue") / size_of(many)
    yield Figure("Real day files: the residue", share, "% of the sources", at_most=2)


def _proving_costs(bench: Bench, source: Path) -> tuple[float, float]:
    """The least CPU seconds of a reversible migration, and of its first `certify`."""
    migrations, certifications = [], []
    for _ in range(2):
        migrations.append(bench.job("migrate", source, "--reversible", *_ONE_CORE, repeats=1).cpu)
        command = ("certify", source, bench.scratch / "out", *_ONE_CORE)
        certifications.append(measure_command(SEEDBEAM, *command).cpu)
    return min(migrations), min(certifications)


def _costs(bench: Bench, source: Path) -> dict[str, float]:
    """CPU seconds, start-up included."""
    archive = bench.scratch / "out"

    def cpu(*command: object, repeats: int = 3) -> float:
        return best(lambda: measure_command(SEEDBEAM, *command, *_ONE_CORE), repeats).cpu

    return {
        _PLAIN: bench.job("migrate", source, *_ONE_CORE).cpu,
        "`verify`": cpu("verify", archive),
        "`verify --sources`": cpu("verify", archive, "--sources"),
        "`migrate --reversible`": bench.job("migrate", source, "--reversible", *_ONE_CORE).cpu,
        "`restore`": cpu("restore", archive, bench.fresh("restored"), repeats=1),
    }
