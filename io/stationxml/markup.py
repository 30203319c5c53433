"""XML as text. A tree would cost far more, since most stages are written many times over."""

import math
import re
from html import escape

from ..metadata.model import Units

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WHITESPACE = str.maketrans({"\t": "&#9;", "\n": "&#10;", "\r": "&#13;"})


def start_tag(tag: str, /, **attributes: str | None) -> str:
    """A start tag with the attributes that are not None."""
    pairs = (f' {key}="{_escape(value)}"' for key, value in attributes.items() if value is not None)
    return f"<{tag}{''.join(pairs)}>"


def parent(tag: str, /, *children: str, **attributes: str | None) -> str:
    """An element around others, which are markup already."""
    return f"{start_tag(tag, **attributes)}\n{''.join(children)}</{tag}>\n"


def empty(tag: str, /, **attributes: str | None) -> str:
    """An element that has only attributes."""
    return start_tag(tag, **attributes)[:-1] + "/>\n"


def text(tag: str, value: str) -> str:
    """An element of text. Characters that XML cannot hold become escapes such as `\\x07`."""
    return f"<{tag}>{_escape(value)}</{tag}>\n"


def optional_text(tag: str, value: str | None) -> str:
    """The same, or nothing if there is no text."""
    return text(tag, value) if value else ""


def number(tag: str, value: float | None, error: float = 0.0) -> str:
    """An element that reads back as the same number, or nothing if there is none."""
    if value is None:
        return ""
    errors = f' plusError="{_double(error)}" minusError="{_double(error)}"' if error else ""
    return f"<{tag}{errors}>{_double(value)}</{tag}>\n"


def units(tag: str, unit: Units) -> str:
    """A unit's name and description."""
    return parent(tag, text("Name", unit.name), optional_text("Description", unit.description))


def _double(value: float) -> str:
    if math.isnan(value):
        return "NaN"
    return repr(float(value)).replace("inf", "INF")


def _escape(value: str) -> str:
    allowed = _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], value)
    return escape(allowed).translate(_WHITESPACE)
