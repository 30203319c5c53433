"""Write a block as records that keep the clock of the records that it came from."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Integers
from ..codecs.encode import encode_exact
from ..codecs.encodings import Encoding
from ..miniseed.build import FIXED_HEADER_3, dump_headers, read_back
from ..miniseed.records import ROW, Records, assemble_in_place
from ..miniseed.timing import elapsed
from ..times import DAY, LEAP_SECONDS, SECOND
from ..waveforms.continuity import allowed_tear
from .blocks import HEADER_FLAGS, SECOND_60, Block
from .grid import Grid

_RECORD_LENGTH, _FEWEST_SAMPLES = 4096, 64
#: In periods: how far a clock may drift before a new record takes up its time.
_MOST_DRIFT = 0.05
#: In nanoseconds: what the rounding of sample times can look like.
_ROUNDING = 2


def pack(
    block: Block,
    source_id: str,
    header: Mapping[str, object],
    time_tolerance: float | None = None,
    grid: Grid | None = None,
) -> Records:
    """A block's records, with `header` as `SEED.Processing`. `grid` is the one it lies on."""
    size = len(block.samples)
    taken = FIXED_HEADER_3 + len(source_id.encode()) + len(_extra_headers(header, block, size))
    most = max((_RECORD_LENGTH - taken) // block.samples.itemsize, _FEWEST_SAMPLES)
    firsts = _first_samples(block, most, time_tolerance)
    encoding = Encoding.FLOAT32 if block.samples.dtype == np.float32 else None
    payloads = encode_exact(block.samples, np.diff(firsts, append=size), encoding)
    starts, flags = block.clock(firsts)
    rows = np.zeros(len(firsts), ROW)
    rows["start"], rows["flags"] = grid.nearest(starts) if grid else starts, flags & HEADER_FLAGS
    rows["second_60"] = (flags & SECOND_60 != 0) & (starts % DAY < SECOND)
    rows["rate"] = -1 / block.rate if block.rate < 1 else block.rate
    rows["publication_version"] = block.publication_version
    rows["payload_offset"], rows["payload_length"] = payloads.offsets, payloads.lengths
    rows["sample_count"], rows["encoding"] = payloads.counts, payloads.encodings
    rows["little_payload"] = payloads.encodings <= Encoding.FLOAT64
    counts, rows["template"] = np.unique(payloads.counts * block.made_up, return_inverse=True)
    templates = [_extra_headers(header, block, count) for count in counts.tolist()]
    built = assemble_in_place(Records(payloads.data, rows, [source_id]), templates)
    return read_back(built.buffer, len(built))


def _extra_headers(header: Mapping[str, object], block: Block, count: int) -> bytes:
    """The FDSN's flag is SEED 2.4's "missing or padded data", which other programs know."""
    if not block.made_up:
        return dump_headers({"SEED": {"Processing": header}})
    filled = {"Processing": {**header, "FilledSamples": count}}
    return dump_headers({"FDSN": {"Flags": {"MissingData": True}}, "SEED": filled})


def _first_samples(block: Block, most: int, time_tolerance: float | None) -> Integers:
    """The index at which each record begins: where the clock asks for it, or one is full."""
    cuts = _clock_cuts(block, time_tolerance)
    counts = -(-np.diff(cuts, append=len(block.samples)) // most)
    numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    firsts = np.repeat(cuts, counts) + most * numbers
    # Only a record that touches a leap second excuses the next for being early, so it stays whole.
    began = block.starts[block.firsts.searchsorted(firsts, "right") - 1]
    times, _ = block.clock(firsts)
    leaps = np.searchsorted(LEAP_SECONDS, [began - SECOND, times], "right")
    return np.asarray(firsts[(numbers == 0) | (leaps[0] == leaps[1])])


def _clock_cuts(block: Block, time_tolerance: float | None) -> Integers:
    """The source records at which drift is taken up, by the index of their first samples.

    The record before each is among them, and so is the block's last. So no tear of the output is
    the sum of several, which would look like a gap.
    """
    firsts = block.firsts.clip(0)
    times, _ = block.clock(firsts)
    drift = times - times[0] - elapsed(firsts, block.rate)
    band = min(_MOST_DRIFT * block.period, allowed_tear(block.rate, time_tolerance))
    changes = np.flatnonzero(np.diff(np.rint(drift / max(band, _ROUNDING))))
    cuts = np.unique(np.concatenate([[0, len(firsts) - 1], changes, changes + 1]))
    has_moved = np.abs(np.diff(drift[cuts])) > _ROUNDING
    return np.asarray(firsts[cuts[np.append(True, has_moved)]])
