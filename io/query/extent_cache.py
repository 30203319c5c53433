"""Find a channel's extents in microseconds, by keeping the parts of the index last asked for.

Of every part only a summary stays in memory: its times, and one bit for each channel. So memory
follows the number of channels, and hardly that of extents.
"""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..arrays import Integers
from ..index.parts import read_groups
from ..index.spans import COUNTED_SPAN, as_spans
from ..index.tables import EXTENTS, nanoseconds
from ..miniseed.timing import LEAPS
from ..source_id import without_dashes
from ..storage.file_info import FileInfo
from ..times import SECOND
from ..waveforms.continuity import UNKNOWN_LEAP
from .fetching import Extent

CACHE_BYTES = 64 << 20

#: One extent of a known channel. `first` and `last` are its `outer_times`.
EXTENT = np.dtype(
    [(name, "f8" if name == "sample_rate" else "i8") for name in Extent._fields[1:]]
    + [("sample_count", "i8"), ("first", "i8"), ("last", "i8"), ("path", "O")]
)
Extents = NDArray[np.void]

_COLUMNS = [*COUNTED_SPAN, "byte_offset", "byte_length", "path"]
_BYTES_OF_A_STRING = 50


def outer_times(spans: pa.Table) -> tuple[Integers, Integers]:
    """Times between which all the samples of some `as_spans` lie. A leap second's samples count
    as those of the second before it, so near one they may be outside their extent's own times."""
    start, end = nanoseconds(spans["start_time"]), nanoseconds(spans["end_time"])
    is_near = LEAPS.searchsorted(start + SECOND) > LEAPS.searchsorted(start - SECOND, "right")
    overruns = np.isin(spans["leap"].to_numpy(), (-SECOND, UNKNOWN_LEAP))
    # A record may also flag one on a day that had none. Its extent then ends a second early.
    rate, count = (spans[name].to_numpy() for name in ("sample_rate", "sample_count"))
    overruns |= (count > 1) & (abs(count - 1 - rate * ((end - start) / SECOND + 1)) < 0.01)
    return start - SECOND * is_near, end + SECOND * overruns


class Part(NamedTuple):
    """A part of `extents` as it was listed. Its `stamp` changes with its content."""

    file: FileInfo
    stamp: str


class LoadedPart(NamedTuple):
    """The extents of a part by source id, and roughly the memory that they take."""

    channels: dict[str, Extents]
    size: int


class PartCache:
    """The parts that were used last, up to `CACHE_BYTES`. Threads may share one."""

    def __init__(self) -> None:
        self._parts: OrderedDict[Part, LoadedPart] = OrderedDict()
        self._size, self._lock = 0, Lock()

    def channels(self, part: Part) -> dict[str, Extents]:
        """Raises `SourceChangedError` if it has to be read, and an object store has replaced it."""
        with self._lock:
            if (loaded := self._parts.get(part)) is not None:
                self._parts.move_to_end(part)
                return loaded.channels
        loaded = _load(part.file)
        with self._lock:
            self._size += loaded.size * (part not in self._parts)
            self._parts[part] = loaded
            while self._size > CACHE_BYTES and len(self._parts) > 1:
                self._size -= self._parts.popitem(last=False)[1].size
        return loaded.channels

    def forget(self, parts: Iterable[Part]) -> None:
        """Make room, as these are no longer in the index."""
        with self._lock:
            self._size -= sum(self._parts.pop(part).size for part in parts if part in self._parts)


def _load(file: FileInfo) -> LoadedPart:
    table = as_spans(EXTENTS.concat(read_groups(file, EXTENTS, _COLUMNS), _COLUMNS))
    rows = np.empty(len(table), EXTENT)
    for name in (*Extent._fields[1:], "sample_count"):
        rows[name] = table[name].cast(pa.from_numpy_dtype(EXTENT[name])).to_numpy()
    rows["first"], rows["last"] = outer_times(table)
    paths, places = _coded(table["path"])
    rows["path"] = np.array(paths, object)[places]
    size = rows.nbytes + sum(len(path or "") + _BYTES_OF_A_STRING for path in paths)
    channels = _by_channel(rows, *_coded(table["source_id"]))
    return LoadedPart(channels, size + 5 * _BYTES_OF_A_STRING * len(channels))


def _coded(column: pa.ChunkedArray) -> tuple[list[str], Integers]:
    coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def _by_channel(rows: Extents, names: Sequence[str], places: Integers) -> dict[str, Extents]:
    """A part is sorted by source id. An older one may spell a channel in two ways."""
    firsts = np.flatnonzero(np.diff(places, prepend=-1)).tolist()
    channels: dict[str, Extents] = {}
    for first, stop in zip(firsts, [*firsts[1:], len(rows)], strict=False):
        name, own = without_dashes(names[places[first]]), rows[first:stop]
        channels[name] = np.concatenate([channels[name], own]) if name in channels else own
    return channels
