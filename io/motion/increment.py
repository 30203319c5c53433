"""Which tasks of a plan an archive has yet to have done."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..archive.increment import Increment
from ..archive.layout import Layout, assign_names
from ..archive.parts import read_table
from ..archive.tables import FILES, Status
from ..sources.pieces import NEVER_SPLIT, plan_work
from ..storage.listing import Entry, stat
from ..storage.survey import Survey
from ..storage.urls import public
from .inputs import Input, Inputs
from .plan import Plan, Task


@dataclass(frozen=True)
class Agenda:
    """The sources by what is to become of them, and the tasks of the pending ones by URL."""

    increment: Increment
    tasks: dict[str, Task]

    def work(self, sources: Sequence[Entry], workers: int) -> list[list[Task]]:
        """Work items that load the workers alike. A source is never split."""
        entries = [self.tasks[source.url].input.entry for source in sources]
        items = plan_work(entries, workers, NEVER_SPLIT)
        return [[self.tasks[piece.source.url] for piece in item] for item in items]


def compare(layout: Layout, inputs: Inputs, plan: Plan, survey: Survey, *, full: bool) -> Agenda:
    """A source is done again if its recipe has changed: itself, a neighbour, or a response.

    `survey` lists the loose files, and has the archives among its `sources`.
    """
    columns = ["source", "name", "status", "recipe"]
    known = {row["source"]: row for row in read_table(layout, FILES, columns).to_pylist()}
    listed = {entry.url: entry for entry in survey.entries}
    in_archives = inputs.in_archives
    tasks = {url: Task(inputs.files.get(url) or Input(entry, {})) for url, entry in listed.items()}
    tasks |= {url: Task(inputs.files[url]) for url in in_archives if public(url) in known}
    tasks |= plan.tasks
    names = {source: row["name"] for source, row in known.items()}
    agenda = Agenda(increment := Increment(unreadable=survey.unreadable), {})
    for entry in assign_names((tasks[url].input.entry for url in sorted(tasks)), names):
        task, before = tasks[entry.url], known.get(source := public(entry.url))
        is_listed = entry.url in listed or entry.url in in_archives
        now = listed.get(entry.url, entry)  # In a dry run, the index may be behind the listing.
        is_indexed = (now.size, now.version) == (entry.size, entry.version)
        is_same = before and is_indexed and before["recipe"] == task.recipe
        if before and is_same and not (is_listed and (full or before["status"] == Status.FAILED)):
            increment.unchanged += [source] if is_listed else []
        elif is_listed or stat(entry.url):  # An earlier run's source may be a new one's neighbour.
            increment.pending.append(entry)
            increment.outdated |= {source} if before else set()
            agenda.tasks[entry.url] = replace(task, input=replace(task.input, entry=entry))
    for source in survey.absent(known.keys() - increment.outdated - set(increment.unchanged)):
        (increment.vanished if known[source]["name"] else increment.mended).append(source)
    return agenda
