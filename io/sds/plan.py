"""Work out which day files the waiting journal entries touch, and have them written.

Their list is stored before any day file changes, and removed after the index has been committed.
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
from ..archive.settings import MigrateSettings
from ..index.commit import Replacement, replace_rows
from ..index.journal import forget_unflushed, list_entries, read_entries, serialise_tables
from ..index.parts import read_table
from ..index.paths import ArchivePaths, StagingPaths, day_path, digest
from ..index.rows import unread_sources
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    PROBLEMS,
    TEXT,
    Tables,
    concat_tables,
    nanoseconds,
    of_sources,
)
from ..storage.listing import list_folder, stat
from ..storage.reading import read_bytes
from ..storage.urls import join
from ..storage.writing import flush, write_bytes
from ..times import DAY
from .writer import DayTask, Reference, write_day

DAY_TABLES = (DAYS, EXTENTS)
#: Day files are partitioned into bundles by their paths alone, so that a step done again agrees.
_BUNDLES = 128
_SHORT_RANGE = 8 << 20


@dataclass
class PendingRewrite:
    """The day files that are being rewritten, and the sources that are being pruned."""

    days: list[str] = field(default_factory=list)
    pruned: list[str] = field(default_factory=list)


class DayBundle(NamedTuple):
    """Day files that one worker writes in turn, and where it is to leave their rows."""

    result: str
    tasks: list[DayTask]


class DayPlan(NamedTuple):
    """What is pending, the journal entries and their rows, and the work."""

    pending: PendingRewrite
    entries: list[str]
    rows: Tables
    bundles: list[DayBundle]

    @property
    def sources(self) -> set[str]:
        """Every source that has had, or is to have, a part in one of the day files."""
        tasks = (task for bundle in self.bundles for task in bundle.tasks)
        return {source for task in tasks for source in task.kept | task.dropped}

    @property
    def is_rewritten(self) -> pc.Expression:
        """A filter for the rows that point into the day files."""
        return pc.field("path").isin(pa.array(self.pending.days, TEXT))


def has_pending_days(paths: ArchivePaths) -> bool:
    """Whether anything waits for day files. Work that a power cut may have torn is forgotten."""
    staging = StagingPaths(paths.root)
    forget_unflushed(staging.results if stat(staging.pending) else staging.journal)
    return bool(list_folder(staging.folder))


def request_pruning(paths: ArchivePaths, sources: Collection[str]) -> None:
    """Have some sources taken out of the day files and the index when these are next written."""
    pending = _read_pending(staging := StagingPaths(paths.root))
    _write_pending(staging, PendingRewrite(pending.days, sorted({*pending.pruned, *sources})))


def begin_days(paths: ArchivePaths) -> list[DayBundle]:
    """The bundles that are not written yet. Their extents are hidden, as they will not fit."""
    plan = plan_days(paths)
    flush(paths.root)
    _write_pending(StagingPaths(paths.root), plan.pending)
    replace_rows(paths, Replacement(EXTENTS, sources=plan.sources, where=plan.is_rewritten))
    done = {entry.url for entry in list_folder(StagingPaths(paths.root).results)}
    return [bundle for bundle in plan.bundles if bundle.result not in done]


def write_bundle(
    bundle: DayBundle,
    paths: ArchivePaths,
    settings: MigrateSettings,
    token: FencingToken | None = None,
) -> None:
    """Write the day files of a bundle, and then their rows."""
    written = []
    for task in bundle.tasks:
        if token is not None:
            token.check()
            token.confirm()
        written.append(write_day(task, paths, settings))
    rows = concat_tables(written, DAY_TABLES)
    write_bytes(bundle.result, serialise_tables(rows, DAY_TABLES), paths.staging)


def plan_days(paths: ArchivePaths) -> DayPlan:
    """All that there is to do. A source that could not be read keeps what it had."""
    staging = StagingPaths(paths.root)
    pending, entries = _read_pending(staging), list_entries(staging)
    rows = read_entries(entries)
    dropped = set(rows[FILES.name]["source"].to_pylist())
    dropped -= unread_sources(rows[PROBLEMS.name])
    dropped |= set(pending.pruned)
    references = _references(rows[EXTENTS.name])
    listed = _listed_sources(paths, dropped, {*pending.days, *references})
    pending.days = sorted({*pending.days, *references, *listed})
    tasks: dict[int, list[DayTask]] = defaultdict(list)
    for path in pending.days:
        known, new = listed.get(path, set()), tuple(references.get(path, ()))
        outdated = frozenset((known & dropped) | {each.source for each in new})
        task = DayTask(path, frozenset(known - dropped), outdated, new)
        tasks[zlib.crc32(path.encode()) % _BUNDLES].append(task)
    name = digest(*entries, *pending.pruned)
    bundles = [DayBundle(join(staging.results, f"{name}-{n}"), each) for n, each in tasks.items()]
    return DayPlan(pending, entries, rows, bundles)


def _read_pending(staging: StagingPaths) -> PendingRewrite:
    return (
        PendingRewrite(**json.loads(read_bytes(staging.pending)))
        if stat(staging.pending)
        else PendingRewrite()
    )


def _write_pending(staging: StagingPaths, pending: PendingRewrite) -> None:
    write_bytes(
        staging.pending, json.dumps(asdict(pending)).encode(), staging.staging, durable=True
    )


def _listed_sources(paths: ArchivePaths, sources: set[str], names: set[str]) -> dict[str, set[str]]:
    """All the sources of these day files, and of those in which these sources have a part."""
    days = read_table(paths, DAYS, ["path", "source"])
    touched = days.filter(of_sources(sources))["path"]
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
