"""Sound inputs of every kind, from which the fuzzers start."""

import gzip
import hashlib
import struct

import numpy as np

from seedbeam.io.codecs.ddl.standard import STANDARD, USNSN
from seedbeam.io.kernels import _native
from seedbeam.io.residue.container import BlockWriter, Fingerprint
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.stationxml.writer import write_stationxml
from support import resp as resp_text
from support import volumes
from support.blockettes import BLOCKETTES, timing
from support.records import (
    FLOAT32,
    FLOAT64,
    INT16,
    INT32,
    STEIM1,
    STEIM2,
    TEXT,
    b100,
    b1001,
    record,
    record3,
    series,
    steim1,
    steim2,
)

_WALK = np.cumsum(np.random.default_rng(0).integers(-9, 9, 40) ** 3).tolist()
_EXTRA = b'{"FDSN":{"Time":{"Quality":90,"LeapSecond":-1},"Sequence":7},"X":[1.5e3,null,"\\u00e9"]}'
_GAIN_RANGED = [
    "M0~W2 D0-13 A-8191~D14-15~P0:#0,1:#2,2:#4,3:#7",
    "M0~W2 D0-11 C2~D12-15~E2:0:-1:10",
    "M3 I1 L96~W2 D0-11 A-2048~D12-14~E2:0:-1",
]
_INTEGERS = ["M0~W3 D0-23 C2", "M2 I0~W2,1,0 D0-14 S15", "M0~B12 D C1 B12 D C1", "M0~W2 Y4 D4:%1"]


def volume(length=256, **options):
    stages = [*volumes.response(), volumes.fir(3, [0.25, 0.5], "B"), volumes.decimation(3)]
    header = [
        volumes.station(),
        volumes.blockette(51, "2001,001~2002,001~0001000001"),
        volumes.channel(record_length=length),
        *stages,
        volumes.channel(start="2005,100,12:30:00.5", update="U", record_length=length),
        volumes.blockette(55, "01001002" + "0001" + volumes.numbers(1, 2, 0, 45, 0)),
        volumes.blockette(
            62, f"P02001002MB{volumes.numbers(0, 1, 0, 1, 0)}001{volumes.numbers(1, 0)}"
        ),
        volumes.blockette(60, "0103010001"),
    ]
    span = [
        volumes.blockette(70, "E2020,061~2020,062~"),
        volumes.blockette(71, "2020,061~01+31.002000+103.3220000019.000107.90Mw~010260307Here~"),
        volumes.blockette(72, "TEST   BHZ2020,061,06:30~1.5000E+022.0000E+009.0000E+00P~01XX"),
    ]
    return volumes.volume(header, spans=[span], length=length, **options)


def sources():
    """Small files of records."""
    for order in "<>":
        for encoding in (INT16, INT32, FLOAT32, FLOAT64, STEIM1):
            yield record(_WALK[:8], encoding=encoding, order=order, length=128)
    for number, body in [*BLOCKETTES.items(), timing(), (2000, b"\0\x14" + bytes(14)), (9, b"?")]:
        yield record(after=[(number, body)])
    for encoding in (2, 12, 13, 14, 15, 16, 17, 19, 30, 32):
        yield record(encoding=encoding, payload=bytes(range(40)), length=128)
    yield record(_WALK, encoding=STEIM2, payload=steim2(_WALK), length=256) * 2
    yield record(b"a log", encoding=TEXT, rate=(0, 0), length=128) + b"000002".ljust(128)
    yield record(before=[b100(0.1), b1001(80, -7)], correction=-5, flags=(0x10, 1, 1), length=256)
    yield record(time=(2016, 366, 23, 59, 60, 5000), length=128) + bytes(64) + b"garbage"
    yield b"".join(series(3, per_record=10, length=128, bare=True, encoding=STEIM1))
    yield volume() + b"".join(series(2, per_record=10, length=256, bare=True, encoding=STEIM1))
    yield record3(_WALK, extra=_EXTRA) + record3(_WALK, encoding=STEIM1, rate=-10.0)
    for encoding in (INT16, FLOAT64, STEIM2):
        times = [(2020, 61, 0, minute, 0, 0) for minute in range(3)]
        yield b"".join(record3(_WALK[:30], time=t, encoding=encoding, rate=-2.0) for t in times)
    yield record3(b"text", encoding=TEXT, rate=0.0) + record3([], extra=b"{}")
    yield gzip.compress(record(length=128), mtime=0)


