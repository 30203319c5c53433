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
from obspy import Stream, Trace, UTCDateTime

from ..codecs.encodings import Encoding
from ..miniseed.records import Records, hertz
from ..query.files import read_records
from ..selection import Selection
from ..source_id import QUALITIES, Codes
from ..sources.reading import ReadOptions
from ..storage.listing import list_sources
from ..waveforms.record_runs import find_record_runs
from ..waveforms.segments import content_of, first_extra_headers
from .obspy_writing import trace_records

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
    **_: Any,
) -> Stream:
    """Traces as ObsPy makes them of miniSEED 2: by channel, and then in the order of the file.

    Whole records are kept, as `obspy.read` trims them. Damage is left out with a warning.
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
    stretches = find_record_runs(records)
    firsts: dict[int, int] = {}
    for stretch in stretches:
        firsts.setdefault(stretch.channel, stretch.indices[0])
    stretches.sort(key=lambda stretch: firsts[stretch.channel])
    return Stream([_trace(records.take(stretch.indices), headonly) for stretch in stretches])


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
    if version in QUALITIES:
        header["mseed"] = {"dataquality": QUALITIES[version]}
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
