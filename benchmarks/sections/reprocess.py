"""Removing the response from a day at 100 Hz, and resampling it."""

import json
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from seedbeam.io import open_archive

from ..demo import write_demo
from ..measure import Bench, Figure

_BAND = "0.005,0.01,30,40"
#: One day takes less than the noise in the cost of starting up.
_DAYS = 4

# Its clock starts after the imports and the metadata.
_OBSPY = """
import json, sys, time, numpy, obspy, obspy.signal.invsim
day, metadata, band, result = sys.argv[1:]
inventory = obspy.read_inventory(metadata)
began = time.process_time()
stream = obspy.read(day)
stream.remove_response(inventory, "VEL", water_level=None, pre_filt=json.loads(f"[{band}]"))
stream[0].data = stream[0].data.astype("f4")
stream.write(result + ".mseed", "MSEED", encoding="FLOAT32")
print(json.dumps(time.process_time() - began))
numpy.save(result, stream[0].data)
"""

# A low-pass that shifts no time, with our passband, and then a kernel of 20 samples each way.
_OBSPY_RESAMPLING = """
import json, sys, time, obspy, obspy.signal.filter, obspy.signal.interpolation
result, *days = sys.argv[1:]
began = time.process_time()
for day in days:
    stream = obspy.read(day)
    stream.filter("lowpass", freq=8, corners=8, zerophase=True)
    stream[0].data = stream[0].data.copy()
    stream.interpolate(20, "lanczos", a=20)
    stream[0].data = stream[0].data.astype("f4")
    stream.write(result, "MSEED", encoding="FLOAT32")
print(json.dumps(time.process_time() - began))
"""


def run(bench: Bench) -> Iterator[Figure]:
    yield from _response(bench)
    yield from _resampling(bench)


def _resampling(bench: Bench) -> Iterator[Figure]:
    days = bench.days(512, _DAYS)
    options = ("--output", "counts", "--resample", 20, "--workers=1")
    ours = bench.job("reprocess", days, *options).beyond(bench.start_up("reprocess", *options))
    command = [sys.executable, "-c", _OBSPY_RESAMPLING, bench.scratch / "theirs", *days.iterdir()]
    theirs = min(json.loads(subprocess.check_output(command)) for _ in range(2))
    name = "Resampling a 100 Hz day to 20 Hz"
    yield Figure(f"{name}, beyond start-up", ours.cpu / _DAYS, "CPU seconds")
    yield Figure(f"{name}, to ObsPy's filter and Lanczos", theirs / ours.cpu, "times", at_least=3)
    yield Figure(f"{name}, peak memory", ours.peak / 1e6, "MB", at_most=800)


def _response(bench: Bench) -> Iterator[Figure]:
    write_demo(demo := bench.fresh("demo"))
    metadata, result = demo / "stations.xml", demo / "theirs.npy"
    (day,) = bench.days(512, 1).iterdir()
    options = ("--metadata", metadata, "--output", "velocity", "--pre-filter", _BAND, "--workers=1")
    start_up = bench.start_up("reprocess", *options)
    ours = bench.job("reprocess", bench.days(512, _DAYS), *options).beyond(start_up)
    ours = ours._replace(cpu=ours.cpu / _DAYS)
    bench.job("reprocess", day, *options, repeats=1)  # The day that ObsPy judges.
    command = [sys.executable, "-c", _OBSPY, day, metadata, _BAND, result]
    theirs = json.loads(subprocess.check_output(command))
    name = "Removing the response from a 100 Hz day"
    yield Figure(f"{name}, beyond start-up", ours.cpu, "CPU seconds")
    yield Figure(f"{name}, start-up", start_up.cpu, "CPU seconds")
    yield Figure(f"{name}, to ObsPy", theirs / ours.cpu, "times", at_least=3)
    yield Figure(f"{name}, peak memory", ours.peak / 1e6, "MB", at_most=800)
    (segment,) = open_archive(bench.scratch / "out").waveforms("*")
    middle = slice(len(segment.samples) // 5, -len(segment.samples) // 5)
    judged = np.load(result)[middle].astype(float)
    misfit = np.linalg.norm(segment.samples[middle] - judged) / np.linalg.norm(judged)
    yield Figure(f"{name}, difference from ObsPy", 100 * misfit, "% RMS", at_most=0.1)
