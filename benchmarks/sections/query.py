"""Queries on a large index, and a minute of a day file on S3, served by MinIO."""

import os
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa

from seedbeam.io import open_archive
from seedbeam.io.archive.lock import held_by_job
from seedbeam.io.archive.settings import Settings
from seedbeam.io.index.catalogue import update_catalogue
from seedbeam.io.index.commit import PART_EXTENTS, Replacement, replace_rows
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import EXTENTS
from seedbeam.io.reconcile.opening import prepare_archive
from seedbeam.io.source_id import Codes
from seedbeam.io.storage.listing import existing
from seedbeam.io.storage.locations import normalise
from seedbeam.io.times import DAY, SECOND, parse_time
from support.proxy import proxy_to
from support.s3 import s3_server

from ..measure import SEEDBEAM, Bench, Figure, best, measure_command
from ..synthetic import CHANNELS, FIRST_DAY, RATE

_CHANNEL_COUNT, _DAY_COUNT = 2_500, 4_000
_MONTH = ("--select", "N3.S0400..HHZ", "--start", "2015-02-15", "--end", "2015-03-15")


def run(bench: Bench) -> Iterator[Figure]:
    write_index(dest := bench.fresh())
    month = best(lambda: measure_command(SEEDBEAM, "query", dest, *_MONTH), 5)
    name = "One channel and month among 10 million extents"
    yield Figure(name, month.wall, "s", at_most=1)
    yield Figure(f"{name}, CPU", month.cpu, "s")
    gaps = best(lambda: measure_command(SEEDBEAM, "query", dest, *_MONTH, "--gaps"))
    yield Figure("Its gaps", gaps.wall, "s", at_most=1)
    everything = measure_command(SEEDBEAM, "query", dest, "--extent")
    yield Figure("The extent of every channel", everything.wall, "s")
    yield Figure("The extent of every channel, memory", everything.peak / 1e6, "MB")
    yield from _minutes_on_s3(bench)


def write_index(dest: Path) -> None:
    """Day files in the parts that nightly jobs would leave: each has every channel."""
    prepare_archive(paths := ArchivePaths.of(dest), Settings().for_command())
    codes = [
        Codes(f"N{index // 360}", f"S{index // 3:04}", "", CHANNELS[index % 3])
        for index in range(_CHANNEL_COUNT)
    ]
    channels = pa.Table.from_pylist([c._asdict() | {"source_id": c.source_id} for c in codes])
    days, random = PART_EXTENTS // _CHANNEL_COUNT, np.random.default_rng(0)
    rows = channels.take(np.repeat(np.arange(_CHANNEL_COUNT), days))
    for number in range(_DAY_COUNT // days):
        day = np.tile(np.arange(days) + number * days, _CHANNEL_COUNT)
        start = parse_time("2010-01-01") + day * DAY
        lost = (random.random(len(day)) < 0.05) * random.integers(0, 3600, len(day)) * SECOND
        columns = {
            **dict(zip(rows.column_names, rows.columns, strict=True)),
            "publication_version": np.full(len(day), 2),
            "sample_rate": np.full(len(day), float(RATE)),
            "start_time": start,
            "end_time": start + DAY - SECOND // RATE - lost,
        }
        part = EXTENTS.conform(pa.table(columns))
        replace_rows(paths, Replacement(EXTENTS, part, part=number))
    with held_by_job(paths):
        update_catalogue(paths, wholly=True)


def _minutes_on_s3(bench: Bench) -> Iterator[Figure]:
    """All that the store sends is counted: the settings, the listing, the index and the search."""
    with s3_server(bench.scratch, kind="minio") as server, proxy_to(server.endpoint) as proxy:
        through_proxy = server.environment | {"AWS_ENDPOINT_URL": proxy.endpoint}
        for record_length in (512, 4096):
            (source,) = bench.days(record_length, 1).iterdir()
            with patch.dict(os.environ, through_proxy):
                measure_command(SEEDBEAM, "migrate", source, dest := server.fresh_url())
                size, costs = existing(normalise(f"{dest}/data/{source.name}.mseed3")).size, []
                for start in range(FIRST_DAY, FIRST_DAY + DAY - 60 * SECOND, 4321 * SECOND):
                    proxy.reset()
                    open_archive(dest).waveforms("XX.DEMO..HHZ", start, start + 60 * SECOND)
                    costs.append((proxy.bytes_down, len(proxy.requests)))
            sent, requests = np.max(costs, axis=0)
            name = f"A minute of a day in {record_length}-byte records on S3, at worst"
            yield Figure(name, 100 * sent / size, "% of the file", at_most=10)
            yield Figure(name, requests, "requests")
