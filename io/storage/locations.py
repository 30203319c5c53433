"""Where a file lies: an absolute path or a URL, and apart from it the settings of its store.

Names stand in a URL as they are, unescaped, except on the web. An S3 URL may end in settings, as in
`s3://bucket/prefix?profile=archive`; any other `?` is part of a name. A member of a tar or zip file
has that one's path, `!/` and its own: `/in/2020.tar!/ANMO/day`.

Text becomes a `Location` by `normalise` if a user gave it, and by `from_public` if a table did.
"""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from urllib.parse import quote, unquote

from ..errors import UsageError
from ..util import PathOrUrl, pickled_by_fields

MEMBER_MARK = "!/"

_SCHEME = re.compile(r"(?:[A-Za-z][A-Za-z0-9+.-]*::)*[A-Za-z][A-Za-z0-9+.-]*://")
_SETTING = r"(?:profile|endpoint_url|region|anon|requester_pays)=[^&?]*"
_SETTINGS = re.compile(rf"\?{_SETTING}(?:&{_SETTING})*\Z")
_LIKE_SETTINGS = re.compile(r"\?[\w-]{3,}=")
#: A password may have been typed with a slash in it.
_USER = re.compile(r"(?<=://)(?:[^/]*|[^/:@[]*:(?!\d+/)[^@]*)@")
# The parameters with which Amazon, Google and web servers in general sign a URL; and Azure's.
_SIGNING = re.compile(
    r"x-amz-|x-goog-|(sig|auth|expires?|policy|key-pair-id|googleaccessid)="
    r"|[^=]*(signature|token|secret|passw(or)?d|(api|access|auth)[_-]?key(_?id)?)=",
    re.I,
)
_AZURE_SIGNING = re.compile(r"(s[eprstv]|spr|srt|sk\w+)=")
_ESCAPED_BYTE = re.compile("%([89A-F][0-9A-F])")
_WEB = ("http", "https")
_NO_SETTINGS = "?profile="
_SHOWN_SETTINGS = re.compile(r"\?endpoint_url=[^&?]*\Z")
_SHOWN_QUERY = re.compile(r"#[0-9a-f]{12}\Z")


@dataclass(frozen=True, slots=True, order=True)
class Location:
    """A file or folder. It is no text, so that its settings cannot be taken for part of its name.

    `str` gives it without secrets, as `public` does.
    """

    #: An absolute path, or a URL up to the end of the file's name.
    path: str
    #: What follows that, with its mark: S3's `?settings`, the web's `?query`, or fsspec's `::URL`.
    settings: str = ""

    __reduce__ = pickled_by_fields

    @classmethod
    def parse(cls, text: str) -> "Location":
        """Undo `text`."""
        if not _is_url(text):
            return cls(text)
        if (protocol := text.partition("://")[0].rpartition("::")[2]) == "s3":
            end = found.start() if (found := _SETTINGS.search(text)) else -1
        else:
            end = text.find("?") if protocol in _WEB else text.find("::", text.index("://"))
        path, settings = (text, "") if end < 0 else (text[:end], text[end:])
        return cls(path, "" if settings == _NO_SETTINGS else settings)

    @property
    def text(self) -> str:
        """All of it, secrets included. A name that itself looks like settings is shielded."""
        is_like = not self.settings and is_s3(self) and _SETTINGS.search(self.path)
        return self.path + (_NO_SETTINGS if is_like else self.settings)

    @property
    def options(self) -> dict[str, str]:
        """The settings of an S3 URL, by their names."""
        pairs = (pair.partition("=") for pair in self.settings[1:].split("&"))
        return {name: unquote(value) for name, _, value in pairs if value}

    def with_path(self, path: str) -> "Location":
        """Another place in the same store."""
        return Location(path, self.settings)

    def __str__(self) -> str:
        return public(self)

    def __repr__(self) -> str:
        return f"Location({public(self)!r})"


def _is_url(text: str) -> bool:
    return not text.startswith("/") and _SCHEME.match(text) is not None


def is_local(url: Location) -> bool:
    return not _is_url(url.path)


def is_s3(url: Location) -> bool:
    return url.path.startswith("s3://")


def is_web(url: Location) -> bool:
    return url.path.startswith(("http://", "https://"))


def normalise(given: PathOrUrl | Location) -> Location:
    """The location of a path or a URL as a user gave it."""
    if isinstance(given, Location):
        return given
    if not (text := str(given)) or "\0" in text:
        raise UsageError("a path or URL is empty or holds a NUL character")
    if text.startswith("file://"):
        text = text.removeprefix("file://").removeprefix("localhost")
        text = text if os.path.lexists(text) else unquote(text, errors="surrogateescape")
    if not _is_url(text):
        return Location(_absolute(os.path.expanduser(text)))
    scheme, _, rest = text.partition("://")
    url = Location.parse(f"{'s3' if scheme.lower() == 's3a' else scheme.lower()}://{rest}")
    if is_web(url):
        return url
    if is_s3(url):
        _check_s3(url.path, has_settings=bool(_SETTINGS.search(text)))
    path = url.path if url.path.endswith("://") else url.path.rstrip("/")
    return Location(path, _with_absolute_end(url.settings))


