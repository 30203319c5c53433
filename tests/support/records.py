"""Build miniSEED records byte by byte, apart from seedbeam's own writers."""

import struct

import numpy as np
import pymseed

from seedbeam.io.kernels._native import crc32c

TEXT, INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 0, 1, 3, 4, 5, 10, 11
_TYPES = {INT16: "i2", INT32: "i4", FLOAT32: "f4", FLOAT64: "f8"}


def btime(year=2020, day=61, hour=0, minute=0, second=0, ticks=0, order=">"):
    return struct.pack(f"{order}HHBBBxH", year, day, hour, minute, second, ticks)


def steim1(samples, order=">", last=None):
    """Steim-1 frames with one 32-bit difference to a word."""
    samples = [int(sample) for sample in samples]
    words = [(0, samples[0]), (0, samples[-1] if last is None else last)]
    words += [(3, b - a) for a, b in zip([samples[0], *samples], samples, strict=False)]
    words += [(0, 0)] * (-len(words) % 15)
    frames = b""
    for start in range(0, len(words), 15):
        nibbles, values = zip(*words[start : start + 15], strict=True)
        control = sum(nibble << 2 * (14 - i) for i, nibble in enumerate(nibbles))
        frames += struct.pack(f"{order}I15i", control, *values)
    return frames


def steim2(samples):
    """Big-endian Steim-2 frames, as libmseed packs them."""
    packer = pymseed.MS3Record(reclen=1 << 16, encoding=STEIM2)
    packer.sourceid, packer.samprate, packer.formatversion = "FDSN:XX_TEST__B_H_Z", 1, 3
    packer.starttime = 0
    (packed,) = packer.generate([int(sample) for sample in samples], "i")
    return packed[-int.from_bytes(packed[36:40], "little") :]


def encode(samples, encoding, order=">"):
    if encoding == TEXT:
        return bytes(samples)
    if encoding == STEIM2 and order == ">":
        return steim2(samples)
    if encoding == STEIM1:
        return steim1(samples, order)
    return np.asarray(samples).astype(order + _TYPES[encoding]).tobytes()


def b100(rate, flags=0, order=">"):
    return 100, struct.pack(f"{order}fB3x", rate, flags)


def b1001(quality=100, microseconds=0):
    return 1001, struct.pack("Bbxx", quality, microseconds)


def record(
    samples=tuple(range(10)),
    *,
    time=(2020, 61, 0, 0, 0, 0),
    codes="XX.TEST..BHZ",
    encoding=INT32,
    rate=(1, 1),
    length=512,
    order=">",
    payload_order=None,
    word_order=None,
    sequence=b"000001",
    quality=b"D",
    flags=(0, 0, 0),
    correction=0,
    before=(),
    after=(),
    bare=False,
    payload=None,
    gap=0,
):
    """One record. `before` and `after` are (type, body) blockettes around blockette 1000, which a
    `bare` record lacks; `gap` pads each. A `payload` stands in for the encoded samples."""
    payload_order = payload_order or order
    word_order = int(payload_order == ">") if word_order is None else word_order
    b1000 = (1000, bytes([encoding, word_order, length.bit_length() - 1, 0]))
    blockettes = [*before, *([] if bare else [b1000]), *after]
    chain = b""
    for index, (number, body) in enumerate(blockettes, 1):
        following = 48 + len(chain) + 4 + len(body) + gap if index < len(blockettes) else 0
        chain += struct.pack(f"{order}HH", number, following) + body + bytes(gap)
    data_offset = -(-(48 + len(chain)) // 64) * 64
    network, station, location, channel = (code.encode("latin-1") for code in codes.split("."))
    header = sequence + quality + b" " + station.ljust(5) + location.ljust(2) + channel.ljust(3)
    header += network.ljust(2) + btime(*time, order=order)
    header += struct.pack(f"{order}Hhh3BB", len(samples), *rate, *flags, len(blockettes))
    header += struct.pack(
        f"{order}iHH", correction, data_offset if len(samples) else 0, 48 if chain else 0
    )
    if payload is None:
        payload = encode(samples, encoding, payload_order) if len(samples) else b""
    built = (header + chain).ljust(data_offset, b"\0") + payload
    assert len(built) <= length
    return built.ljust(length, b"\0")


def record3(
    samples=tuple(range(10)),
    *,
    time=(2020, 61, 0, 0, 0, 0),
    source_id=b"FDSN:XX_TEST__B_H_Z",
    encoding=INT32,
    rate=1.0,
    extra=b"",
):
    """One miniSEED 3 record. The last field of its time is in nanoseconds."""
    payload = encode(samples, encoding, ">" if encoding in (STEIM1, STEIM2) else "<")
    header = struct.pack("<3sxIHHBBBBdI", b"MS\3", time[5], *time[:5], encoding, rate, len(samples))
    rest = struct.pack("<BBHI", 1, len(source_id), len(extra), len(payload))
    rest += source_id + extra + payload
    return header + struct.pack("<I", crc32c(header + bytes(4) + rest)) + rest


def series(count, *, first=0, per_record=50, seed=0, **options):
    """`count` consecutive 1 Hz records of random samples, from second `first` of 2020-03-01."""
    samples = np.random.default_rng(seed).integers(-30000, 30000, (count, per_record))
    starts = [first + index * per_record for index in range(count)]
    return [
        record(
            values,
            time=(2020, 61 + start // 86400, start // 3600 % 24, start // 60 % 60, start % 60, 0),
            sequence=b"%06d" % (index + 1),
            **options,
        )
        for index, (start, values) in enumerate(zip(starts, samples, strict=True))
    ]


def day(station, count=4):
    """The content of a small file, with samples and a station of its own for each number."""
    return b"".join(series(count, seed=station, codes=f"XX.S{station}..BHZ"))


def patched(data, offset, replacement):
    return data[:offset] + replacement + data[offset + len(replacement) :]
