"""A seismometer's recordings, and the jobs that turn them into ground motion."""

import io
from dataclasses import replace

import numpy as np

from seedbeam.io import open_archive
from seedbeam.io.metadata.model import Gain, PolesZeros, Stage, Transfer, Units
from seedbeam.io.miniseed.build import build_records
from seedbeam.io.reprocess.blocks import Block
from seedbeam.io.times import SECOND, parse_time
from seedbeam.pipeline import Job, Runner, Settings, reprocess

from .archives import write_files
from .responses import COUNTS, channel, stationxml

MIDNIGHT, RATE, GAIN = parse_time("2020-03-01"), 20, 5e8
BHZ = "FDSN:XX_TEST__B_H_Z"
BAND = (0.05, 0.1, 6, 8)
_POLES = PolesZeros(Transfer.RADIANS, 1.0, 1.0, (0j, 0j), (-0.148 + 0.148j, -0.148 - 0.148j))


def at(seconds):
    return None if seconds is None else MIDNIGHT + round(seconds * SECOND)


def sensor(gain=GAIN, start=-86400, end=None, units="M/S", code="BHZ", **fields):
    """An epoch of a 30 s seismometer, between two seconds of the day."""
    stage = Stage(1, _POLES, Units(units), COUNTS, Gain(gain, 1.0))
    epoch = channel(stage, sensitivity=gain, start=at(start), end=at(end), **fields)
    return replace(epoch, codes=epoch.codes._replace(channel=code))


def contradictory(factor, **options):
    """An epoch whose stages come to `factor` times its sensitivity."""
    epoch = sensor(GAIN * factor, **options)
    return replace(epoch, response=replace(epoch.response, sensitivity=Gain(GAIN, 1.0)))


def block_of(samples, rate, start, record=None, tear=0.0):
    """Records of `record` samples, each of which begins `tear` periods later than due."""
    firsts = np.arange(0, len(samples), record or len(samples))
    starts = start + np.rint((firsts + tear * np.arange(len(firsts))) * SECOND / rate).astype(int)
    return Block(samples, rate, 1, firsts, starts, np.zeros(len(firsts), "u2"))


def times_of(block):
    return block.clock(np.arange(len(block.samples)))[0]


def counts(seconds, seed=0):
    """Noise on a drift and an offset, as a digitiser gives it."""
    random, count = np.random.default_rng(seed), seconds * RATE
    return (1e5 + np.cumsum(random.normal(0, 20, count)) + random.normal(0, 300, count)).astype(
        "i4"
    )


def recorded(samples, second=0, source_id=BHZ, rate=RATE, **options):
    return build_records(samples, source_id, at(second), rate, **options).buffer.tobytes()


def obspy_motion(samples, rate, epoch, output, **options):
    import obspy

    trace = obspy.Trace(samples, {"sampling_rate": rate})
    inventory = obspy.read_inventory(io.BytesIO(stationxml(epoch)))
    trace.stats.response = inventory[0][0][0].response
    return trace.remove_response(output=output, **options).data


def misfit(ours, theirs, share=1.0):
    """Relative RMS, over the middle of two series."""
    assert len(ours) == len(theirs)
    edge = round(len(ours) * (1 - share) / 2)
    middle = slice(edge, len(ours) - edge)
    return np.linalg.norm(ours[middle] - theirs[middle]) / np.linalg.norm(theirs[middle])


class Site:
    """Sources, their metadata, and a DEST."""

    def __init__(self, folder, files, *epochs):
        self.source, self.dest = write_files(folder / "in", files), folder / "out"
        self.metadata = folder / "stations.xml"
        self.describe(*epochs or [sensor()])

    def describe(self, *epochs):
        self.metadata.write_bytes(stationxml(*epochs))

    def run(self, settings=(), **job):
        usual = {"output": "velocity", "pre_filter": BAND}
        options = {"sources": [self.source], "dest": self.dest, "metadata": [self.metadata]}
        options |= {"runner": Runner(workers=1), "settings": Settings(**usual | dict(settings))}
        return reprocess(Job(**options | job))

    def segments(self, select="*"):
        return open_archive(self.dest).waveforms(select)
