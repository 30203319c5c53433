"""Reading day files to NumPy, and encoding Steim-2."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import obspy
import pymseed

from seedbeam.io import read
from seedbeam.io.codecs.encode import fill_payloads
from seedbeam.io.codecs.encodings import Encoding

from ..measure import Bench, Figure, best, measure_call
from ..synthetic import RATE, ground_noise

_RECORD_LENGTH = 4096
_READ_BYTES = 10**9


def run(bench: Bench) -> Iterator[Figure]:
    for length in (512, 4096):
        days = sorted(bench.days(length).iterdir())
        yield from _reading(f"100 Hz days of {length}-byte records", days)
    if bench.corpus:
        yield from _reading("real day files", sorted((bench.corpus / "days").iterdir()))
    yield from _encoding()


def _reading(title: str, days: list[Path]) -> Iterator[Figure]:
    """The readers take turns, so that a change in the machine's load falls on both."""
    ours = theirs = size = 0.0
    read(days[0]), obspy.read(days[0])
    while size < _READ_BYTES:
        ours += measure_call(partial(_read_each, read, days)).cpu
        theirs += measure_call(partial(_read_each, obspy.read, days)).cpu
        size += sum(day.stat().st_size for day in days)
    yield Figure(f"Reading {title}", size / 1e6 / ours, "MB per CPU second")
    yield Figure(f"Reading {title}, to `obspy.read`", theirs / ours, "times", at_least=3)


def _read_each(reader: Callable[[Path], object], days: list[Path]) -> None:
    for day in days:
        reader(day)


def _encoding() -> Iterator[Figure]:
    samples = ground_noise(86_400 * RATE)

    def encode() -> object:
        return fill_payloads(samples, Encoding.STEIM2, _RECORD_LENGTH - 64)

    def their_encode() -> object:
        record = pymseed.MS3Record(reclen=_RECORD_LENGTH, encoding=Encoding.STEIM2)
        record.sourceid, record.samprate, record.starttime = "FDSN:XX_DEMO__H_H_Z", RATE, 0
        return list(record.generate(samples, "i"))

    name = "Encoding a day, and checking the result"
    ours, theirs = (best(partial(measure_call, call), 9).cpu for call in (encode, their_encode))
    yield Figure(name, len(samples) / 1e6 / ours, "million samples per CPU second")
    yield Figure(f"{name}, to pymseed", theirs / ours, "times", at_least=3)
