"""Read any supported file into segments."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..arrays import Mask
from ..codecs.encodings import Encoding
from ..errors import DataWarning, FormatError, SeedbeamError, UsageError
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..miniseed.findings import merge_problems
from ..miniseed.ordinary import convert_ordinary, is_ordinary
from ..miniseed.records import Kind, Records, copy_rows, gather
from ..miniseed.timing import last_sample_times
from ..problems import ERROR, Problem
from ..selection import Selection
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.file_info import FileInfo
from ..storage.listing import list_sources
from ..storage.locations import is_local, public
from ..storage.members import each_file
from ..text import printable
from ..times import format_time, from_day_of_year
from ..util import PathsOrUrls, as_texts
from ..waveforms.segments import Segment, to_segments

Patterns = str | Iterable[str]


class _HasNanoseconds(Protocol):
    """As `obspy.UTCDateTime` has."""

    @property
    def ns(self) -> int: ...


#: An integer is nanoseconds since 1970.
Time = str | int | np.integer[Any] | date | np.datetime64 | _HasNanoseconds

_MOST_WARNINGS = 10
#: By encoding: whether the scan can find more wrong with a payload than its decoding can.
_NEEDS_THE_SCAN = ~np.isin(np.arange(256), (Encoding.STEIM1, Encoding.STEIM2, Encoding.TEXT))
_EARLIEST, _LATEST = from_day_of_year(1, 1), from_day_of_year(9999, 366)


def read(
    source: PathsOrUrls,
    select: Patterns = (),
    start: Time | None = None,
    end: Time | None = None,
    *,
    skip_damage: bool = False,
    metadata: PathsOrUrls = (),
    network: str | None = None,
    assume_encoding: str | None = None,
) -> list[Segment]:
    """The samples of files, folders, globs or URLs, in segments sorted by channel and time.

    `select` holds patterns such as `IU.ANMO.00.BH?`. Samples from `start` and before `end` are
    kept. Damage raises `FormatError`, or with `skip_damage` is left out with a `DataWarning`.
    The other options are those of `seedbeam migrate`, for records that do not describe themselves.
    """
    selection = parse_selection(select, start, end)
    options = read_options(metadata, network, assume_encoding)
    sources = list_sources(as_texts(source))
    segments, names = _read_in_one_pass(sources, selection, options) or _read_checked(
        sources, selection, options, skip_damage
    )
    for pattern in selection.unmatched(names):
        warn(f"no data match {pattern}")
    return segments


class _Reading(NamedTuple):
    """Segments, and the source ids that were met beside their records."""

    segments: list[Segment]
    source_ids: set[str]

    @classmethod
    def of(cls, parts: list[Records], selection: Selection, *, strict: bool = False) -> Self:
        segments = to_segments(parts, selection.start, selection.end, strict=strict)
        return cls(segments, {name for part in parts if len(part) for name in part.source_ids})


def _read_checked(
    sources: list[FileInfo], selection: Selection, options: ReadOptions, skip_damage: bool
) -> _Reading:
    """Check every payload, report each file's findings, and then decode what is wanted."""

    def report_container(container: FileInfo, damage: Problem) -> None:
        report(public(container.url), [damage], skip_damage)

    parts: list[Records] = []
    for file in each_file(sources, report_container, growing=True):
        problems: list[Problem] = []
        batches = _scan(file, options, problems)
        parts += [_selected_of(batch, selection, problems) for batch in batches]
        report(public(file.url), problems, skip_damage)
    return _Reading.of(parts, selection)


def _read_in_one_pass(
    sources: list[FileInfo], selection: Selection, options: ReadOptions
) -> _Reading | None:
    """Scan only headers, and let the decoding be the check. None if that leaves any doubt.

    A scan that checks Steim frames comes to the same records and findings as one that does not,
    provided that this one finds no damage and all the frames then prove sound. Otherwise the files
    are to be read again, so this is for local ones, of which every sample is wanted.
    """
    is_cut = selection.start is not None or selection.end is not None
    if is_cut or not all(is_local(source.url) for source in sources):
        return None
    parts: list[Records] = []
    findings: list[tuple[str, list[Problem]]] = []
    try:
        with closing(each_file(sources, growing=True)) as files:
            for file in files:
                problems: list[Problem] = []
                findings.append((public(file.url), problems))
                for batch in _scan(file, replace(options, decode=False), problems):
                    if not _is_checked_by_decoding(batch, selection):
                        return None
                    parts.append(_selected_of(batch, Selection(), problems))
                if any(problem.code.severity is ERROR for problem in problems):
                    return None
        reading = _Reading.of(parts, selection, strict=True)
    except SeedbeamError:
        return None
    for place, problems in findings:
        report(place, problems, skip_damage=False)
    return reading


