"""From parsed stations to `definitions`, `responses` and `channels`.

Epochs are resolved station by station, and then partitioned again by response, so that a response
is evaluated once however many stations have it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..archive.metadata_files import (
    USER_METADATA,
    read_metadata_files,
    write_join_outputs,
)
from ..errors import FormatError
from ..index.commit import Replacement, remove_part, replace_rows
from ..index.parts import PartName, part_numbers, part_path, read_part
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
from ..metadata.model import ChannelEpoch, Metadata, Response
from ..response.checks import check_epoch
from ..response.portable import identify
from ..response.summary import FREQUENCY_COUNT, ResponseSummary, summarise
from ..storage.listing import list_folder, stat
from ..storage.writing import flush, remove
from ..util import collector_paused
from .definitions import SHARDS, definition_rows
from .parsing import EXPORT_FOLDER, JoinOutput, ParsedStations, StationShard
from .plan import MARK, PROBLEMS_PART, JoinContext

_POSITION = ("latitude", "longitude", "elevation", "depth", "azimuth", "dip", "sample_rate")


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


def open_catalogue(paths: ArchivePaths) -> None:
    """Say that the tables are about to change, in case the join is cut short."""
    try:
        rows = read_part(paths, CHANNELS, 0)
    except FormatError:
        rows = CHANNELS.from_rows()
    replace_rows(paths, Replacement(CHANNELS, rows, part=0, footer={MARK: ""}))
    flush(paths.root)


def resolve_stations(
    shard: int, received: Iterable[StationShard]
) -> list[tuple[int, ResponseShard]]:
    """Write one part of `definitions`, and give every shard of responses its epochs."""
    with collector_paused():
        given = list(received)
        context = given[0].context
        shards = [ResponseShard(context) for _ in range(SHARDS)]
        for share in given:
            shards[0].passed_on.extend(share.passed_on)
        parsed = sorted((each for share in given for each in share.parsed), key=lambda s: s.place)
        epochs = _resolve(parsed, shards[0].passed_on)
        _replace_shard(context, DEFINITIONS, shard, definition_rows(each.epoch for each in epochs))
        for each in epochs:
            name = identify(each.epoch.response or Response(), each.epoch.sample_rate)
            shards[int(name, 16) % SHARDS].epochs.setdefault(name, []).append(each)
    return list(enumerate(shards))


def evaluate_responses(
    shard: int, received: Iterable[ResponseShard]
) -> tuple[JoinContext, JoinOutput]:
    """Write one part of `responses`, and give the rows of the channels that have them."""
    output, alike = JoinOutput(), dict[str, list[Sourced]]()
    for share in received:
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
    _replace_shard(context, RESPONSES, shard, _response_rows(list(usable.values())))
    return context, output


def close_catalogue(context: JoinContext, outputs: Iterable[JoinOutput]) -> None:
    """Write the tables that are one file each. `channels` is last: its mark ends the work."""
    output = JoinOutput()
    for each in outputs:
        output.extend(each)
    paths = context.paths
    parts: dict[Table, PartName] = {EVENTS: 0, PICKS: 0, PROBLEMS: PROBLEMS_PART}
    replace_rows(paths, *(Replacement(t, _distinct(output, t), part=parts[t]) for t in parts))
    exports = {f"{EXPORT_FOLDER}/{file.name}" for file in list_folder(paths.url(EXPORT_FOLDER))}
    exports -= {*output.exports, *(file.path for file in read_metadata_files(paths).files)}
    remove(map(paths.url, exports), prune_below=paths.url("metadata"))
    write_join_outputs(paths, {**dict.fromkeys(_self_checked_outputs(paths)), **output.exports})
    flush(paths.root)
    channels = CHANNELS.from_rows(output.rows.get(CHANNELS.name, ()))
    replace_rows(paths, Replacement(CHANNELS, channels, part=0, footer={MARK: context.mark}))


def _self_checked_outputs(paths: ArchivePaths) -> Iterator[str]:
    yield part_path(PROBLEMS, PROBLEMS_PART)
    if stat(paths.url(USER_METADATA)) is not None:
        yield USER_METADATA
    for table in (DEFINITIONS, RESPONSES):
        yield from (part_path(table, number) for number in part_numbers(paths, table))


def _resolve(parsed: Sequence[ParsedStations], output: JoinOutput) -> list[Sourced]:
    layers: dict[int, list[Metadata]] = defaultdict(list)
    by_channel: dict[str | None, str] = {}
    by_response: dict[tuple[object, int], str] = {}
    for _, file, stations in parsed:
        layers[file.rank].append(metadata := Metadata(stations))
        for epoch in metadata.channels():
            by_channel[epoch.codes.source_id] = file.source
            by_response[epoch.codes, id(epoch.response)] = file.source
    resolved = resolve_layers(layers)
    for problem in resolved.problems:
        output.report(by_channel[problem.source_id], [problem])
    # Resolving changes an epoch's times, but hands on the very response that a file gave.
    return [Sourced(e, by_response[e.codes, id(e.response)]) for e in resolved.channels()]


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


def _replace_shard(context: JoinContext, table: Table, shard: int, rows: pa.Table) -> None:
    if len(rows):
        replace_rows(context.paths, Replacement(table, rows, part=shard))
    else:
        remove_part(context.paths, table, shard)


def _distinct(output: JoinOutput, table: Table) -> pa.Table:
    """A file may be both a source and `--metadata`. The order is the same from any workers."""
    rows = {repr(row): row for row in output.rows.get(table.name, ())}
    return table.from_rows(rows[key] for key in sorted(rows))
