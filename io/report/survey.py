"""The parts of the report that take reading all of `extents`, and listing all of history.

A large archive keeps them, so that a job which was told of a few files need not read the rest.
"""

import json
import time
from dataclasses import asdict, dataclass, replace

from ..archive.history import history_sizes
from ..index.catalogue import Catalogue
from ..index.checksum import json_with_checksum
from ..index.lookup import row_count
from ..index.mirror import read_intact
from ..index.paths import ArchivePaths, digest
from ..index.tables import EXTENTS
from ..storage.fence import fence_at
from ..storage.locations import join
from ..storage.writing import write_bytes
from .availability import Channel, read_channels

#: A survey is made again in any case once the extents have grown or shrunk by this share.
_MOST_DRIFT = 1 / 8


@dataclass(frozen=True)
class Survey:
    """Each channel's availability, and the entries and bytes of history."""

    channels: list[Channel]
    history_entries: int
    history_bytes: int
    #: When the extents were read, how many there were, and what stands for them.
    time: int
    extent_count: int
    stamp: str
    #: Whether they have changed since.
    is_behind: bool = False


def take_survey(paths: ArchivePaths, tolerance: float | None, *, is_quick: bool = False) -> Survey:
    """If it `is_quick`, one that was kept will do unless it is far behind."""
    catalogue, count = Catalogue(paths, EXTENTS), row_count(paths, EXTENTS)
    stamp = digest(repr(catalogue.stamps))
    path = paths.path_of(join(paths.catalogue, "survey.json"))
    kept = _parse(read_intact(paths, path)) if catalogue.is_large else None
    if kept and is_quick and abs(count - kept.extent_count) <= count * _MOST_DRIFT:
        return replace(kept, is_behind=kept.stamp != stamp)
    history = history_sizes(paths)
    if kept and kept.stamp == stamp:
        survey = replace(kept, history_entries=len(history), history_bytes=sum(history))
    else:
        channels = read_channels(paths, tolerance)
        survey = Survey(channels, len(history), sum(history), time.time_ns(), count, stamp)
    if catalogue.is_large and survey != kept and fence_at(paths.root):
        values = {"survey": json.dumps(asdict(survey), separators=(",", ":"))}
        write_bytes(paths.url(path), json_with_checksum(values, path), paths.staging)
    return survey


def _parse(content: bytes | None) -> Survey | None:
    try:
        values = json.loads(json.loads(content or b"")["survey"])
        channels = [
            Channel(**each | {"strip": tuple(each["strip"])}) for each in values["channels"]
        ]
        return Survey(**values | {"channels": channels})
    except (ValueError, KeyError, TypeError):  # There is none, or it is of another release.
        return None
