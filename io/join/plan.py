"""What the join has to do, judged from the marks that it left on the parts of the index."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version

from ..archive.layout import Layout, digest
from ..archive.metadata_files import Holdings, MetadataFile, read_holdings
from ..archive.parts import part_numbers, part_url, read_marks
from ..archive.tables import CHANNELS, EXTENTS, PROBLEMS
from ..errors import FormatError

#: The mark of a part that is up to date. Its value stands for the metadata that were joined, and is
#: empty on `channels` while they are being replaced. A commit writes its parts without it.
MARK = "joined"

_BUNDLE_BYTES, _BUNDLE_FILES = 8 << 20, 256


@dataclass(frozen=True)
class Terms:
    """What every step of one join has to know."""

    layout: Layout
    #: A digest of all that decides the result, beside the waveforms.
    mark: str
    network: str | None
    frequencies: int | None
    #: False once the last metadata have left the archive.
    has_metadata: bool


@dataclass(frozen=True)
class Bundle:
    """Files for one worker to parse, and the place of the first among all."""

    terms: Terms
    first: int
    files: tuple[MetadataFile, ...]


@dataclass(frozen=True)
class Part:
    """A part of `extents`, and the same of `problems`, to be joined."""

    terms: Terms
    number: int


@dataclass(frozen=True)
class JoinPlan:
    """The metadata to parse, if they have changed, and the parts that are not joined with them."""

    bundles: tuple[Bundle, ...] = ()
    parts: tuple[Part, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.bundles or self.parts)


def plan_join(layout: Layout, *, full: bool = False) -> JoinPlan:
    """Nothing, for an archive that is up to date or has never had metadata."""
    holdings = read_holdings(layout)
    joined = catalogue_mark(layout)
    if joined is None and not holdings.files:
        return JoinPlan()
    options = (holdings.network, holdings.frequencies)
    mark = digest(version("seedbeam"), repr(options), *map(repr, holdings.files))
    terms = Terms(layout, mark, *options, has_metadata=bool(holdings.files))
    bundles = _bundles(terms, holdings) if full or joined != mark else ()
    return JoinPlan(tuple(bundles), tuple(stale_parts(terms)))


def catalogue_mark(layout: Layout) -> str | None:
    """The mark on `channels`: None if there has been no join, and empty if it is unfinished."""
    try:
        return read_marks(part_url(layout, CHANNELS, 0)).get(MARK)
    except FormatError:
        return ""


def stale_parts(terms: Terms) -> Iterator[Part]:
    """The parts that have been written since they were joined, or joined with other metadata."""
    for number in part_numbers(terms.layout, EXTENTS):
        urls = (part_url(terms.layout, table, number) for table in (EXTENTS, PROBLEMS))
        if any(read_marks(url).get(MARK) != terms.mark for url in urls):
            yield Part(terms, number)


def _bundles(terms: Terms, holdings: Holdings) -> Iterator[Bundle]:
    """At least one, so that the tables are emptied when no metadata are left."""
    first = size = 0
    for number, file in enumerate(holdings.files):
        if size >= _BUNDLE_BYTES or number - first == _BUNDLE_FILES:
            yield Bundle(terms, first, holdings.files[first:number])
            first, size = number, 0
        size += file.size
    yield Bundle(terms, first, holdings.files[first:])