def kernels():
    """Each begins with the choices of fuzz.h: a part and path, a variant, and a number."""
    usnsn = struct.pack(">iH", 5, 8) + bytes([0x00, 0x12, 0x34, 0x56, 0x78]) + bytes(53)
    payloads = [steim1(_WALK), steim2(_WALK), *[np.array(_WALK * 2, "<i4").tobytes()] * 4]
    for path in (0x00, 0x10, 0x20):
        for source in sources():
            yield struct.pack("<BBH", path, source.startswith(b"MS"), 100) + source
        for variant, payload in enumerate(payloads):
            yield struct.pack("<BBH", path + 1, variant, len(_WALK) - 1) + payload
        for variant in range(21):
            samples = np.array(_WALK * 3, ("<i4", "<f4", "<f8")[variant % 3])
            yield (
                struct.pack("<BBH", path + 2, variant + 126 * (path == 0x10), 256)
                + samples.tobytes()
            )
    yield struct.pack("<BBH", 3, 0, 9) + usnsn
    for steps, records, source in _residues():
        yield struct.pack("<BBH", 4, 0, len(steps)) + steps + records
        yield struct.pack("<BBH", 4, 1, len(source)) + source + records
    yield struct.pack("<BBH", 5, 0, 9) + _EXTRA.replace(b"X", "\\n\u00e9\u20ac\U0001f30b".encode())


def residues():
    """A length, that many bytes of steps or of a whole residue, and the records that they take."""
    for steps, records, source in _residues():
        for first in (steps, contained(steps, source)):
            yield struct.pack("<H", len(first)) + first + records


def contained(steps, source=b""):
    """A residue with these steps, and the fingerprint of the source."""
    parts = []
    blocks = BlockWriter(parts.append)
    blocks.add(memoryview(steps))
    blocks.finish(Fingerprint(len(source), hashlib.sha256(source).hexdigest()))
    return b"".join(parts)


def _residues():
    for order in "<>":
        for encoding in (INT16, FLOAT64, STEIM1):
            source = record(_WALK[:8], encoding=encoding, order=order, after=[b1001()], length=256)
            records = record3(_WALK[:8], encoding=encoding, extra=_EXTRA)
            for original in (source, records):
                ranges = np.array([0, len(original)], np.int64)
                yield (
                    bytes(_native.find_steps(original, records, ranges, True)[0]),
                    records,
                    original,
                )


def metadata():
    """Control headers, and StationXML."""
    yield volume()
    yield volumes.volume(version=" 2.1", length=512)
    yield volumes.volume(kind=8, length=256) + volumes.volume(kind=5, length=256)
    yield b"".join(write_stationxml(parse_metadata(volumes.volume(), "seed")))


def resp():
    """RESP with every kind of stage, in both of its layouts, and with copies of an epoch."""
    yield resp_text.WORKED_EXAMPLE.encode()
    yield (resp_text.header() + resp_text.BY_REFERENCE).encode("utf-16")
    yield (resp_text.header(location="--") + resp_text.OTHER_KINDS).replace("\n", "\r").encode()
    yield (
        resp_text.WORKED_EXAMPLE + resp_text.header(end="2021,001") + resp_text.gain(0, 1.25439e8)
    ).encode()


def descriptions():
    """A family, a sample count, the keys, a zero byte and a payload."""
    known = [*STANDARD.values(), *USNSN]
    for family, text in [*known, *((1, k) for k in _GAIN_RANGED), *((0, k) for k in _INTEGERS)]:
        yield bytes([family, 12]) + text.encode() + b"\0" + steim1(_WALK[:12])
    yield bytes([50, 12]) + STANDARD[STEIM1].text.replace("F1", "F2").encode() + bytes(129)


def write(folder, inputs):
    folder.mkdir(exist_ok=True)
    for index, data in enumerate(inputs):
        (folder / f"seed-{index}").write_bytes(data)
