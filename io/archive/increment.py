"""What a run has to do, judged from the listing and the `files` table alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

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


def _is_done(entry: Entry, before: Known, read_with: str | None) -> bool:
    other_options = None not in (read_with, before.read_with) and read_with != before.read_with
    same = (entry.size, entry.version) == (before.source_size, before.source_version)
    return same and before.status != Status.FAILED and not other_options
