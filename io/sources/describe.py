"""What a file holds, span by span, as plain values."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

from ..codecs.encodings import Encoding
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..miniseed.extra_headers import parse_extra_headers
from ..miniseed.findings import merge_problems
from ..miniseed.records import Kind, Note, Records, hertz
from ..problems import Code, Problem
from ..seed.limits import HEADER_BYTES, LimitError
from ..seed.volume import read_volumes
from ..storage.file_info import FileInfo
from ..storage.locations import public
from ..storage.members import each_file
from ..times import SECOND, format_time
from .reading import ReadOptions, SplitReader
from .splits import Split, join_ranges

Item = dict[str, Any]

_FLAGS = {"CalibrationSignalsPresent": 1, "TimeTagQuestionable": 2, "ClockLocked": 4}


def describe(source: FileInfo, options: ReadOptions, *, samples: bool = False) -> Iterator[Item]:
    """Records, filler and problems in the order of the file, and then its control headers.

    Each item has a `Kind` and an `Offset`. A record has the keys of the FDSN's reference JSON. In
    a tar or zip file, a `member` comes before the items of each.
    """
    damage: list[Problem] = []
    for file in each_file([source], lambda _, found: damage.append(found)):
        if file.url != source.url:
            yield {"Kind": "member", "Offset": 0, "Name": file.name, "Length": file.size}
        yield from _describe_file(file, options, samples)
    yield from (_problem(found) | {"Offset": 0} for found in damage)


def _describe_file(source: FileInfo, options: ReadOptions, samples: bool) -> Iterator[Item]:
    reader, control = SplitReader(Split(source), options), _ControlRecords()
    for batch in reader:
        control.add(batch)
        converted = convert_batch(batch)
        items = [*_records(converted, samples), *_blanks(batch)]
        items += map(_problem, merge_problems(converted.problems))
        yield from sorted(items, key=lambda item: item["Offset"])
    if reader.failure is not None:
        yield _problem(reader.problem())
    yield from control.volumes(public(source.url))


def _records(batch: Batch, samples: bool) -> Iterator[Item]:
    records, spans = batch.records, batch.chunk.spans.rows
    originals = spans[spans["origin"].searchsorted(records.rows["origin"])]
    for index, (row, original) in enumerate(zip(records.rows, originals, strict=True)):
        is_3 = original["kind"] == Kind.RECORD3
        item = {
            "Kind": "record",
            "Offset": int(row["origin"]),
            "SID": records.source_ids[row["series"]],
            "RecordLength": int(original["length"]),
            "FormatVersion": 3 if is_3 else 2,
            "Flags": _flags(int(row["flags"])),
            "StartTime": _start(int(row["start"]), bool(row["second_60"])),
            "EncodingFormat": int(
                original["encoding"] if original["encoding"] < 255 else row["encoding"]
            ),
            "SampleRate": _number(hertz(float(row["rate"]))),
            "SampleCount": int(row["sample_count"]),
            "PublicationVersion": int(row["publication_version"]),
            "DataLength": int(original["payload_length"]),
        }
        if original["notes"] & Note.REENCODED:  # Only the spans of DA records have this note.
            item["FormatVersion"] = "DA"
        if is_3:
            crc = int.from_bytes(batch.source_bytes(item["Offset"] + 28, 4).tobytes(), "little")
            item |= {"CRC": f"0x{crc:08X}", "ExtraLength": int(original["extra_length"])}
        if extra := records.extra_headers(index):
            item["ExtraHeaders"] = _json_or_text(extra)
        if samples and row["sample_count"]:
            item["Data"] = _data(records, index)
        yield item


def _flags(flags: int) -> Item:
    return {"RawUInt8": flags} | {name: True for name, bit in _FLAGS.items() if flags & bit}


def _start(time: int, second_60: bool) -> str:
    text = format_time(time - second_60 * SECOND).removesuffix("Z").ljust(29, "0") + "Z"
    return text.replace(":59.", ":60.") if second_60 else text


def _number(value: float) -> float | str:
    return value if math.isfinite(value) else str(value)


def _json_or_text(text: bytes) -> Any:
    headers = parse_extra_headers(text)
    return text.decode(errors="replace") if headers is None else headers


def _data(records: Records, index: int) -> Any:
    one = records.take([index])
    if one.numeric().all():
        return [_number(sample) for sample in one.samples().tolist()]
    payload = one.payload(0)
    is_text = one.rows["encoding"][0] == Encoding.TEXT
    return payload.decode(errors="replace") if is_text else payload.hex()


def _blanks(batch: Batch) -> Iterator[Item]:
    for offset, length in join_ranges(batch.spans_of(Kind.BLANK)):
        yield {"Kind": "blank", "Offset": offset, "Length": length}


def _problem(problem: Problem) -> Item:
    return {
        "Kind": problem.code.severity.value,
        "Offset": problem.byte_offset,
        "Length": problem.byte_length,
        "Code": str(problem.code),
        "Message": problem.message,
        "Count": problem.count,
    }


class _ControlRecords:
    """A source's control records joined together, and the way back to their places in it."""

    def __init__(self) -> None:
        self._data, self._size = bytearray(), 0
        self._starts: list[int] = []
        self._origins: list[int] = []

    def add(self, batch: Batch) -> None:
        for offset, length in join_ranges(batch.spans_of(Kind.CONTROL)):
            self._size += length
            if self._size <= HEADER_BYTES.most:
                self._starts.append(len(self._data))
                self._origins.append(offset)
                self._data += batch.source_bytes(offset, length).data

    def volumes(self, name: str) -> Iterator[Item]:
        try:
            HEADER_BYTES.check(self._size)
            volumes = read_volumes(self._data)
        except LimitError as error:
            yield _problem(Problem(Code.UNREADABLE_METADATA, f"{name}: {error}", 0))
            return
        for volume in volumes:
            yield {
                "Kind": "volume",
                "Offset": self._origin(volume.offset),
                "Type": volume.kind,
                "Version": volume.version,
                "RecordLength": volume.record_length,
            }
            for blockette in volume.blockettes:
                yield {
                    "Kind": "blockette",
                    "Offset": self._origin(blockette.offset),
                    "Type": blockette.type,
                    "Name": blockette.name,
                    "Fields": blockette.as_json()["fields"],
                }
            for problem in volume.problems:
                yield _problem(problem) | {"Offset": self._origin(problem.byte_offset or 0)}

    def _origin(self, offset: int) -> int:
        index = bisect_right(self._starts, offset) - 1
        return self._origins[index] + offset - self._starts[index]
