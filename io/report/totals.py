"""What went in and what came out: the sums of `files`."""

from collections import Counter
from dataclasses import dataclass, field
from os.path import commonprefix

import pyarrow.compute as pc

from ..index.parts import row_groups
from ..index.paths import ArchivePaths
from ..index.tables import FILES, Status

#: What can become of a byte. These columns add up to `content_size`.
FATES = tuple(name for name in FILES.schema.names if name.startswith("bytes_"))
_SUMS = (*FATES, "source_size", "content_size", "output_size", "record_count", "sample_count")
_MOST_NAMED = 5


@dataclass
class FileTotals:
    """The sources of an archive, counted."""

    statuses: Counter[str] = field(default_factory=Counter)
    sums: Counter[str] = field(default_factory=Counter)
    #: The first few sources of each status.
    named: dict[str, list[str]] = field(default_factory=dict)
    #: The folder that holds every source, with its last slash.
    folder: str = ""

    @property
    def files(self) -> int:
        """All the sources."""
        return self.statuses.total()

    @property
    def troubled(self) -> int:
        """The sources of which something was left out."""
        return self.statuses[Status.PARTIAL] + self.statuses[Status.FAILED]

    @property
    def unaccounted(self) -> int:
        """Bytes that were read and have no fate. There are none in a sound index."""
        return self.sums["content_size"] - sum(self.sums[fate] for fate in FATES)

    def relative(self, source: str) -> str:
        """A source without the folder that all share."""
        return source.removeprefix(self.folder)


def read_file_totals(paths: ArchivePaths) -> FileTotals:
    """Add up `files`."""
    account, outermost = FileTotals(), list[str]()
    for rows in row_groups(paths, FILES, ["source", "status", *_SUMS]):
        account.sums.update({name: pc.sum(rows[name]).as_py() or 0 for name in _SUMS})
        outermost += pc.min_max(rows["source"]).as_py().values()
        for status in Status:
            sources = rows["source"].filter(pc.equal(rows["status"], status.value))
            account.statuses[status] += len(sources)
            first = account.named.get(status, []) + sources[:_MOST_NAMED].to_pylist()
            account.named[status] = sorted(first)[:_MOST_NAMED]
    shared = commonprefix(outermost)  # noqa: RUF071  (`commonpath` would spoil a URL)
    account.folder = shared[: shared.rfind("/") + 1]
    return account
