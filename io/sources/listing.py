"""The files that a job's SOURCE arguments name, sorted, in bounded memory."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import UsageError
from ..spool import Spool, firsts
from ..storage.errors import UnreadableError, cannot
from ..storage.file_info import FileInfo
from ..storage.listing import Scope, find_sources, is_list
from ..storage.locations import (
    Location,
    as_file_name,
    glob_matches,
    is_below,
    is_local,
    normalise,
    parse_public,
    public,
    valid_text,
)
from ..storage.stores import contains

#: How a listed file is kept in a spool. `source` is its URL as the tables give it, and `order` the
#: number of its SOURCE. The URL itself need not be valid text.
LISTED = pa.schema(
    {
        "source": pa.string(),
        "url": pa.binary(),
        "size": pa.int64(),
        "version": pa.string(),
        "name": pa.string(),
        "order": pa.int32(),
        "is_excluded": pa.bool_(),
    }
)
#: A spool of these stands for a set of sources.
SOURCES = pa.schema({"source": pa.string()})
_FOUND = LISTED.append(pa.field("identity", pa.binary()))


def as_listed(file: FileInfo, order: int = 0, *, is_excluded: bool = False) -> tuple[object, ...]:
    """A row of `LISTED`."""
    return (
        public(file.url),
        _as_bytes(f"{file.url.path}\0{file.url.settings}"),
        file.size,
        file.version,
        file.name,
        order,
        is_excluded,
    )


def files_of(rows: pa.Table) -> Iterator[FileInfo]:
    """Undo `as_listed`."""
    urls = (
        Location(*url.decode(errors="surrogatepass").split("\0")) for url in rows["url"].to_pylist()
    )
    return map(FileInfo, urls, *(rows[name].to_pylist() for name in ("size", "version", "name")))


def _as_bytes(url: str) -> bytes:
    """It comes back as the very text that it was, whatever the locale makes of a file's name."""
    return url.encode(errors="surrogatepass")


def source_set(sources: Iterable[str] = ()) -> Spool:
    """A set of sources that may be larger than memory."""
    spool = Spool(SOURCES, ["source"], unique=True)
    for source in sources:
        spool.append(source)
    return spool


@dataclass
class SourceListing:
    """What is known of the sources. URLs outside `files` are as `public` gives them."""

    sources: Sequence[str]
    #: By `source`. Those that `--exclude` leaves out are among them, as they have not vanished.
    files: Spool = field(default_factory=lambda: Spool(LISTED, ["source"]))
    #: Folders that cannot be entered and links to nothing, each with the cause.
    unreadable: dict[str, str] = field(default_factory=dict)
    #: If only announced files were looked at, those that are not there. Nothing else is absent.
    missing: Spool | None = None

    def __iter__(self) -> Iterator[pa.Table]:
        """The files that are to be read, in batches."""
        return (rows.filter(pc.invert(rows["is_excluded"])) for rows in self.files)

    @property
    def entries(self) -> list[FileInfo]:
        """The same all at once, source by source and by name."""
        rows = pa.concat_tables([LISTED.empty_table(), *self])
        return list(files_of(rows.sort_by([(n, "ascending") for n in ("order", "name", "url")])))

    def with_entries(self, entries: Iterable[FileInfo]) -> "SourceListing":
        """With other files to read, in the order given."""
        other = SourceListing(self.sources, unreadable=self.unreadable)
        for rows in self.files:
            other.files.extend(rows.filter(rows["is_excluded"]))
        for order, file in enumerate(entries):
            other.files.append(*as_listed(file, order))
        return other

    @cached_property
    def scope(self) -> Scope:
        """The places that the sources stand for."""
        return Scope.of(self.sources)

    def would_have(self, url: str) -> bool:
        """Whether a URL would have been listed, if it were there."""
        return url in self.scope and url not in self._unseen

    def emptied(self, absent: Callable[[], Iterable[str]]) -> str | None:
        """A SOURCE that held one of some URLs, and holds nothing now."""
        for source in self.sources if any(absent()) else ():
            scope = Scope.of([source])
            if any(url in scope for url in absent()) and not self._has_files(source, scope):
                return public(normalise(source))
        return None

    def digest(self) -> bytes:
        """Equal for listings that found the same."""
        sha256 = hashlib.sha256(repr(sorted(self.unreadable.items())).encode())
        for rows in self.files:
            texts = (rows[name].cast(pa.string()) for name in ("source", "size", "version"))
            sha256.update(
                "".join(pc.binary_join_element_wise(*texts, "", "\0").to_pylist()).encode()
            )
        return sha256.digest()

    def _has_files(self, source: str, scope: Scope) -> bool:
        if self.missing is None:
            return any(url in scope for rows in self for url in rows["source"].to_pylist())
        with suppress(UsageError, UnreadableError):
            return any(find_sources([source]))
        return False

    @cached_property
    def _unseen(self) -> Scope:
        return Scope(map(parse_public, self.unreadable), globs=False)


