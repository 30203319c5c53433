"""Which windows of which channels a request may have."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..errors import SeedbeamError
from ..query.holdings import ChannelWindows, Holdings, LiveArchive
from ..query.restrictions import ClosedTimes
from ..selection import Selection
from ..source_id import Codes
from ..windows import OPEN_END, OPEN_START, Window, outside
from .limits import Limits
from .parameters import TooMuchError


class WithheldError(SeedbeamError):
    """All the waveforms that a request matches are restricted."""


@dataclass(frozen=True)
class ServedArchive:
    """An archive, with the patterns of `--restrict` and the limits."""

    live: LiveArchive
    restrict: tuple[Codes, ...] = ()
    limits: Limits = Limits()  # noqa: RUF009  (immutable)

    def wanted(self, holdings: Holdings, selections: Sequence[Selection]) -> ChannelWindows:
        """The windows of each channel that a request names, restricted or not."""
        matches = holdings.matches(selections)
        if len(matches) > 1:
            self.limit_spans(sum(channels.bit_count() for channels in matches.values()))
        return holdings.windows(matches)

    def opened(self, wanted: ChannelWindows) -> dict[str, Sequence[Window]]:
        """What is not withheld of some windows. Ask only once their extents have been read, so
        that metadata which were committed with those are obeyed."""
        closed = self.closed_times()
        return {name: outside(windows, closed.of(name)) for name, windows in wanted.items()}

    def closed_times(self) -> ClosedTimes:
        """What is withheld now, by the metadata or by `--restrict`."""
        return _with_patterns(self.live.holdings().closed, self.restrict)

    def idle_patterns(self) -> list[Codes]:
        """The patterns of `--restrict` that match no channel, and so may be mistyped."""
        channels = self.live.holdings().channels
        return [pattern for pattern in self.restrict if not channels.matching([pattern])]

    def limit_spans(self, count: int) -> None:
        """Raise `TooMuchError` if a request has come to cover too many spans."""
        if count > self.limits.spans:
            raise TooMuchError(self.limits.sentences()["spans"])


@lru_cache(maxsize=1)
def _with_patterns(closed: ClosedTimes, patterns: tuple[Codes, ...]) -> ClosedTimes:
    if not patterns:
        return closed
    named = Selection(patterns)
    return ClosedTimes([closed.of, lambda name: [(OPEN_START, OPEN_END)] * named.matches(name)])
