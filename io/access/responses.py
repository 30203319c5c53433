"""A channel's response at one time, as the Python API gives it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..archive.layout import Layout
from ..join.definitions import archive_epoch
from ..metadata.lookup import describe
from ..metadata.model import ChannelEpoch
from ..response.evaluation import evaluate
from ..response.summary import summarise
from ..text import printable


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


def response_at(layout: Layout, channel: str, time: str | None) -> ChannelResponse:
    """The response that an archive holds for a channel at a time."""
    return ChannelResponse(archive_epoch(layout, channel, time))
