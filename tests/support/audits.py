"""Sources of every odd kind, and `verify` and `restore` by their plain functions."""

import bz2
import gzip
import os
import random
import struct

import numpy as np

from seedbeam.io.audit.inventory import Inventory
from seedbeam.io.audit.restore import Restorer, list_originals
from seedbeam.io.audit.sources import kept_metadata
from seedbeam.io.audit.verifier import Verifier
from seedbeam.io.index.paths import ArchivePaths

from . import da, volumes
from .records import FLOAT64, INT16, STEIM1, STEIM2, TEXT, b100, b1001, record, record3, series

TRIALS = int(os.environ.get("SEEDBEAM_TRIALS", "30"))
NOT_SEISMIC = {"notes.txt": b"Nothing to see here.\n" * 9}


def odd_sources():
    """The bytes of each file, by name. None is compressed."""
    noise = random.Random(1).randbytes(150_000)
    steim = series(6, encoding=STEIM2, after=[b1001(90, -7)])
    retired = record(range(400), encoding=30, length=1024, payload=noise[:800].translate(_GAINS))
    second = [da.Station("ANMO", [(4, [da.Channel("SPZ", [1, 2, 3, 4])])])]
    return {
        "2020/steim2": b"".join(steim),
        "2020/twin": b"".join(series(6, encoding=STEIM2, after=[b1001(90, -7)], seed=5)),
        "little": b"".join(series(3, encoding=STEIM1, order="<") + series(2, first=900, order="<")),
        "plain": record(encoding=INT16, correction=-12, before=[b100(1.0001)])
        + record([0.5, np.nan, -np.inf], encoding=FLOAT64, codes="XX.TEST..BHN")
        + record(b"a log\n", encoding=TEXT, rate=(0, 0), codes="XX.TEST..LOG")
        + record((), after=[(777, b"unknown!")]),
        "leap": record(time=(2016, 366, 23, 59, 55, 0), flags=(0x10, 0, 0))
        + record(time=(2016, 366, 23, 59, 60, 9999), after=[b1001(0, 99)], correction=3),
        "retired": retired,
        "bare": b"".join(series(3, encoding=STEIM1, bare=True)),
        "multiplexed": _multiplexed(),
        "tape": b"".join(da.da_record(number, second) for number in range(3)),
        "three": record3(extra=b'{"Other": 1}') + record3(range(99), encoding=STEIM2),
        "damaged": steim[0] + noise + steim[1] + b" " * 1024 + steim[2] + steim[3][:300],
        "stump": steim[0][:200],
        "volume": _two_epochs() + b"".join(series(4, encoding=STEIM1, length=4096)),
        "dataless": volumes.volume(
            [volumes.station("ELSE"), volumes.channel(), *volumes.response()]
        ),
        "blank": b"000001" + b" " * 506,
        "empty": b"",
    }


def compressed_sources():
    """The stored bytes of each file by name, and the name and bytes that it comes back with."""
    content = b"".join(series(40, codes="XX.ZIP..BHZ"))
    torn = gzip.compress(content, mtime=0)[:-900]
    return {
        "day.gz": (gzip.compress(content, mtime=0), "day", content),
        "little.bz2": (bz2.compress(content), "little.bz2", content),
        "torn.gz": (torn, "torn.gz", torn),
    }


def check(dest, *, sources=False):
    """The report of `verify`."""
    paths = ArchivePaths.of(dest)
    inventory = Inventory(paths, sources=sources)
    for tasks in inventory.rounds(2):
        verifier = Verifier(paths, inventory.settings, kept_metadata(paths))
        inventory.result.include(map(verifier.inspect, tasks))
    return inventory.result


def rebuild_all(dest, target, **options):
    """The report of `restore`."""
    originals, report = list_originals(ArchivePaths.of(dest))
    restorer = Restorer(ArchivePaths.of(dest), ArchivePaths.of(target), **options)
    return report.include([restorer.restore(originals)])


def errors(report):
    return [finding for finding in report.findings if finding.severity == "error"]


#: SRO words have a gain code of at most 10 in their first four bits.
_GAINS = bytes(value & 0x7F for value in range(256))


def _multiplexed():
    channels = [volumes.channel(f"BH{c}", subchannel=n) for n, c in enumerate("ZNE", 1)]
    keys = volumes.dictionary(("M3 I0", "W2 D0-15 C2"), 0)
    headers = volumes.volume([volumes.station("MUX"), *channels], abbreviations=keys)
    words = struct.pack(">6h", 1, 10, 100, 2, 20, 200)
    options = {"bare": True, "payload": words, "codes": "XX.MUX..BHZ", "length": 4096}
    return headers + b"".join(
        record(range(6), time=(2020, 61, 0, 0, s, 0), **options) for s in (0, 2)
    )


def _two_epochs():
    """The boundary falls inside the second record of `series`."""
    boundary = "2020,061,00:01:10"
    first = [volumes.channel(rate=1.0, end=boundary), *volumes.response(rate=1.0)]
    second = [volumes.channel(rate=1.0, start=boundary), *volumes.response(2000.0, 1.0)]
    return volumes.volume([volumes.station(), *first, *second])
