"""Typed access to the children of an XML element, with errors that name the line."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

from ..errors import FormatError, UsageError
from ..times import parse_time

_Key = TypeVar("_Key")
_BEYOND_NANOSECONDS = re.compile(r"(?<=\.\d{9})\d+")


class Node:
    """An lxml element. Children in other namespaces are extensions, and are not seen."""

    def __init__(self, element: Any) -> None:
        self.element = element
        self._prefix = element.tag[: element.tag.find("}") + 1]
        self._children: dict[str, list[Any]] = defaultdict(list)
        for child in element:
            self._children[child.tag].append(child)

    def elements(self, name: str) -> list[Any]:
        """The children of that name."""
        return self._children.get(self._prefix + name, [])

    def nodes(self, name: str) -> list["Node"]:
        """The same, to look inside."""
        return [Node(element) for element in self.elements(name)]

    def node(self, name: str) -> "Node | None":
        """The first child of that name."""
        found = self.elements(name)
        return Node(found[0]) if found else None

    def attribute(self, name: str) -> str:
        """An attribute without its padding, or nothing."""
        return str(self.element.get(name, "")).strip()

    def text(self, name: str) -> str:
        """A child's text without its padding, or nothing."""
        found = self.elements(name)
        return (found[0].text or "").strip() if found else ""

    def optional(self, name: str) -> float | None:
        """A child's number, unless it is absent, empty or NaN."""
        value = number(self.elements(name)[0]) if self.text(name) else math.nan
        return None if math.isnan(value) else value

    def required(self, name: str) -> float:
        """A child's number."""
        if not self.elements(name):
            raise error(self.element, f"has no {name}")
        return number(self.elements(name)[0])

    def whole(self, name: str, default: int) -> int:
        """A child's integer."""
        value = self.optional(name)
        if value is not None and not value.is_integer():
            raise error(self.element, f"has the {name} {value}, which is not a whole number")
        return default if value is None else int(value)

    def choice(self, name: str, words: Mapping[_Key, str]) -> _Key:
        """What a child's word stands for."""
        for key, word in words.items():
            if word == self.text(name).upper():
                return key
        expected = " or ".join(words.values())
        raise error(self.element, f"has the {name} {self.text(name)[:40]!r}, not {expected}")

    def time(self, text: str) -> int | None:
        """A time written in this element, unless it is empty."""
        try:
            return _parse_time(text)
        except UsageError:
            raise error(self.element, f"has {text[:40]!r} for a time") from None


@lru_cache(maxsize=4096)
def time_if_readable(text: str) -> int | None:
    """A time, or None if there is no text or it is not a time."""
    with suppress(UsageError):
        return _parse_time(text)
    return None


def _parse_time(text: str) -> int | None:
    return parse_time(_BEYOND_NANOSECONDS.sub("", text)) if text else None


def number(element: Any) -> float:
    """The number that an element holds."""
    try:
        return float(element.text or "")
    except ValueError:
        raise error(element, f"holds {(element.text or '')[:40]!r}, not a number") from None


def uncertainty(element: Any) -> float:
    """The larger of a number's errors. One that cannot be read is not worth a response."""
    try:
        return max(abs(float(element.get(side) or 0)) for side in ("plusError", "minusError"))
    except ValueError:
        return 0.0


def error(element: Any, complaint: str) -> FormatError:
    """An error that names an element and its line."""
    return FormatError(f"line {element.sourceline}: {element.tag.rpartition('}')[2]} {complaint}")
