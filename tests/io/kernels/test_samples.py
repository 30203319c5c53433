"""The kernels that only other C code calls, reached through a library built for the purpose."""

import ctypes
import io
import math
import subprocess
from ctypes import c_size_t

import numpy as np
import obspy
import pytest

from seedbeam.io.codecs.encodings import Encoding
from support.kernels import SAMPLE_KERNELS


class Stats(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("min", "max", "sum", "sum_squares")),
        ("counted", ctypes.c_uint32),
    )


@pytest.fixture(scope="module")
def kernels(tmp_path_factory):
    library = tmp_path_factory.mktemp("kernels") / "samples.so"
    subprocess.run(["cc", "-shared", "-fPIC", *SAMPLE_KERNELS, "-o", library], check=True)
    return ctypes.CDLL(str(library))


def measure(kernels, samples):
    stats, encoding = Stats(), Encoding[samples.dtype.name.upper()]
    kernels.sb_measure(encoding, samples.tobytes(), c_size_t(samples.size), ctypes.byref(stats))
    return stats.min, stats.max, stats.sum, stats.sum_squares, stats.counted


@pytest.mark.parametrize(("dtype", "bits"), [("i2", 15), ("i4", 8), ("i4", 25), ("i4", 31)])
def test_integer_statistics_are_exact_and_rounded_once(kernels, dtype, bits):
    samples = np.random.default_rng(bits).integers(-(2**bits), 2**bits, 5000, dtype)
    values = samples.tolist()
    sums = float(sum(values)), float(sum(value * value for value in values))
    assert measure(kernels, samples) == (min(values), max(values), *sums, 5000)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_float_statistics_leave_out_nans(kernels, dtype):
    assert measure(kernels, np.array([np.nan, 1.5, -2, np.nan], dtype)) == (-2, 1.5, -0.5, 6.25, 2)


@pytest.mark.parametrize("samples", [np.array([np.nan]), np.array([], np.int32)])
def test_nothing_counted_has_no_extremes(kernels, samples):
    low, high, *rest = measure(kernels, samples)
    assert math.isnan(low)
    assert math.isnan(high)
    assert rest == [0, 0, 0]


@pytest.mark.parametrize("width", [2, 4, 8])
def test_words_are_reversed(kernels, width):
    data, swapped = bytes(range(200)), ctypes.create_string_buffer(200)
    kernels.sb_swap(swapped, data, c_size_t(200 // width), c_size_t(width))
    assert swapped.raw == np.frombuffer(data, f"u{width}").byteswap().tobytes()


@pytest.mark.parametrize("encoding", [Encoding.STEIM1, Encoding.STEIM2])
def test_little_endian_steim_becomes_what_obspy_writes_big_endian(kernels, encoding):
    samples = np.random.default_rng(0).integers(-(2**20), 2**20, 420) >> np.arange(420) // 20
    frames = {}
    for order in "<>":
        record = io.BytesIO()
        trace = obspy.Trace(samples.astype(np.int32))
        trace.write(record, "MSEED", encoding=encoding.name, byteorder=order, reclen=4096)
        frames[order] = record.getvalue()[64:]
    swapped = ctypes.create_string_buffer(63 * 64)
    kernels.sb_steim_swap(encoding, swapped, frames["<"], c_size_t(63))
    assert swapped.raw == frames[">"] != frames["<"]
