"""Read a GET's parameters or a POST's body into a `Request`, by a method's declaration."""

from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

from ..errors import UsageError
from ..selection import Selection
from ..windows import parse_bulk_request, parse_code_lists
from .limits import Limits
from .parameters import SELECTORS, Method, Parameter, Request, TooMuchError

Pairs = Iterable[tuple[str, str]]

_CODES = [parameter.name for parameter in SELECTORS[:4]]


def read_get(method: Method, pairs: Pairs, limits: Limits) -> Request:
    """Raises `UsageError` for a bad request, and `TooMuchError` for one past the limits."""
    texts = _by_name(method, pairs)
    values = _values(method.parameters, texts)
    codes = [texts.get(name, "*") for name in _CODES]
    _limit_lines(_combinations(codes), limits)
    for name, text in zip(_CODES, codes, strict=True):
        if "." in text or (name != "location" and not all(map(str.strip, text.split(",")))):
            raise UsageError(f"{name}: {text!r} is not a code, or a list of codes")
    start, end = values["starttime"], values["endtime"]
    if start is not None and end is not None and end < start:
        raise UsageError("endtime is before starttime")
    selection = Selection(parse_code_lists(*codes), start, None if end is None else end + 1)
    return Request([selection], values, frozenset(texts))


def read_post(method: Method, pairs: Pairs, body: bytes, limits: Limits) -> Request:
    """`read_get` for a POST. Its parameters stand in its body, or else in its URL."""
    try:
        lines = body.decode("utf-8-sig").splitlines()
    except UnicodeDecodeError:
        raise UsageError("the body is not plain text") from None
    windows = (line.split() for line in lines if "=" not in line and line.lstrip()[:1] not in "#")
    _limit_lines(sum(map(_combinations, windows)), limits)
    bulk = parse_bulk_request(lines)
    texts = _by_name(method, [*pairs, *bulk.parameters])
    for name in (each.name for each in SELECTORS if each.name in texts):
        raise UsageError(f"a POST gives {name} in its lines NET STA LOC CHA START END")
    if not bulk.windows:
        raise UsageError("the body has no line NET STA LOC CHA START END")
    return Request(bulk.windows, _values(method.parameters, texts), frozenset(texts))


def _by_name(method: Method, pairs: Pairs) -> dict[str, str]:
    texts: dict[str, str] = {}
    for key, text in pairs:
        if (name := method.names.get(key)) is None:
            known = ", ".join(each.name for each in method.parameters)
            raise UsageError(f"{key!r} is not a parameter; these are: {known}")
        if name in texts:
            raise UsageError(f"{name} is given more than once")
        texts[name] = text.strip()
    return texts


def _values(parameters: Sequence[Parameter], texts: Mapping[str, str]) -> dict[str, Any]:
    values = {}
    for each in parameters:
        text = texts.get(each.name, each.default)
        try:
            values[each.name] = None if text is None else each.type.parse(text)
        except UsageError as error:
            raise UsageError(f"{each.name}: {error}") from None
    return values


def _combinations(fields: Sequence[str]) -> int:
    return prod(text.count(",") + 1 for text in fields[: len(_CODES)])


def _limit_lines(count: int, limits: Limits) -> None:
    if count > limits.lines:
        raise TooMuchError(limits.sentences()["lines"])
