"""Responses, and the join."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from seedbeam.io.join.reading import read_metadata
from seedbeam.io.metadata.model import ChannelEpoch, Gain, Metadata
from seedbeam.io.stationxml.writer import write_stationxml
from seedbeam.io.times import DAY

from ..demo import write_demo
from ..measure import SEEDBEAM, Bench, Figure, best, best_in_turn, measure_command
from ..synthetic import FIRST_DAY

_STATIONS, _FILES, _EPOCHS_A_CHANNEL, _GAINS = 3340, 10, 10, 5000

# Each is a whole process, imports included, that evaluates every epoch at 200 frequencies.
_OURS = """
import sys
from seedbeam.io.join.reading import read_metadata
from seedbeam.io.response.summary import summarise
curves = [summarise(epoch).curve for epoch in read_metadata(sys.argv[1]).channels()]
"""
_OBSPY = """
import contextlib, sys, numpy, obspy
for network in obspy.read_inventory(sys.argv[1], format="SEED"):
    for channel in (channel for station in network for channel in station):
        frequencies = numpy.geomspace(1e-5, 1, 200) * (channel.sample_rate or 1) / 2
        with contextlib.suppress(Exception):
            channel.response.get_evalresp_response_for_frequencies(frequencies, "DEF")
"""


def run(bench: Bench) -> Iterator[Figure]:
    if bench.corpus:
        yield from _against_obspy(bench.corpus / "dataless/PBO.dataless")
    yield from _join(bench)


def _against_obspy(dataless: Path) -> Iterator[Figure]:
    ours, theirs = best_in_turn(
        *(
            partial(measure_command, sys.executable, "-c", code, dataless)
            for code in (_OURS, _OBSPY)
        )
    )
    name = f"Parsing and evaluating {dataless.name}"
    yield Figure(name, ours.cpu, "CPU seconds")
    yield Figure(f"{name}, to ObsPy", theirs.cpu / ours.cpu, "times", at_least=10)
    yield Figure(f"{name}, peak memory", ours.peak / 1e6, "MB", at_most=500)


def _join(bench: Bench) -> Iterator[Figure]:
    write_demo(demo := bench.fresh("demo"))
    count = _write_network(demo / "stations.xml", network := bench.fresh("network"))
    bench.job("migrate", demo / "source", repeats=1)
    dest = bench.scratch / "out"
    command = (SEEDBEAM, "migrate", demo / "source", dest, "--metadata", network)
    joining, again = measure_command(*command), best(lambda: measure_command(*command))
    look = (SEEDBEAM, "response", dest, "XX.S7..HHZ", "--time", "2024-03-02")
    looking = best(lambda: measure_command(*look))
    name = f"Joining {count:,} epochs of StationXML"
    yield Figure(name, joining.cpu, "CPU seconds")
    yield Figure(f"{name}, peak memory", joining.peak / 1e6, "MB")
    yield Figure("The same command with nothing changed", again.cpu, "CPU seconds")
    yield Figure("`seedbeam response` on that archive", looking.cpu, "CPU seconds")


def _write_network(template: Path, folder: Path) -> int:
    """Copies of the demo's station, whose channels change their gain in the night of each day."""
    (station,) = read_metadata(template).stations
    stations = []
    for number in range(_STATIONS):
        code = f"S{number}" if number else station.station
        epochs = (
            _epoch(channel, code, day, (number * _EPOCHS_A_CHANNEL + day) % _GAINS)
            for channel in station.channels
            for day in range(_EPOCHS_A_CHANNEL)
        )
        stations.append(replace(station, station=code, channels=tuple(epochs)))
    folder.mkdir()
    for share in range(_FILES):
        with (folder / f"{share}.xml").open("wb") as file:
            file.writelines(write_stationxml(Metadata(tuple(stations[share::_FILES]))))
    return sum(len(each.channels) for each in stations)


def _epoch(channel: ChannelEpoch, station: str, day: int, gain: int) -> ChannelEpoch:
    start = FIRST_DAY + (day - 1) * DAY + DAY // 48
    sensor, *others = channel.response.stages
    stages = (replace(sensor, gain=Gain(1500 + gain / 100, 1.0)), *others)
    return replace(
        channel,
        codes=channel.codes._replace(station=station),
        start=start,
        end=start + DAY,
        response=replace(channel.response, stages=stages),
    )
