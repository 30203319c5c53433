"""Decide what becomes of newly converted sources, and of the versions that the archive has."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.history import Reason
from ..archive.indexed import attempt_text
from ..archive.locating import locate
from ..archive.newest import Overtaken
from ..archive.settings import MigrateSettings
from ..archive.transaction import Decision
from ..errors import SeedbeamError
from ..index.lookup import files_like, read_rows
from ..index.paths import WORKSPACE, ArchivePaths, Output
from ..index.rows import holds_anything, is_certified, unread_sources
from ..index.tables import (
    FILES,
    PART_CERTIFIED,
    PROBLEMS,
    TEXT,
    UNKNOWN_SOURCE,
    Attempt,
    Row,
    Status,
    Tables,
    of_sources,
    without_sources,
)
from ..problems import Code, Problem
from ..sds.reading import is_all_records
from ..storage.file_info import base_name_of
from ..storage.listing import stat
from ..storage.locations import from_public, is_local, normalise, parse_public, public
from ..storage.threads import map_concurrently
from ..text import plural
from .builder import ChangeBuilder
from .verdicts import (
    Verdict,
    Version,
    content_key,
    is_damaged,
    is_reread,
    judge,
    judge_unpacked,
    may_be_same,
)

_WHOLE = (Verdict.CONTAINS, Verdict.MENDS)
#: A version with one of these may have wrong samples, and does not replace a sound one.
_UNSOUND = [str(Code.DAMAGED_COMPRESSION), str(Code.DAMAGED_CONTAINER)]


@dataclass
class _Arrival:
    """A new version, and the old ones that it has to do with."""

    new: Version
    #: What the archive holds under the same `source`, and the verdict on that.
    old: Version | None = None
    verdict: Verdict = Verdict.CONTAINS
    #: What it holds of the same content under another: the source has been moved.
    twin: Version | None = None
    twin_verdict: Verdict = Verdict.CONTAINS
    #: Whether it lacks nothing but a sound checksum.
    is_unsound: bool = False


def reconcile(
    paths: ArchivePaths,
    settings: MigrateSettings,
    tables: Tables,
    overtaken: Sequence[Overtaken] = (),
    *,
    prune: bool,
) -> Decision:
    """Decide about the rows of some journal entries.

    With `prune`, an old version that has more than the new one goes to history all the same. So
    does one that was `overtaken` on its way, unless the archive has all of it.
    """
    builder = ChangeBuilder(paths, settings)
    unread, files = unread_sources(tables[PROBLEMS.name]), tables[FILES.name]
    known = read_rows(paths, FILES, files["source"].to_pylist())
    named = builder.holders_of([name for name in files["name"].to_pylist() if name])
    alike = files_like(paths, files)
    is_plain = _is_plain(files, {"source": known, "name": named, "source_checksum": alike})
    rows = files.filter(pc.invert(is_plain)).to_pylist()
    plain = files.filter(is_plain) if rows else files
    if rows:
        builder.reserve(plain["name"].to_pylist())
    held = {row["source"]: row for row in known.to_pylist()}
    arrivals, untaken = [], set[str]()
    for new in map_concurrently(builder.look_up, rows, paths.root):
        before = held.get(new.source)
        if not new.is_whole:  # Someone has cleared its files away. It will be converted again.
            untaken.add(new.source)
            builder.discard(new)
        elif new.source in unread and before and holds_anything(before):
            builder.note_attempt(before, Attempt.FAILED)
        else:
            arrivals.append(_Arrival(new))
    _judge_by_source(builder, arrivals, held, named, tables)
    _find_twins(builder, arrivals, alike)
    claimed = {each.twin.source for each in arrivals if each.twin}
    # A file that lies in its place has the first right to its name.
    for each in sorted(arrivals, key=lambda each: _waits(each.new)):
        before = held.get(each.new.source)
        if each.twin or (before and (before["source_name"] or before["source"] in claimed)):
            each.new = _with_source_name(each.new, before)
        if each.old and each.old.source in claimed:
            each.old = None
        if not _settle(builder, each, prune=prune):
            untaken.add(each.new.source)
    taken = {name: without_sources(rows, untaken) for name, rows in tables.items()}
    for late in overtaken:
        _keep_overtaken(builder, late, taken[FILES.name])
    return builder.decide(taken, plain)


def _is_plain(files: pa.Table, held: dict[str, pa.Table]) -> pa.Array:
    """Which rows are of new sources with new content, whose files lie in their place.

    `held` are the archive's rows that may have the same value in a column, by that column.
    """
    names = files["name"].to_pylist()
    repeated = [name for name, count in Counter(names).items() if count > 1]
    involved = pc.is_in(files["name"], pa.array(repeated, TEXT))
    for column, rows in held.items():
        involved = pc.or_(involved, pc.is_in(files[column], rows[column].combine_chunks()))
    for output in Output:
        waits = pc.starts_with(files[output.path_column], WORKSPACE).fill_null(False)
        involved = pc.or_(involved, waits)
    return pc.invert(involved)


def _with_source_name(new: Version, before: Row | None) -> Version:
    """Its `name` may have been made unique, or be that of what its source held before."""
    folder, slash, _ = ((before and before["source_name"]) or new.row["name"]).rpartition("/")
    return replace(new, row=new.row | {"source_name": folder + slash + base_name_of(new.source)})


def _waits(version: Version) -> bool:
    return any(file.name.startswith(WORKSPACE) for file in version.files.values())


def _judge_by_source(
    builder: ChangeBuilder,
    arrivals: list[_Arrival],
    held: dict[str, Row],
    named: pa.Table,
    new: Tables,
) -> None:
    """Data of unknown origin are a new source's own, if it has their name and contains them."""
    is_unknown = pc.starts_with(pc.field("source"), UNKNOWN_SOURCE)
    unknown = {row["name"]: row for row in named.filter(is_unknown).to_pylist()}
    rows = (
        (each, held.get(each.new.source) or unknown.pop(each.new.row["name"], None))
        for each in arrivals
    )
    pairs = [(each, row) for each, row in rows if row]
    unsound = set(new[PROBLEMS.name].filter(pc.field("code").isin(_UNSOUND))["source"].to_pylist())

    def judged(pair: tuple[tuple[_Arrival, Row], Version]) -> None:
        (arrival, _), old = pair
        old = _without_usurped(builder, old, arrival.new)
        if _is_unpacked(old, arrival.new):
            members = new[FILES.name].filter(pc.field("container") == arrival.new.source)
            verdict = judge_unpacked(
                old, builder.together(arrival.new.row, members), builder.settings
            )
        else:
            verdict = judge(old, arrival.new, builder.settings)
        is_worse = arrival.new.source in unsound and old.row["status"] == Status.CONVERTED
        if is_worse and verdict is Verdict.COVERS:
            verdict, arrival.is_unsound = Verdict.LACKS, True
        if old.source == arrival.new.source or verdict in _WHOLE:
            arrival.old, arrival.verdict = old, verdict

    olds = builder.versions([row for _, row in pairs])
    list(map_concurrently(judged, zip(pairs, olds, strict=True)))