def _with_absolute_end(settings: str) -> str:
    """A chain may end in a relative path, which a worker in another folder would not find."""
    links, mark, end = settings.rpartition("::")
    if not settings.startswith("::") or end.removeprefix("file://").startswith("/"):
        return settings
    return links + mark + (normalise(end).path if is_local(normalise(end)) else end)


def as_url(shown: str) -> str:
    """What `public` gives, as a full URL. Like fsspec, it does not escape a local file's names."""
    return f"file://{shown}" if shown.startswith("/") else shown


def _absolute(path: str) -> str:
    """Only the file system knows where `..` leads after a symbolic link."""
    above, dots, below = f"/{path}/".rpartition("/../")
    if dots:
        path = os.path.realpath(f"{above}/.."[1:]) + "/" + below
    return "/" + os.path.abspath(path).lstrip("/")


def _check_s3(place: str, *, has_settings: bool) -> None:
    if not re.match(r"s3://[\w.-]+(/|\Z)", place.partition("?")[0]):
        raise UsageError(
            "an S3 URL starts with s3://BUCKET; credentials belong in the usual AWS settings"
        )
    if not has_settings and _LIKE_SETTINGS.search(place):
        raise UsageError(
            f"{place.partition('?')[0]}: the settings of an S3 URL are "
            "profile, endpoint_url, region, anon and requester_pays"
        )


def join(url: Location, *names: str) -> Location:
    """A relative path below a folder, with the folder's settings."""
    path = url.path
    for name in filter(None, map(as_file_name, names) if is_local(url) else names):
        path += ("" if path.endswith("/") else "/") + (
            quote(name, errors="surrogateescape") if is_web(url) else name
        )
    return Location(path, url.settings)


def member_url(container: Location, path: str) -> Location:
    """A path in a tar or zip file."""
    own = quote(path) if is_web(container) else path
    return container.with_path(container.path + MEMBER_MARK + own)


def containers_of(url: Location) -> list[Location]:
    """The files that a location would lie in if it were a member, the outermost first."""
    if MEMBER_MARK not in url.path:
        return []
    return [url.with_path(url.path[: mark.start()]) for mark in re.finditer(MEMBER_MARK, url.path)]


def public(url: Location) -> str:
    """A location as tables and messages show it: valid UTF-8, and without secrets.

    Of its settings, only those stay that tell one object from another.
    """
    if is_local(url):
        return valid_text(url.path)
    if url.settings.startswith("::"):
        # Before the mark stands a name, and no login.
        return f"{valid_text(url.path)}::{public(Location.parse(url.settings[2:]))}"
    if url.path.partition("://")[0].endswith(_WEB):
        suffix = url.settings if url.settings[:1] == "#" else _query_digest(url.settings[1:])
    else:
        suffix = f"?endpoint_url={found}" if (found := url.options.get("endpoint_url")) else ""
    return valid_text(_USER.sub("", url.path + suffix))


def parse_public(shown: str) -> Location:
    """What `public` or `as_url` gave, parted into path and settings, and still spelled so."""
    url = Location(shown := shown.removeprefix("file://"))
    if not (is_s3(url) or is_web(url)):
        return Location.parse(shown)
    found = (_SHOWN_SETTINGS if is_s3(url) else _SHOWN_QUERY).search(shown)
    return Location(shown[: found.start()], found[0]) if found else url


def from_public(shown: str) -> Location:
    """`parse_public`, with the true path of a local file that `public` has respelled."""
    if not (url := parse_public(shown)).path.startswith("/"):
        return url
    path = ""
    for part in url.path[1:].split("/") if "%" in shown else [url.path[1:]]:
        raw = _ESCAPED_BYTE.sub(lambda byte: chr(0xDC00 + int(byte[1], 16)), part)
        plain = f"{path}/{as_file_name(part)}"
        path = plain if raw == part or os.path.lexists(plain) else f"{path}/{as_file_name(raw)}"
    return Location(path)


def are_settings(text: str) -> bool:
    """Whether some text could follow the `?` of an S3 URL."""
    return _SETTINGS.fullmatch(f"?{text}") is not None


def with_options(url: Location, settings: str) -> Location:
    """An S3 location with some settings added or replaced. An empty value removes one."""
    given = (pair.partition("=") for pair in f"{url.settings[1:]}&{settings}".split("&"))
    options = {name: value for name, _, value in given}
    pairs = [f"{n}={value}" for n, value in sorted(options.items()) if value]
    return Location(url.path, "?" * bool(pairs) + "&".join(pairs))


def _query_digest(query: str) -> str:
    """Tell queries apart without showing them. Signatures are left out, as they are renewed."""
    kept = [pair for pair in query.split("&") if pair and not _SIGNING.match(pair)]
    if "&sig=" in f"&{query}":
        kept = [pair for pair in kept if not _AZURE_SIGNING.match(pair)]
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
    """`contains`, judged by two paths alone."""
    return (place + "/").startswith(folder.rstrip("/") + "/")


def glob_matches(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    """Whether the pattern matches a path or one of its folders. `**` is any number of folders."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return any(glob_matches(pattern[1:], parts[skipped:]) for skipped in range(len(parts)))
    return fnmatchcase(parts[0], pattern[0]) and glob_matches(pattern[1:], parts[1:])


def bucket_and_key(url: Location) -> tuple[str, str]:
    bucket, _, key = url.path.removeprefix("s3://").partition("/")
    return bucket, key
