"""Small pipelines in the shape of the migration: listed items, steps, a grouping, a write.

Workers import this module, so it stays free of pytest. Run as a program, it never finishes.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path

from seedbeam.io.errors import StorageError
from seedbeam.pipeline.runners import Runner
from seedbeam.transforms.distribute import Distribute

import apache_beam as beam  # isort: skip  (after seedbeam, which silences its import)

GROUPS = 3


def job(folder, count, step=None):
    """Square `count` numbers, calling `step(number, folder)` first, and write them in groups."""

    def build(pipeline):
        (
            pipeline
            | Distribute(range(count))
            | beam.Map(_work, str(folder), step)
            | beam.FlatMap(_square)
            | beam.GroupByKey()
            | beam.Map(_write, str(folder))
        )

    return build


def results(folder):
    """The rows [number, square, process id, thread id] that a job wrote, sorted."""
    return sorted(row for path in folder.glob("group-*") for row in json.loads(path.read_text()))


def squares(folder):
    return [square for _, square, *_ in results(folder)]


def started(folder):
    """The (number, process id) of each item that a worker has begun."""
    return [tuple(map(int, path.name.split("-")[1:])) for path in folder.glob("started-*")]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {condition}")
        time.sleep(0.02)
    return value


def dawdle(number, folder):
    time.sleep(0.1)


def wait_for_go(number, folder):
    wait_for((folder / "go").exists)


def meet_another_process(number, folder):
    wait_for(lambda: len({process for _, process in started(folder)}) > 1)


def fill_the_disk(number, folder):
    if number == 1:
        raise StorageError("cannot write day.mseed3: the disk is full")
    dawdle(number, folder)


def note_worker(batch, folder):
    """Hold each worker at its first batch, until the test has seen both at work."""
    (folder / f"started-0-{os.getpid()}").touch()
    wait_for((folder / "go").exists)
    return batch


def _work(number, folder, step):
    Path(folder, f"started-{number}-{os.getpid()}").touch()
    if step:
        step(number, Path(folder))
    return number, os.getpid(), threading.get_ident()


def _square(row):
    number, *worker = row
    yield number % GROUPS, [number, number**2, *worker]


def _write(group, folder):
    key, rows = group
    Path(folder, f"group-{key}").write_text(json.dumps(list(rows)))


if __name__ == "__main__":
    try:
        Runner(workers=2).run(job(Path(sys.argv[1]), 4, wait_for_go))
    except KeyboardInterrupt:
        sys.exit(130)
