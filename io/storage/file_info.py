"""What a listing says of one file or object."""

from dataclasses import dataclass
from urllib.parse import unquote

from .urls import is_below, is_web, public, split, valid_text

_ESCAPING_PARTS = {".": "%2E", "..": "%2E%2E"}


@dataclass(frozen=True, slots=True)
class FileInfo:
    """`version` is an ETag or a modification time; `name` is the path below what was listed."""

    url: str
    size: int
    version: str
    name: str


def safe_name(path: str) -> str:
    """Make a relative path that stays below any folder; an object's key may be any text."""
    parts = valid_text(path).replace("\0", "%00").split("/")
    return "/".join(_ESCAPING_PARTS.get(part, part) for part in parts if part) or "%2F"


def base_name(url: str) -> str:
    name = split(url)[0].rpartition("/")[2]
    return safe_name(unquote(name) if is_web(url) else name)


def name_below(folder: str, url: str) -> str | None:
    """The `name` that a listing of a folder gives a URL. None if it does not lie there."""
    above, place = (split(public(each))[0] for each in (folder, url))
    if place == above or not is_below(above, place):
        return None
    return safe_name(unquote(place[len(above) :]) if is_web(url) else place[len(above) :])
