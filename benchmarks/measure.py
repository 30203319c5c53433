"""Measure commands and functions, and hold the data that sections share."""

import json
import math
import mmap
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

from .synthetic import write_days

SEEDBEAM = str(Path(sys.executable).with_name("seedbeam"))
DAY_FILES = 24

# A child's peak memory starts at its parent's, so a small process stands in between.
_LAUNCHER = """
import json, os, sys, time
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, used = os.wait4(child, 0)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([used.ru_utime + used.ru_stime, time.perf_counter() - start, peak]))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    """CPU seconds, wall seconds, and peak memory in bytes."""

    cpu: float
    wall: float
    peak: int = 0

    def beyond(self, other: "Cost") -> "Cost":
        """This cost without another, such as that of starting up."""
        return Cost(self.cpu - other.cpu, self.wall - other.wall, self.peak)


class Figure(NamedTuple):
    """One line of the results, with the bounds that it is meant to keep."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None


def measure_command(*command: object, allowed: Sequence[int] = (0,)) -> Cost:
    """The cost of one run of a command. Any exit status but the allowed is an error."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    result = subprocess.run(launcher, capture_output=True, text=True)
    if result.returncode not in allowed:
        raise RuntimeError(f"{command} exited with {result.returncode}:\n{result.stderr}")
    return Cost(*json.loads(result.stdout))


def measure_call(function: Callable[[], object]) -> Cost:
    """The cost of one call in this process."""
    cpu, wall = time.process_time(), time.perf_counter()
    function()
    return Cost(time.process_time() - cpu, time.perf_counter() - wall)


def best(attempt: Callable[[], Cost], repeats: int = 3) -> Cost:
    """The least times of some attempts, since noise only adds; and the greatest peak."""
    return best_in_turn(attempt, repeats=repeats)[0]


def best_in_turn(*attempts: Callable[[], Cost], repeats: int = 3) -> list[Cost]:
    """`best` of each. They take turns, so that a slow minute of the machine falls on all."""
    rounds = [[attempt() for attempt in attempts] for _ in range(repeats)]
    return [
        Cost(min(c.cpu for c in costs), min(c.wall for c in costs), max(c.peak for c in costs))
        for costs in zip(*rounds, strict=True)
    ]


@contextmanager
def resident_memory(size: int) -> Iterator[None]:
    """Keep about `size` bytes of free memory in this machine, as a physical one always has them.

    A hypervisor may take back each free block of 2 MiB. Whoever writes a file then pays for getting
    it again, as system time that varies threefold. One page held in each MiB prevents that,
    until Linux moves those pages together; so it serves for one attempt.
    """
    page, block = mmap.PAGESIZE, 1 << 20
    with mmap.mmap(-1, (size // block + 1) * block, flags=mmap.MAP_PRIVATE) as memory:
        memory[::page] = b"\1" * (len(memory) // page)
        for start in range(0, len(memory), block):
            memory.madvise(mmap.MADV_DONTNEED, start + page, block - page)
        yield


def size_of(folder: Path) -> int:
    """The bytes of all the files below a folder."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@dataclass
class Bench:
    """A section's scratch folder, and data that are generated once for all sections."""

    scratch: Path
    shared: Path
    _start_ups: dict[tuple[object, ...], Cost] = field(default_factory=dict)

    @property
    def corpus(self) -> Path | None:
        """The folder of real files that SEEDBEAM_CORPUS names, if it is set."""
        folder = os.environ.get("SEEDBEAM_CORPUS")
        return Path(folder) if folder else None

    def days(self, record_length: int = 512, count: int = DAY_FILES) -> Path:
        """A folder of 100 Hz Steim-2 day files."""
        folder = self.shared / f"days-{record_length}-{count}"
        if not folder.exists():
            write_days(folder, count, record_length)
        return folder

    def tiny(self) -> Path:
        """A folder with one file of a few records."""
        if not (folder := self.shared / "tiny").exists():
            write_days(folder, 1, seconds=60)
        return folder

    def copied(self, folder: Path) -> Path:
        """Enough true copies of a few real files that the processor's cache cannot hold them."""
        return linked(folder, self.fresh("real"), 25, copy=True)

    def repeated(self, folder: Path, size: float, name: str = "many") -> Path:
        """Links to a folder's files, which make at least `size` bytes."""
        return linked(folder, self.fresh(name), math.ceil(size / size_of(folder)))

    def fresh(self, name: str = "out") -> Path:
        """A path in the scratch folder at which there is nothing."""
        shutil.rmtree(self.scratch / name, ignore_errors=True)
        return self.scratch / name

    def job(self, command: str, source: Path, *options: object, repeats: int = 3) -> Cost:
        """The whole cost of a seedbeam job into a fresh DEST, which stays at `scratch / "out"`."""
        return best(
            lambda: measure_command(SEEDBEAM, command, source, self.fresh(), *options), repeats
        )

    def resident_job(self, command: str, source: Path, *options: object) -> Cost:
        """One attempt at a `job`, which writes into `resident_memory`."""
        self.fresh()
        with resident_memory(3 * size_of(source)):
            return self.job(command, source, *options, repeats=1)

    def start_up(self, command: str = "migrate", *options: object) -> Cost:
        """The cost of the same job on one file of a few records."""
        if (key := (command, *options)) not in self._start_ups:
            self._start_ups[key] = self.job(command, self.tiny(), *options, repeats=5)
        return self._start_ups[key]


def measure_mseedindex(bench: Bench, folder: Path) -> Cost:
    """The cost of indexing a folder's files."""
    program = mseedindex_program()
    (database := bench.fresh("peer")).mkdir()
    return measure_command(program, "-sqlite", database / "db", *sorted(folder.iterdir()))


def linked(source: Path, folder: Path, times: int, *, copy: bool = False) -> Path:
    """Each file of a folder, several times over."""
    folder.mkdir()
    for path in source.iterdir():
        for index in range(times):
            target = folder / f"{path.name}.{index}"
            shutil.copyfile(path, target) if copy else target.hardlink_to(path)
    return folder


def mseedindex_program() -> object:
    """The program itself, without the Python script that its package starts it with."""
    return distribution("mseedindex").locate_file("mseedindex/mseedindex")
