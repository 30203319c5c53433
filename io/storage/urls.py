"""Addresses: an absolute path, or a URL.

Names stand in a URL as they are, unescaped, except on the web. An S3 URL may end in settings for
its store, as in `s3://bucket/prefix?profile=archive`; any other `?` is part of a name. A member
of a tar or zip file has that one's address, `!/` and its own path: `/in/2020.tar!/ANMO/day`.
"""

import hashlib
import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from urllib.parse import quote, unquote

from ..errors import UsageError

MEMBER_MARK = "!/"

_SCHEME = re.compile(r"(?:[A-Za-z][A-Za-z0-9+.-]*::)*[A-Za-z][A-Za-z0-9+.-]*://")
_SETTING = r"(?:profile|endpoint_url|region|anon|requester_pays)=[^&?]*"
_SETTINGS = re.compile(rf"\?{_SETTING}(?:&{_SETTING})*\Z")
_LIKE_SETTINGS = re.compile(r"\?[\w-]{3,}=")
_USER = re.compile(r"(?<=://)[^/]*@")
# The parameters with which Amazon, Google, Azure and web servers in general sign a URL.
_SIGNING = re.compile(
    r"x-amz-|x-goog-|(s[eprstv]|spr|srt|sk\w+)=|[^=]*(sig|token|key|secret|pass|auth|expir)", re.I
)
_ESCAPED_BYTE = re.compile("%([89A-F][0-9A-F])")
_NO_SETTINGS = "?profile="


def is_local(url: str) -> bool:
    return url.startswith("/") or not _SCHEME.match(url)


def is_s3(url: str) -> bool:
    return url.startswith("s3://")


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def normalise(text: str) -> str:
    """Turn a path or a URL as a user gave it into the form that this package takes."""
    if not text or "\0" in text:
        raise UsageError("a path or URL is empty or holds a NUL character")
    if text.startswith("file://"):
        text = text.removeprefix("file://").removeprefix("localhost")
        text = text if os.path.lexists(text) else unquote(text, errors="surrogateescape")
    if is_local(text):
        return _absolute(os.path.expanduser(text))
    scheme, _, rest = text.partition("://")
    url = f"{'s3' if scheme.lower() == 's3a' else scheme.lower()}://{rest}"
    if is_web(url):
        return url
    place, suffix = split(url)
    if is_s3(url):
        _check_s3(place, suffix)
    return (place if place.endswith("://") else place.rstrip("/")) + suffix


def as_url(address: str) -> str:
    """An address as a full URL. Like fsspec, it does not escape the names of a local file."""
    return f"file://{address}" if address.startswith("/") else address


def from_url(url: str) -> str:
    """Undo `as_url`."""
    return url.removeprefix("file://")


def _absolute(path: str) -> str:
    """Only the file system knows where `..` leads after a symbolic link."""
    above, dots, below = f"/{path}/".rpartition("/../")
    if dots:
        path = os.path.realpath(f"{above}/.."[1:]) + "/" + below
    return "/" + os.path.abspath(path).lstrip("/")


def _check_s3(place: str, suffix: str) -> None:
    if not re.match(r"s3://[\w.-]+(/|\Z)", place.partition("?")[0]):
        raise UsageError(
            "an S3 URL starts with s3://BUCKET; credentials belong in the usual AWS settings"
        )
    if not suffix and _LIKE_SETTINGS.search(place):
        raise UsageError(
            f"{place.partition('?')[0]}: the settings of an S3 URL are "
            "profile, endpoint_url, region, anon and requester_pays"
        )


def split(url: str) -> tuple[str, str]:
    """Part the place from what follows it: settings, a query, or the rest of an fsspec chain."""
    if is_local(url):
        return url, ""
    if is_s3(url):
        found = _SETTINGS.search(url)
        end = found.start() if found else -1
    else:
        end = url.find("?") if is_web(url) else url.find("::", url.index("://"))
    return (url, "") if end < 0 else (url[:end], url[end:])


