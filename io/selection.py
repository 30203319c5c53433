"""Which channels and which times are wanted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from typing import Self

from .errors import UsageError
from .source_id import Codes, without_dashes
from .times import format_time, parse_time
from .util import as_texts

_CODE = re.compile(r"(?:[\w%*?-]|\[!?[\w-]+\])*")
_BLANK = "--"
#: A code that is not taken for a network's after a comma: a location, or three characters or more.
#: A temporary network may have its year added.
_NO_NETWORK = re.compile(r"\d\d?|--|(?!\w\w?\d{4}$)(?:\[.*?\]|[^[]){3,}")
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
        """Read patterns and times as people type them. Commas part patterns, or codes in one."""
        patterns = (each for text in as_texts(select) for each in _parse_list(text))
        return cls(tuple(sorted(set(patterns))), _time("--start", start), _time("--end", end))

    @property
    def everything(self) -> bool:
        """Whether nothing is left out."""
        return not self.patterns and self.start is None and self.end is None

    def matches(self, source_id: str) -> bool:
        """Whether a channel is wanted."""
        codes = Codes.from_source_id(without_dashes(source_id))
        return not self.patterns or any(codes_match(codes, each) for each in self.patterns)

    def unmatched(self, source_ids: Iterable[str]) -> list[Codes]:
        """The patterns that match none of some channels."""
        channels = list(map(Codes.from_source_id, source_ids))
        return [p for p in self.patterns if not any(codes_match(each, p) for each in channels)]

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
    parts = split_codes(text)
    if cause := _fault(parts, _is_source_id(text)):
        raise UsageError(f"{text!r} is not a channel pattern ({cause}); {_EXAMPLES}")
    parts += ["*"] * (4 - len(parts))
    return Codes(*("" if part == _BLANK else part.upper() for part in parts))


def codes_match(codes: Codes, pattern: Codes) -> bool:
    """Whether a pattern matches, in either case. Some writers store a blank location as `--`."""
    return all(
        fnmatchcase("" if code == _BLANK else code.upper(), wanted)
        for code, wanted in zip(codes, pattern, strict=True)
    )


def _parse_list(text: str) -> list[Codes]:
    """What follows a comma is another pattern or, if it cannot well be one, goes on with a list of
    codes as the FDSN's services take them: `IU.ANMO,COLA.00,10.BHZ,BHN`."""
    items = [each for each in text.split(",") if each.strip()] or [text]
    groups: list[list[str]] = []
    for item in items:
        if groups and _goes_on(_choices(groups[-1]), item):
            groups[-1].append(item)
        else:
            groups.append([item])
    try:
        return [pattern for group in groups for pattern in _expanded(group)]
    except UsageError:
        if len(_choices(items)) != 4:
            raise
    return _expanded(items)


def _expanded(items: list[str]) -> list[Codes]:
    spelled = items if len(items) == 1 else map(".".join, product(*_choices(items)))
    return list(map(parse_pattern, spelled))


def _choices(items: list[str]) -> list[list[str]]:
    """For each code of a pattern, the values that its items give."""
    choices: list[list[str]] = [[]]
    for first, *others in map(split_codes, items):
        choices[-1].append(first)
        choices += ([code] for code in others)
    return choices


def _goes_on(choices: list[list[str]], item: str) -> bool:
    parts = split_codes(item)
    if _is_source_id(item) or len(choices) == 1 or len(choices) + len(parts) - 1 > 4:
        return False
    is_blank_location = len(choices) == 3 and not parts[0]
    is_channel = len(choices) == 4 and not parts[0].isalnum()
    return bool(
        is_blank_location or is_channel or _NO_NETWORK.fullmatch(parts[0]) or _fault(parts, False)
    )


def _is_source_id(text: str) -> bool:
    return text.strip()[:5].upper() == "FDSN:"


def split_codes(text: str) -> list[str]:
    """The codes that are typed between dots or underscores, or as an FDSN source id."""
    if _is_source_id(text):
        parts = _source_id_parts(text.strip()[5:])
    else:
        parts = text.split(".") if "." in text else _source_id_parts(text)
    return [part.strip() for part in parts]


def _source_id_parts(text: str) -> list[str]:
    """The channel may be parted into band, source and subsource, or be written as one code."""
    parts = text.split("_")
    letters = parts[3:]
    extended = any(len(re.sub(r"\[.*?\]|\*", "", letter)) > 1 for letter in letters)
    if not 0 < len(letters) <= 3 or (len(letters) == 1 and extended):
        return parts
    return [*parts[:3], ("_" if extended else "").join([*letters, "*"][:3])]


def _fault(parts: list[str], is_source_id: bool) -> str | None:
    if not any(parts):
        return "it is empty"
    if len(parts) > 4:
        return f"it has {len(parts)} parts"
    if len(parts) == 3 and not is_source_id and re.fullmatch(r"[\w?]{3}|\w\w\*", parts[2]):
        return f"the location is missing before {parts[2]}: * is any, -- is blank"
    odd = next((part for part in parts if not _CODE.fullmatch(part)), None)
    return None if odd is None else f"{odd!r} is not a code"


def _time(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except UsageError as error:
        raise UsageError(f"{flag} {error}") from None
