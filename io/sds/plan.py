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

from ..archive.lock import FencingToken
from ..archive.settings import Settings
from ..index.journal import forget_unflushed, list_entries, read_entries, serialise_tables
from ..index.parts import part_numbers, part_url, read_part, read_table, write_part
from ..index.paths import ArchivePaths, digest
from ..index.rows import unread_sources
from ..index.tables import DAYS, EXTENTS, FILES, PROBLEMS, TEXT, Tables, nanoseconds
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import join
from ..storage.writing import flush, write_bytes
from ..times import DAY
from .paths import StagingPaths, day_path
from .writer import DayTask, Reference, write_day

REPORTED = (DAYS, EXTENTS)
#: Day files are dealt into bundles by their paths alone, so that a step done again agrees.
_BUNDLES = 128
_SHORT_RANGE = 8 << 20


@dataclass
class PendingRewrite:
    """The day files that are being rewritten, and the sources that are being pruned."""

    days: list[str] = field(default_factory=list)
    pruned: list[str] = field(default_factory=list)


class DayBundle(NamedTuple):
    """Day files that one worker writes in turn, and where it is to leave their rows."""

    report: str
    tasks: list[DayTask]


class DayPlan(NamedTuple):
    """The agenda, the receipts and their rows, and the work."""

    agenda: PendingRewrite
    entries: list[str]
    rows: Tables
    bundles: list[DayBundle]


def has_pending_days(paths: ArchivePaths) -> bool:
    """Whether anything waits for day files. Work that a power cut may have torn is forgotten."""
    staging = StagingPaths(paths.root)
    forget_unflushed(staging.reports if stat(staging.agenda) else staging.journal)
    return bool(list_folder(staging.folder))


def request_pruning(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Have some sources taken out of the day files and the index when these are next written."""
    agenda = _read_agenda(staging := StagingPaths(paths.root))
    _write_agenda(staging, PendingRewrite(agenda.days, sorted({*agenda.pruned, *sources})))


def begin_days(paths: ArchivePaths) -> list[DayBundle]:
    """The bundles that are not written yet. Their extents are hidden, as they will not fit."""
    plan = plan_days(paths)
    flush(paths.root)
    _write_agenda(StagingPaths(paths.root), plan.agenda)
    names = pa.array(plan.agenda.days, TEXT)
    for number in part_numbers(paths, EXTENTS):
        extents = read_part(url := part_url(paths, EXTENTS, number), EXTENTS)
        if pc.any(stale := pc.is_in(extents["path"], names)).as_py():
            write_part(paths, url, EXTENTS, extents.filter(pc.invert(stale)))
    done = {entry.url for entry in list_folder(StagingPaths(paths.root).reports)}
    return [bundle for bundle in plan.bundles if bundle.report not in done]


def write_bundle(
    bundle: DayBundle, paths: ArchivePaths, settings: Settings, tenure: FencingToken | None = None
) -> None:
    """Write the day files of a bundle, and then their rows."""
    written = []
    for task in bundle.tasks:
        if tenure is not None:
            tenure.check()
            tenure.confirm()
        written.append(write_day(task, paths, settings))
    rows = {t.name: pa.concat_tables([each[t.name] for each in written]) for t in REPORTED}
    write_bytes(bundle.report, serialise_tables(rows, REPORTED), paths.staging)


def plan_days(paths: ArchivePaths) -> DayPlan:
    """All that there is to do. A source that could not be read keeps what it had."""
    staging = StagingPaths(paths.root)
    agenda, entries = _read_agenda(staging), list_entries(staging)
    rows = read_entries(entries)
    dropped = set(rows[FILES.name]["source"].to_pylist())
    dropped -= set(unread_sources(rows[PROBLEMS.name]).to_pylist())
    dropped |= set(agenda.pruned)
    references = _references(rows[EXTENTS.name])
    listed = _listed_sources(paths, dropped, {*agenda.days, *references})
    agenda.days = sorted({*agenda.days, *references, *listed})
    tasks: dict[int, list[DayTask]] = defaultdict(list)
    for path in agenda.days:
        known, new = listed.get(path, set()), tuple(references.get(path, ()))
        outdated = frozenset((known & dropped) | {each.source for each in new})
        task = DayTask(path, frozenset(known - dropped), outdated, new)
        tasks[zlib.crc32(path.encode()) % _BUNDLES].append(task)
    name = digest(*entries, *agenda.pruned)
    bundles = [DayBundle(join(staging.reports, f"{name}-{n}"), each) for n, each in tasks.items()]
    return DayPlan(agenda, entries, rows, bundles)


def _read_agenda(staging: StagingPaths) -> PendingRewrite:
    return (
        PendingRewrite(**json.loads(read_bytes(staging.agenda)))
        if stat(staging.agenda)
        else PendingRewrite()
    )


def _write_agenda(staging: StagingPaths, agenda: PendingRewrite) -> None:
    write_bytes(staging.agenda, json.dumps(asdict(agenda)).encode(), staging.staging, durable=True)


def _listed_sources(paths: ArchivePaths, sources: set[str], names: set[str]) -> dict[str, set[str]]:
    """All the sources of these day files, and of those in which these sources have a part."""
    days = read_table(paths, DAYS, ["path", "source"])
    touched = days["path"].filter(pc.is_in(days["source"], pa.array(sources, TEXT)))
    days = days.filter(pc.is_in(days["path"], pa.array({*names, *touched.to_pylist()}, TEXT)))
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
