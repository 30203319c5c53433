"""Keys split into fields, and the limits that keep a description's cost bounded."""

import re
from dataclasses import dataclass

from ...errors import FormatError
from ...text import printable

MAX_CHARACTERS = 9999  # the length of a blockette
MAX_STEPS = 4096  # fields carried out by one description, with its repeats written out
MAX_COPIED_BITS = 8 * 4096  # in one unit that repeats
MAX_OFFSET = 1 << 20  # bytes, for P and L
MAX_NUMBER = 1 << 64

_FIELD = re.compile(r"[A-Z][^A-Z]*|[^A-Z\s][^A-Z]*")
_NUMBER = re.compile(r"([+-]?)([#%]?)([0-9]{1,20})")
_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_BASES = {"#": 2, "%": 10}


@dataclass(frozen=True)
class KeyField:
    """A letter and its parameters, with the place where they stand."""

    key: int
    column: int
    text: str

    @property
    def letter(self) -> str:
        return self.text[0]

    def error(self, cause: str) -> FormatError:
        """A complaint that names this field."""
        shown = printable(self.text[:40])
        return FormatError(f"key {self.key}, field '{shown}' at character {self.column}: {cause}")

    def parts(self, separator: str) -> list[str]:
        """The parameters. The manual prints blanks and commas after them, so writers do too."""
        parameters = self.text[1:].strip().rstrip(",")
        return [part.strip() for part in parameters.split(separator)] if parameters else []

    def numbers(self, least: int, most: int, separator: str = ",") -> list[int]:
        """The parameters, all of them numbers."""
        parts = self.parts(separator)
        if not least <= len(parts) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            raise self.error(f"the number of parameters is {len(parts)}, not {wanted}")
        return [self.number(part) for part in parts]

    def single(self, low: int, high: int) -> int:
        """The only parameter."""
        return self.within(self.numbers(1, 1)[0], low, high)

    def number(self, text: str) -> int:
        """A decimal number, `#n` for a power of two, or `%n` for a power of ten."""
        match = _NUMBER.fullmatch(text.strip())
        if match is None:
            raise self.error(f"{text[:40]!r} is not a number")
        sign, power, digits = match.groups()
        size = _BASES[power] ** self.within(int(digits), 0, 64) if power else int(digits)
        return self.within(-size if sign == "-" else size, -MAX_NUMBER, MAX_NUMBER)

    def bit_range(self, text: str, size: int) -> range:
        """The bits `n-m`, or the bit `n`, of a word of `size` bits."""
        match = _RANGE.fullmatch(text)
        if match is None:
            raise self.error(f"{text[:40]!r} is not a range of bits")
        low, high = sorted((int(match[1]), int(match[2] or match[1])))
        return range(low, self.within(high, 0, size - 1) + 1)

    def within(self, number: int, low: int, high: int) -> int:
        """The number, if it lies between the limits."""
        if not low <= number <= high:
            raise self.error(f"{number} is outside {low} to {high}")
        return number


Key = list[KeyField]


def parse_keys(keys: tuple[str, ...]) -> list[Key]:
    """Split each key into its fields. Keys and characters are numbered from 1."""
    if sum(len(key) + 1 for key in keys) > MAX_CHARACTERS:
        raise FormatError(f"the keys have more than {MAX_CHARACTERS} characters")
    return [
        [KeyField(number, match.start() + 1, match[0].strip()) for match in _FIELD.finditer(key)]
        for number, key in enumerate(keys, 1)
    ]
