"""Which channels and which times are wanted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Self

from .errors import UsageError
from .source_id import Codes
from .times import format_time, parse_time
from .util import as_texts

_CODE = re.compile(r"(?:[\w%*?-]|\[!?[\w-]+\])*")
_BLANK = "--"
_EXAMPLES = "write NET.STA.LOC.CHA, such as IU.ANMO.00.BHZ, IU.*.--.BH? or FDSN:IU_ANMO_00_B_H_Z"


@dataclass(frozen=True)
class Selection:
    """The samples from `start` and before `end` of channels that match any of the patterns.

    With no patterns every channel is wanted. Times are nanoseconds since 1970.
    """

    patterns: tuple[Codes, ...] = ()
    start: int | None = None
    end: int | None = None

    def __post_init__(self) -> None:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise UsageError(
                f"the selection is empty: --end {format_time(self.end)} "
                f"is not after --start {format_time(self.start)}"
            )

    @classmethod
    def parse(
        cls, select: str | Iterable[str] = (), start: str | None = None, end: str | None = None
    ) -> Self:
        """Read patterns and times as people type them. A text may hold several, with commas."""
        patterns = (parse_pattern(each) for text in as_texts(select) for each in _split_list(text))
        return cls(tuple(sorted(set(patterns))), _time("--start", start), _time("--end", end))

    @property
    def everything(self) -> bool:
        """Whether nothing is left out."""
        return not self.patterns and self.start is None and self.end is None

    def matches(self, source_id: str) -> bool:
        """Whether a channel is wanted."""
        codes = Codes.from_source_id(source_id)
        return not self.patterns or any(codes_match(codes, each) for each in self.patterns)

    def overlaps(self, first: int, last: int) -> bool:
        """Whether any time from `first` to `last`, inclusive, is wanted."""
        return (self.start is None or last >= self.start) and (self.end is None or first < self.end)

    def __str__(self) -> str:
        words = [", ".join(map(str, self.patterns)) or "any channel"]
        if self.start is not None:
            words.append(f"from {format_time(self.start)}")
        if self.end is not None:
            words.append(f"before {format_time(self.end)}")
        return " ".join(words)


def parse_pattern(text: str) -> Codes:
    """Four codes with wildcards (`*`, `?`, `[ZNE]`). Those left off the end match anything."""
    typed = text.strip()
    is_source_id = typed[:5].upper() == "FDSN:"
    parts = _source_id_parts(typed[5:]) if is_source_id else typed.split(".")
    parts = [part.strip() for part in parts]
    if cause := _fault(parts, is_source_id):
        raise UsageError(f"{text!r} is not a channel pattern ({cause}); {_EXAMPLES}")
    parts += ["*"] * (4 - len(parts))
    return Codes(*("" if part == _BLANK else part.upper() for part in parts))


def codes_match(codes: Codes, pattern: Codes) -> bool:
    """Whether a pattern matches, in either case. Some writers store a blank location as `--`."""
    return all(
        fnmatchcase("" if code == _BLANK else code.upper(), wanted)
        for code, wanted in zip(codes, pattern, strict=True)
    )


def _split_list(text: str) -> list[str]:
    return [each for each in text.split(",") if each.strip()] or [text]


def _source_id_parts(text: str) -> list[str]:
    parts = text.split("_")
    letters = parts[3:]
    if len(letters) > 3:
        return parts
    extended = any(len(re.sub(r"\[.*?\]|\*", "", letter)) > 1 for letter in letters)
    channel = ("_" if extended else "").join([*letters, "*"][:3])
    return [*parts[:3], channel] if letters else parts


def _fault(parts: list[str], is_source_id: bool) -> str | None:
    if not any(parts):
        return "it is empty"
    if len(parts) > 4:
        return f"it has {len(parts)} parts"
    if len(parts) == 1 and "_" in parts[0]:
        return "its codes are not parted by dots"
    if len(parts) == 3 and not is_source_id and re.fullmatch(r"[\w?]{3}|\w\w\*", parts[2]):
        return f"the location is missing before {parts[2]}: * is any, -- is blank"
    odd = next((part for part in parts if not _CODE.fullmatch(part)), None)
    return None if odd is None else f"{odd!r} is not a code"


def _time(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except UsageError as error:
        raise UsageError(f"{flag} {error}") from None
