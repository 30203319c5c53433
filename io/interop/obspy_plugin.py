"""ObsPy's waveform format `MSEED3`. ObsPy finds these functions by entry point."""

import contextlib
import os
import shutil
import struct
import tempfile
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from obspy import Stream, Trace, UTCDateTime

from ..codecs.decode import SAMPLE_TYPES
from ..codecs.encodings import Encoding
from ..errors import UsageError
from ..miniseed.build import build_records, dump_headers
from ..miniseed.records import ROW, Records, hertz
from ..query.files import read_records
from ..selection import Selection
from ..source_id import VERSION_OF_QUALITY, Codes
from ..sources.reading import ReadOptions
from ..storage.listing import list_sources
from ..waveforms.continuity import find_record_runs
from ..waveforms.segments import content_of, first_extra_headers
from .mseed_stats import by_details, mseed_stats, record_lengths

File = str | os.PathLike[str] | IO[bytes]

# Indicator and version, then nanosecond, day of year, hour, minute and second.
_HEAD = struct.Struct("<3sxI2xHBBB25x")


def is_mseed3(file: File) -> bool:
    """Whether a file begins with the fixed header of a miniSEED 3 record."""
    try:
        with _opened(file, "rb") as stream:
            position, head = stream.tell(), stream.read(_HEAD.size)
            stream.seek(position)
        indicator, nanosecond, day, hour, minute, second = _HEAD.unpack(head)
    except (OSError, TypeError, ValueError, AttributeError, struct.error):
        return False
    possible = nanosecond < 10**9 and 1 <= day <= 366 and hour < 24 and minute < 60 and second < 61
    return bool(indicator == b"MS\x03" and possible)


def read_mseed3(
    file: File,
    starttime: UTCDateTime | None = None,
    endtime: UTCDateTime | None = None,
    headonly: bool = False,
    sourcename: str | None = None,
    details: bool = False,
    **_: Any,
) -> Stream:
    """Traces as ObsPy makes them of miniSEED 2: by channel, and then in the order of the file.

    Whole records are kept, as `obspy.read` trims them. Damage is left out with a warning. With
    `details`, a trace also ends where the timing quality or the kind of calibration changes.
    """
    start = None if starttime is None else UTCDateTime(starttime).ns
    end = None if endtime is None else UTCDateTime(endtime).ns + 1
    if start is not None and end is not None and end <= start:
        return Stream()
    with _on_disk(file) as path:
        (source,) = list_sources([path])
        records = read_records(source, Selection((), start, end), ReadOptions(), skip_damage=True)
    if sourcename is not None:
        names = [str(Codes.from_source_id(name)) for name in records.source_ids]
        wanted = [index for index, name in enumerate(names) if fnmatchcase(name, sourcename)]
        records = records.take(np.isin(records.rows["series"], wanted))
    runs = find_record_runs(records)
    firsts: dict[int, int] = {}
    for run in runs:
        firsts.setdefault(run.channel, run.indices[0])
    runs.sort(key=lambda run: firsts[run.channel])
    lengths, traces = record_lengths(records), []
    for run in runs:
        whole = records.take(run.indices)
        for part, more in by_details(whole) if details else [(whole, {})]:
            traces.append(trace := _trace(part, headonly))
            trace.stats.mseed = mseed_stats(part, lengths, source.size) | more
    return Stream(traces)


def write_mseed3(
    stream: Stream,
    file: File,
    encoding: str | int | None = None,
    reclen: int = 4096,
    publication_version: int | None = None,
    extra_headers: Mapping[str, Any] | None = None,
    **_: Any,
) -> None:
    """Write every sample exactly, or raise before the file is touched."""
    options = encoding, reclen, publication_version, extra_headers
    built = [trace_records(trace, *options) for trace in stream]
    with _opened(file, "wb") as output:
        for records in built:
            output.write(records.buffer.data)


def _trace(records: Records, headonly: bool) -> Trace:
    rows, first = records.rows, records.rows[0]
    source_id, version = records.source_ids[first["series"]], int(first["publication_version"])
    rate, encoding = hertz(float(first["rate"])), int(first["encoding"])
    header = {
        **Codes.from_source_id(source_id)._asdict(),
        "starttime": UTCDateTime(ns=int(first["start"])),
        "sampling_rate": rate if np.isfinite(rate) else 0.0,
        "mseed3": {
            "source_id": source_id,
            "publication_version": version,
            "encoding": Encoding(encoding).name if encoding in list(Encoding) else encoding,
            "number_of_records": len(rows),
            "record_length": int(rows["length"].max()),
            "flags": int(np.bitwise_and.reduce(rows["flags"])),
            "flags_of_any_record": int(np.bitwise_or.reduce(rows["flags"])),
            "extra_headers": first_extra_headers(records),
        },
    }
    if headonly:
        return Trace(header=header | {"npts": int(rows["sample_count"].sum())})
    return Trace(content_of(records), header)


