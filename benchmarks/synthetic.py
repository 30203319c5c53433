"""Synthetic miniSEED 2: Steim-2 at about a byte a sample, with blockette 1001."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seedbeam.io.codecs.encode import fill_payloads
from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.times import DAY, SECOND, parse_time

FIRST_DAY = parse_time("2024-03-01")
RATE = 100
CHANNELS = ("HHZ", "HHN", "HHE")

_HEADER = np.dtype(
    [
        *[("sequence", "S6"), ("quality", "S2"), ("station", "S5"), ("location", "S2")],
        *[("channel", "S3"), ("network", "S2"), ("year", ">u2"), ("day", ">u2")],
        *[("hour", "u1"), ("minute", "u1"), ("second", "u1"), ("unused", "u1"), ("ticks", ">u2")],
        *[("count", ">u2"), ("rate", ">i2", 2), ("flags", "u1", 3), ("blockettes", "u1")],
        *[("correction", ">i4"), ("offsets", ">u2", 2), ("b1000", ">u2", 2), ("format", "u1", 4)],
        *[("b1001", ">u2", 2), ("timing_quality", "u1"), ("microseconds", "i1"), ("rest", "V2")],
    ]
)


def ground_noise(count: int, seed: int = 0) -> NDArray[np.int32]:
    """A microseism under noise whose level drifts, so that every kind of Steim word occurs."""
    random = np.random.default_rng(seed)
    seconds = np.arange(count, dtype=np.float32) / RATE
    level = 16 * np.exp(np.sin(seconds / 900 + random.uniform(0, 6)), dtype=np.float32)
    swell = 600 * np.sin(seconds * (2 * np.pi / 6.5), dtype=np.float32)
    return (swell + level * random.standard_normal(count, np.float32)).astype(np.int32)


def records(
    samples: NDArray[np.int32],
    start: int = FIRST_DAY,
    codes: str = "XX.DEMO..HHZ",
    record_length: int = 512,
) -> NDArray[np.uint8]:
    """One row of bytes for each record of a continuous series."""
    room = record_length - _HEADER.itemsize
    payloads = fill_payloads(samples, Encoding.STEIM2, room)
    count, filled = len(payloads.counts), int(payloads.lengths.sum())
    frames = np.zeros(count * room, np.uint8)
    frames[:filled] = payloads.data[:filled]
    return wrap(frames.reshape(count, room), payloads.counts, Encoding.STEIM2, start, codes)


def wrap(
    payloads: NDArray[np.uint8],
    counts: NDArray[np.int64] | int,
    encoding: Encoding,
    start: int = FIRST_DAY,
    codes: str = "XX.DEMO..HHZ",
) -> NDArray[np.uint8]:
    """Put a header before each row of payload bytes."""
    count, room = payloads.shape
    headers = _headers(np.broadcast_to(counts, count), room + _HEADER.itemsize, encoding)
    table = np.hstack([headers.view(np.uint8).reshape(count, -1), payloads])
    return relabel(table, start, codes)


def steady(table: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Give records one timing quality, in place, so that they can be merged."""
    table[:, : _HEADER.itemsize].view(_HEADER)["timing_quality"] = 100
    return table


def relabel(table: NDArray[np.uint8], start: int, codes: str) -> NDArray[np.uint8]:
    """Give records another start and other codes, in place."""
    headers = table[:, : _HEADER.itemsize].view(_HEADER)[:, 0]
    for name, code in zip(
        ("network", "station", "location", "channel"), codes.split("."), strict=True
    ):
        headers[name] = code.ljust(_HEADER[name].itemsize)
    counts = headers["count"].astype(np.int64)
    times = start + (np.cumsum(counts) - counts) * (SECOND // RATE)
    days = times.astype("datetime64[ns]").astype("datetime64[D]")
    years = days.astype("datetime64[Y]")
    headers["year"], headers["day"] = years.astype(int) + 1970, (days - years).astype(int) + 1
    seconds = times % DAY // SECOND
    headers["hour"], headers["minute"] = seconds // 3600, seconds // 60 % 60
    headers["second"], headers["ticks"] = seconds % 60, times % SECOND // 100_000
    return table


def write_days(folder: Path, count: int, record_length: int = 512, seconds: int = 86_400) -> None:
    """Day files of three channels. The days of a channel share their samples, to be quick."""
    folder.mkdir(parents=True)
    for index, channel in enumerate(CHANNELS[:count]):
        table = records(ground_noise(seconds * RATE, index), record_length=record_length)
        for day in range(len(range(index, count, len(CHANNELS)))):
            codes = f"XX.DEMO..{channel}"
            relabel(table, FIRST_DAY + day * DAY, codes).tofile(folder / f"{codes}.{day:04}")


def write_small_files(folder: Path, count: int, seconds: int = 40) -> None:
    """Files of a few records each, as of event windows, a hundred stations to a folder."""
    table = records(ground_noise(seconds * RATE))
    for number in range(count):
        event, station = divmod(number, 100)
        if station == 0:
            (folder / f"{event:05}").mkdir(parents=True)
        codes = f"XX.S{station:03}..HHZ"
        relabel(table, FIRST_DAY + event * 3600 * SECOND, codes).tofile(
            folder / f"{event:05}/{codes}"
        )


def _headers(counts: NDArray[np.int64], record_length: int, encoding: Encoding) -> NDArray[np.void]:
    headers = np.zeros(len(counts), _HEADER)
    numbers = np.arange(len(counts))
    headers["sequence"] = np.char.zfill((numbers % 999_999 + 1).astype("S6"), 6)
    headers["quality"], headers["count"], headers["rate"] = "D ", counts, (RATE, 1)
    headers["blockettes"], headers["offsets"] = 2, (_HEADER.itemsize, 48)
    headers["b1000"], headers["b1001"] = (1000, 56), (1001, 0)
    headers["format"] = (encoding, 1, record_length.bit_length() - 1, 0)
    headers["timing_quality"] = 100 - numbers % 41
    return headers
