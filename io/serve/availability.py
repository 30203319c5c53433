"""fdsnws-availability: the spans that dataselect has samples for."""

from functools import partial

import numpy as np
import pyarrow as pa

from ..index.tables import TEXT, TIME
from ..query.holdings import ChannelWindows
from ..query.span_finder import SpanFinder, restrictions_of, summarise
from ..source_id import VERSION_OF_QUALITY, Codes
from .access import ServedArchive
from .availability_formats import FORMATS
from .parameters import (
    BOOLEAN,
    COUNT,
    Answer,
    Method,
    Parameter,
    Request,
    Service,
    as_chunks,
    number,
    one_of,
    some_of,
)

_BY_CODES = "nslc_time_quality_samplerate"
_ORDERS = {"timespancount": "ascending", "timespancount_desc": "descending"}
_SORTED_BY = (*Codes._fields, "start_time", "end_time", "publication_version", "sample_rate")
_MERGED_COLUMNS = {"quality": "publication_version", "samplerate": "sample_rate"}
_LONGEST_GAP = 1e9

_SHARED = (
    Parameter(
        "quality", some_of(*VERSION_OF_QUALITY, "*"), "Qualities: D, R, Q or M, with commas", "*"
    ),
    Parameter("limit", COUNT, "The most rows"),
    Parameter("includerestricted", BOOLEAN, "Whether to list restricted data too", "false"),
    Parameter("format", one_of(*FORMATS), "`request` gives lines for dataselect", "text"),
)
_OF_QUERY = (
    Parameter(
        "merge",
        some_of(*_MERGED_COLUMNS, "overlap"),
        "Join spans that differ in `quality` or `samplerate`. Those that `overlap` always are",
    ),
    Parameter("mergegaps", number(0, _LONGEST_GAP), "Join spans so many seconds apart", "0"),
    Parameter("orderby", one_of(_BY_CODES), "The order of the rows", _BY_CODES),
)
_OF_EXTENT = (
    Parameter(
        "merge", some_of(*_MERGED_COLUMNS), "Join rows that differ in `quality` or `samplerate`"
    ),
    Parameter("orderby", one_of(_BY_CODES, *_ORDERS), "The order of the rows", _BY_CODES),
)


def availability_service(archive: ServedArchive) -> Service:
    """The service's declaration."""
    media_types = tuple(dict.fromkeys(each.media_type for each in FORMATS.values()))
    methods = (
        Method("query", (*_OF_QUERY, *_SHARED), media_types, partial(_query, archive)),
        Method("extent", (*_OF_EXTENT, *_SHARED), media_types, partial(_extent, archive)),
    )
    summary = "The spans of time that have data, and each channel's first and last time."
    return Service("availability", "1.0.0", summary, methods)


def _query(archive: ServedArchive, request: Request) -> Answer | None:
    spans, _ = _spans(archive, request)
    return _answer(archive, request, spans)


def _extent(archive: ServedArchive, request: Request) -> Answer | None:
    spans, opened = _spans(archive, request)
    rows = summarise(spans)
    access = restrictions_of(rows, spans, opened) if request.values["includerestricted"] else None
    updated = np.full(len(rows), archive.live.holdings().updated)
    rows = rows.append_column("restriction", pa.array(access or ["OPEN"] * len(rows), TEXT))
    return _answer(archive, request, rows.append_column("updated", pa.array(updated, TIME)))


def _spans(archive: ServedArchive, request: Request) -> tuple[pa.Table, ChannelWindows]:
    """The spans that are to be listed, and the windows that are not withheld."""
    values, live = request.values, archive.live
    merged, qualities = values["merge"] or (), values["quality"]
    finder = SpanFinder(
        live.index.paths,
        live.index.settings,
        versions=None if "*" in qualities else [VERSION_OF_QUALITY[letter] for letter in qualities],
        merges_versions="quality" in merged,
        merge_gaps=values.get("mergegaps", 0),
        reaches_around_leaps=values["format"] == "request",
    )
    wanted = archive.wanted(holdings := live.holdings(), request.selections)
    spans = finder.find(request.selections, wanted)
    opened = archive.opened(wanted)
    spans = finder.with_samples(spans, wanted if values["includerestricted"] else opened, holdings)
    return finder.across_rates(spans) if "samplerate" in merged else spans, opened


def _answer(archive: ServedArchive, request: Request, rows: pa.Table) -> Answer | None:
    values = request.values
    order = [(name, "ascending") for name in _SORTED_BY]
    if values["orderby"] in _ORDERS:
        order.insert(0, ("span_count", _ORDERS[values["orderby"]]))
    rows = rows.sort_by(order)[: values["limit"]]
    if len(rows) == 0:
        return None
    archive.limit_spans(len(rows))
    merged = [_MERGED_COLUMNS[name] for name in values["merge"] or () if name in _MERGED_COLUMNS]
    media_type, write = FORMATS[values["format"]]
    return Answer(media_type, as_chunks(write(rows.drop_columns(merged))))