def _is_unpacked(old: Version, new: Version) -> bool:
    is_container = [each.row["member_count"] is not None for each in (old, new)]
    return is_container == [False, True] and bool(old.files)


def _without_usurped(builder: ChangeBuilder, old: Version, new: Version) -> Version:
    """If an old file had gone missing, the new one has been written straight to its place."""
    for output, file in new.files.items():
        column = output.checksum_column
        if file.name == old.row[output.path_column] and new.row[column] != old.row[column]:
            builder.vacate(file.name)
            old = Version(old.row, {o: f for o, f in old.files.items() if o is not output}, False)
    return old


def _find_twins(builder: ChangeBuilder, arrivals: list[_Arrival], alike: pa.Table) -> None:
    """Match sources by content with rows whose own source has gone, or now has other content."""
    seeking = [a for a in arrivals if not (a.old and a.verdict in _WHOLE) and a.new.row["name"]]
    checksums = pa.array([each.new.row["source_checksum"] for each in seeking], TEXT)
    rows = alike.filter(pc.field("source_checksum").isin(checksums))
    free = _Leavers(builder.paths, rows, {each.new.source: each for each in arrivals})
    pairs = [(each, match) for each in seeking if (match := free.take_twin_of(each.new.row))]

    def judged(pair: tuple[tuple[_Arrival, Row], Version]) -> None:
        (arrival, _), twin = pair
        if (verdict := judge(twin, arrival.new, builder.settings)) in _WHOLE:
            arrival.twin, arrival.twin_verdict = twin, verdict

    twins = builder.versions([row for _, row in pairs])
    list(map_concurrently(judged, zip(pairs, twins, strict=True)))


