"""Retired encodings and unusual blockettes in a migration, and control headers beside ObsPy."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.codecs.usnsn import SECTIONS
from seedbeam.io.miniseed.blockettes import build_blockette
from seedbeam.io.seed.volume import read_volumes

from ..measure import Bench, Figure, best, measure_call
from ..synthetic import ground_noise, records, wrap

_ONE_CORE = ("--workers", 1)
_SPEED = "million samples per CPU second"
_SAMPLES = 200_000_000
_FILE_SAMPLES = 4_000_000
_ROOM = 4096 - 64
_USNSN_FILE = "legacy/USNSN_compression.AAM.US..BHZ.1997.001.D"
_USNSN_FILE_SAMPLES = 248_242
_CALIBRATION = {"BeginTime": "2024-03-01", "SinePeriod": 10.0, "Amplitude": 0.3, "Continued": True}
_DETECTION = {"SignalPeriod": 0.4, "MEDSNR": [1, 3, 2, 1, 4, 0], "Detector": "Z_SPWWSS"}
_TIMING = {"Type": "Valid", "ClockModel": "GPS1", "ClockStatus": "SNR=48,51,51,50,50,48,46"}


def run(bench: Bench) -> Iterator[Figure]:
    noise = ground_noise(_FILE_SAMPLES)
    inputs = {
        "SRO gain-ranged": _words(0xA000 | noise & 0xFFF, Encoding.SRO),
        "GEOSCOPE gain-ranged, to floats": _words(0x3000 | noise + 2048, Encoding.GEOSCOPE16_4),
        "USNSN": _usnsn(noise),
    }
    if bench.corpus is not None:
        real = (bench.corpus / _USNSN_FILE).read_bytes()
        inputs["USNSN, real, without blockette 1000"] = real * 16, _USNSN_FILE_SAMPLES * 16
    start_up = bench.start_up("migrate", *_ONE_CORE)
    for name, (content, count) in inputs.items():
        copies = _SAMPLES // count
        cost = bench.job("migrate", _copies(bench, content, copies), *_ONE_CORE)
        speed = copies * count / 1e6 / cost.beyond(start_up).cpu
        yield Figure(f"{name}: `seedbeam migrate`", speed, _SPEED, at_least=40)
    yield from _blockettes(bench, noise)
    if bench.corpus is not None:
        yield from _dataless(bench.corpus / "dataless/PBO.dataless")


def _blockettes(bench: Bench, noise: NDArray[np.int32]) -> Iterator[Figure]:
    """Each 512-byte record has one more blockette. The last three differ in every record."""
    opaque = bytes.fromhex("07d0 0000 0040 000f").ljust(64, b"\0")
    inputs = {
        "A continued calibration": (_with(noise, _built(310, _CALIBRATION)), 1e9, 200),
        "Detections": (_with(noise, _built(201, _DETECTION), time=18, number=4), 3e8, 40),
        "Timing exceptions": (_with(noise, _built(500, _TIMING), time=8, number=4), 3e8, 40),
        "Opaque signatures": (_with(noise, opaque, number=20), 3e8, 40),
    }
    start_up = bench.start_up("migrate", *_ONE_CORE)
    for name, (content, size, target) in inputs.items():
        copies = int(size) // len(content)
        cost = bench.job("migrate", _copies(bench, content, copies), *_ONE_CORE, repeats=1)
        speed = copies * len(content) / 1e6 / cost.beyond(start_up).cpu
        title = f"{name} in every record: `seedbeam migrate`"
        yield Figure(title, speed, "MB per CPU second", at_least=target)


def _built(number: int, headers: dict[str, object]) -> bytes:
    return build_blockette(number, headers, ">").data


def _with(noise: NDArray[np.int32], blockette: bytes, time: int = 0, number: int = 0) -> bytes:
    """At `time` the blockette gets its record's start, and at `number` a random float."""
    room = -(-len(blockette) // 64) * 64
    table = records(noise, record_length=512 - room)
    added = np.tile(np.frombuffer(blockette.ljust(room, b"\0"), np.uint8), (len(table), 1))
    if time:
        added[:, time : time + 10] = table[:, 20:30]
    if number:
        numbers = np.random.default_rng(0).uniform(1, 100, (len(table), 1)).astype(">f4")
        added[:, number : number + 4] = numbers.view(np.uint8)
    # The count of blockettes, the data offset, the record's length, and the link to the new one.
    table[:, 39], table[:, 44:46], table[:, 54], table[:, 59] = 3, divmod(64 + room, 256), 9, 64
    return np.hstack([table[:, :64], added, table[:, 64:]]).tobytes()


def _dataless(path: Path) -> Iterator[Figure]:
    from obspy.io.xseed import Parser

    ours = best(lambda: measure_call(lambda: read_volumes(path.read_bytes())), 5).cpu
    theirs = best(lambda: measure_call(lambda: Parser(str(path))), 2).cpu
    yield Figure("PBO.dataless: parsing", ours, "CPU seconds")
    yield Figure("PBO.dataless: parsing, to ObsPy", theirs / ours, "times", at_least=10)


def _copies(bench: Bench, content: bytes, count: int) -> Path:
    (folder := bench.fresh("in")).mkdir()
    (folder / "0").write_bytes(content)
    for number in range(1, count):
        (folder / str(number)).hardlink_to(folder / "0")
    return folder


def _words(words: NDArray[np.int32], encoding: Encoding) -> tuple[bytes, int]:
    table = words[: len(words) - len(words) % (_ROOM // 2)].astype(">u2").reshape(-1, _ROOM // 2)
    return wrap(table.view(np.uint8), _ROOM // 2, encoding).tobytes(), table.size


def _usnsn(samples: NDArray[np.int32]) -> tuple[bytes, int]:
    """Appendix B: blocks of seven frames, each a key byte and two sections of eight differences."""
    block_bytes, block_samples = 7 * 17 + 1, 7 * 16
    blocks = (_ROOM - 6) // block_bytes
    count = blocks * block_samples
    steps = np.diff(samples).clip(-128, 127).astype(np.int8)
    frames = steps[: len(steps) - len(steps) % count].view(np.uint8).reshape(-1, 16)
    keyed = np.insert(frames, 0, SECTIONS.index((8, 8)) * 0x11, axis=1).reshape(-1, 7 * 17)
    body = np.insert(keyed, 7 * 17, block_bytes, axis=1).reshape(-1, blocks * block_bytes)
    payloads = np.zeros((len(body), _ROOM), np.uint8)
    payloads[:, 4:6], payloads[:, 6 : 6 + body.shape[1]] = divmod(count, 256), body
    return wrap(payloads, count, Encoding.USNSN).tobytes(), frames.size
