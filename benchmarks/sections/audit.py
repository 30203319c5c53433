"""`--reversible`, `verify` and `restore` beside a plain migration, on one core."""

from collections.abc import Iterator
from pathlib import Path

from ..measure import SEEDBEAM, Bench, Figure, best, measure_command, size_of

_ONE_CORE = ("--workers", 1)
_PLAIN = "`seedbeam migrate`"


def run(bench: Bench) -> Iterator[Figure]:
    days = bench.days(count=72)
    costs, fixed = _costs(bench, days), _costs(bench, bench.days(count=1))
    size = (size_of(days) - size_of(bench.days(count=1))) / 1e6
    speeds = {name: size / (cpu - fixed[name]) for name, cpu in costs.items()}
    targets = {"`migrate --reversible`": 0.5, "`verify`": 1}
    for name, speed in speeds.items():
        yield Figure(name, speed, "MB of sources per CPU second")
        if name in targets:
            ratio = speed / speeds[_PLAIN]
            yield Figure(f"{name}, to a plain migration", ratio, "times", at_least=targets[name])
    if bench.corpus is not None:
        bench.job("migrate", real := bench.corpus / "days", "--reversible", repeats=1)
        share = 100 * size_of(bench.scratch / "out/residue") / size_of(real)
        yield Figure("The residue of real day files", share, "% of the sources", at_most=2)


def _costs(bench: Bench, source: Path) -> dict[str, float]:
    """CPU seconds, start-up included."""
    archive = bench.scratch / "out"

    def cpu(*command: object, repeats: int = 3) -> float:
        return best(lambda: measure_command(SEEDBEAM, *command, *_ONE_CORE), repeats).cpu

    return {
        _PLAIN: bench.job("migrate", source, *_ONE_CORE).cpu,
        "`verify`": cpu("verify", archive),
        "`verify --sources`": cpu("verify", archive, "--sources", repeats=1),
        "`migrate --reversible`": bench.job("migrate", source, "--reversible", *_ONE_CORE).cpu,
        "`restore`": cpu("restore", archive, bench.fresh("restored"), repeats=1),
    }
