"""How a service is declared. Its parsing, its 400s, its WADL and its help all follow from this.

A `Service` has `Method`s, such as `query`. A method has `Parameter`s, and a function that turns a
checked `Request` into an `Answer`. That function runs in a worker thread and knows nothing of HTTP:
it returns None if there are no data, and raises `UsageError` for a 400 or `TooMuchError` for a 413.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import SeedbeamError, UsageError
from ..selection import Selection
from ..util import batched_by_size
from ..windows import parse_edge

_DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_CHUNK_CHARACTERS = 1 << 17


class TooMuchError(SeedbeamError):
    """A request asks for more than a limit allows."""


class Type(NamedTuple):
    """A kind of value: its name in XML Schema, and how it is read. Reading raises `UsageError`."""

    xsd: str
    parse: Callable[[str], Any]
    #: All the values that are allowed, if they are few.
    options: tuple[str, ...] = ()


def one_of(*options: str) -> Type:
    """One of some words, in either case. The value is the word as it is spelled here."""

    def parse(text: str) -> str:
        for option in options:
            if option.lower() == text.lower():
                return option
        raise UsageError(f"{text!r} is not one of {', '.join(options)}")

    return Type("string", parse, options)


def some_of(*options: str) -> Type:
    """Words between commas. The value is a frozenset."""
    word = one_of(*options).parse
    return Type("string", lambda text: frozenset(word(each.strip()) for each in text.split(",")))


def number(least: float = -math.inf, most: float = math.inf) -> Type:
    """A finite float within a range, both ends included."""

    def parse(text: str) -> float:
        if not _DECIMAL.fullmatch(text) or not math.isfinite(value := float(text)):
            raise UsageError(f"{text!r} is not a number")
        if not least <= value <= most:
            bound = f"less than {least:g}" if value < least else f"more than {most:g}"
            raise UsageError(f"{text} is {bound}")
        return value

    return Type("double", parse)


def _parse_count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text) or int(text) == 0:
        raise UsageError(f"{text!r} is not a whole number above 0")
    return int(text)


TEXT = Type("string", str)
#: The value is nanoseconds since 1970.
TIME = Type("dateTime", parse_edge)
COUNT = Type("int", _parse_count)
BOOLEAN = Type("boolean", lambda text: one_of("true", "false").parse(text) == "true")


@dataclass(frozen=True)
class Parameter:
    """One parameter. Its `default` is written as a client would send it; without one it is None."""

    name: str
    type: Type
    meaning: str
    default: str | None = None
    #: The short name that the FDSN allows, such as `minlat`.
    alias: str | None = None


#: Every method takes these, and does not declare them. They become `Request.selections`.
SELECTORS = (
    Parameter("network", TEXT, "Network codes, with wildcards and commas", alias="net"),
    Parameter("station", TEXT, "Station codes", alias="sta"),
    Parameter("location", TEXT, "Location codes; `--` is the blank one", alias="loc"),
    Parameter("channel", TEXT, "Channel codes", alias="cha"),
    Parameter("starttime", TIME, "The first time that is wanted", alias="start"),
    Parameter("endtime", TIME, "The last time that is wanted", alias="end"),
)
#: Every method takes this too.
NODATA = Parameter(
    "nodata", one_of("204", "404")._replace(xsd="int"), "The status if nothing matches", "204"
)


@dataclass(frozen=True)
class Request:
    """A GET or a POST that has been read and checked."""

    #: One for a GET, and one for each line of a POST. Each has at least one pattern. Its `end` is
    #: a nanosecond after `endtime`, so that `endtime` itself is included.
    selections: Sequence[Selection]
    #: The value of each of the method's parameters, by its full name.
    values: Mapping[str, Any]
    #: The names of those that the client gave.
    given: frozenset[str] = frozenset()


class Answer(NamedTuple):
    """A body. Its chunks are made one at a time, in a worker thread, as the client takes them."""

    media_type: str
    chunks: Iterable[bytes | memoryview]


def as_chunks(pieces: Iterable[str]) -> Iterator[bytes]:
    """Many small pieces of text as the chunks of an `Answer`."""
    return ("".join(batch).encode() for batch in batched_by_size(pieces, len, _CHUNK_CHARACTERS))


@dataclass(frozen=True)
class Method:
    """What lies at `/fdsnws/SERVICE/1/NAME`, for GET and POST."""

    name: str
    own_parameters: tuple[Parameter, ...]
    media_types: tuple[str, ...]
    answer: Callable[[Request], Answer | None]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """All that it takes."""
        return (*SELECTORS, *self.own_parameters, NODATA)

    @cached_property
    def names(self) -> dict[str, str]:
        """The full name of a parameter, by that name and by its alias."""
        return {key: p.name for p in self.parameters for key in (p.name, p.alias) if key}


@dataclass(frozen=True)
class Service:
    """One of the FDSN's services. `version` is that of its specification, and then ours."""

    name: str
    version: str
    summary: str
    methods: tuple[Method, ...]

    @property
    def path(self) -> str:
        """Where it lies on the server."""
        return f"/fdsnws/{self.name}/1/"
