"""What the join found while it parsed the metadata, which their epochs no longer show."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import pyarrow.compute as pc

from ..index.parts import read_table
from ..index.paths import ArchivePaths
from ..index.tables import CHANNELS, PROBLEMS
from ..metadata.model import ChannelEpoch, Response
from ..problems import Code, Problem
from ..resp.reader import CUT_SHORT


class MetadataFindings:
    """The findings of some indexes that cast doubt on a response which can be evaluated.

    An epoch may have been cut short. Or one was left out, so that an earlier one stays open.
    """

    def __init__(self, indexes: Iterable[ArchivePaths]) -> None:
        self._by_channel: dict[str, dict[Problem, None]] = defaultdict(dict)
        for paths in indexes:
            for source_id, code, message in _findings(paths):
                self._by_channel[source_id][Problem(code, message, source_id=source_id)] = None

    def about(self, epoch: ChannelEpoch) -> tuple[Problem, ...]:
        """Those that bear on an epoch. One with a stage 0 is not the one that was cut short."""
        response = epoch.response or Response()
        is_whole = response.sensitivity or response.polynomial
        found = self._by_channel.get(epoch.codes.source_id, ())
        return tuple(each for each in found if not (is_whole and CUT_SHORT in each.message))


def _findings(paths: ArchivePaths) -> Iterator[tuple[str, Code, str]]:
    """A finding that names no channel is given for each channel that its file describes."""
    code, channel = pc.field("code"), pc.field("source_id")
    wanted = (code == str(Code.UNREADABLE_METADATA)) | pc.ends_with(pc.field("message"), CUT_SHORT)
    wanted |= (code == str(Code.UNREADABLE_CHANNEL)) & channel.is_null()
    columns = ["source", "source_id", "code", "message"]
    rows = read_table(paths, PROBLEMS, columns).filter(wanted).sort_by("message").to_pylist()
    described = _channels_of(paths, {row["source"] for row in rows if not row["source_id"]})
    for row in rows:
        for source_id in [row["source_id"]] if row["source_id"] else described[row["source"]]:
            yield source_id, Code[row["code"].upper()], row["message"]


def _channels_of(paths: ArchivePaths, sources: set[str]) -> dict[str, set[str]]:
    described = defaultdict(set)
    if sources:
        rows = read_table(paths, CHANNELS, ["source", "source_id"])
        for row in rows.filter(pc.field("source").isin(list(sources))).to_pylist():
            described[row["source"]].add(row["source_id"])
    return described
