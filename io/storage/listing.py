"""From what a user names (files, folders, globs and @lists) to the objects meant."""

import codecs
import itertools
import os
import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self, TypeVar

from ..errors import StorageError, UsageError
from .errors import MissingError, OnUnreadable, UnreadableError, cannot, missing
from .file_info import FileInfo, base_name, safe_name
from .local import Walk
from .locations import (
    Location,
    as_file_name,
    containers_of,
    glob_matches,
    is_local,
    is_web,
    join,
    normalise,
    parse_public,
    public,
)
from .stores import contains, store_for

_WILDCARD = re.compile(r"[*?[]")
_QUOTES = ('""', "''", "\u201c\u201d", "\u2018\u2019")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_T = TypeVar("_T")
# An entry, and what is the same for every way to reach its object.
_Found = tuple[FileInfo, str]


def stat(url: Location) -> FileInfo | None:
    """The file or object at `url`, or None if there is none."""
    return store_for(url).stat(url)


def existing(url: Location) -> FileInfo:
    """The file or object at `url`. Raises `MissingError` if there is none."""
    if (entry := stat(url)) is None:
        raise missing(url)
    return entry


def list_folder(url: Location) -> list[FileInfo]:
    """Everything below a folder, by name. A folder that does not exist is empty."""
    return sorted(store_for(url).walk(url), key=lambda entry: (entry.name, entry.url))


def has_files(url: Location, suffix: str = "") -> bool:
    """Whether any file, or any with a suffix, lies below a folder. It stops at the first."""
    try:
        return any(file.name.endswith(suffix) for file in store_for(url).walk(url))
    except UnreadableError:  # As lost+found is, at the top of a new disk.
        return not suffix


def list_sources(sources: Sequence[str], exclude: Location | None = None) -> list[FileInfo]:
    """Each object of the sources once, source by source and by name, but none below `exclude`."""
    found: dict[str, tuple[int, FileInfo]] = {}
    for number, file, identity in find_sources(sources, exclude):
        found.setdefault(identity, (number, file))
    return [file for _, file in sorted(found.values(), key=lambda f: (f[0], f[1].name, f[1].url))]


def find_sources(
    sources: Sequence[str],
    exclude: Location | None = None,
    on_unreadable: OnUnreadable | None = None,
    *,
    may_be_empty: bool = False,
) -> Iterator[tuple[int, FileInfo, str]]:
    """The same as they are found, each with the number of its source and with its identity, which
    is the same for every way to reach one object.

    A folder that cannot be entered, or a link to nothing, raises `UnreadableError`, unless
    `on_unreadable(url, error)` is there to be told of it. With `may_be_empty`, a prefix or a glob
    that has no file yet is no mistake.
    """
    lister = _Lister(exclude, on_unreadable, may_be_empty)
    for number, source in enumerate(sources):
        listed = is_list(source)
        found = lister.expand_list(normalise(source[1:])) if listed else lister.expand(source)
        yield from ((number, file, identity) for file, identity in found)


class Scope:
    """The places that some sources stand for, whether or not anything is there now."""

    def __init__(self, urls: Iterable[Location], *, globs: bool = True) -> None:
        self._patterns: dict[tuple[str, str], list[list[str]]] = {}
        for url in urls:
            self._add(url, [])
            if globs and not is_web(url):
                self._add(*split_glob(url))

    @classmethod
    def of(cls, sources: Sequence[str]) -> Self:
        """The scope of SOURCE arguments."""
        return cls(named_places(sources))

    def __contains__(self, shown: str) -> bool:
        """Whether a URL, as `public` gives it, lies in it, or its container does."""
        return any(map(self._has, [url := parse_public(shown), *containers_of(url)]))

    def _has(self, url: Location) -> bool:
        parts = url.path.split("/")
        return any(
            glob_matches(pattern, parts[depth:])
            for depth in range(1, len(parts) + 1)
            for pattern in self._patterns.get(("/".join(parts[:depth]), url.settings), ())
        )

    @property
    def folders(self) -> list[str]:
        """Every URL in it begins with one of these."""
        return [place for place, _ in self._patterns]

    def _add(self, folder: Location, pattern: list[str]) -> None:
        shown = parse_public(public(folder))
        self._patterns.setdefault((shown.path.rstrip("/"), shown.settings), []).append(pattern)


def named_places(sources: Sequence[str]) -> Iterator[Location]:
    """What SOURCE arguments name, with the lines of each list in its place."""
    for source in sources:
        if is_list(source):
            yield from (listed_url(line) for _, line in _read_list(normalise(source[1:])))
        else:
            yield normalise(source)


def is_list(source: str) -> bool:
    """Whether a SOURCE names a file of sources."""
    return source.startswith("@") and not os.path.lexists(source)


def listed_url(line: str) -> Location:
    return normalise(as_file_name(line) if is_local(Location(line)) else line)