class _Leavers:
    """Those of some rows whose content is no longer at their source. Each is taken only once."""

    def __init__(self, paths: ArchivePaths, rows: pa.Table, arriving: dict[str, _Arrival]) -> None:
        self._paths, self._arriving = paths, arriving
        #: By content, and by content and base name.
        self._rows: dict[object, dict[str, Row]] = defaultdict(dict)
        for batch in rows.to_batches(1024):
            own = batch.to_pylist()
            places = (parse_public(row["source"]) for row in own)
            for row, has_left in zip(
                own, map_concurrently(self._has_left, own, *places), strict=True
            ):
                for key in self._keys(row) if has_left else ():
                    self._rows[key][row["source"]] = row
                if not has_left and row["source"] not in arriving:
                    self._rows[_real(row), content_key(row)][row["source"]] = row

    def take_twin_of(self, new: Row) -> Row | None:
        """The one that a source has most likely been. Its own file may have a second path."""
        keys = [(_real(new), content_key(new)), *self._keys(new)] if self._rows else []
        rows = (row for key in keys for row in self._rows.get(key, {}).values())
        match = next(
            (r for r in rows if r["source"] != new["source"] and may_be_same(r, new)), None
        )
        if match:
            for key in [(_real(match), content_key(match)), *self._keys(match)]:
                self._rows.get(key, {}).pop(match["source"], None)
        return match

    @staticmethod
    def _keys(row: Row) -> list[object]:
        """Empty files are all alike, and a skipped one leaves nothing to compare."""
        key = content_key(row)
        return [(key, base_name_of(row["source"])), *[key] * (row["status"] != Status.SKIPPED)]

    def _has_left(self, row: Row) -> bool:
        source = row["source"]
        if row["former_source"] or source.startswith(UNKNOWN_SOURCE):
            return True
        if arrival := self._arriving.get(source):
            is_emptied = arrival.verdict is Verdict.LACKS and not arrival.new.sample_count
            return is_emptied or arrival.verdict in (Verdict.COVERS, Verdict.DIFFERS)
        try:
            now = stat(locate(self._paths, row["container"] or source))
        except SeedbeamError:
            return False
        return now is None or bool(row["container"] and now.version != row["source_version"])


def _real(row: Row) -> str:
    """Equal for two ways to one file: by a link, or by a chain that ends in a relative path."""
    url = from_public(row["source"])
    if url.settings.startswith("::"):
        return public(normalise(url.text))
    return os.path.realpath(url.path) if is_local(url) else str(row["source"])


