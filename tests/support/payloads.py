"""Payloads for the decoders: written out in hexadecimal, or cut from real records."""

import struct

import numpy as np
import pymseed


def decode_hex(decoder, text, count, big_endian=True):
    """Decode one payload that lies at an odd offset."""
    payload = bytes.fromhex(text)
    return decoder.decode(b"\xff" + payload, [1], [len(payload)], [count], big_endian)


def decode_records(decoder, data, length):
    """Decode big-endian miniSEED 2 records of one length."""
    starts = np.arange(0, len(data), length)
    counts, offsets = np.array([struct.unpack_from(">H12xH", data, at + 30) for at in starts]).T
    return decoder.decode(data, starts + offsets, length - offsets, counts)


def pymseed_samples(path):
    """The samples of all records, in file order."""
    with pymseed.MS3RecordReader(str(path), unpack_data=True) as records:
        return np.concatenate([record.np_datasamples.copy() for record in records])
