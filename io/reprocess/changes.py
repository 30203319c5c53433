"""Which tasks of a plan an archive has yet to have done."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..archive.changes import ChangeSet
from ..index.parts import read_table
from ..index.paths import ArchivePaths, assign_names
from ..index.tables import FILES, Status
from ..sources.splits import NEVER_SPLIT, plan_work
from ..storage.file_info import FileInfo
from ..storage.listing import SourceListing, stat
from ..storage.urls import public
from .inputs import Input, Inputs
from .plan import ReprocessPlan, ReprocessTask


@dataclass(frozen=True)
class Agenda:
    """The sources by what is to become of them, and the tasks of the pending ones by URL."""

    changes: ChangeSet
    tasks: dict[str, ReprocessTask]

    def work(self, sources: Sequence[FileInfo], workers: int) -> list[list[ReprocessTask]]:
        """Work items that load the workers alike. A source is never split."""
        entries = [self.tasks[source.url].input.entry for source in sources]
        items = plan_work(entries, workers, NEVER_SPLIT)
        return [[self.tasks[split.source.url] for split in item] for item in items]


def compare(
    paths: ArchivePaths, inputs: Inputs, plan: ReprocessPlan, listing: SourceListing, *, full: bool
) -> Agenda:
    """A source is done again if its recipe has changed: itself, a neighbour, or a response.

    `survey` lists the loose files, and has the archives among its `sources`.
    """
    columns = ["source", "name", "status", "recipe"]
    known = {row["source"]: row for row in read_table(paths, FILES, columns).to_pylist()}
    listed = {entry.url: entry for entry in listing.entries}
    in_archives = inputs.in_archives
    tasks = {
        url: ReprocessTask(inputs.files.get(url) or Input(entry, {}))
        for url, entry in listed.items()
    }
    tasks |= {url: ReprocessTask(inputs.files[url]) for url in in_archives if public(url) in known}
    tasks |= plan.tasks
    names = {source: row["name"] for source, row in known.items()}
    agenda = Agenda(changes := ChangeSet(unreadable=listing.unreadable), {})
    for entry in assign_names((tasks[url].input.entry for url in sorted(tasks)), names):
        task, before = tasks[entry.url], known.get(source := public(entry.url))
        is_listed = entry.url in listed or entry.url in in_archives
        now = listed.get(entry.url, entry)  # In a dry run, the index may be behind the listing.
        is_indexed = (now.size, now.version) == (entry.size, entry.version)
        is_same = before and is_indexed and before["recipe"] == task.recipe
        if before and is_same and not (is_listed and (full or before["status"] == Status.FAILED)):
            changes.unchanged += [source] if is_listed else []
        elif is_listed or stat(entry.url):  # An earlier run's source may be a new one's neighbour.
            changes.pending.append(entry)
            changes.outdated |= {source} if before else set()
            agenda.tasks[entry.url] = replace(task, input=replace(task.input, entry=entry))
    for source in listing.absent(known.keys() - changes.outdated - set(changes.unchanged)):
        (changes.vanished if known[source]["name"] else changes.readable_again).append(source)
    return agenda
