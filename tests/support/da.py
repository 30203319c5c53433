"""Synthetic DA records, laid out as in appendix I of report SDAC-TR-80-3."""

import struct
from datetime import date
from typing import NamedTuple

DAY = (date(1980, 3, 1) - date(1800, 1, 1)).days


class Channel(NamedTuple):
    """One second. Without samples it is missing."""

    name: str
    samples: list | None
    gains: list | None = None
    invalid: bool = False

    @property
    def status(self):
        return (self.samples is None) | self.invalid << 1 | (self.gains is not None) << 2


class Station(NamedTuple):
    """`types` is a list of (samples per second, channels)."""

    name: str
    types: list
    comment: str = ""


def da_record(second, stations, day=DAY, order=">", padded=False):
    """The record of one second of the day."""
    time = struct.pack(order + "ii", day, second * 600)
    header = b"DA" + time + struct.pack(order + "H", len(stations))
    body, start = b"", 12 + 8 * len(stations)
    for station in stations:
        name = station.name.ljust(6).encode()
        header += name + struct.pack(order + "H", start + len(body))
        body += name + time + _station(station, start + len(body), order, padded)
    return header + body


def _station(station, start, order, padded):
    comment = _even(station.comment.encode(), b" ")
    blocks = [_data(channels, order, padded) for _, channels in station.types]
    first = start + 16 + 6 * len(blocks) + len(comment)
    pointers = [first + sum(map(len, blocks[:n])) for n in range(len(blocks))]
    rates = [rate for rate, _ in station.types]
    sizes = [len(channels) for _, channels in station.types]
    numbers = [len(blocks), *pointers, *rates, *sizes]
    return struct.pack(f"{order}{len(numbers)}H", *numbers) + comment + b"".join(blocks)


def _data(channels, order, padded):
    pad = _even if padded else bytes
    digits = "".join(f"{channel.status:x}" for channel in channels) + "0" * (len(channels) % 2)
    data = pad(bytes.fromhex(digits))
    for name, samples, gains, _ in channels:
        data += name.ljust(4).encode()
        data += struct.pack(f"{order}{len(samples or [])}h", *samples or [])
        data += pad(bytes(gains or []))
    return data


def _even(data, pad=b"\0"):
    return data + pad * (len(data) % 2)
