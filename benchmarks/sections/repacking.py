"""Repacking 512-byte records to 4096, beside pymseed's decode and repack, on one core."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..measure import Bench, Figure, best, measure_command, size_of

_REPACK = """
import os, sys, pymseed
for path in sys.argv[2:]:
    pymseed.MS3TraceList.from_file(path, unpack_data=True).to_file(
        os.path.join(sys.argv[1], os.path.basename(path)),
        overwrite=True,
        max_record_length=4096,
        encoding=pymseed.DataEncoding.STEIM2,
        format_version=3,
    )
"""
_OPTIONS = ("--workers", 1, "--record-length", 4096)
_TIMING_QUALITY = 60
_SPEED = "MB per CPU second"


def run(bench: Bench) -> Iterator[Figure]:
    days = _with_steady_clock(bench.days(512), bench.fresh("steady"))
    size = size_of(days) / 1e6
    (out := bench.fresh("pymseed")).mkdir()
    peer = (sys.executable, "-c", _REPACK, out)
    theirs = best(lambda: measure_command(*peer, *sorted(days.iterdir())), 2)
    theirs = theirs.beyond(best(lambda: measure_command(*peer)))
    yield Figure("pymseed, decoding and repacking", size / theirs.cpu, _SPEED)
    start_up = bench.start_up("migrate", *_OPTIONS)
    for layout, target in (("source", 3), ("sds", None)):
        cost = bench.job("migrate", days, *_OPTIONS, "--layout", layout)
        name = f"`--record-length 4096 --layout {layout}`"
        ours = cost.beyond(start_up)
        yield Figure(name, size / ours.cpu, _SPEED)
        yield Figure(f"{name}, to pymseed", theirs.cpu / ours.cpu, "times", at_least=target)
        yield Figure(f"{name}, peak memory", cost.peak / 1e6, "MB")
    written = size_of(bench.scratch / "out/data") / 1e6
    yield Figure("Saved on the 512-byte source", 100 * (1 - written / size), "%")
    ledgers = size_of(bench.scratch / "out/ledgers") / 1e6
    yield Figure("Ledgers, to the day files", 100 * ledgers / written, "%")


def _with_steady_clock(days: Path, folder: Path) -> Path:
    """The shared days change their timing quality with every record, which forbids merging."""
    folder.mkdir()
    for path in days.iterdir():
        table = np.fromfile(path, np.uint8).reshape(-1, 512)
        table[:, _TIMING_QUALITY] = 100
        table.tofile(folder / path.name)
    return folder
