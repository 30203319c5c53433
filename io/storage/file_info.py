"""What a listing says of one file or object."""

from dataclasses import dataclass
from urllib.parse import unquote

from ..util import pickled_by_fields
from .locations import Location, is_below, is_web, parse_public, public, valid_text

_ESCAPING_PARTS = {".": "%2E", "..": "%2E%2E"}


@dataclass(frozen=True, slots=True)
class FileInfo:
    """`version` is an ETag or a modification time; `name` is the path below what was listed."""

    url: Location
    size: int
    version: str
    name: str

    __reduce__ = pickled_by_fields


def safe_name(path: str) -> str:
    """Make a relative path that stays below any folder; an object's key may be any text."""
    parts = valid_text(path).replace("\0", "%00").split("/")
    return "/".join(_ESCAPING_PARTS.get(part, part) for part in parts if part) or "%2F"


def base_name(url: Location) -> str:
    name = url.path.rpartition("/")[2]
    return safe_name(unquote(name) if is_web(url) else name)


def base_name_of(source: str) -> str:
    """`base_name`, for a location as the tables give it."""
    return base_name(parse_public(source))


def name_below(folder: Location, url: Location) -> str | None:
    """The `name` that a listing of a folder gives a URL. None if it does not lie there."""
    above, place = (parse_public(public(each)).path for each in (folder, url))
    if place == above or not is_below(above, place):
        return None
    return safe_name(unquote(place[len(above) :]) if is_web(url) else place[len(above) :])
