"""The generated sources of the kept archives. Run as a program, it writes those of a new format:

PYTHONPATH=tests python -m compatibility.sources tests/compatibility/format-N
"""

import gzip
import hashlib
import json
import shutil
import struct
import sys
from pathlib import Path

import fsspec

from seedbeam.io import read
from seedbeam.pipeline import Job, Settings, certify, migrate
from support import records, volumes
from support.containers import tar

#: In memory, so that the index names no folder of the machine that made it.
SOURCE = "memory://generated"
SETTINGS = {
    "reversible": Settings(reversible=True),
    "sds": Settings(layout="sds", record_length=4096, encoding="steim2"),
}
_SRO = 30


def files():
    """A volume whose epoch ends among its data, a retired encoding, damage and compression."""
    change = "2020,061,00:01:10.0000"
    station = [volumes.station(), volumes.channel(end=change, rate=1.0, record_length=512)]
    station += [*volumes.response(rate=1.0), volumes.channel(start=change, rate=1.0)]
    station += volumes.response(2000.0, rate=1.0)
    data = records.series(4, encoding=records.STEIM2, after=[records.b1001(90, 7)])
    gain_ranged = struct.pack(">3H", 0xA001, 0x9002, 0x07FF)
    return {
        "volume.seed": volumes.volume(station, length=512) + b"".join(data),
        "old/sro": records.record([0] * 3, codes="XX.SRO..LHZ", encoding=_SRO, payload=gain_ranged),
        "damaged": records.day(1, 2) + b"not a record" + records.day(2, 2)[:700],
        "packed.gz": gzip.compress(b"".join(records.series(3, first=86_330, seed=3)), mtime=0),
    }


#: Of the archive `aged`: a tar file's member, and two versions of a source.
MEMBER, WITHDRAWN, CORRECTED = (
    records.day(3),
    *(b"".join(records.series(2, seed=seed)) for seed in (4, 5)),
)


def samples(segments):
    return [[each.source_id, each.start_time, each.samples.tolist()] for each in segments]


def write_archives(folder):
    digests = {}
    for name, content in files().items():
        fsspec.filesystem("memory").pipe(f"{SOURCE}/{name}", content)
        content = gzip.decompress(content) if name.endswith(".gz") else content
        digests[name.removesuffix(".gz")] = hashlib.sha256(content).hexdigest()
    for name, settings in SETTINGS.items():
        migrate(Job(sources=[SOURCE], dest=str(folder / name), settings=settings, frequencies=8))
    _write_aged(folder / "aged")
    for name in (*SETTINGS, "aged"):
        (folder / name / "report.html").unlink()
        shutil.rmtree(folder / name / ".seedbeam", ignore_errors=True)
    expected = {"sha256": digests, "samples": samples(read(SOURCE, skip_damage=True))}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def _write_aged(dest):
    """What format 2 has added: a container, history, and certified sources."""
    source, memory = "memory://aged", fsspec.filesystem("memory")
    memory.pipe(f"{source}/tape.tar", tar({"member": MEMBER}))
    for content in (WITHDRAWN, CORRECTED):
        memory.pipe(f"{source}/day", content)
        migrate(Job(sources=[source], dest=str(dest), settings=SETTINGS["reversible"]))
    assert len(certify(source, dest).certified) == 2


if __name__ == "__main__":
    write_archives(Path(sys.argv[1]))
