"""Rules that give channels other codes."""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

from ..errors import UsageError
from ..selection import codes_match, parse_pattern
from ..source_id import Codes

# FDSN source identifiers allow codes of up to eight characters, and three parts in a channel.
_CODE = re.compile(r"\*|[A-Z0-9?-]{0,8}")
_CHANNEL = re.compile(r"\*|[A-Z0-9?]{3}|[A-Z0-9]{0,8}_[A-Z0-9]{1,8}_[A-Z0-9]{0,8}")


class Rename(NamedTuple):
    """`OLD=NEW`. In NEW, `*` keeps a code, and `?` keeps the character in that place."""

    old: Codes
    new: Codes

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a rule as it is typed."""
        old, equals, new = text.partition("=")
        if not equals:
            raise UsageError(
                f"--rename {text!r} is not OLD=NEW; write XX=IU or XX.OLD.--.EH?=XX.NEW.00.HH?"
            )
        rule = cls(parse_pattern(old), parse_pattern(new))
        for code, form in zip(rule.new, (_CODE, _CODE, _CODE, _CHANNEL), strict=True):
            if not form.fullmatch(code):
                raise UsageError(f"--rename {text!r}: {code!r} cannot be written as that code")
        if not rule.new.network or not rule.new.station:
            raise UsageError(f"--rename {text!r} would leave the network or the station empty")
        return rule

    def __str__(self) -> str:
        return f"{self.old}={self.new}"


def renamed(source_id: str, rules: Iterable[Rename]) -> str:
    """A source id after the first rule that matches it. One that is not the FDSN's has no codes."""
    codes = Codes.from_source_id(source_id)
    for old, new in rules if any(codes) else ():
        if codes_match(codes, old):
            return Codes(*map(_new_code, codes, new)).source_id
    return source_id


def _new_code(old: str, new: str) -> str:
    if new == "*":
        return old
    return "".join(old[i : i + 1] if letter == "?" else letter for i, letter in enumerate(new))
