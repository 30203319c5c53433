"""Work out which day files a decision touches, and have them written.

The decision is stored as the plan, and removed by its commit. So a job that finds one knows all
that is left to do.
"""

import uuid
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa

from ..archive.manifest import read_manifest
from ..archive.settings import MigrateSettings
from ..archive.transaction import Decision, Transaction
from ..errors import FormatError
from ..index.lookup import days_at, read_rows
from ..index.paths import ArchivePaths, DayType, StagingPaths, day_path, digest
from ..index.tables import DAYS, EXTENTS, concat_tables, nanoseconds
from ..storage.errors import UnreadableError
from ..storage.listing import has_files, list_folder, stat
from ..storage.locations import Location, join
from ..storage.writing import flush, remove, write_bytes
from ..times import DAY
from .writer import DayTask, Reference, Share, write_day

#: Day files are partitioned into bundles by their paths alone, so that a step done again agrees.
_BUNDLES = 128
_SHORT_RANGE = 8 << 20


class DayBundle(NamedTuple):
    """Day files that one worker writes in turn, and where it is to leave their changes."""

    result: Location
    #: Is there for as long as the plan that it belongs to has not been carried out.
    marker: Location
    tasks: list[DayTask]


def has_pending_days(paths: ArchivePaths) -> bool:
    """Whether anything waits for day files."""
    return has_files(StagingPaths(paths.root).folder)


def store_plan(paths: ArchivePaths, decision: Decision) -> None:
    """Have a decision carried out when day files are next written. There must be no other."""
    forget_plan(paths)
    flush(paths.root)
    decision.id = uuid.uuid4().hex
    decision.store(paths, StagingPaths(paths.root).plan)


def mark_plan(paths: ArchivePaths, plan: Decision) -> Location:
    """Let workers see at a glance that a plan is still the one in force. Returns the marker."""
    write_bytes(marker := marker_of(paths, plan.id), b"", paths.staging)
    return marker


def marker_of(paths: ArchivePaths, plan_id: str) -> Location:
    """The URL of a plan's marker."""
    return join(StagingPaths(paths.root).results, f"plan-{plan_id}")


def is_marker(paths: ArchivePaths, url: Location) -> bool:
    """Whether a URL is that of any plan's marker."""
    return url.path.startswith(marker_of(paths, "").path)


def read_plan(paths: ArchivePaths) -> Decision | None:
    """The decision that waits, if any."""
    return Decision.read(StagingPaths(paths.root).plan)


def forget_plan(paths: ArchivePaths) -> None:
    """Drop the plan and its results. Its journal entries stay, and are decided again."""
    staging = StagingPaths(paths.root)
    results = [file.url for file in list_folder(staging.results)]
    remove([*results, staging.plan], prune_below=paths.workspace)


def plan_days(paths: ArchivePaths, decision: Decision) -> list[DayBundle]:
    """All the day files that a decision touches."""
    manifest = read_manifest(paths)
    references = _references(decision.rows[EXTENTS.name], bool(manifest and manifest.day_types))
    dropped, renamed, checked = set(decision.dropped), decision.renamed, set(decision.days)
    shares = _shares(paths, dropped | renamed.keys(), checked | references.keys())
    tasks: dict[int, list[DayTask]] = defaultdict(list)
    for path in sorted({*checked, *references, *shares}):
        own, new = tuple(shares.get(path, ())), tuple(references.get(path, ()))
        listed = {share.source for share in own}
        outdated = frozenset(listed & dropped)
        names = {source: renamed[source] for source in listed & renamed.keys()}
        task = DayTask(
            path,
            own,
            outdated,
            names,
            new,
            decision.trusts_ledgers,
            decision.resumes and path in checked,
        )
        tasks[zlib.crc32(path.encode()) % _BUNDLES].append(task)
    name, folder = decision.id or digest(*decision.discards), StagingPaths(paths.root).results
    marker = marker_of(paths, decision.id)
    return [DayBundle(join(folder, f"{name}-{n}"), marker, each) for n, each in tasks.items()]


def write_bundle(bundle: DayBundle, paths: ArchivePaths, settings: MigrateSettings) -> Transaction:
    """Write the day files of a bundle, and then their changes."""
    changes, total = [], Transaction()
    for task in bundle.tasks:
        changes.append(write_day(task, paths, settings))
        total.include(changes[-1])
    total.rows = concat_tables([change.rows for change in changes], (EXTENTS, DAYS))
    write_bytes(bundle.result, total.to_bytes(), paths.staging)
    return total


def write_bundle_if_due(bundle: DayBundle, paths: ArchivePaths, settings: MigrateSettings) -> None:
    """The same for a worker, whose plan may be carried out without it at any moment."""
    if not stat(bundle.marker):
        return
    try:
        total = write_bundle(bundle, paths, settings)
    except (UnreadableError, FormatError):
        return  # If it is still due, the commit does it again, and meets any real failure.
    if not stat(bundle.marker):
        waiting = (*total.additions.values(), *total.swaps.values())
        remove([bundle.result, *map(paths.url, waiting)], prune_below=paths.workspace)


def _shares(paths: ArchivePaths, sources: set[str], names: set[str]) -> dict[str, list[Share]]:
    """The rows of these day files, and of those in which these sources have a part."""
    touched = read_rows(paths, DAYS, sources, ["path", "source"])["path"]
    days = days_at(paths, {*names, *touched.to_pylist()}, ["path", *Share._fields])
    shares = defaultdict(list)
    for path, *share in zip(*(column.to_pylist() for column in days.columns), strict=True):
        shares[path].append(Share(*share))
    return shares


def _references(extents: pa.Table, day_types: bool) -> dict[str, list[Reference]]:
    """For each day file, where its records wait: source by source, in the order of their bytes."""
    extents = extents.sort_by([("source", "ascending"), ("byte_offset", "ascending")])
    days = (nanoseconds(extents["start_time"]) // DAY).tolist()
    names = ("source_id", "source", "path", "byte_offset", "byte_length", "record_count")
    columns = (extents[name].to_pylist() for name in ("publication_version", *names))
    found: dict[tuple[str, int, str], list[Reference]] = defaultdict(list)
    for day, letter, source_id, *place in zip(days, *columns, strict=True):
        letter = chr(letter) if day_types else DayType.WAVEFORM
        found[source_id, day, letter].append(Reference(*place))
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
