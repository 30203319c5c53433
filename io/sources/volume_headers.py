"""The control headers that govern the records at a place in a source."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..seed.formats import DataFormats
from ..seed.volume import read_volumes

_NETWORK_VOLUME = re.compile(rb"V(?<=[\d \0]{6}V) [0 ]10[ \d]{4}[ \d]\d\.\d")
_SEQUENCE_NUMBER = re.compile(rb"\d{6}(?=[VAST][ *])")
_SEQUENCE_LENGTH = 6


@dataclass
class ControlRecords:
    """Control records with nothing between them."""

    offset: int
    data: bytearray

    def repeats(self, other: "ControlRecords") -> bool:
        """Whether it differs from another run only in its sequence numbers."""
        return len(self.data) == len(other.data) and self._unnumbered() == other._unnumbered()

    def _unnumbered(self) -> bytes:
        return _SEQUENCE_NUMBER.sub(b"", self.data)


class VolumeHeaders:
    """The headers since the last network volume began, which are parsed only on demand.

    Field and telemetry volumes go on from one another, and repeat their headers.
    """

    def __init__(self, runs: Iterable[ControlRecords] = ()) -> None:
        self.runs: list[ControlRecords] = []
        #: Whether a volume began among the runs, so that no earlier header counts.
        self.complete = False
        self._parsed: tuple[list[tuple[int, int]], DataFormats] = ([], DataFormats())
        for run in runs:
            self.add(run)

    def add(self, run: ControlRecords) -> None:
        """Take the next control records of the source."""
        if starts := [match.start() for match in _NETWORK_VOLUME.finditer(run.data)]:
            start = starts[-1] - _SEQUENCE_LENGTH
            self.runs, self.complete = [ControlRecords(run.offset + start, run.data[start:])], True
        elif self.runs and self.runs[-1].offset + len(self.runs[-1].data) == run.offset:
            self.runs[-1].data += run.data
        else:
            self._drop_repeat()
            self.runs.append(run)

    def formats(self) -> DataFormats:
        """What the headers so far say."""
        self._drop_repeat()
        places = [(run.offset, len(run.data)) for run in self.runs]
        if places != self._parsed[0]:
            volumes = read_volumes(b"".join(run.data for run in self.runs))
            self._parsed = places, DataFormats.from_volumes(volumes)
        return self._parsed[1]

    def _drop_repeat(self) -> None:
        if len(self.runs) > 1 and self.runs[-1].repeats(self.runs[-2]):
            self.runs.pop()
