"""Steim-2 to and from NumPy."""

import io
from collections.abc import Iterator

import pymseed

from seedbeam.io.codecs.encode import fill_payloads
from seedbeam.io.codecs.encodings import Encoding
from seedbeam.io.miniseed.scan import Scanner

from ..measure import Bench, Figure, best, measure_call
from ..synthetic import RATE, ground_noise, records

_RECORD_LENGTH = 4096
_SPEED = "million samples per CPU second"


def run(bench: Bench) -> Iterator[Figure]:
    samples = ground_noise(86_400 * RATE)
    day = records(samples, record_length=_RECORD_LENGTH).tobytes()

    def decode() -> object:
        chunks = Scanner(io.BytesIO(day), decode=False, chunk_size=len(day) + 1).chunks()
        return [chunk.spans.samples() for chunk in chunks]

    def their_decode() -> object:
        return pymseed.MS3TraceList.from_buffer(day, unpack_data=True)[0][0].np_datasamples

    def encode() -> object:
        return fill_payloads(samples, Encoding.STEIM2, _RECORD_LENGTH - 64)

    def their_encode() -> object:
        record = pymseed.MS3Record(reclen=_RECORD_LENGTH, encoding=Encoding.STEIM2)
        record.sourceid, record.samprate, record.starttime = "FDSN:XX_DEMO__H_H_Z", RATE, 0
        return list(record.generate(samples, "i"))

    for name, pair, target in (
        ("Decoding a day's records", (decode, their_decode), 5),
        ("Encoding a day, and checking the result", (encode, their_encode), 3),
    ):
        ours, theirs = (best(lambda call=call: measure_call(call), 9).cpu for call in pair)
        yield Figure(name, len(samples) / 1e6 / ours, _SPEED)
        yield Figure(f"{name}, to pymseed", theirs / ours, "times", at_least=target)
