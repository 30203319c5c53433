"""Lay rows of the index against the windows that are wanted of their channels."""

import numpy as np
import pyarrow as pa

from ..arrays import Integers, ranges
from ..index.rows import by_channel, with_column
from ..index.tables import NUMBER, TEXT, TIME, nanoseconds
from ..windows import OPEN_END, OPEN_START, Window, Windows

_SHARES = pa.schema(
    {"source_id": TEXT, "start_time": TIME, "end_time": TIME, "coverage": NUMBER}.items()
)


def cut_to_windows(
    rows: pa.Table, windows: Windows, times: tuple[Integers, Integers] | None = None
) -> pa.Table:
    """A copy of each row for each window that it reaches, with its times cut to that window.

    Whether it reaches one is judged by its first and last `times`, which by default are its own.
    """
    starts, ends = nanoseconds(rows["start_time"]), nanoseconds(rows["end_time"])
    places, firsts, stops = meetings(rows, windows, *(times or (starts, ends)))
    rows, lasts = rows.take(places), _shown_ends(stops, windows)
    for name, own in (("start_time", starts), ("end_time", ends)):
        rows = with_column(rows, name, pa.array(np.clip(own[places], firsts, lasts), TIME))
    return rows


def meetings(
    rows: pa.Table, windows: Windows, firsts: Integers, lasts: Integers
) -> tuple[Integers, Integers, Integers]:
    """Each meeting of a row, from its first to its last time, with a window of its channel: the
    row's place, and the window's start and end. They are in the order of the rows."""
    found = [np.empty((0, 3), np.int64)]
    for source_id, places in by_channel(rows):
        united = np.array(windows.united(source_id), np.int64).reshape(-1, 2)
        low = united[:, 1].searchsorted(firsts[places], "right")
        counts = np.maximum(united[:, 0].searchsorted(lasts[places], "right") - low, 0)
        found.append(np.column_stack([places.repeat(counts), united[ranges(low, counts)]]))
    met = np.concatenate(found)
    places, starts, ends = met[met[:, 0].argsort(kind="stable")].T
    return places, starts, ends


def shares_of_windows(covered: pa.Table, windows: Windows) -> pa.Table:
    """For each channel and window, the share that is `covered`, as `find_covered` gives it.

    A side of a window ends with the channel's data if it is open, or beyond the times that can be
    stored, as the customary 2599 is.
    """
    starts, ends, shares = nanoseconds(covered["start_time"]), nanoseconds(covered["end_time"]), []
    for source_id, places in by_channel(covered):
        own_starts, own_ends = starts[places], ends[places]
        for start, stop in sorted(set(windows.by_line(source_id).values())):
            end = int(_shown_ends(np.array(stop), windows))
            first = min(int(own_starts[0]), end) if start <= OPEN_START + 1 else start
            last = max(int(own_ends[-1]), first) if stop >= OPEN_END - 1 else end
            # A line whose end is its start asks for one instant.
            share = _share(own_starts, own_ends, Window(first, stop if start == end else last))
            shares.append(dict(zip(_SHARES.names, (source_id, first, last, share), strict=True)))
    return pa.Table.from_pylist(shares, _SHARES)


def _share(starts: Integers, ends: Integers, window: Window) -> float:
    near = slice(ends.searchsorted(window.start, "right"), starts.searchsorted(window.end))
    # Times may be over 2**63 apart, which only an unsigned number can hold.
    lengths = ends[near].clip(*window) - starts[near].clip(*window)
    return int(lengths.view(np.uint64).sum()) / max(window.end - window.start, 1)


def _shown_ends(ends: Integers, windows: Windows) -> Integers:
    """The ends as they were typed: a bulk request includes its ends, and --end does not."""
    return np.where(ends == Window.of(windows.selection).end, ends, ends - 1)
