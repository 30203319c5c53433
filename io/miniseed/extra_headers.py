"""Build the extra headers of a miniSEED 2 record: the FDSN's mapping, and the rest under `SEED`.

The result is a template. Its slots stand for the three numbers that differ from record to record,
which the assembly kernel fills in; so one template serves all records of a style.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..kernels import _native
from .blockettes import FLAGS, LAYOUTS, Blockette, Headers, is_in_fixed_header, map_blockette

# Lone surrogates are in no decoded text, so these cannot be confused with a value.
_SEQUENCE, _TIMING_QUALITY, _CORRECTION = "\ud801", "\ud802", "\ud803"
_SLOTS = {
    json.dumps(mark): chr(ord(mark) - 0xD800) for mark in (_SEQUENCE, _TIMING_QUALITY, _CORRECTION)
}

POSITIVE_LEAP, NEGATIVE_LEAP = 0x10, 0x20
_SHORTEST_SINE_PERIOD = 1e-6
#: The fields whose values decide what else the headers hold, and so cannot have a stand-in.
DECISIVE_KEYS = (FLAGS.key, "SinePeriod", "ClockModel")

#: Flag bits that become `true` under FDSN. Three more go to the fixed header's flags.
FLAG_BITS = {
    ("activity_flags", 2): ("Event", "Begin"),
    ("activity_flags", 3): ("Event", "End"),
    ("activity_flags", 6): ("Event", "InProgress"),
    ("io_flags", 0): ("Flags", "StationVolumeParityError"),
    ("io_flags", 1): ("Flags", "LongRecordRead"),
    ("io_flags", 2): ("Flags", "ShortRecordRead"),
    ("io_flags", 3): ("Flags", "StartOfTimeSeries"),
    ("io_flags", 4): ("Flags", "EndOfTimeSeries"),
    ("quality_flags", 0): ("Flags", "AmplifierSaturation"),
    ("quality_flags", 1): ("Flags", "DigitizerClipping"),
    ("quality_flags", 2): ("Flags", "Spikes"),
    ("quality_flags", 3): ("Flags", "Glitches"),
    ("quality_flags", 4): ("Flags", "MissingData"),
    ("quality_flags", 5): ("Flags", "TelemetrySyncError"),
    ("quality_flags", 6): ("Flags", "FilterCharging"),
}


def parse_extra_headers(text: bytes) -> Headers | None:
    """A miniSEED 3 record's extra headers, or None if they are no JSON object within the limits."""
    if text and not _native.is_json_object(text):
        return None
    try:
        headers: Headers = json.loads(text.decode() or "{}", parse_float=_finite)
    except ValueError:  # A number that Python cannot hold, or could not write again.
        return None
    return headers


def _finite(text: str) -> float:
    if math.isinf(number := float(text)):
        raise ValueError(text)
    return number


class Style(NamedTuple):
    """All that decides the shape of an ordinary record's extra headers."""

    activity_flags: int
    io_flags: int
    quality_flags: int
    rate_flags: int
    data_quality: int
    has_sequence: int
    has_timing_quality: int
    has_correction: int

    @classmethod
    def of(cls, packed: int) -> "Style":
        """Unpack the `style` of a row."""
        return cls(*packed.to_bytes(8, "little"))


class ExtraHeaders:
    """The extra headers of one record, or of one style of record."""

    def __init__(self, style: Style, *, compact: bool) -> None:
        self.fdsn: Headers = {}
        self.seed: Headers = {}
        #: Whether a sine calibration's period may have been written as an integer.
        self.has_implausible_period = False
        self._add_time(style)
        self._add_flags(style)
        if not compact and style.data_quality:
            self.fdsn["DataQuality"] = chr(style.data_quality)
            if style.has_sequence:
                self.fdsn["Sequence"] = _SEQUENCE

    def add_blockettes(
        self,
        blockettes: Iterable[tuple[Blockette, str, Mapping[str, str]]],
        order: str,
        overruled: Iterable[int],
    ) -> None:
        """Map each blockette, and keep as it is any that the mapping does not wholly hold.

        Each comes with stand-ins: one for its bytes in base64, and others for some of its keys.
        `overruled` are the types whose value the scanner has not believed.
        """
        seen = set(overruled)
        for blockette, data, stand_ins in blockettes:
            if blockette.type in LAYOUTS:
                held = self._map(blockette, order, stand_ins)
            else:
                held = blockette.type not in seen and is_in_fixed_header(blockette, order)
            if not held:
                self._keep(blockette.type, data, order)
            seen.add(blockette.type)
        self._lift_clock_models()

    def template(self) -> bytes:
        """Compact JSON with slots, or nothing if there are no headers."""
        root = {key: value for key, value in (("FDSN", self.fdsn), ("SEED", self.seed)) if value}
        text = json.dumps(root, separators=(",", ":"), allow_nan=False) if root else ""
        for mark, slot in _SLOTS.items():
            text = text.replace(mark, slot)
        return text.encode()

    def _group(self, name: str) -> Headers:
        group: Headers = self.fdsn.setdefault(name, {})
        return group

    def _add_time(self, style: Style) -> None:
        if style.has_timing_quality:
            self._group("Time")["Quality"] = _TIMING_QUALITY
        if style.has_correction:
            self._group("Time")["Correction"] = _CORRECTION
        if style.activity_flags & (POSITIVE_LEAP | NEGATIVE_LEAP):
            self._group("Time")["LeapSecond"] = 1 if style.activity_flags & POSITIVE_LEAP else -1

    def _add_flags(self, style: Style) -> None:
        for (field, bit), (group, key) in FLAG_BITS.items():
            if getattr(style, field) >> bit & 1:
                self._group(group)[key] = True
        overruled = NEGATIVE_LEAP if style.activity_flags & POSITIVE_LEAP else 0
        unmapped = {
            "ActivityFlags": style.activity_flags & (0x80 | overruled),
            "IOFlags": style.io_flags & 0xC0,
            "RateFlags": style.rate_flags,
        }
        self.seed.update({key: bits for key, bits in unmapped.items() if bits})

    def _map(self, blockette: Blockette, order: str, stand_ins: Mapping[str, str]) -> bool:
        headers, complete = map_blockette(blockette, order)
        if 0 < abs(headers.get("SinePeriod", 0)) < _SHORTEST_SINE_PERIOD:
            self.has_implausible_period, complete = True, False
        group, key = LAYOUTS[blockette.type].path
        self._group(group).setdefault(key, []).append({**headers, **stand_ins})
        return complete

    def _keep(self, number: int, data: str, order: str) -> None:
        kept = {"Type": number, "Data": data}
        if order == "<":
            kept["LittleEndian"] = True
        self.seed.setdefault("Blockettes", []).append(kept)

    def _lift_clock_models(self) -> None:
        """The standard has one clock model for a record, where SEED has one for each exception."""
        exceptions = self.fdsn.get("Time", {}).get("Exception", [])
        models = [exception.pop("ClockModel", "") for exception in exceptions]
        if any(models):
            self._group("Clock")["Model"] = next(filter(None, models))
        if len(set(models)) > 1:
            self.seed["ClockModels"] = models
