import random

import pytest

from seedbeam.io.kernels import _native
from support.files import corpus_files


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"", 0),
        (bytes(32), 0x8A9136AA),
        (b"\xff" * 32, 0x62A8AB43),
        (bytes(range(32)), 0x46DD794E),
    ],
)
def test_the_examples_of_rfc_3720(data, expected):
    assert _native.crc32c(data) == expected


@pytest.mark.parametrize("path", corpus_files("fdsn/*.mseed3"))
def test_reference_records_carry_the_same_crc(path):
    record = path.read_bytes()
    blanked = record[:28] + bytes(4) + record[32:]
    assert _native.crc32c(blanked) == int.from_bytes(record[28:32], "little")


@pytest.mark.parametrize("cut", [0, 1, 255, 6145, 99_999, 100_000])
def test_pieces_continue_and_combine_to_the_whole(cut):
    data = random.Random(cut).randbytes(100_000)
    head, tail = _native.crc32c(data[:cut]), data[cut:]
    assert _native.crc32c(tail, crc=head) == _native.crc32c(data)
    assert _native.crc32c_combine(head, _native.crc32c(tail), len(tail)) == _native.crc32c(data)