def _opened(file: File, mode: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    return open(file, mode) if isinstance(file, str | os.PathLike) else contextlib.nullcontext(file)


@contextlib.contextmanager
def _on_disk(file: File) -> Iterator[str]:
    if isinstance(file, str | os.PathLike):
        yield os.path.abspath(file)
        return
    with tempfile.NamedTemporaryFile(prefix="file-object-") as copy:
        shutil.copyfileobj(file, copy)
        copy.flush()
        yield copy.name


_LARGEST_EXACT_INTEGER = 2**53


def trace_records(
    trace: Trace,
    encoding: str | int | None,
    record_length: int,
    version: int | None,
    extra_headers: Mapping[str, Any] | None,
) -> Records:
    """The records of a trace. ObsPy itself refuses a masked array before this is called."""
    stats, own = trace.stats, trace.stats.get("mseed3", {})
    if version is None:
        quality = stats.get("mseed", {}).get("dataquality")
        version = own.get("publication_version", VERSION_OF_QUALITY.get(quality, 1))
    try:
        if not 0 <= version <= 255:
            raise UsageError(f"the publication version must be from 0 to 255, not {version}")
        if len(trace.data) != stats.npts:
            raise UsageError("it was read with headonly, and has no samples")
        if trace.data.dtype == "S1" or len(trace.data) == 0 or _is_opaque(trace):
            return _single_record(trace, version, extra_headers or own.get("extra_headers", {}))
        samples, chosen = _samples(trace.data), _parse_encoding(encoding)
        records = build_records(
            samples,
            _source_id(trace),
            stats.starttime.ns,
            stats.sampling_rate,
            encoding=chosen or _own_encoding(samples),
            record_length=record_length,
            flags=own.get("flags", 0),
            publication_version=version,
            extra_headers=_plain(extra_headers),
        )
        return _of_one_type(records, chosen)
    except UsageError as error:
        raise UsageError(f"cannot write {trace.id} as miniSEED 3: {error}") from None


def _is_opaque(trace: Trace) -> bool:
    return bool(trace.data.dtype == np.uint8 and trace.stats.sampling_rate == 0)


def _source_id(trace: Trace) -> str:
    """An identifier that codes cannot spell is kept, unless the trace has been renamed."""
    codes = Codes(*(trace.stats[name] for name in Codes._fields))
    read: str = trace.stats.get("mseed3", {}).get("source_id", codes.source_id)
    return read if Codes.from_source_id(read) == codes else codes.source_id


def _parse_encoding(given: str | int | None) -> Encoding | None:
    for encoding in SAMPLE_TYPES:
        if str(given).upper() in (encoding.name, str(encoding.value)):
            return encoding
    if given is not None:
        names = ", ".join(encoding.name for encoding in SAMPLE_TYPES)
        raise UsageError(f"{given!r} is not an encoding; choose from {names}")
    return None


def _samples(data: NDArray[Any]) -> NDArray[Any]:
    """Integers beyond 32 bits make all of a trace floats, so that it is read back in one piece."""
    if data.dtype.kind not in "iuf":
        raise UsageError(f"its samples are {data.dtype}, not integers or floats")
    if data.dtype.kind == "f" or np.can_cast(data.dtype, np.int32):
        return data
    least, greatest = int(data.min()), int(data.max())
    if max(-least, greatest) > _LARGEST_EXACT_INTEGER:
        raise UsageError("it has integers beyond 2**53, which no encoding holds exactly")
    return data.astype(np.int32 if least >= -(2**31) and greatest < 2**31 else np.float64)


def _own_encoding(samples: NDArray[Any]) -> Encoding | None:
    """Floats keep their width, though a record here and there might fit a narrower one."""
    if samples.dtype.kind != "f":
        return None
    return Encoding.FLOAT32 if np.can_cast(samples.dtype, np.float32) else Encoding.FLOAT64


def _plain(value: Any) -> Any:
    """ObsPy turns each dictionary in `stats` into a type of its own, which JSON does not take."""
    return {k: _plain(v) for k, v in value.items()} if isinstance(value, Mapping) else value


def _of_one_type(records: Records, chosen: Encoding | None) -> Records:
    used = {SAMPLE_TYPES[Encoding(code)] for code in np.unique(records.rows["encoding"])}
    if chosen is not None and used != {SAMPLE_TYPES[chosen]}:
        raise UsageError(f"{chosen.name} would change its samples; round them, or give no encoding")
    return records


def _single_record(trace: Trace, version: int, extra_headers: Mapping[str, Any]) -> Records:
    """A log, opaque bytes or a detection, whose extra headers may be all that it says."""
    payload = np.frombuffer(trace.data.tobytes(), np.uint8)
    is_text = trace.data.dtype == "S1" or len(payload) == 0
    rows = np.zeros(1, ROW)
    rows["start"], rows["publication_version"] = trace.stats.starttime.ns, version
    rows["encoding"] = Encoding.TEXT if is_text else Encoding.OPAQUE
    rows["payload_length"], rows["sample_count"] = len(payload), len(payload) * is_text
    rows["rate"] = 0 if len(payload) else trace.stats.sampling_rate
    rows["flags"] = trace.stats.get("mseed3", {}).get("flags", 0)
    return Records(payload, rows, [_source_id(trace)]).assemble(
        [dump_headers(_plain(extra_headers))]
    )