def take_listing(
    sources: Sequence[str],
    dest: Location | None,
    exclude: Sequence[str] = (),
    *,
    may_be_empty: bool = False,
    also_excluded: Callable[[FileInfo], Iterable[str]] = lambda _: (),
) -> SourceListing:
    """List the sources, but for `dest` and what the globs of `exclude` match.

    A file may stand for more folders that are `also_excluded`. Only a SOURCE that is itself
    unreadable is an error.
    """
    roots, listing = {normalise(source) for source in sources}, SourceListing(sources)

    def note(url: Location, error: UnreadableError) -> None:
        if url in roots:
            raise error
        root = next((root.path for root in roots if is_below(root.path, url.path)), "")
        if not is_excluded(url, valid_text(url.path[len(root) :].lstrip("/")), exclude):
            listing.unreadable[public(url)] = str(error)

    found, left_out = Spool(_FOUND, ["identity"]), list[str]()
    linked, twins = linked_folders(dest), Twins(listing.unreadable)
    for order, file, identity in find_sources(sources, dest, note, may_be_empty=may_be_empty):
        if linked and any(contains(folder, file.url) for folder in linked):
            continue
        left_out += also_excluded(file)
        is_out = bool(exclude) and is_excluded(file.url, file.name, exclude)
        if is_out or not twins.refuses(file.url):
            row = as_listed(file, order, is_excluded=is_out)
            found.append(*row, _as_bytes(identity))
    for batch in found:
        rows = batch.filter(firsts(batch, ["identity"]))
        for folder in left_out:
            is_out = pc.or_(rows["is_excluded"], pc.starts_with(rows["source"], folder))
            rows = rows.set_column(LISTED.get_field_index("is_excluded"), "is_excluded", is_out)
        listing.files.extend(rows)
    if not all(map(is_local, roots)) or any(map(is_list, sources)):
        listing.files = _each_key_once(listing.files)
    return listing


def _each_key_once(files: Spool) -> Spool:
    """The tables show no secret, so URLs that differ only in one have to be the same file."""
    once = Spool(LISTED, ["source"])
    for rows in files:
        is_first = firsts(rows, ["source"])
        others = rows.filter(
            pc.and_(pc.invert(is_first), firsts(rows, ["source", "size", "version"]))
        )
        for source in others["source"][:1].to_pylist():
            raise UsageError(f"two different sources are {source}, but for a login or a signature")
        once.extend(rows.filter(is_first))
    return once


def linked_folders(dest: Location | None) -> list[Location]:
    """The folders of DEST that have been moved elsewhere, and are reached by a link."""
    with suppress(OSError):
        names = os.listdir(dest.path) if dest and is_local(dest) else ()
        paths = [f"{dest.path}/{name}" for name in names if dest]
        return [Location(path) for path in paths if os.path.islink(path) and os.path.isdir(path)]
    return []


def is_excluded(url: Location, name: str, globs: Sequence[str]) -> bool:
    """A glob matches at any depth below SOURCE, unless it is a whole path or URL."""
    for glob in globs:
        pattern = glob.removeprefix("./").rstrip("/").split("/")
        if glob.startswith("/") or not is_local(Location(glob)):
            if glob_matches(pattern, public(url).split("/")):
                return True
        elif glob_matches(["**", *pattern], name.split("/")):
            return True
    return False


class Twins:
    """Tables spell a byte that is not UTF-8 as %XX, which may be another file's very name."""

    def __init__(self, unreadable: dict[str, str]) -> None:
        self._unreadable, self._respelled = unreadable, dict[str, str]()

    def refuses(self, url: Location) -> bool:
        """Whether another file has this one's spelling. If so, it is noted as unreadable."""
        if (path := url.path).isascii() or not is_local(url) or (shown := public(url)) == path:
            return False
        plain = as_file_name(shown)
        if plain == path or (
            self._respelled.setdefault(shown, path) == path and not os.path.lexists(plain)
        ):
            return False
        cause = "its name is not UTF-8, and is spelled as another file's; rename one of them"
        self._unreadable[f"{shown} (not UTF-8)"] = cannot("use", url, cause)
        return True
