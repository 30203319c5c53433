"""From parsed stations to `definitions`, `responses` and `channels`.

Epochs are resolved station by station, and then partitioned again by response, so that a response
is evaluated once however many stations have it. What the workers make waits for one commit.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ..archive.metadata_files import (
    JOIN_OUTPUTS,
    USER_METADATA,
    join_outputs_json,
    read_metadata_files,
)
from ..archive.transaction import Transaction, commit
from ..errors import FormatError
from ..index.commit import Replacement, replace_rows
from ..index.parts import PartName, part_path, read_part
from ..index.paths import ArchivePaths
from ..index.tables import (
    CHANNELS,
    DEFINITIONS,
    EARLIEST,
    EVENTS,
    LATEST,
    PICKS,
    PROBLEMS,
    RESPONSES,
    Row,
    Table,
)
from ..metadata.epochs import resolve_layers
from ..metadata.model import ChannelEpoch, Metadata, Response, StationEpoch
from ..problems import Code
from ..response.checks import check_epoch
from ..response.portable import identify
from ..response.summary import FREQUENCY_COUNT, ResponseSummary, summarise
from ..storage.listing import list_folder, stat
from ..storage.writing import flush
from ..util import collector_paused
from .definitions import SHARDS, definition_rows
from .outlines import OUTLINES, pack_outlines
from .parsing import EXPORT_FOLDER, JoinOutput, ParsedStations, StationShard, parse_bundle
from .plan import MARK, PROBLEMS_PART, JoinContext, channels_footer, plan_join

_POSITION = ("latitude", "longitude", "elevation", "depth", "azimuth", "dip", "sample_rate")
_T = TypeVar("_T")


class Sourced(NamedTuple):
    """A resolved epoch, and the file that it came from."""

    epoch: ChannelEpoch
    source: str


@dataclass
class ResponseShard:
    """Epochs whose responses belong to one shard, by the digest of their response."""

    context: JoinContext
    epochs: dict[str, list[Sourced]] = field(default_factory=dict)
    passed_on: JoinOutput = field(default_factory=JoinOutput)


class Evaluated(NamedTuple):
    """What has come of one shard of responses."""

    context: JoinContext
    output: JoinOutput


def unmark_channels(paths: ArchivePaths) -> None:
    """Have the next join make its tables again, though the metadata have not changed."""
    try:
        rows = read_part(paths, CHANNELS, 0)
    except FormatError:
        rows = CHANNELS.from_rows()
    replace_rows(paths, Replacement(CHANNELS, rows, part=0, footer={MARK: ""}))
    flush(paths.root)


def resolve_stations(
    shard: int, received: Iterable[StationShard]
) -> list[tuple[int, ResponseShard]]:
    """Make one part of `definitions`, and give every shard of responses its epochs."""
    with collector_paused():
        given = list(received)
        if len(given) != (context := given[0].context).bundle_count:
            return []  # A runner has fired early. The commit notices, and makes up for it.
        shards = [ResponseShard(context) for _ in range(SHARDS)]
        for share in given:
            shards[0].passed_on.extend(share.passed_on)
        parsed = sorted((each for share in given for each in share.parsed), key=lambda s: s.place)
        stations, epochs = _resolve(parsed, shards[0].passed_on)
        rows = definition_rows(each.epoch for each in epochs)
        footer = {OUTLINES: pack_outlines(stations)} if stations or shard == 0 else None
        _replace_shard(context, shards[0].passed_on, DEFINITIONS, shard, rows, footer)
        for each in epochs:
            name = identify(each.epoch.response or Response(), each.epoch.sample_rate)
            shards[int(name, 16) % SHARDS].epochs.setdefault(name, []).append(each)
    return list(enumerate(shards))


def evaluate_responses(
    shard: int, received: Iterable[ResponseShard]
) -> list[tuple[int, Evaluated]]:
    """Make one part of `responses`, and give the rows of the channels that have them."""
    output, alike = JoinOutput(), dict[str, list[Sourced]]()
    if len(given := list(received)) != SHARDS:
        return []
    for share in given:
        context = share.context
        output.extend(share.passed_on)
        for name, epochs in share.epochs.items():
            alike.setdefault(name, []).extend(epochs)
    usable: dict[str, ResponseSummary] = {}
    for epochs in alike.values():
        for epoch, source in sorted(epochs, key=lambda each: (each.epoch.codes, each.source)):
            summary = summarise(epoch, context.frequencies or FREQUENCY_COUNT)
            output.add(CHANNELS.name, [channel_row(epoch, summary, source)])
            output.report(source, check_epoch(epoch))
            if summary.response_id:
                usable.setdefault(summary.response_id, summary)
    _replace_shard(context, output, RESPONSES, shard, _response_rows(list(usable.values())))
    return [(0, Evaluated(context, output))]


def commit_channels(paths: ArchivePaths, evaluated: Sequence[Evaluated]) -> None:
    """Bring `channels` and the tables beside it up to date. Hold the commit lock first.

    What workers have `evaluated` is taken if it is all there, and of the metadata that the archive
    holds now. Otherwise the work is done again here.
    """
    output, plan = _gathered(evaluated), plan_join(paths)
    marks = [each.context.mark for each in evaluated]
    if plan.context and marks == [plan.context.mark] * SHARDS and output.change.is_staged(paths):
        return _commit(plan.context, output)
    output.change.abandon(paths)
    if plan.context and plan.bundles:
        stations = _grouped(each for bundle in plan.bundles for each in parse_bundle(bundle))
        responses = _grouped(each for shard in stations for each in resolve_stations(*shard))
        done = [each for shard in responses for _, each in evaluate_responses(*shard)]
        _commit(plan.context, _gathered(done))
    return None


def _grouped(keyed: Iterable[tuple[int, _T]]) -> list[tuple[int, list[_T]]]:
    groups = defaultdict(list)
    for key, value in keyed:
        groups[key].append(value)
    return list(groups.items())


def _gathered(evaluated: Iterable[Evaluated]) -> JoinOutput:
    output = JoinOutput()
    for each in evaluated:
        output.extend(each.output)
    return output


def _commit(context: JoinContext, output: JoinOutput) -> None:
    paths, change = context.paths, output.change
    parts: dict[Table, PartName] = {EVENTS: 0, PICKS: 0, PROBLEMS: PROBLEMS_PART}
    for table, part in parts.items():
        change.stage_part(paths, table, part, _distinct(output, table))
    exports = {f"{EXPORT_FOLDER}/{file.name}" for file in list_folder(paths.url(EXPORT_FOLDER))}
    held = read_metadata_files(paths)
    exports -= {*output.exports, *(file.path for file in held.files)}
    change.discards += sorted(exports)
    checksums = {**dict.fromkeys(_self_checked_outputs(paths, change)), **output.exports}
    change.additions[JOIN_OUTPUTS] = change.stage(paths, join_outputs_json(checksums))
    channels = CHANNELS.from_rows(output.rows.get(CHANNELS.name, ()))
    problems = output.rows.get(PROBLEMS.name, ())
    unread = {row["source"] for row in problems if row["code"] == str(Code.UNREADABLE_METADATA)}
    change.stage_part(paths, CHANNELS, 0, channels, channels_footer(paths, held, unread))
    commit(paths, change)


def _self_checked_outputs(paths: ArchivePaths, change: Transaction) -> Iterator[str]:
    yield part_path(PROBLEMS, PROBLEMS_PART)
    if stat(paths.url(USER_METADATA)) is not None:
        yield USER_METADATA
    for table in (DEFINITIONS, RESPONSES):
        yield from change.additions.keys() & {part_path(table, n) for n in range(SHARDS)}


def _resolve(
    parsed: Sequence[ParsedStations], output: JoinOutput
) -> tuple[Sequence[StationEpoch], list[Sourced]]:
    layers: dict[int, list[Metadata]] = defaultdict(list)
    by_channel: dict[str | None, str] = {}
    by_response: dict[tuple[object, int], str] = {}
    for _, file, stations in parsed:
        layers[file.rank].append(metadata := Metadata(stations))
        for epoch in metadata.channels():
            by_channel[epoch.codes.source_id] = file.source
            by_response[_response_key(epoch)] = file.source
    resolved = resolve_layers(layers)
    for problem in resolved.problems:
        output.report(by_channel[problem.source_id], [problem])
    epochs = [Sourced(each, by_response[_response_key(each)]) for each in resolved.channels()]
    return resolved.stations, epochs


def _response_key(epoch: ChannelEpoch) -> tuple[object, int]:
    """Resolving may add stage 0 to a response, but hands on the very parts that a file gave."""
    given = epoch.response
    main_part = given and (given.stages or given.sensitivity or given.polynomial)
    return epoch.codes, id(main_part or given)


def channel_row(epoch: ChannelEpoch, summary: ResponseSummary, source: str | None) -> Row:
    """An epoch's row of `channels`."""
    start, end = epoch.start, epoch.end
    return {
        "source_id": epoch.codes.source_id,
        **epoch.codes._asdict(),
        "start_time": None if start is None or start < EARLIEST else min(start, LATEST),
        "end_time": None if end is None or end > LATEST else max(end, EARLIEST),
        **{name: getattr(epoch, name) for name in _POSITION},
        "response_id": summary.response_id,
        "sensitivity": summary.sensitivity,
        "sensitivity_frequency": summary.sensitivity_frequency,
        "input_units": summary.input_units,
        "sensor": epoch.sensor.description or epoch.sensor.model or None,
        "source": source,
    }