def settings(url: str) -> dict[str, str]:
    """The settings at the end of an S3 URL."""
    pairs = (pair.partition("=") for pair in split(url)[1][1:].split("&"))
    return {name: unquote(value) for name, _, value in pairs if value}


def join(url: str, *names: str) -> str:
    """The URL of a relative path below a folder, with the folder's settings."""
    place, suffix = split(url)
    for name in filter(None, map(as_file_name, names) if is_local(url) else names):
        place += ("" if place.endswith("/") else "/") + (quote(name) if is_web(url) else name)
    return attach(place, suffix)


def member_url(container: str, path: str) -> str:
    """The URL of a path in a container."""
    place, suffix = split(container)
    return attach(place + MEMBER_MARK + (quote(path) if is_web(container) else path), suffix)


def containers_of(url: str) -> list[str]:
    """The files that a URL would lie in if it were a member's, the outermost first."""
    place, suffix = split(url)
    ends = (mark.start() for mark in re.finditer(MEMBER_MARK, place))
    return [place[:end] + suffix for end in ends]


def attach(place: str, suffix: str) -> str:
    """Undo `split`, shielding a name that itself looks like settings."""
    if not suffix and is_s3(place) and _SETTINGS.search(place):
        suffix = _NO_SETTINGS
    return place + suffix


def public(url: str) -> str:
    """The URL as tables and messages show it: valid UTF-8, and without secrets."""
    if url.startswith("/") and url.isascii():
        return url
    if not is_local(url):
        place, suffix = split(url)
        if is_s3(url):
            endpoint = settings(url).get("endpoint_url")
            suffix = f"?endpoint_url={endpoint}" if endpoint else ""
        elif is_web(url):
            suffix = _query_digest(suffix[1:])
        elif suffix:
            suffix = "::" + public(suffix[2:])
        url = _USER.sub("", place + suffix)
    return valid_text(url)


def from_public(shown: str) -> str:
    """The path of a local file that `public` has respelled. Other addresses stay as they are."""
    if not shown.startswith("/"):
        return shown
    path = ""
    for part in shown[1:].split("/") if "%" in shown else [shown[1:]]:
        raw = _ESCAPED_BYTE.sub(lambda byte: chr(0xDC00 + int(byte[1], 16)), part)
        plain = f"{path}/{as_file_name(part)}"
        path = plain if raw == part or os.path.lexists(plain) else f"{path}/{as_file_name(raw)}"
    return path


def _query_digest(query: str) -> str:
    """Tell queries apart without showing them. Signatures are left out, as they are renewed."""
    kept = [pair for pair in query.split("&") if pair and not _SIGNING.match(pair)]
    return "#" + hashlib.sha256(os.fsencode("&".join(kept))).hexdigest()[:12] if kept else ""


def as_file_name(text: str) -> str:
    """Names on disk are taken to be UTF-8, also where the locale is not, as under cron."""
    return text if text.isascii() else os.fsdecode(text.encode("utf-8", "surrogateescape"))


def valid_text(name: str) -> str:
    """Spell the bytes of a file name that are not UTF-8 as %XX."""
    if name.isascii():
        return name
    name = name.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: f"%{ord(byte[0]) & 0xFF:02X}", name)


def is_below(folder: str, place: str) -> bool:
    """`contains`, judged by the text alone."""
    return (place + "/").startswith(folder.rstrip("/") + "/")


def glob_matches(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    """Whether the pattern matches a path or one of its folders. `**` is any number of folders."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return any(glob_matches(pattern[1:], parts[skipped:]) for skipped in range(len(parts)))
    return fnmatchcase(parts[0], pattern[0]) and glob_matches(pattern[1:], parts[1:])


def bucket_and_key(url: str) -> tuple[str, str]:
    bucket, _, key = split(url)[0].removeprefix("s3://").partition("/")
    return bucket, key
