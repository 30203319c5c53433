"""Files that are as dear as possible to read. Each function gives one of about `size` bytes."""

import struct

import numpy as np

from .blockettes import timing
from .records import STEIM1, patched, record, record3, steim1

_LETTERS = np.frombuffer(b"0123456789ABCDEFGHIJKLMNOPQRSTUV", np.uint8)
_ODD_LETTERS = np.arange(0xC0, 0xE0, dtype=np.uint8)
_SOUND = record(encoding=STEIM1)
_DAMAGED = record(range(90), encoding=STEIM1, payload=steim1(range(10)))


def _repeated(unit, size):
    return unit * (size // len(unit))


def _numbered(unit, size, at, letters):
    """Copies of a record, each with its own number in the five bytes from `at`."""
    table = np.tile(np.frombuffer(unit, np.uint8), (size // len(unit), 1))
    table[:, at : at + 5] = letters[np.arange(len(table))[:, None] >> np.arange(0, 25, 5) & 31]
    return table.tobytes()


def random_bytes(size):
    return np.random.default_rng(0).bytes(size)


def zeros(size):
    return bytes(size)


def near_miss_headers(size):
    """Each fails only at its last test."""
    return _repeated(patched(_SOUND[:48], 9, b"\x7f"), size)


def near_miss_chains(size):
    """Only the blockettes could show these to be records, and they loop."""
    return _repeated(patched(_SOUND[:48], 9, b"\x7f") + struct.pack(">HH", 1001, 48), size)


def long_claims_2(size):
    """Headers of little-endian Steim records of 1 MiB, with nothing between them."""
    header = record(encoding=STEIM1, order="<", length=1 << 20)[:64]
    return _repeated(patched(header, 30, b"\xff\xff"), size)


def long_claims_3(size):
    """Headers of miniSEED 3 records that claim a quarter of the file, or 16 MB."""
    claim = min(size // 4, 16_000_000)
    return _repeated(patched(record3()[:40], 33, struct.pack("<BHI", 0, 0, claim)), size)


def volume_headers(size):
    """Volumes that never say how long their records are, after one that does."""
    first = b"000001V 0100013 2.407".ljust(128)
    return first + _repeated(b"000001V ".ljust(128, b"x"), size)


def _volume(blockettes, size, kind=b"S"):
    """Control records that each hold as many of some blockettes as fit."""
    first = b"000001V 0100013 2.412".ljust(4096)
    return first + _repeated((b"000002%b " % kind + _repeated(blockettes, 4088)).ljust(4096), size)


def tiny_blockettes(size):
    return _volume(b"0340012001~~", size, b"A")


def _stationxml(unit, size):
    root = b'<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX">'
    return root + _repeated(unit, size)


def empty_elements(size):
    return _stationxml(b"<a/>", size)


def unknown_elements(size):
    """They are sparse enough, but none is ever done with."""
    return _stationxml(b"<a>%b</a>" % (b"x" * 100), size)


def empty_stations(size):
    return _stationxml(b'<Station code="A"/>'.ljust(32), size)


def empty_resp_epochs(size):
    epoch = b"B052F04 Channel: BHZ\nB052F22 Start: 2020\nB052F23 End: 2021\n"
    return b"B050F03 Station: A\nB050F16 Network: XX\n" + _repeated(epoch, size)


def every_record_damaged(size):
    return _repeated(_DAMAGED, size)


def every_other_record_damaged(size):
    return _repeated(_SOUND + _DAMAGED, size)


def every_record_an_extent(size):
    return _repeated(_SOUND, size)


def every_record_a_source_id(size):
    return _numbered(_SOUND, size, 8, _LETTERS)


def every_record_unusual_codes(size):
    return _numbered(_SOUND, size, 8, _ODD_LETTERS)


def every_record_own_headers(size):
    return _numbered(record(after=[timing()]), size, 140, _LETTERS)


GARBAGE = (
    random_bytes,
    zeros,
    near_miss_headers,
    near_miss_chains,
    long_claims_2,
    long_claims_3,
    volume_headers,
)
METADATA = (tiny_blockettes, empty_elements, unknown_elements, empty_stations, empty_resp_epochs)
RECORDS = (
    every_record_damaged,
    every_other_record_damaged,
    every_record_an_extent,
    every_record_a_source_id,
    every_record_unusual_codes,
    every_record_own_headers,
)
