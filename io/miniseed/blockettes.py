"""The data blockettes of SEED 2.4 (chapter 8), and the extra headers that each maps to."""

import calendar
import math
import re
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import UsageError
from ..times import SECOND, format_time, from_day_of_year, parse_time, to_datetime

Headers = dict[str, Any]


class LossyError(ValueError):
    """The mapping cannot hold a field's value, so the blockette must also be kept as it is."""


class Blockette(NamedTuple):
    """A blockette's type, and its bytes from the type onwards."""

    type: int
    data: bytes


def _integer(value: int) -> Any:
    return value


def _seconds(ticks: int) -> float:
    return ticks / 10_000


def _float(value: float) -> float:
    """The shortest decimal that reads back as the same 32-bit value."""
    if not math.isfinite(value):
        raise LossyError
    return float(str(np.float32(value)))


def _text(value: bytes) -> str | None:
    text = value.strip(b" \0")
    if not text.isascii() or b"\0" in text:
        raise LossyError
    return text.decode() or None


def _time(
    year: int, day: int, hour: int, minute: int, second: int, ticks: int, microseconds: int = 0
) -> str | None:
    if not any((year, day, hour, minute, second, ticks, microseconds)):
        return None
    in_year = 1 < year < 9999 and 1 <= day <= 365 + calendar.isleap(year)
    if not in_year or hour > 23 or minute > 59 or second > 60 or ticks > 10_000:
        raise LossyError
    past = ticks * 100_000 + microseconds * 1000
    time = from_day_of_year(year, day, hour, minute, second, past)
    if (hour, minute, second) == (23, 59, 60) and 0 <= past < SECOND:
        return format_time(time - SECOND).replace(":59.", ":60.")
    return format_time(time)


def _ticks(seconds: float) -> list[int]:
    return [round(seconds * 10_000.0)]


def _time_fields(text: str) -> list[int]:
    """The inverse of `_time`, to the microsecond."""
    before, is_leap_second = re.subn(r"(?<=T23:59):60", ":59", text)
    time = to_datetime(parse_time(before))
    clock = time.hour, time.minute, time.second + is_leap_second
    return [time.year, time.timetuple().tm_yday, *clock, *divmod(time.microsecond, 100)]


class BlocketteField(NamedTuple):
    """A key of the extra headers, the `struct` format of its bytes, and how they map each way."""

    key: str
    format: str
    read: Callable[..., Any] = _integer
    #: Gives the values to pack. It may raise `TypeError` or `ValueError`.
    write: Callable[[Any], Iterable[Any]] = lambda value: [value]


class Bits(NamedTuple):
    """A key that bits of the flags field set. A value that is not listed sets nothing."""

    key: str
    mask: int
    values: Mapping[int, Any]


@dataclass(frozen=True)
class BlocketteSpec:
    """A blockette's fields after its type and next offset, and the list that it is an item of."""

    name: str
    path: tuple[str, str]
    fields: tuple[BlocketteField, ...]
    bits: tuple[Bits, ...] = ()
    fixed: Mapping[str, str] = field(default_factory=dict)

    @property
    def length(self) -> int:
        """Its bytes, with the type and the next offset."""
        return 4 + struct.calcsize(">" + "".join(field.format for field in self.fields))


def _reserved(length: int = 1) -> BlocketteField:
    return BlocketteField("", f"{length}x", lambda: None)


def _number(key: str) -> BlocketteField:
    return BlocketteField(key, "f", _float)


def _chars(key: str, length: int) -> BlocketteField:
    return BlocketteField(
        key, f"{length}s", _text, lambda text: [str.encode(text, "ascii").ljust(length)]
    )


def _btime(key: str) -> BlocketteField:
    return BlocketteField(key, "HHBBBxH", _time, lambda text: _time_fields(text)[:-1])


FLAGS = BlocketteField("flags", "B")
_DETECTION = ("Event", "Detection")
_CALIBRATION = ("Calibration", "Sequence")
_SIGNAL = (
    *map(_number, ("SignalAmplitude", "SignalPeriod", "BackgroundEstimate")),
    FLAGS,
    _reserved(),
    _btime("OnsetTime"),
)
_DURATION = BlocketteField("Duration", "I", _seconds, _ticks)
_BEGINNING = (_btime("BeginTime"), _reserved(), FLAGS, _DURATION)
_INPUT = (_number("Amplitude"), _chars("InputChannel", 3), _reserved())
_CALIBRATOR = (
    BlocketteField("ReferenceAmplitude", "I"),
    _chars("Coupling", 12),
    _chars("Rolloff", 12),
)
_WAVES = {0: "COMPRESSION", 1: "DILATATION"}
_TRIGGER = (
    Bits("Trigger", 0x04, {0: "MANUAL", 0x04: "AUTOMATIC"}),
    Bits("Continued", 0x08, {0: None, 0x08: True}),
)

