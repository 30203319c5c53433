"""What a run has to do, judged from the listing and the `files` table alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pyarrow.compute as pc

from ..storage.listing import Entry
from ..storage.survey import Survey
from ..storage.urls import public
from .layout import Layout, assign_names
from .parts import read_table
from .tables import FILES, Status


class Known(NamedTuple):
    """What the archive remembers of a source: columns of `files`."""

    source_size: int
    source_version: str
    status: str
    name: str
    read_with: str | None


@dataclass
class Increment:
    """The listed sources, by what is to become of them."""

    #: New, changed or failed, each with its name in the archive.
    pending: list[Entry] = field(default_factory=list)
    #: Those of them whose rows would no longer describe their file once it is written again.
    outdated: set[str] = field(default_factory=set)
    unchanged: list[str] = field(default_factory=list)
    #: Sources that were once under a SOURCE, and are no longer.
    vanished: list[str] = field(default_factory=list)
    #: Folders that cannot be entered and links to nothing, each with the cause.
    unreadable: dict[str, str] = field(default_factory=dict)
    #: Places that were so, and are no longer.
    mended: list[str] = field(default_factory=list)

    def include(self, other: "Increment") -> None:
        """Count as pending the sources that were done again for another reason."""
        late = other.outdated.intersection(self.unchanged)
        self.pending += [entry for entry in other.pending if public(entry.url) in late]
        self.unchanged = [source for source in self.unchanged if source not in late]


def read_known(layout: Layout) -> dict[str, Known]:
    """Every source of an archive."""
    files = read_table(layout, FILES, ["source", *Known._fields])
    sources, *columns = (column.to_pylist() for column in files.columns)
    return dict(zip(sources, map(Known, *columns), strict=True))


def plan_increment(
    survey: Survey,
    known: Mapping[str, Known],
    *,
    read_with: str | None = None,
    full: bool = False,
) -> Increment:
    """Compare a listing with the archive. With `full`, everything is done again."""
    increment = Increment(unreadable=survey.unreadable)
    for entry in assign_names(
        survey.entries, {source: each.name for source, each in known.items()}
    ):
        source = public(entry.url)
        before = known.get(source)
        if before is not None and not full and _is_done(entry, before, read_with):
            increment.unchanged.append(source)
            continue
        increment.pending.append(entry)
        if before is not None:
            increment.outdated.add(source)
    for source in survey.absent(known.keys() - increment.outdated - set(increment.unchanged)):
        (increment.vanished if known[source].name else increment.mended).append(source)
    return increment


def dataless_sources(layout: Layout, survey: Survey) -> tuple[Entry, ...]:
    """The listed sources that have proved to hold control headers and no data."""
    files = read_table(layout, FILES, ["source", "bytes_metadata", "record_count", "read_with"])
    is_empty = (pc.field("record_count") == 0) & pc.field("read_with").is_null()
    found = set(files.filter((pc.field("bytes_metadata") > 0) & is_empty)["source"].to_pylist())
    entries = [entry for entry in survey.entries if public(entry.url) in found] if found else []
    return tuple(sorted(entries, key=lambda entry: entry.url))


def plan_rereading(
    done: Increment, survey: Survey, known: Mapping[str, Known], read_with: str
) -> Increment:
    """The sources of a finished increment that were read with other hints than these."""
    unchanged = set(done.unchanged)
    entries = [*done.pending, *(each for each in survey.entries if public(each.url) in unchanged)]
    again = Increment()
    for entry in entries:
        before = known.get(public(entry.url))
        if before is not None and before.read_with not in (None, read_with):
            again.pending.append(replace(entry, name=before.name))
            again.outdated.add(public(entry.url))
    return again


def _is_done(entry: Entry, before: Known, read_with: str | None) -> bool:
    other_options = None not in (read_with, before.read_with) and read_with != before.read_with
    same = (entry.size, entry.version) == (before.source_size, before.source_version)
    return same and before.status != Status.FAILED and not other_options