def _response_rows(summaries: Sequence[ResponseSummary]) -> pa.Table:
    offsets = pa.array(np.cumsum([0, *(len(each.curve.frequency) for each in summaries)]), "int32")
    columns = {
        "response_id": [each.response_id for each in summaries],
        "input_units": [each.input_units for each in summaries],
    }
    for name in ("frequency", "amplitude", "phase"):
        values = np.concatenate([np.empty(0), *(getattr(each.curve, name) for each in summaries)])
        columns[name] = pa.ListArray.from_arrays(offsets, values)
    return pa.table(columns, schema=RESPONSES.schema)


def _replace_shard(
    context: JoinContext,
    output: JoinOutput,
    table: Table,
    shard: int,
    rows: pa.Table,
    footer: dict[str, str] | None = None,
) -> None:
    """The first part is there even if it is empty, so that the table can be opened."""
    if len(rows) or footer or shard == 0:
        output.change.stage_part(context.paths, table, shard, rows, footer)
    else:
        output.change.discards.append(part_path(table, shard))


def _distinct(output: JoinOutput, table: Table) -> pa.Table:
    """A file may be both a source and `--metadata`. The order is the same from any workers."""
    rows = {repr(row): row for row in output.rows.get(table.name, ())}
    return table.from_rows(rows[key] for key in sorted(rows))