LAYOUTS = {
    200: BlocketteSpec(
        "generic event detection",
        _DETECTION,
        (*_SIGNAL, _chars("Detector", 24)),
        (
            Bits("Wave", 0x05, {**_WAVES, 0x04: None, 0x05: None}),
            Bits("Units", 0x02, {0: "COUNTS", 0x02: "DECONVOLVED"}),
        ),
        {"Type": "GENERIC"},
    ),
    201: BlocketteSpec(
        "Murdock event detection",
        _DETECTION,
        (
            *_SIGNAL,
            BlocketteField("MEDSNR", "6s", list, lambda ratios: [bytes(map(round, ratios))]),
            BlocketteField("MEDLookback", "B"),
            BlocketteField("MEDPickAlgorithm", "B"),
            _chars("Detector", 24),
        ),
        (Bits("Wave", 0x01, _WAVES),),
        {"Type": "MURDOCK"},
    ),
    300: BlocketteSpec(
        "step calibration",
        _CALIBRATION,
        (
            _btime("BeginTime"),
            BlocketteField("Steps", "B"),
            FLAGS,
            _DURATION,
            BlocketteField("StepBetween", "I", _seconds, _ticks),
            *_INPUT,
            *_CALIBRATOR,
        ),
        (
            Bits("StepFirstPulsePositive", 0x01, {0: None, 0x01: True}),
            Bits("StepAlternateSign", 0x02, {0: None, 0x02: True}),
            *_TRIGGER,
        ),
        {"Type": "STEP"},
    ),
    310: BlocketteSpec(
        "sine calibration",
        _CALIBRATION,
        (*_BEGINNING, _number("SinePeriod"), *_INPUT, *_CALIBRATOR),
        (
            *_TRIGGER,
            Bits(
                "AmplitudeRange",
                0x70,
                {0: None, 0x10: "PEAKTOPEAK", 0x20: "ZEROTOPEAK", 0x40: "RMS"},
            ),
        ),
        {"Type": "SINE"},
    ),
    320: BlocketteSpec(
        "pseudo-random calibration",
        _CALIBRATION,
        (*_BEGINNING, *_INPUT, *_CALIBRATOR, _chars("Noise", 8)),
        (*_TRIGGER, Bits("AmplitudeRange", 0x10, {0: None, 0x10: "RANDOM"})),
        {"Type": "PSEUDORANDOM"},
    ),
    390: BlocketteSpec(
        "generic calibration", _CALIBRATION, (*_BEGINNING, *_INPUT), _TRIGGER, {"Type": "GENERIC"}
    ),
    395: BlocketteSpec(
        "calibration abort", _CALIBRATION, (_btime("EndTime"), _reserved(2)), (), {"Type": "ABORT"}
    ),
    500: BlocketteSpec(
        "timing",
        ("Time", "Exception"),
        (
            _number("VCOCorrection"),
            BlocketteField("Time", "HHBBBxHb", _time, _time_fields),
            BlocketteField("ReceptionQuality", "B"),
            BlocketteField("Count", "I"),
            _chars("Type", 16),
            _chars("ClockModel", 32),
            _chars("ClockStatus", 128),
        ),
    ),
}

IN_FIXED_HEADER = (100, 1000, 1001)
_RATE = 100
#: The kernel's name for each way of reading a field.
_KINDS = {
    _integer: "UNSIGNED",
    _seconds: "TICKS",
    _float: "FLOAT",
    _text: "TEXT",
    _time: "TIME",
    list: "BYTES",
}


class Place(NamedTuple):
    """Where a field lies in the blockettes of a type, and the kernel's name for its kind."""

    type: int
    offset: int
    size: int
    kind: str
    key: str


def field_places() -> Iterator[Place]:
    """Every field that `map_blockette` or `is_in_fixed_header` reads, in order within its type."""
    yield Place(_RATE, 4, 4, "RATE", "")
    for number, layout in LAYOUTS.items():
        offset = 4
        for key, form, read, _ in layout.fields:
            size = struct.calcsize(">" + form)
            if key:
                yield Place(number, offset, size, _KINDS.get(read, "RAW"), key)
            offset += size


def is_in_fixed_header(blockette: Blockette, order: str) -> bool:
    """Whether the scanner took all that the first blockette of its type says."""
    if blockette.type == _RATE and len(blockette.data) >= 8:
        return bool(0 <= struct.unpack_from(f"{order}f", blockette.data, 4)[0] < math.inf)
    return blockette.type in IN_FIXED_HEADER


def map_blockette(blockette: Blockette, order: str) -> tuple[Headers, bool]:
    """The headers of a blockette that has a layout, and whether they hold all that it says."""
    layout = LAYOUTS[blockette.type]
    headers: Headers = dict(layout.fixed)
    complete, offset = True, 4
    for key, form, read, _ in layout.fields:
        try:
            headers[key] = read(*struct.unpack_from(order + form, blockette.data, offset))
        except (LossyError, struct.error):
            complete = False
        offset += struct.calcsize(order + form)
    if (flags := headers.pop(FLAGS.key, None)) is not None:
        for key, mask, values in layout.bits:
            headers[key] = values.get(flags & mask)
            complete &= flags & mask in values
        complete &= not flags & ~sum(bits.mask for bits in layout.bits)
    return {key: value for key, value in headers.items() if value is not None}, complete


def build_blockette(number: int, headers: Headers, order: str) -> Blockette:
    """The inverse of `map_blockette`. A value that is missing, or does not fit, is left blank."""
    layout = LAYOUTS[number]
    flags = 0
    for key, _, values in layout.bits:
        value = headers.get(key) or None
        flags |= next((bits for bits, meaning in values.items() if meaning == value), 0)
    given = {**headers, FLAGS.key: flags}
    packed = (_pack(each, given.get(each.key), order) for each in layout.fields)
    return Blockette(number, struct.pack(f"{order}HH", number, 0) + b"".join(packed))


def _pack(field: BlocketteField, value: Any, order: str) -> bytes:
    if value is not None:
        with suppress(TypeError, ValueError, OverflowError, UsageError, struct.error):
            return struct.pack(order + field.format, *field.write(value))
    blank = b" " if field.read is _text else b"\0"
    return blank * struct.calcsize(order + field.format)
