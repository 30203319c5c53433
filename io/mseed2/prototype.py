"""The header that miniSEED 2 records share when only their times, counts and numbers differ."""

import struct
from functools import lru_cache
from typing import NamedTuple

from ..miniseed.blockettes import Blockette
from ..miniseed.codes import from_codes
from ..miniseed.extra_headers import (
    FLAG_BITS,
    NEGATIVE_LEAP,
    POSITIVE_LEAP,
    parse_extra_headers,
)
from ..miniseed.records import hertz
from ..problems import Code
from ..source_id import QUALITIES
from .chain import FIXED_HEADER_2, BlocketteChain, link
from .codes import header_codes, why_unfit
from .rates import HeaderRate, header_rate
from .remaining import RemainingHeaders

#: Where each bit of a miniSEED 3 header's flags goes.
_FIXED_FLAGS = {0: ("activity_flags", 0), 1: ("quality_flags", 7), 2: ("io_flags", 5)}
_CORRECTION_APPLIED = 0x02
_LAST_SEQUENCE, _MOST_NAMED = 999_999, 8


class Likeness(NamedTuple):
    """All that records must have in common to share a prototype."""

    source_id: str
    extra_headers: bytes
    rate: float
    publication_version: int
    flags: int
    has_microseconds: bool
    has_samples: bool


class Prototype(NamedTuple):
    """A fixed header and its blockettes, or no bytes if the records cannot be written."""

    header: bytes
    is_little: bool = False
    has_1001: bool = False
    findings: tuple[tuple[Code, str], ...] = ()


@lru_cache(maxsize=512)
def build_prototype(like: Likeness, original_codes: bool) -> Prototype:
    """With `original_codes`, those under `SEED.Codes` come back, unless the channel was renamed."""
    if (codes := header_codes(like.source_id)) is None:
        return _refused(Code.CODES_DO_NOT_FIT, str(why_unfit(like.source_id)))
    if (rate := header_rate(like.rate)) is None:
        cause = f"miniSEED 2 cannot hold a rate of {hertz(like.rate):g} Hz."
        return _refused(Code.RECORD_DOES_NOT_FIT, cause)
    try:
        return _Builder(like, rate).build(codes, original_codes)
    except struct.error:
        cause = "A miniSEED 2 record cannot hold so many blockettes."
        return _refused(Code.RECORD_DOES_NOT_FIT, cause)


def _refused(code: Code, message: str) -> Prototype:
    return Prototype(b"", findings=((code, message),))


