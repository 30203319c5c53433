"""The report: what it adds to a small job, and what it costs on a large index."""

import sys
from collections.abc import Iterator

from ..measure import SEEDBEAM, Bench, Figure, best, measure_command
from .query import write_index

_LOAD = """
from seedbeam.pipeline.cli.process import tune_process
tune_process()
import seedbeam.io.query.availability
"""


def run(bench: Bench) -> Iterator[Figure]:
    job = bench.start_up()
    loading = best(lambda: measure_command(sys.executable, "-c", _LOAD), 5)
    small = best(lambda: measure_command(SEEDBEAM, "report", bench.scratch / "out"), 5)
    yield Figure("Its share of a one-file job", 100 * small.beyond(loading).cpu / job.cpu, "%")
    write_index(dest := bench.fresh())
    large = measure_command(SEEDBEAM, "report", dest)
    name = "10 million extents of 2,500 channels"
    yield Figure(name, large.cpu, "CPU seconds")
    yield Figure(f"{name}, memory", large.peak / 1e6, "MB", at_most=500)
    yield Figure(f"{name}, the page", (dest / "report.html").stat().st_size / 1e6, "MB", at_most=5)
