"""Join one part of `extents` with `channels`, and report the data that the metadata do not fit."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..archive.manifest import require_settings
from ..archive.transaction import Transaction, commit
from ..arrays import Indices
from ..errors import FormatError
from ..index.catalogue import stamp_of
from ..index.parts import part_path, read_part, read_table
from ..index.paths import ArchivePaths
from ..index.rows import as_dicts, problem_rows, with_column
from ..index.tables import CHANNELS, EXTENTS, JOINED, PROBLEMS, Row, nanoseconds
from ..problems import Code, Problem
from ..response.checks import rates_agree
from ..response.summary import output_rate, summarise
from ..source_id import Codes
from ..sources.reading import ReadOptions
from ..storage.errors import UnreadableError
from ..storage.listing import stat
from ..times import format_time
from .definitions import channel_epochs
from .plan import MARK, Part, plan_join
from .splitting import describe_split, split_extent, split_key, whole_extents
from .timeline import NO_EPOCH, Timelines

_JOINED = [column.name for column in JOINED]
_CODES = [str(code) for code in (Code.NO_EPOCH, Code.RATE_MISMATCH, Code.UNSPLIT_EXTENT)]

_Rows = Iterator[dict[str, Any]]


class JoinedPart(NamedTuple):
    """A part as the join has made it, waiting for its commit."""

    part: Part
    #: Those of the parts that it was made from.
    stamps: tuple[str, ...]
    change: Transaction
    rows: int


class _EpochRates:
    """The rate of each row of `channels`. Where it states none, as in RESP, its stages may."""

    def __init__(self, paths: ArchivePaths, channels: pa.Table) -> None:
        self._paths, self._channels = paths, channels
        self._rates = channels["sample_rate"].to_numpy().copy()
        self._unread = np.isnan(self._rates) & channels["response_id"].is_valid().to_numpy()

    def of(self, rows: Indices) -> pa.Array:
        """The rates of some rows, with null for a row below 0 and for a rate that is not known."""
        known = rows[rows >= 0]
        for row in np.unique(known[self._unread[known]]).tolist():
            self._rates[row], self._unread[row] = self._of_stages(row) or np.nan, False
        rates = np.full(len(rows), np.nan)
        rates[rows >= 0] = self._rates[known]
        return pa.array(rates, mask=np.isnan(rates))

    def _of_stages(self, row: int) -> float | None:
        (channel,) = as_dicts(self._channels.slice(row, 1))
        epochs = channel_epochs(self._paths, Codes.from_source_id(channel["source_id"]))
        own = (each for each in epochs if summarise(each).response_id == channel["response_id"])
        return next(map(output_rate, own), None)


def join_parts(parts: Sequence[Part], options: ReadOptions) -> Iterator[JoinedPart]:
    """Join some parts of one plan, and change nothing.

    Records are read only for a split that has not been made before. `options` are for sources that
    were indexed in place.
    """
    if parts:
        columns = ["source_id", "start_time", "end_time", "sample_rate", *_JOINED]
        timelines = Timelines(read_table(parts[0].context.paths, CHANNELS, columns))
        rates = _EpochRates(parts[0].context.paths, timelines.channels)
        yield from (_joined(part, timelines, rates, options) for part in parts)


def commit_parts(
    paths: ArchivePaths, joined: Sequence[JoinedPart], options: ReadOptions
) -> list[int]:
    """Leave no part unjoined, and return the rows of each. Hold the commit lock first.

    What workers have `joined` is taken unless the part or the metadata have changed since. The
    rest is joined here.
    """
    plan, taken = plan_join(paths), dict[int, JoinedPart]()
    stale = {} if plan.bundles else {part.number: part for part in plan.parts}
    for each in joined:
        number = each.part.number
        is_due = number in stale and stale[number].context.mark == each.part.context.mark
        if is_due and each.stamps == _stamps(each.part) and each.change.is_staged(paths):
            taken[stale.pop(number).number] = each
        else:
            each.change.abandon(paths)
    change, done = Transaction(), [*taken.values(), *join_parts(list(stale.values()), options)]
    for each in done:
        change.include(each.change)
    if done:
        commit(paths, change)
    return [each.rows for each in done]


def _stamps(part: Part) -> tuple[str, ...]:
    urls = (part.context.paths.url(part_path(table, part.number)) for table in (EXTENTS, PROBLEMS))
    return tuple(stamp_of(file) if file else "" for file in map(stat, urls))


def _joined(
    part: Part, timelines: Timelines, rates: _EpochRates, options: ReadOptions
) -> JoinedPart:
    paths, stamps, change = part.context.paths, _stamps(part), Transaction()
    stored = read_part(paths, EXTENTS, part.number)
    extents, unsplit, found = _split(stored, timelines, part, options)
    epochs = _epochs(extents, timelines)
    if part.context.has_metadata:
        found += [*_without_epoch(extents, epochs), *_other_rate(extents, rates.of(epochs))]
    rows = EXTENTS.concat([_filled(extents, epochs, timelines), unsplit])
    # Without the mark, the next run tries again to read what could not be read.
    footer = None if len(unsplit) else {MARK: part.context.mark}
    others = read_part(paths, PROBLEMS, part.number).filter(~pc.field("code").isin(_CODES))
    problems = PROBLEMS.concat([others, PROBLEMS.from_rows(found)])
    change.stage_part(paths, PROBLEMS, part.number, problems, footer)
    change.stage_part(paths, EXTENTS, part.number, rows, footer)
    return JoinedPart(part, stamps, change, len(rows))


def _split(
    stored: pa.Table, timelines: Timelines, part: Part, options: ReadOptions
) -> tuple[pa.Table, pa.Table, list[dict[str, Any]]]:
    """The extents that cross no boundary, those that still do, and why they do."""
    made: dict[tuple[str, ...], list[Row]] = {}
    for each in as_dicts(stored.filter(pc.is_valid(stored["split_from"]))):
        made.setdefault(split_key(each, each["split_from"]), []).append(each)
    extents = whole_extents(stored)
    crossings = dict(_crossings(extents, timelines))
    crossing = np.array(list(crossings), np.intp)
    settings = require_settings(part.context.paths)
    parts, unsplit, found = [], [], list[dict[str, Any]]()
    for extent, cuts in zip(as_dicts(extents.take(crossing)), crossings.values(), strict=True):
        try:
            known = made.get(split_key(extent, describe_split(extent, cuts)))
            parts += known or split_extent(extent, cuts, part.context.paths, settings, options)
        except (UnreadableError, FormatError) as error:
            unsplit.append(extent)
            found += _report(Code.UNSPLIT_EXTENT, extent, f"cross an epoch's boundary, but {error}")
    within = extents.take(np.delete(np.arange(len(extents)), crossing))
    return pa.concat_tables([within, EXTENTS.from_rows(parts)]), EXTENTS.from_rows(unsplit), found


def _crossings(extents: pa.Table, timelines: Timelines) -> Iterator[tuple[int, list[int]]]:
    starts, ends = nanoseconds(extents["start_time"]), nanoseconds(extents["end_time"])
    for timeline, own in timelines.over(extents):
        for index, cuts in timeline.crossings(starts[own], ends[own]):
            yield own[index], cuts


def _epochs(extents: pa.Table, timelines: Timelines) -> Indices:
    starts, epochs = nanoseconds(extents["start_time"]), np.full(len(extents), NO_EPOCH)
    for timeline, own in timelines.over(extents):
        epochs[own] = timeline.at(starts[own])
    return epochs


def _filled(extents: pa.Table, epochs: Indices, timelines: Timelines) -> pa.Table:
    rows = pa.array(epochs, mask=epochs < 0)
    for name in _JOINED:
        extents = with_column(extents, name, timelines.channels[name].take(rows))
    return extents


def _without_epoch(extents: pa.Table, epochs: Indices) -> _Rows:
    """Logs and other records without a time series need none."""
    lacking = extents.filter((epochs == NO_EPOCH) & (extents["sample_rate"].to_numpy() > 0))
    for group in _grouped(lacking):
        yield from _report(Code.NO_EPOCH, group, "lie in no epoch of the metadata")


def _other_rate(extents: pa.Table, stated: pa.Array) -> _Rows:
    rate = pc.field("sample_rate")
    unequal = (rate > 0) & (rate != pc.field("stated"))
    suspects = extents.append_column("stated", stated).filter(unequal)
    for group in _grouped(suspects, "sample_rate", "stated"):
        if not rates_agree(group["sample_rate"], group["stated"]):
            rates = f"have {group['sample_rate']:g} Hz, but their epoch has {group['stated']:g} Hz"
            yield from _report(Code.RATE_MISMATCH, group, rates)


def _grouped(extents: pa.Table, *keys: str) -> list[Row]:
    """One row for each source and channel, from the first start to the last end."""
    groups = extents.group_by(["source", "source_id", *keys], use_threads=False)
    spans = groups.aggregate([("start_time", "min"), ("end_time", "max"), ([], "count_all")])
    names = {"start_time_min": "start_time", "end_time_max": "end_time", "count_all": "count"}
    return as_dicts(spans.rename_columns(names))


def _report(code: Code, extent: Row, predicate: str) -> _Rows:
    source_id = extent["source_id"]
    codes = Codes.from_source_id(source_id)
    span = f"from {format_time(extent['start_time'])} to {format_time(extent['end_time'])}"
    message = f"{codes if any(codes) else source_id}: data {span} {predicate}"
    problem = Problem(code, message, count=extent.get("count", 1), source_id=source_id)
    return problem_rows(extent["source"], [problem])
