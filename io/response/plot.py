"""Bode plots."""

import os
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import StorageError, UsageError
from ..metadata.lookup import span
from ..metadata.model import ChannelEpoch
from ..text import printable
from .summary import amplitude_units, tabulate
from .units import Output

_POINTS = 2000
_MOST_DECADES = 10  # The null of a FIR filter at Nyquist would otherwise squeeze out the rest.


def plot_response(
    epoch: ChannelEpoch, path: str | os.PathLike[str], output: Output | str = Output.NATIVE
) -> None:
    """Draw amplitude and phase into a file, in the format that its suffix names."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:  # PGF needs TeX.
        raise UsageError(f"cannot tell the format of {path}; end its name in .png, .svg or .pdf")
    figure = _draw(epoch, Output.parse(output))
    try:
        file = Path(os.path.expanduser(path))
        file.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(file, format=kind, dpi=120)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from None


def _draw(epoch: ChannelEpoch, output: Output) -> Figure:
    curve = tabulate(epoch, output, _POINTS)
    figure = Figure(figsize=(8, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    above.set_title(f"{printable(str(epoch.codes))}, {output}\n{span(epoch)}", parse_math=False)
    above.loglog(curve.frequency, curve.amplitude)
    peak = curve.amplitude.max()
    above.set_ylim(max(curve.amplitude.min(), peak / 10**_MOST_DECADES) / 3, peak * 3)
    above.set_ylabel(f"Amplitude ({printable(amplitude_units(epoch, output))})", parse_math=False)
    degrees = np.degrees(curve.phase)
    wraps = np.flatnonzero(np.abs(np.diff(degrees)) > 180) + 1
    below.plot(np.insert(curve.frequency, wraps, np.nan), np.insert(degrees, wraps, np.nan))
    below.set(xlabel="Frequency (Hz)", ylabel="Phase (degrees)", ylim=(-190, 190))
    below.set(yticks=range(-180, 181, 90), xlim=(curve.frequency[0], curve.frequency[-1]))
    for axes in (above, below):
        axes.grid(which="both", alpha=0.25)
    return figure
