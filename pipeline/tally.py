"""What a run has met and done, kept in bounded memory until its summary is made."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from ..io.archive.changes import Pending
from ..io.archive.transaction import Notice
from ..io.index.catalogue import Catalogue
from ..io.index.lookup import read_parts, read_rows
from ..io.index.parts import read_part
from ..io.index.paths import ArchivePaths
from ..io.index.tables import PROBLEMS, TEXT
from ..io.join.plan import PROBLEMS_PART
from ..io.problems import Code
from ..io.sources.listing import SOURCES, source_set
from ..io.spool import Spool, aligned

_DONE = pa.schema({"source": TEXT, "was_seismic": pa.bool_()})
_EARLIER = pa.schema({"source": TEXT, "identities": pa.list_(TEXT)})
_NOTICES = pa.schema({"source": TEXT, "code": TEXT, "message": TEXT})


@dataclass
class Tally:
    """Of one pass, or of all that a job has made. Every spool is in the order of `source`."""

    paths: ArchivePaths
    #: The sources that the summary is about, in batches. They are few unless `is_listed_whole`.
    listed: Iterable[pa.Table] = ()
    is_listed_whole: bool = False
    unreadable: set[str] = field(default_factory=set)
    #: Those that a watch has left for later, wholly or in part, as they are still being written.
    unfinished: set[str] = field(default_factory=set)
    done: Spool = field(default_factory=lambda: Spool(_DONE, ["source"], unique=True))
    vanished: Spool = field(default_factory=source_set)
    #: How many sources were found again under another path.
    moved: int = 0
    #: What commits have told. A source of "" is none.
    told: Spool = field(default_factory=lambda: Spool(_NOTICES, ["source"]))
    #: The problems that each source had before it was first touched, and those of the metadata.
    earlier: Spool = field(default_factory=lambda: Spool(_EARLIER, ["source"], unique=True))
    earlier_of_metadata: pa.Array = field(default_factory=lambda: pa.array([], TEXT))

    def note_earlier(self, sources: Collection[str] | None = None) -> None:
        """Keep the problems that some sources, or all, have now."""
        for rows in (
            all_problems(self.paths)
            if sources is None
            else [read_rows(self.paths, PROBLEMS, sources)]
        ):
            found = pa.table([rows["source"].fill_null(""), identities(rows)], ["source", "each"])
            groups = found.group_by("source", use_threads=False).aggregate([("each", "list")])
            self.earlier.extend(
                groups.select(["source", "each_list"]).rename_columns(_EARLIER.names)
            )
        for source in sources or ():
            self.earlier.append(source, [])

    def note_earlier_of_metadata(self) -> None:
        """Keep the problems that the metadata have now."""
        self.earlier_of_metadata = identities(read_part(self.paths, PROBLEMS, PROBLEMS_PART))

    def note_done(self, pending: Iterable[Pending]) -> None:
        """Count the sources of a round."""
        for each in pending:
            self.done.append(each.source, each.was_seismic)

    def note(self, code: Code, source: str | None, message: str) -> None:
        """Keep a finding of the job's own for the summary."""
        self.told.append(source or "", str(code), message)

    def tell(self, notices: Iterable[Notice]) -> None:
        """Keep notices for the summary."""
        for code, source, message in notices:
            self.told.append(source or "", code, message)

    def notices(self) -> Iterator[Notice]:
        """Those that have been told."""
        for row in (row for rows in self.told for row in rows.to_pylist()):
            yield Notice(row["code"], row["source"] or None, row["message"])

    def include(self, later: "Tally") -> None:
        """Add a pass. A listing takes the place of the one before; announced files add up."""
        pairs: list[tuple[Spool, Iterable[pa.Table]]]
        pairs = [(self.done, later.done), (self.vanished, later.vanished), (self.told, later.told)]
        if self.is_listed_whole:
            self.listed, self.unreadable = later.listed or self.listed, later.unreadable
        else:
            if not isinstance(self.listed, Spool):
                self.listed = source_set()
            pairs += [(self.earlier, later.earlier), (self.listed, later.listed)]
            self.unreadable |= later.unreadable
        for spool, more in pairs:
            for rows in more:
                spool.extend(rows)
        self.moved += later.moved


def all_problems(paths: ArchivePaths) -> Iterator[pa.Table]:
    """The rows of those numbered parts of `problems` that have any."""
    totals = Catalogue(paths, PROBLEMS).totals()
    return read_parts(paths, PROBLEMS, [n for n, each in totals.items() if each.may_have("code")])


def identities(problems: pa.Table) -> pa.Array:
    """Equal for rows that are the same finding."""
    columns = (
        problems[name].cast(TEXT).fill_null("")
        for name in ("source", "code", "byte_offset", "message")
    )
    return pc.binary_join_element_wise(*columns, "\n").combine_chunks()


def by_source(*streams: Iterable[pa.Table]) -> Iterator[list[pa.Table]]:
    """Go through spools or listings side by side. One that has ended gives no rows."""
    nothing = [
        (each.schema if isinstance(each, Spool) else SOURCES).empty_table() for each in streams
    ]
    for step in aligned(streams, ["source"]):
        yield [empty if rows is None else rows for rows, empty in zip(step, nothing, strict=True)]