class _Builder:
    """Takes from the headers field by field, and reports what is left."""

    def __init__(self, like: Likeness, rate: HeaderRate) -> None:
        parsed = parse_extra_headers(like.extra_headers)
        self._like, self._rate = like, rate
        self._headers = RemainingHeaders(parsed or {})
        self._chain = BlocketteChain(self._headers)
        self._lost = ["extra headers that are no JSON object"] if parsed is None else []
        self._findings: list[tuple[Code, str]] = []

    def build(self, codes: bytes, original_codes: bool) -> Prototype:
        order, correction = self._chain.order, self._correction()
        blockettes = [*self._own_blockettes(), *self._chain.blockettes]
        activity, io, quality = self._flags()
        activity |= _CORRECTION_APPLIED if correction else 0
        header = self._sequence_and_quality() + self._codes(codes, original_codes)
        header += struct.pack(f"{order}12xhh", self._rate.factor, self._rate.multiplier)
        header += struct.pack(
            f"{order}4Bi2xH", activity, io, quality, len(blockettes), correction, FIXED_HEADER_2
        )
        has_1001 = any(each.type == 1001 for each in blockettes)
        header += link(blockettes, order)
        return Prototype(header, order == "<", has_1001, self._reported())

    def _sequence_and_quality(self) -> bytes:
        """The number is blank where the original's was, and zeros where there was no original."""
        version = self._like.publication_version
        letter = self._headers.take(("FDSN", "DataQuality"), str)
        written = QUALITIES.get(version) or (letter if letter in QUALITIES.values() else "D")
        if version not in QUALITIES:
            self._lost.append(f"publication version {version}")
        if letter not in (None, written):
            self._headers.lose(("FDSN", "DataQuality"))
        number = self._headers.count(("FDSN", "Sequence"), _LAST_SEQUENCE)
        digits = "" if number is None and letter else f"{number or 0:06}"
        return f"{digits:6}{written} ".encode()

    def _codes(self, codes: bytes, original_codes: bool) -> bytes:
        found = (self._headers.take(("SEED", "Codes"), str) or "").encode("latin-1", "replace")
        if original_codes and len(found) == len(codes):
            return found if from_codes(found).source_id == from_codes(codes).source_id else codes
        return codes

    def _correction(self) -> int:
        path = ("FDSN", "Time", "Correction")
        seconds = self._headers.take(path, float) or 0.0
        ticks = round(seconds * 10_000) if abs(seconds) * 10_000 < 2**31 - 1 else 0
        if ticks / 10_000 != seconds:
            self._headers.lose(path)
        return ticks

    def _flags(self) -> tuple[int, int, int]:
        flags = {
            "activity_flags": self._headers.count(("SEED", "ActivityFlags"), 255) or 0,
            "io_flags": self._headers.count(("SEED", "IOFlags"), 255) or 0,
            "quality_flags": 0,
        }
        for bit, (field, place) in _FIXED_FLAGS.items():
            flags[field] |= (self._like.flags >> bit & 1) << place
        if self._like.flags >> len(_FIXED_FLAGS):
            self._lost.append("reserved flags")
        for (field, place), keys in FLAG_BITS.items():
            flags[field] |= bool(self._headers.take(("FDSN", *keys), bool)) << place
        if leap := self._headers.take(path := ("FDSN", "Time", "LeapSecond"), int):
            flags["activity_flags"] |= POSITIVE_LEAP if leap > 0 else NEGATIVE_LEAP
            if abs(leap) > 1:
                self._headers.lose(path)
        return flags["activity_flags"], flags["io_flags"], flags["quality_flags"]

    def _own_blockettes(self) -> list[Blockette]:
        """1000, and 1001 and 100 where they are needed."""
        bodies = {1000: bytes([self._encoding_without_samples(), 0, 0, 0])}
        order, quality = self._chain.order, self._headers.count(("FDSN", "Time", "Quality"), 255)
        if quality is not None or self._like.has_microseconds:
            bodies[1001] = bytes([quality or 0, 0, 0, 0])
        if quality is None and self._like.has_microseconds:
            code = Code.TIMING_QUALITY_SUPPLIED
            self._findings.append((code, code.meaning))
        rate_flags = self._headers.count(("SEED", "RateFlags"), 255) or 0
        if self._rate.actual is not None or rate_flags:
            bodies[100] = struct.pack(f"{order}fB3x", self._rate.hertz, rate_flags)
        return [Blockette(n, struct.pack(f"{order}HH", n, 0) + body) for n, body in bodies.items()]

    def _encoding_without_samples(self) -> int:
        """Without a count, the original's blockette 1000 misleads no reader, so it comes back."""
        overruled = self._chain.overruled
        for blockette in overruled:
            if blockette.type == 1000 and len(blockette.data) > 4 and not self._like.has_samples:
                overruled.remove(blockette)
                return blockette.data[4]
        return 0

    def _reported(self) -> tuple[tuple[Code, str], ...]:
        self._headers.take(("SEED", "Unchecked"), bool)  # The encoding, Steim-3, says as much.
        overruled = {f"an overruled blockette {each.type}" for each in self._chain.overruled}
        if lost := [*self._lost, *sorted(overruled), *self._headers.lost()]:
            named = ", ".join(lost[:_MOST_NAMED]) + (" and more" if lost[_MOST_NAMED:] else "")
            self._findings.append((Code.HEADERS_NOT_HELD, f"miniSEED 2 cannot hold {named}."))
        if not self._rate.is_exact:
            given, written = hertz(self._like.rate), self._rate.hertz
            message = f"The rate {given!r} Hz is written as {written!r} Hz."
            self._findings.append((Code.RATE_ROUNDED, message))
        return tuple(self._findings)