class _Lister:
    def __init__(
        self, exclude: Location | None, on_unreadable: OnUnreadable | None, may_be_empty: bool
    ) -> None:
        self._may_be_empty = may_be_empty
        self._exclude = exclude
        self._on_unreadable = on_unreadable
        self._has_failed = False

    def expand(self, source: str) -> Iterable[_Found]:
        url = normalise(source)
        return self._file(url) or self._folder_or_glob(url)

    def expand_list(self, url: Location) -> Iterator[_Found]:
        files: list[_Found] = []
        others: list[Iterable[_Found]] = []
        lines = list(_read_list(url))
        if not lines:
            raise UsageError(cannot("use", url, "it names no source"))
        for number, line in lines:
            try:
                source = listed_url(line)
                files += (file := self._file(source))
                others += [] if file else [self._folder_or_glob(source)]
            except UsageError as error:
                hint = "; save the list as UTF-8" if re.search("[\udc80-\udcff]", line) else ""
                raise UsageError(cannot("use", url, f"line {number}: {error}{hint}")) from None
        return itertools.chain(_named_below_common_folder(files), *others)

    def _file(self, url: Location) -> list[_Found]:
        if is_local(url):
            return (
                list(self._walk().files(url.path, base_name(url)))
                if os.path.isfile(url.path)
                else []
            )
        try:
            entry = stat(url)
        except StorageError:
            # Who may list a prefix need not be allowed to ask for it as an object.
            if is_web(url) or next(self._below(*split_glob(url)), None) is None:
                raise
            return []
        return list(self._kept([entry] if entry else []))

    def _folder_or_glob(self, url: Location) -> Iterable[_Found]:
        """A name that exists is taken as it is, whatever wildcards it holds."""
        if is_local(url):
            return self._local_folder(url) if os.path.lexists(url.path) else self._local_glob(url)
        entries = _unless_empty(self._below(url, []))
        folder, pattern = split_glob(url)
        if pattern and not entries:
            below = self._below(folder, pattern)
            entries = _unless_empty(e for e in below if glob_matches(pattern, e.name.split("/")))
        if not (entries or self._may_be_empty or self._has_failed or stat(url)):
            raise _nothing_at(url)
        return self._kept(entries)

    def _below(self, folder: Location, pattern: Sequence[str]) -> Iterator[FileInfo]:
        """Of a glob, only what begins as it does is listed."""

        def tell(url: Location, error: UnreadableError) -> None:
            self._has_failed = True
            if self._on_unreadable:
                self._on_unreadable(url, error)

        beginning = _WILDCARD.split(pattern[0])[0] if pattern else ""
        return store_for(folder).walk(folder, beginning, tell if self._on_unreadable else None)

    def _local_folder(self, url: Location) -> Iterator[_Found]:
        if not os.path.isdir(url.path) and not os.path.isfile(url.path):
            kind = "a pipe, socket or device" if os.path.exists(url.path) else "a link to nothing"
            raise UsageError(cannot("read", url, f"it is {kind}"))
        return self._walk().files(url.path)

    def _local_glob(self, url: Location) -> Iterator[_Found]:
        folder, pattern = split_glob(url)
        walk = self._walk()
        stat(folder)  # Tells a folder that may not be looked at from one that is not there.
        names = _unless_empty(walk.matches(folder.path, pattern)) if pattern else ()
        if not names and not (self._may_be_empty and pattern):
            raise _nothing_at(url)
        return (found for name in names for found in walk.files(join(folder, name).path, name))

    def _walk(self) -> Walk:
        exclude = self._exclude.path if self._exclude and is_local(self._exclude) else None
        return Walk(exclude, self._on_unreadable)

    def _kept(self, entries: Iterable[FileInfo]) -> Iterator[_Found]:
        exclude = self._exclude
        return ((e, e.url.text) for e in entries if not (exclude and contains(exclude, e.url)))


def _unless_empty(items: Iterator[_T]) -> Iterable[_T]:
    """The same items, as something that is false if there are none."""
    first = list(itertools.islice(items, 1))
    return first and itertools.chain(first, items)


def _nothing_at(url: Location) -> UsageError:
    cause = "nothing matches it" if split_glob(url)[1] else "it does not exist"
    return UsageError(cannot("read", url, cause))


def split_glob(url: Location) -> tuple[Location, list[str]]:
    """The last fixed folder, and the parts of the pattern below it."""
    parts = url.path.split("/")
    for depth in range(1 if is_local(url) else 2 + is_web(url), len(parts)):
        exists = is_local(url) and os.path.isdir("/".join(parts[: depth + 1]))
        if _WILDCARD.search(parts[depth]) and not exists:
            folder = "/".join(parts[:depth]) + "/"
            return normalise(folder + "/" * folder.endswith(":/") + url.settings), parts[depth:]
    return url, []


def _named_below_common_folder(files: list[_Found]) -> list[_Found]:
    places = (public(Location(entry.url.path)) for entry, _ in files)
    folders = [place.split("://")[-1].split("/")[:-1] for place in places]
    depth = len(posixpath.commonprefix(folders))
    return [
        (replace(entry, name=safe_name("/".join([*folder[depth:], entry.name]))), identity)
        for folder, (entry, identity) in zip(folders, files, strict=True)
    ]


def _read_list(url: Location) -> Iterator[tuple[int, str]]:
    """The numbered lines of a list of sources."""
    try:
        data = store_for(url).read(url, 0, None)
        text = data.decode(_encoding(data), "surrogateescape")
    except MissingError as error:
        raise UsageError(str(error)) from None
    except UnicodeError:
        raise UsageError(cannot("use", url, "it is not text; save it as UTF-8")) from None
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        if (bare := bare_line(line)) is not None:
            yield number, bare


def bare_line(line: str) -> str | None:
    """A line of a list without its padding and quotes. None for a blank one or a comment."""
    bare = line.lstrip("\ufeff").rstrip("\x1a").strip()
    if bare != line and bare and os.path.lexists(as_file_name(line)):
        return line
    if not bare or bare.startswith("#"):
        return None
    return bare[1:-1] if bare[0] + bare[-1] in _QUOTES else bare


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
