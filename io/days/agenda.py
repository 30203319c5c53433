"""Work out which day files the waiting receipts touch, and have them written.

The agenda is stored before any day file changes, and removed after the index has been committed.
So a job that finds one knows all that is left to do.
"""

import json
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.journal import (
    forget_unflushed,
    list_receipts,
    read_receipts,
    serialise_tables,
)
from ..archive.layout import Layout, digest
from ..archive.outcome import Tables, unread_sources
from ..archive.parts import part_numbers, part_url, read_part, read_table, write_part
from ..archive.settings import Settings
from ..archive.tables import DAYS, EXTENTS, FILES, PROBLEMS, TEXT, nanoseconds
from ..archive.tenure import Tenure
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import join
from ..storage.writing import flush, write_bytes
from ..times import DAY
from .paths import Backlog, day_path
from .writer import DayTask, Reference, write_day

REPORTED = (DAYS, EXTENTS)
#: Day files are dealt into bundles by their paths alone, so that a step done again agrees.
_BUNDLES = 128
_SHORT_RANGE = 8 << 20


@dataclass
class Agenda:
    """The day files that are being rewritten, and the sources that are being pruned."""

    days: list[str] = field(default_factory=list)
    pruned: list[str] = field(default_factory=list)


class Bundle(NamedTuple):
    """Day files that one worker writes in turn, and where it is to leave their rows."""

    report: str
    tasks: list[DayTask]


class Plan(NamedTuple):
    """The agenda, the receipts and their rows, and the work."""

    agenda: Agenda
    receipts: list[str]
    rows: Tables
    bundles: list[Bundle]


def has_backlog(layout: Layout) -> bool:
    """Whether anything waits for day files. Work that a power cut may have torn is forgotten."""
    backlog = Backlog(layout.root)
    forget_unflushed(backlog.reports if stat(backlog.agenda) else backlog.journal)
    return bool(list_folder(backlog.folder))


def request_pruning(layout: Layout, sources: Collection[str]) -> None:
    """Have some sources taken out of the day files and the index when these are next written."""
    agenda = _read_agenda(backlog := Backlog(layout.root))
    _write_agenda(backlog, Agenda(agenda.days, sorted({*agenda.pruned, *sources})))


def begin_days(layout: Layout) -> list[Bundle]:
    """The bundles that are not written yet. Their extents are hidden, as they will not fit."""
    plan = plan_days(layout)
    flush(layout.root)
    _write_agenda(Backlog(layout.root), plan.agenda)
    paths = pa.array(plan.agenda.days, TEXT)
    for number in part_numbers(layout, EXTENTS):
        extents = read_part(url := part_url(layout, EXTENTS, number), EXTENTS)
        if pc.any(stale := pc.is_in(extents["path"], paths)).as_py():
            write_part(layout, url, EXTENTS, extents.filter(pc.invert(stale)))
    done = {entry.url for entry in list_folder(Backlog(layout.root).reports)}
    return [bundle for bundle in plan.bundles if bundle.report not in done]


def write_bundle(
    bundle: Bundle, layout: Layout, settings: Settings, tenure: Tenure | None = None
) -> None:
    """Write the day files of a bundle, and then their rows."""
    written = []
    for task in bundle.tasks:
        if tenure is not None:
            tenure.check()
            tenure.confirm()
        written.append(write_day(task, layout, settings))
    rows = {t.name: pa.concat_tables([each[t.name] for each in written]) for t in REPORTED}
    write_bytes(bundle.report, serialise_tables(rows, REPORTED), layout.staging)


def plan_days(layout: Layout) -> Plan:
    """All that there is to do. A source that could not be read keeps what it had."""
    backlog = Backlog(layout.root)
    agenda, receipts = _read_agenda(backlog), list_receipts(backlog)
    rows = read_receipts(receipts)
    dropped = set(rows[FILES.name]["source"].to_pylist())
    dropped -= set(unread_sources(rows[PROBLEMS.name]).to_pylist())
    dropped |= set(agenda.pruned)
    references = _references(rows[EXTENTS.name])
    listed = _listed_sources(layout, dropped, {*agenda.days, *references})
    agenda.days = sorted({*agenda.days, *references, *listed})
    tasks: dict[int, list[DayTask]] = defaultdict(list)
    for path in agenda.days:
        known, new = listed.get(path, set()), tuple(references.get(path, ()))
        outdated = frozenset((known & dropped) | {each.source for each in new})
        task = DayTask(path, frozenset(known - dropped), outdated, new)
        tasks[zlib.crc32(path.encode()) % _BUNDLES].append(task)
    name = digest(*receipts, *agenda.pruned)
    bundles = [Bundle(join(backlog.reports, f"{name}-{n}"), each) for n, each in tasks.items()]
    return Plan(agenda, receipts, rows, bundles)


def _read_agenda(backlog: Backlog) -> Agenda:
    return Agenda(**json.loads(read_bytes(backlog.agenda))) if stat(backlog.agenda) else Agenda()


def _write_agenda(backlog: Backlog, agenda: Agenda) -> None:
    write_bytes(backlog.agenda, json.dumps(asdict(agenda)).encode(), backlog.staging, durable=True)


def _listed_sources(layout: Layout, sources: set[str], paths: set[str]) -> dict[str, set[str]]:
    """All the sources of these day files, and of those in which these sources have a part."""
    days = read_table(layout, DAYS, ["path", "source"])
    touched = days["path"].filter(pc.is_in(days["source"], pa.array(sources, TEXT)))
    days = days.filter(pc.is_in(days["path"], pa.array({*paths, *touched.to_pylist()}, TEXT)))
    listed = defaultdict(set)
    for path, source in zip(days["path"].to_pylist(), days["source"].to_pylist(), strict=True):
        listed[path].add(source)
    return listed


def _references(extents: pa.Table) -> dict[str, list[Reference]]:
    """For each day file, where its records wait: source by source, in the order of their bytes."""
    extents = extents.sort_by([("source", "ascending"), ("byte_offset", "ascending")])
    days = (nanoseconds(extents["start_time"]) // DAY).tolist()
    names = ("source_id", "source", "path", "byte_offset", "byte_length", "record_count")
    found: dict[tuple[str, int], list[Reference]] = defaultdict(list)
    for day, source_id, *place in zip(days, *(extents[n].to_pylist() for n in names), strict=True):
        found[source_id, day].append(Reference(*place))
    references: dict[str, list[Reference]] = defaultdict(list)
    for key in sorted(found):
        references[day_path(*key)] += _joined(found[key])
    return references


def _joined(references: Iterable[Reference]) -> Iterator[Reference]:
    """Extents whose records lie among each other's become one range, and short ones that touch."""
    last, *others = references
    for each in others:
        end = last.offset + last.length
        touches = each.offset < end or (each.offset == end and last.length < _SHORT_RANGE)
        if each.source == last.source and touches:
            length = max(end, each.offset + each.length) - last.offset
            last = last._replace(length=length, record_count=last.record_count + each.record_count)
        else:
            yield last
            last = each
    yield last
