"""Find the epoch of a channel at a time, or say what there is instead."""

from collections.abc import Iterable
from difflib import get_close_matches

from ..errors import UsageError
from ..seed.fields import with_blank_location
from ..selection import split_codes
from ..source_id import Codes
from ..times import format_time, parse_time
from .epochs import covers, is_void
from .model import ChannelEpoch, Metadata

_MOST_LISTED = 8


def find_epoch(
    metadata: Metadata, channel: Codes | str, time: int | str | None = None
) -> ChannelEpoch:
    """The epoch of `NET.STA.LOC.CHA` at a time, which a channel with one epoch does not need."""
    codes = parse_channel(channel) if isinstance(channel, str) else channel
    epochs = _epochs_of(metadata, with_blank_location(codes))
    epochs = [epoch for epoch in epochs if not is_void(epoch)] or epochs
    instant = parse_time(time) if isinstance(time, str) else time
    found = epochs if instant is None else _in_force(epochs, instant)
    if len({(epoch.response, epoch.sample_rate) for epoch in found}) == 1:
        return found[-1]
    if instant is None:
        raise UsageError(f"{codes} has {len(found)} epochs; choose with --time: {_spans(found)}")
    when = format_time(instant)
    if found:
        raise UsageError(f"{codes} has epochs that overlap and disagree at {when}: {_spans(found)}")
    raise UsageError(f"{codes} has no epoch at {when}; it has {_spans(epochs)}")


def parse_channel(text: str) -> Codes:
    """Read `NET.STA.LOC.CHA`, where `--` or `-` is an empty location, or an FDSN source id."""
    if any(codes := Codes.from_source_id(text.strip())):
        return with_blank_location(codes)
    if len(parts := split_codes(text)) != 4:
        raise UsageError(f"{text!r} is not NET.STA.LOC.CHA; write IU.ANMO.00.BHZ or GE.APE..BHZ")
    return with_blank_location(Codes(*parts))


def describe(epoch: ChannelEpoch) -> str:
    """An epoch's channel and span, for a message."""
    return f"{epoch.codes} ({span(epoch)})"


def span(epoch: ChannelEpoch) -> str:
    """An epoch's start and end, for a message."""
    times = ("open" if time is None else format_time(time) for time in (epoch.start, epoch.end))
    return " to ".join(time.replace(".000000Z", "Z") for time in times)


def _epochs_of(metadata: Metadata, codes: Codes) -> list[ChannelEpoch]:
    for spelling in (codes, Codes(*(code.upper() for code in codes))):
        if epochs := [epoch for epoch in metadata.channels() if epoch.codes == spelling]:
            return sorted(dict.fromkeys(epochs), key=lambda e: (e.start is not None, e.start))
    names = sorted({str(epoch.codes) for epoch in metadata.channels()})
    if not names:
        raise UsageError(f"{codes} is not in the metadata, which describe no channels")
    nearest = get_close_matches(str(codes).upper(), names, _MOST_LISTED, cutoff=0)
    raise UsageError(f"{codes} is not in the metadata; the nearest are {_listed(nearest)}")


def _in_force(epochs: list[ChannelEpoch], time: int) -> list[ChannelEpoch]:
    """An epoch's last instant is its own only if no other starts then."""
    return [e for e in epochs if covers(e, time)] or [e for e in epochs if e.end == time]


def _spans(epochs: list[ChannelEpoch]) -> str:
    return _listed(map(span, epochs))


def _listed(items: Iterable[str]) -> str:
    texts = list(items)
    more = f" and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more
