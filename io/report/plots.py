"""The responses that the most channels have, each as the geometry of a Bode plot."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..index.parts import row_groups
from ..index.paths import ArchivePaths
from ..index.tables import CHANNELS, RESPONSES

MOST_PLOTS = 300
_MOST_POINTS, _MOST_DECADES, _MOST_TICKS = 250, 7, 6
_CURVE = ("frequency", "amplitude", "phase")


class Frame(NamedTuple):
    """Where the two panels lie in a plot. The units are fine enough for whole numbers to do."""

    width: int = 1360
    height: int = 1130
    left: int = 210
    right: int = 1320
    amplitude: tuple[int, int] = (590, 30)
    phase: tuple[int, int] = (950, 670)


FRAME = Frame()


class Tick(NamedTuple):
    """A power of ten or an angle, and its place."""

    value: int
    place: int


class Plot(NamedTuple):
    """Two SVG paths, and their axes."""

    amplitude: str
    phase: str
    frequencies: list[Tick]
    amplitudes: list[Tick]
    angles: list[Tick]


@dataclass
class Response:
    """A response, the channels that have it, and what the first of their epochs says."""

    epoch: dict[str, Any]
    source_ids: set[str] = field(default_factory=set)
    #: Those of the curve, which has ground motion in metres whatever the epoch has.
    input_units: str | None = None
    plot: Plot | None = None


@dataclass
class Instruments:
    """What the metadata describe."""

    epochs: int = 0
    source_ids: set[str] = field(default_factory=set)
    response_count: int = 0
    shown: list[Response] = field(default_factory=list)


def read_instruments(paths: ArchivePaths, with_data: Container[str]) -> Instruments:
    """The responses of channels that have data come first."""
    found, responses = Instruments(), dict[str, Response]()
    told = ["sensor", "sample_rate", "sensitivity", "sensitivity_frequency", "input_units"]
    for rows in row_groups(paths, CHANNELS, ["source_id", "response_id", *told]):
        found.epochs += len(rows)
        for epoch in rows.to_pylist():
            found.source_ids.add(epoch["source_id"])
            if (name := epoch["response_id"]) is not None:
                responses.setdefault(name, Response(epoch)).source_ids.add(epoch["source_id"])

    def rank(name: str) -> tuple[int, int]:
        channels = responses[name].source_ids
        return -sum(channel in with_data for channel in channels), -len(channels)

    chosen = sorted(responses, key=rank)[:MOST_PLOTS]
    for row in _curves(paths, chosen):
        response = responses[row["response_id"]]
        response.input_units = row["input_units"]
        response.plot = plot(*(np.array(row[name] or [], float) for name in _CURVE))
    found.response_count, found.shown = len(responses), [responses[name] for name in chosen]
    return found


def plot(frequency: NDArray[Any], amplitude: NDArray[Any], phase: NDArray[Any]) -> Plot | None:
    """None if there is no curve to draw."""
    usable = np.isfinite([frequency, amplitude, phase]).all(0) & (frequency > 0) & (amplitude > 0)
    points = np.flatnonzero(usable)
    if len(np.unique(frequency[points])) < 2:
        return None
    points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)]
    decades, levels = np.log10(frequency[points]), np.log10(amplitude[points])
    top = math.ceil(levels.max() + 0.05)
    bottom = max(math.floor(levels.min() - 0.05), top - _MOST_DECADES)
    across = _Axis((decades.min(), decades.max()), (FRAME.left, FRAME.right))
    up, around = _Axis((bottom, top), FRAME.amplitude), _Axis((-180, 180), FRAME.phase)
    degrees, x = np.degrees(phase[points]), across.place(decades)
    wraps = np.flatnonzero(np.abs(np.diff(degrees)) > 180) + 1
    return Plot(
        _path(x, up.place(levels)),
        "".join(map(_path, np.split(x, wraps), np.split(around.place(degrees), wraps))),
        across.decades(),
        up.decades(),
        around.ticks(range(-180, 181, 90)),
    )


class _Axis(NamedTuple):
    values: tuple[float, float]
    places: tuple[int, int]

    def place(self, values: Any) -> NDArray[np.int64]:
        places: NDArray[np.int64] = np.rint(np.interp(values, *self)).astype(np.int64)
        return places

    def ticks(self, values: range) -> list[Tick]:
        return list(map(Tick, values, self.place(values).tolist()))

    def decades(self) -> list[Tick]:
        low, high = math.ceil(self.values[0] - 1e-9), math.floor(self.values[1] + 1e-9)
        return self.ticks(range(low, high + 1, 1 + max(high - low - 2, 0) // _MOST_TICKS))


def _path(x: NDArray[np.int64], y: NDArray[np.int64]) -> str:
    steps = np.column_stack([np.diff(x), np.diff(y)]).ravel().tolist() or [0, 0]
    return f"M{x[0]} {y[0]}l{' '.join(map(str, steps))}".replace(" -", "-")


def _curves(paths: ArchivePaths, names: list[str]) -> Iterator[dict[str, Any]]:
    for rows in row_groups(paths, RESPONSES, RESPONSES.schema.names) if names else ():
        yield from rows.filter(pc.field("response_id").isin(names)).to_pylist()
