"""`--changed`: look at just the files that some lines name, as a listing would have found them."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..errors import FormatError, UsageError
from ..spool import Spool
from ..storage.errors import UnreadableError, cannot
from ..storage.file_info import FileInfo, base_name, name_below
from ..storage.lines import LONGEST_LINE, Line
from ..storage.listing import bare_line, is_list, listed_url, split_glob, stat
from ..storage.locations import (
    Location,
    glob_matches,
    is_below,
    is_local,
    is_s3,
    normalise,
    public,
)
from ..storage.stores import contains
from ..storage.threads import map_concurrently
from .listing import (
    LISTED,
    SourceListing,
    Twins,
    as_listed,
    is_excluded,
    linked_folders,
    source_set,
)
from .notifications import objects_in

_SHOWN = 200


class _Place(NamedTuple):
    """Where a listing would find a file: its URL, its name, and the number of its SOURCE."""

    url: Location
    name: str
    order: int


@dataclass(frozen=True)
class _Root:
    """One SOURCE."""

    order: int
    url: Location
    folder: Location
    pattern: list[str]

    @classmethod
    def of(cls, order: int, source: str) -> "_Root":
        if is_list(source):
            raise UsageError(f"--changed needs folders, globs or files as SOURCE, not {source}")
        url = normalise(source)
        if is_local(url) and os.path.lexists(url.path):
            return cls(order, url, url, [])
        if is_local(url) and not split_glob(url)[1]:
            raise UsageError(cannot("read", url, "it does not exist"))
        return cls(order, url, *split_glob(url))

    def place_of(self, url: Location) -> _Place | None:
        """A local file has the path without links, if there is one below this SOURCE."""
        if is_local(url) != is_local(self.url):
            return None
        if not is_local(url):
            return self._named(self._with_settings(url))
        real, (folder, name) = os.path.realpath(self.folder.path), os.path.split(url.path)
        without_links, in_real_folder = (
            Location(self.folder.path + path[len(real) :] if is_below(real, path) else path)
            for path in (os.path.realpath(url.path), f"{os.path.realpath(folder)}/{name}")
        )
        return next(filter(None, map(self._named, (without_links, url, in_real_folder))), None)

    def _with_settings(self, url: Location) -> Location:
        if is_s3(url) and url.options.get("endpoint_url") in (
            None,
            self.url.options.get("endpoint_url"),
        ):
            return self.url.with_path(url.path)
        return url

    def _named(self, url: Location) -> _Place | None:
        if is_s3(url) and url.options != self.url.options:
            return None
        if public(url) == public(self.url) and not (is_local(url) and os.path.isdir(url.path)):
            return _Place(url, base_name(url), self.order)
        name = name_below(self.url, url)
        if name is None and self.pattern:
            name = name_below(self.folder, url)
            name = name if name and glob_matches(self.pattern, name.split("/")) else None
        return _Place(url, name, self.order) if name else None


class _Look(NamedTuple):
    """What is at a place: a file, a cause for which it cannot be looked at, or nothing."""

    place: _Place
    file: FileInfo | None = None
    cause: str | None = None


class Announcements:
    """Turns lines into listings. Raises `UsageError` for a SOURCE that cannot be used so."""

    def __init__(
        self,
        sources: Sequence[str],
        dest: Location,
        exclude: Sequence[str],
        is_left_out: Callable[[Location], bool],
    ) -> None:
        self._sources, self._exclude, self._is_left_out = sources, exclude, is_left_out
        self._roots = [_Root.of(order, source) for order, source in enumerate(sources)]
        self._own = [dest, *linked_folders(dest)]

    def listing(self, lines: Iterable[Line], refuse: Callable[[str], None]) -> SourceListing:
        """`refuse` is told why a line is of no use."""
        files, missing = Spool(LISTED, ["source"], unique=True), source_set()
        listing = SourceListing(self._sources, files, missing=missing)
        twins, places = Twins(listing.unreadable), (root.url for root in self._roots)
        for found in map_concurrently(self._look_at, self._each_named(lines), *places, threads=32):
            if isinstance(found, str):
                refuse(found)
            elif found is None or twins.refuses(found.place.url):
                continue
            elif found.file:
                files.append(*as_listed(found.file, found.place.order))
            elif found.cause:
                listing.unreadable[public(found.place.url)] = found.cause
            else:
                missing.append(public(found.place.url))
        return listing

    def _each_named(self, lines: Iterable[Line]) -> Iterator[tuple[Line, list[Location] | str]]:
        """For each file of each line, the URLs that may be meant; or else why there are none."""
        for line in lines:
            try:
                yield from ((line, urls) for urls in self._urls(line.text))
            except (FormatError, UsageError) as error:
                yield line, str(error)

    def _urls(self, line: str) -> list[list[Location]]:
        if len(line) > LONGEST_LINE:
            raise FormatError(f"it is longer than {LONGEST_LINE:,} bytes")
        if (text := bare_line(line)) is None:
            return []
        is_relative = is_local(Location(text)) and not text.startswith(("/", "~"))
        # With several, it could lie below any of them.
        only = self._roots if len(self._roots) == 1 else []
        below = [f"{root.folder.path.rstrip('/')}/{text}" for root in only]
        if text.startswith("{") and not any(map(os.path.lexists, [text, *below])):
            objects = objects_in(text)
            return [
                [Location(f"s3://{bucket}/{key}") for key in keys]
                for bucket, keys in objects
                if not keys[0].endswith("/")  # The mark of a folder.
            ]
        return [list(map(listed_url, [text, *below] if is_relative else [text]))]

    def _look_at(self, named: tuple[Line, list[Location] | str]) -> _Look | str | None:
        line, urls = named
        if isinstance(urls, str):
            return f"line {line.number}: {urls}"
        if any(contains(folder, urls[0]) for folder in self._own):
            return None
        places = [p for url in urls for root in self._roots if (p := root.place_of(url))]
        shown = public(urls[0])[:_SHOWN]
        if any(
            is_local(url) and os.path.isdir(url.path)
            for url in [p.url for p in places[:1]] or urls[:1]
        ):
            return f"line {line.number}: {shown} is a folder; name its files"
        looks = [_look(place) for place in places]
        look = next((each for each in looks if each.file or each.cause), None)
        is_elsewhere = len(urls) > 1 and is_local(urls[0]) and os.path.lexists(urls[0].path)
        if not looks or (look is None and is_elsewhere):
            return f"line {line.number}: {shown} is outside SOURCE"
        url, name, _ = (look := look or looks[0]).place
        is_own = any(contains(folder, url) for folder in self._own)
        return (
            None
            if is_own or is_excluded(url, name, self._exclude) or self._is_left_out(url)
            else look
        )


def _look(place: _Place) -> _Look:
    try:
        found = stat(place.url)
    except UnreadableError as error:
        return _Look(place, cause=str(error))
    if found is None and is_local(place.url):
        nearest = place.url.path
        while not os.path.lexists(nearest):
            nearest = os.path.dirname(nearest)
        if not os.path.exists(nearest):  # As for a listing, nothing behind it has vanished.
            cause = cannot("read", Location(nearest), "it is a link to nothing")
            return _Look(place._replace(url=Location(nearest)), cause=cause)
    return _Look(place, found and replace(found, name=place.name))
