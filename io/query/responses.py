"""A channel's response at one time, as the Python API gives it."""

import os

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..index.paths import ArchivePaths
from ..join.definitions import archive_epoch
from ..join.reading import read_channel_metadata
from ..metadata.lookup import describe, find_epoch
from ..metadata.model import ChannelEpoch
from ..response.checks import check_epoch
from ..response.evaluation import apply_polynomial, evaluate
from ..response.summary import summarise
from ..text import printable
from .files import Time, time_text


class ChannelResponse:
    """The response of one channel epoch. Times are nanoseconds since 1970, or None if open."""

    def __init__(self, epoch: ChannelEpoch) -> None:
        summary = summarise(epoch)
        self._epoch = epoch
        self.source_id = epoch.codes.source_id
        self.start_time, self.end_time = epoch.start, epoch.end
        self.sample_rate = epoch.sample_rate
        #: These three are as in the tables. Ground motion is in metres.
        self.response_id = summary.response_id
        self.sensitivity = summary.sensitivity
        self.input_units = summary.input_units

    def __repr__(self) -> str:
        return f"<ChannelResponse {printable(describe(self._epoch))}>"

    def evaluate(self, frequencies: ArrayLike, output: str = "native") -> NDArray[np.complex128]:
        """Counts for each unit of `output`, at frequencies in hertz.

        `output` is `displacement`, `velocity`, `acceleration`, or what the sensor measures.
        Raises `ResponseError` if the response is unusable, or does not give that quantity.
        """
        return evaluate(self._epoch, frequencies, output)

    def apply_polynomial(self, counts: ArrayLike) -> NDArray[np.float64]:
        """What a sensor whose response is a polynomial measured, in the unit of its metadata."""
        return apply_polynomial(self._epoch, counts)

    def check(self) -> list[str]:
        """What is doubtful about the response, each as its problem code and a message."""
        return [f"{problem.code}: {problem.message}" for problem in check_epoch(self._epoch)]

    def plot(self, path: str | os.PathLike[str], output: str = "native") -> None:
        """Draw a Bode plot into a `.png`, `.svg` or `.pdf` file."""
        from ..response.plot import plot_response

        plot_response(self._epoch, path, output)


def read_response(
    metadata: str | os.PathLike[str], channel: str, time: Time | None = None
) -> ChannelResponse:
    """The response of `NET.STA.LOC.CHA` at a time, which a channel with one epoch does not need.

    `metadata` is a SEED volume, StationXML, RESP, a folder or URL of them, or an archive.
    """
    found = read_channel_metadata(os.fspath(metadata), channel)
    return ChannelResponse(find_epoch(found, channel, time_text(time)))


def response_at(paths: ArchivePaths, channel: str, time: str | None) -> ChannelResponse:
    """The response that an archive holds for a channel at a time."""
    return ChannelResponse(archive_epoch(paths, channel, time))
