"""Sort a file's records by channel in one pass, where each day file would else read all of it."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import StorageError
from ..miniseed.records import ROW, Records, gather
from ..miniseed.timing import is_timed, last_sample_times
from ..source_id import without_dashes
from ..times import SECOND
from ..util import batched_by_size
from .plan import Reading

#: What is sorted in memory at once.
_SORTED_BYTES = 16 << 20


class _Block(NamedTuple):
    """Records of one channel in the temporary file: first their rows, and then their bytes."""

    offset: int
    record_count: int
    size: int
    #: The least and the greatest offset in the archive's file, and time of a sample.
    origins: tuple[int, int]
    times: tuple[int, int]


class Demultiplexed:
    """The records of one file of the archive, in a temporary file that `close` removes."""

    def __init__(self, batches: Iterable[Records]) -> None:
        self._blocks: dict[str, list[_Block]] = defaultdict(list)
        try:
            self._file = tempfile.TemporaryFile(prefix="seedbeam-")  # noqa: SIM115
            for several in batched_by_size(batches, lambda each: len(each.buffer), _SORTED_BYTES):
                self._add(gather(several))
            self._file.flush()
        except OSError as error:
            cause = f"{error.strerror}; set TMPDIR to a folder with room"
            raise StorageError(f"cannot write a temporary file: {cause}") from None

    def close(self) -> None:
        """Give the room back."""
        self._file.close()

    def records(self, chain: Reading) -> Iterator[Records]:
        """The records of some consecutive extents of one channel and kind, near their windows."""
        first, last = chain.extents[0], chain.extents[-1]
        low, high = first.byte_offset, last.byte_offset + last.byte_length
        start, end = chain.windows[0].start - SECOND, chain.windows[-1].end + SECOND
        for block in self._blocks[first.source_id]:
            if _meet(block.origins, low, high) and _meet(block.times, start, end):
                rows = (records := self._load(block, first.source_id)).rows
                is_own = (rows["origin"] >= low) & (rows["origin"] < high)
                is_own &= rows["publication_version"] == first.publication_version
                if (is_own := is_own & (is_timed(rows) == (first.sample_rate > 0))).any():
                    yield records.take(is_own)

    def _add(self, records: Records) -> None:
        names = list(map(without_dashes, records.source_ids))
        channels, numbers = np.unique(names, return_inverse=True)
        numbers = numbers[records.rows["series"]]
        places = np.split(numbers.argsort(kind="stable"), np.bincount(numbers).cumsum())
        for source_id, own in zip(channels.tolist(), places, strict=False):
            if len(own):
                self._store(source_id, records.take(own))

    def _store(self, source_id: str, records: Records) -> None:
        records.rows["series"] = 0
        records = Records(records.buffer, records.rows, [source_id]).packed()
        rows, offset = records.rows, self._file.tell()
        size = self._file.write(rows.view(np.uint8).data) + self._file.write(records.buffer.data)
        origins = int(rows["origin"].min()), int(rows["origin"].max())
        times = int(rows["start"].min()), int(last_sample_times(rows).max())
        self._blocks[source_id].append(_Block(offset, len(rows), size, origins, times))

    def _load(self, block: _Block, source_id: str) -> Records:
        content = np.frombuffer(os.pread(self._file.fileno(), block.size, block.offset), np.uint8)
        rows, buffer = np.split(content, [block.record_count * ROW.itemsize])
        return Records(buffer, rows.view(ROW), [source_id])


def _meet(ends: tuple[int, int], start: int, stop: int) -> bool:
    return ends[0] < stop and ends[1] >= start