def _is_checked_by_decoding(batch: Batch, selection: Selection) -> bool:
    """Whether all its records are wanted, and hold Steim frames, text or no samples."""
    rows = batch.chunk.spans.rows
    return (
        Kind.DAMAGED not in batch.chunk.kinds
        and all(map(selection.matches, batch.records.source_ids if selection.patterns else ()))
        and not rows["sample_count"][_NEEDS_THE_SCAN[rows["encoding"]]].any()
    )


def _selected_of(batch: Batch, selection: Selection, problems: list[Problem]) -> Records:
    """The records that touch a selection, converted only if that is of any use."""
    if is_ordinary(batch):
        wanted = None if selection.everything else _touching(batch.records, selection)
        if wanted is None or wanted.all():
            # The scanner's table is far larger than its rows, and it can use that again.
            return replace(batch.records, rows=copy_rows(batch.records.rows))
        return convert_ordinary(batch.records.take(wanted))
    batch = convert_batch(batch)
    problems += batch.problems
    return selected(batch.records, selection)


def read_options(
    metadata: PathsOrUrls, network: str | None, assume_encoding: str | None
) -> ReadOptions:
    """How to read, from the arguments of the Python functions."""
    options = ReadOptions(network=network, assume_encoding=assume_encoding, growing=True)
    return options.with_metadata(metadata)


def read_records(
    source: FileInfo, selection: Selection, options: ReadOptions, skip_damage: bool
) -> Records:
    """The records of a file that touch a selection, as miniSEED 3. Its findings are reported."""
    problems: list[Problem] = []
    batches = read_batches(source, options, problems)
    parts = [selected(batch.records, selection) for batch in batches]
    report(public(source.url), problems, skip_damage)
    return gather(parts)


def read_batches(
    source: FileInfo, options: ReadOptions, problems: list[Problem]
) -> Iterator[Batch]:
    """All of a file as miniSEED 3. Its findings are added to `problems`."""
    for batch in map(convert_batch, _scan(source, options, problems)):
        problems += batch.problems
        yield batch


def _scan(source: FileInfo, options: ReadOptions, problems: list[Problem]) -> Iterator[Batch]:
    """All of a file as it is. If it breaks off, that is added to `problems`."""
    yield from (reader := SplitReader(Split(source), options))
    if reader.failure is not None:
        problems.append(reader.problem())


def selected(records: Records, selection: Selection) -> Records:
    """The records that touch a selection, without the bytes of the others."""
    if selection.everything or (wanted := _touching(records, selection)).all():
        return records
    return records.take(wanted).packed()


def _touching(records: Records, selection: Selection) -> Mask:
    rows = records.rows
    matching = np.array([selection.matches(name) for name in records.source_ids], bool)
    wanted: Mask = matching[rows["series"]]
    if selection.start is not None:
        wanted &= last_sample_times(rows) >= selection.start
    if selection.end is not None:
        wanted &= rows["start"] < selection.end
    return wanted


def report(place: str, problems: Sequence[Problem], skip_damage: bool) -> None:
    """Raise the first error, unless damage is to be skipped. Warn of the other findings."""
    merged = sorted(merge_problems(problems), key=lambda each: each.code.severity is not ERROR)
    if merged and merged[0].code.severity is ERROR and not skip_damage:
        raise FormatError(f"{describe(place, merged[0])}; skip_damage=True reads the rest")
    for problem in merged[:_MOST_WARNINGS]:
        warn(describe(place, problem))
    if len(merged) > _MOST_WARNINGS:
        warn(f"{place}: {len(merged) - _MOST_WARNINGS} more findings; see `seedbeam inspect`")


def describe(place: str, problem: Problem) -> str:
    """A finding in one line."""
    return printable(
        f"{place}, byte {problem.byte_offset or 0}: {problem.message} [{problem.code}]"
    )


def warn(message: str) -> None:
    """Give a `DataWarning` in the name of the nearest caller outside this package."""
    here, level = str(Path(__file__).parent), 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(here):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), DataWarning, stacklevel=level)


def parse_selection(select: Patterns, start: Time | None, end: Time | None) -> Selection:
    """A selection from the arguments of the Python functions."""
    return Selection.parse(select or (), time_text(start), time_text(end))


def time_text(time: Time | None) -> str | None:
    """A time of any accepted type, as `parse_time` reads it. Without a zone it is UTC."""
    if time is None or isinstance(time, str):
        return time
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "ns"))
    if isinstance(time, date):
        return time.isoformat()
    nanoseconds = getattr(time, "ns", time)
    if isinstance(nanoseconds, Integral) and _EARLIEST <= int(nanoseconds) < _LATEST:
        return format_time(int(nanoseconds))
    raise UsageError(
        f"{time!r} is not a time; give text such as '2020-03-01T12:30:00Z', a datetime, "
        "or whole nanoseconds since 1970"
    )
