"""What a run has to do, judged from the listing and the `files` table alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..storage.listing import Entry
from ..storage.urls import normalise, public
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
    #: Sources whose rows would no longer describe their file once it is written again.
    outdated: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    #: Sources that were once under a SOURCE, and are no longer.
    vanished: list[str] = field(default_factory=list)


def read_known(layout: Layout) -> dict[str, Known]:
    """Every source of an archive."""
    files = read_table(layout, FILES, ["source", *Known._fields])
    sources, *columns = (column.to_pylist() for column in files.columns)
    return dict(zip(sources, map(Known, *columns), strict=True))


def plan_increment(
    roots: Sequence[str],
    listed: Sequence[Entry],
    known: Mapping[str, Known],
    *,
    read_with: str | None = None,
    full: bool = False,
) -> Increment:
    """Compare a listing with the archive. With `full`, everything is done again."""
    increment = Increment()
    for entry in assign_names(listed, {source: each.name for source, each in known.items()}):
        source = public(entry.url)
        before = known.get(source)
        if before is not None and not full and _is_done(entry, before, read_with):
            increment.unchanged.append(source)
            continue
        increment.pending.append(entry)
        # The output of a file that has only grown begins as before, so its rows stay true.
        if before is not None and entry.size <= before.source_size:
            increment.outdated.append(source)
    increment.vanished = _vanished(roots, listed, known)
    return increment


def _is_done(entry: Entry, before: Known, read_with: str | None) -> bool:
    other_options = None not in (read_with, before.read_with) and read_with != before.read_with
    same = (entry.size, entry.version) == (before.source_size, before.source_version)
    return same and before.status != Status.FAILED and not other_options


def _vanished(
    roots: Sequence[str], listed: Sequence[Entry], known: Mapping[str, Known]
) -> list[str]:
    folders = tuple(public(normalise(root)).rstrip("/") + "/" for root in roots)
    missing = known.keys() - {public(entry.url) for entry in listed}
    return sorted(source for source in missing if source.startswith(folders))
