"""Removing the response from a day at 100 Hz."""

import json
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from seedbeam.io import open_archive

from ..demo import write_demo
from ..measure import Bench, Figure

_BAND = "0.005,0.01,30,40"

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


def run(bench: Bench) -> Iterator[Figure]:
    write_demo(demo := bench.fresh("demo"))
    metadata, result = demo / "stations.xml", demo / "theirs.npy"
    (day,) = bench.days(512, 1).iterdir()
    options = ("--metadata", metadata, "--output", "velocity", "--pre-filter", _BAND, "--workers=1")
    start_up = bench.start_up("reprocess", *options)
    ours = bench.job("reprocess", day, *options).beyond(start_up)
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