def _settle(builder: ChangeBuilder, arrival: _Arrival, *, prune: bool) -> bool:
    """Carry out the verdicts. Returns whether the new version is taken."""
    new, old, verdict, twin = arrival.new, arrival.old, arrival.verdict, arrival.twin
    reread = old is not None and is_reread(old.row, new.row)
    gives_way = old is not None and verdict is Verdict.COVERS and _is_unpacked(old, new)
    if old is None:
        pass
    elif verdict in _WHOLE:
        _supersede(builder, old, verdict)
    elif is_certified(old.row) and not (reread or gives_way):
        if verdict is Verdict.LACKS and new.sample_count and twin is None:
            _refuse(builder, old, new)
            builder.decision.notify(Code.NOTHING_NEW, new.source, Code.NOTHING_NEW.meaning)
            return False
        builder.detach(old)  # Its data are the archive's own, and this is a new source.
        old = None
    elif verdict is Verdict.COVERS or (prune and not (reread or old.row["certified"])):
        entry = builder.withdraw(old, Reason.REPLACED)
        message = f"{_counts(old, new)} The old data are in history as {entry.id}."
        builder.decision.notify(Code.SOURCE_REPLACED, new.source, message)
    elif verdict is Verdict.LACKS and twin is None:
        _refuse(builder, old, new)
        _lacks(builder, old.source, arrival, "The archive keeps what it had.")
        return False
    else:
        key = builder.detach(old)
        _lacks(builder, key, arrival, f"The old data stay, as {key}, and the new are added.")
        old = None
    if twin:
        _supersede(builder, twin, arrival.twin_verdict)
    if (forerunner := twin or old) and (proof := forerunner.row["certified"]):
        is_same = may_be_same(forerunner.row, new.row)
        new = replace(new, row=new.row | {"certified": proof if is_same else PART_CERTIFIED})
    builder.add(new, forerunner if forerunner and forerunner.row["name"] else None)
    return True


def _keep_overtaken(builder: ChangeBuilder, late: Overtaken, new: pa.Table) -> None:
    arriving = map(builder.look_up, new.filter(of_sources([late.by])).to_pylist())
    old = builder.look_up(late.row)
    others = chain(arriving, builder.versions(builder.rows_of([late.by])))
    if not any(
        other.files and judge(old, other, builder.settings) is Verdict.CONTAINS for other in others
    ):
        message = (
            "Another version of the source was committed before this one, which had "
            f"{plural(old.sample_count, 'sample')} and is in history as {builder.keep(old).id}."
        )
        builder.decision.notify(Code.SOURCE_REPLACED, old.source, message)


def _refuse(builder: ChangeBuilder, old: Version, new: Version) -> None:
    builder.note_attempt(old.row, Attempt.REFUSED, attempt_text(new.row))
    builder.discard(new)


def _supersede(builder: ChangeBuilder, old: Version, verdict: Verdict) -> None:
    data = old.files.get(Output.DATA)
    if verdict is Verdict.CONTAINS:
        builder.drop(old)
    elif data and is_damaged(old, Output.DATA) and is_all_records(data):
        entry = builder.withdraw(old, Reason.UNINDEXED)
        message = f"{data.name} was sound, but not as indexed. It is in history as {entry.id}."
        builder.decision.notify(Code.INDEX_MISMATCH, old.source, message)
    else:
        entry = builder.withdraw(old, Reason.DAMAGED)
        message = f"The archive's files of it were damaged, and are in history as {entry.id}."
        builder.decision.notify(Code.SET_ASIDE, old.source, message)


def _lacks(builder: ChangeBuilder, key: str, arrival: _Arrival, fate: str) -> None:
    old = arrival.old or arrival.new
    new = arrival.new
    cause = "It lacks channels or times that it had."
    if arrival.is_unsound:
        cause = "They differ, and its compression or its container is damaged."
    elif is_reread(old.row, new.row):
        cause = "It is the same, but the options and metadata of this run decode less of it."
    elif not old.is_whole:
        cause = "The archive's copy of it is not whole, so the two cannot be compared."
    problem = Problem(Code.SOURCE_LACKS_DATA, f"{_counts(old, new)} {cause} {fate}")
    builder.report(key, problem)
    builder.decision.notify(problem.code, new.source, problem.message)


def _counts(old: Version, new: Version) -> str:
    if _is_unpacked(old, new):
        return "The source is now read as a container, whose members are sources of their own."
    if not (old.sample_count or new.sample_count):
        return "The source has changed."
    return (
        f"The source had {plural(old.sample_count, 'sample')}, and now gives {new.sample_count:,}."
    )
