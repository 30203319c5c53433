"""`export mseed2` beside a migration, on one core."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from seedbeam.io.times import DAY, SECOND, format_time

from ..measure import SEEDBEAM, Bench, Cost, Figure, best, measure_command, size_of
from ..synthetic import FIRST_DAY

_ONE_CORE = ("--workers", 1)
_SPEED = "MB of sources per CPU second"
_DAY_FILES, _REAL_COPIES, _WINDOWS = 72, 60, 2_000


def run(bench: Bench) -> Iterator[Figure]:
    migrating = bench.start_up("migrate", *_ONE_CORE)
    bench.job("migrate", bench.shared / "tiny", repeats=1)
    exporting = _export(bench, repeats=5)
    sources = {f"{length}-byte records": bench.days(length, _DAY_FILES) for length in (512, 4096)}
    if bench.corpus is not None:
        sources["Real day files"] = _copies(bench.corpus / "days", bench.fresh("real"))
    for name, days in sources.items():
        size = size_of(days) / 1e6
        migration = bench.job("migrate", days, *_ONE_CORE).beyond(migrating)
        export = _export(bench).beyond(exporting)
        yield Figure(f"{name}, migration", size / migration.cpu, _SPEED)
        yield Figure(f"{name}, export", size / export.cpu, _SPEED)
        ratio = migration.cpu / export.cpu
        yield Figure(f"{name}, export to migration", ratio, "times", at_least=0.5)
        yield Figure(f"{name}, the export's peak memory", export.peak / 1e6, "MB")
    bench.job("migrate", days := bench.days(512, _DAY_FILES), repeats=1)
    by_day = _export(bench, "--layout", "sds").beyond(exporting)
    yield Figure("512-byte records, `--layout sds`", size_of(days) / 1e6 / by_day.cpu, _SPEED)
    cutting = _export(bench, "--windows", _write_windows(bench.scratch / "windows"), repeats=1)
    yield Figure(
        "`--windows` of a minute", _WINDOWS / cutting.beyond(exporting).cpu, "per CPU second"
    )


def _export(bench: Bench, *options: object, repeats: int = 3) -> Cost:
    """The whole cost of exporting the archive that the last job wrote."""
    command = (SEEDBEAM, "export", "mseed2", bench.scratch / "out")
    return best(
        lambda: measure_command(*command, bench.fresh("export"), *_ONE_CORE, *options), repeats
    )


def _copies(days: Path, folder: Path) -> Path:
    """The real files are too few to be timed."""
    for number in range(_REAL_COPIES):
        shutil.copytree(days, folder / str(number))
    return folder


def _write_windows(path: Path) -> Path:
    """Minutes of one channel, evenly spread over twenty days."""
    starts = (FIRST_DAY + number * 20 * DAY // _WINDOWS for number in range(_WINDOWS))
    times = (f"{format_time(start)} {format_time(start + 60 * SECOND)}" for start in starts)
    path.write_text("".join(f"XX DEMO -- HHZ {each}\n" for each in times))
    return path
