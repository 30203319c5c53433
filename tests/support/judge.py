"""Records as pymseed reads them, to judge ours by."""

import json
from typing import NamedTuple

import numpy as np
import pymseed


class Judged(NamedTuple):
    source_id: str
    version: int
    start: int
    rate: float
    flags: int
    samples: list
    extra: dict
    encoding: int

    @property
    def signal(self):
        """What a conversion must not change. Samples go by `repr`, so that NaNs are equal."""
        return (*self[:3], float(f"{self.rate:.14g}"), self.flags & 7, repr(self.samples))


def judge(data, kept=np.ndarray.tolist):
    """Every record of some bytes, with CRCs checked. `kept` is given each array of samples."""
    return [
        Judged(
            record.sourceid,
            record.pubversion,
            record.starttime,
            record.samprate,
            record.flags,
            kept(record.np_datasamples) if record.numsamples else [],
            json.loads(record.extra or "{}"),
            record.encoding,
        )
        for record in pymseed.MS3Record.from_buffer(bytes(data), unpack_data=True)
    ]


def signals(data):
    return [record.signal for record in judge(data)]


def samples_in(*parts):
    """All the samples of some bytes, in the order of their records."""
    return [sample for record in judge(b"".join(parts)) for sample in record.samples]
