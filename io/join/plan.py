"""What the join has to do, judged from the mark that it left in the footers of the index."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version

from ..archive.metadata_files import MetadataFile, MetadataFiles, read_metadata_files
from ..errors import FormatError
from ..index.parts import part_numbers, read_footer
from ..index.paths import ArchivePaths, digest
from ..index.tables import CHANNELS, EXTENTS, PROBLEMS
from ..util import batched_by_size

#: The mark of a part that is up to date. Its value stands for the metadata that were joined, and is
#: empty on `channels` while they are being replaced. A commit writes its parts without it.
MARK = "joined"

#: The part of `problems` that has the findings about the metadata themselves.
PROBLEMS_PART = "metadata"

_BUNDLE_BYTES, _BUNDLE_FILES = 8 << 20, 256


@dataclass(frozen=True)
class JoinContext:
    """What every step of one join has to know."""

    paths: ArchivePaths
    #: A digest of all that decides the result, beside the waveforms.
    mark: str
    network: str | None
    frequencies: int | None
    #: False once the last metadata have left the archive.
    has_metadata: bool


@dataclass(frozen=True)
class MetadataBundle:
    """Files for one worker to parse, and the place of the first among all."""

    context: JoinContext
    first: int
    files: tuple[MetadataFile, ...]


@dataclass(frozen=True)
class Part:
    """A part of `extents`, and the same of `problems`, to be joined."""

    context: JoinContext
    number: int


@dataclass(frozen=True)
class JoinPlan:
    """The metadata to parse, if they have changed, and the parts that are not joined with them."""

    bundles: tuple[MetadataBundle, ...] = ()
    parts: tuple[Part, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.bundles or self.parts)


def plan_join(paths: ArchivePaths, *, full: bool = False) -> JoinPlan:
    """Nothing, for an archive that is up to date or has never had metadata."""
    held = read_metadata_files(paths)
    joined = catalogue_mark(paths)
    if joined is None and not held.files:
        return JoinPlan()
    options = (held.network, held.frequencies)
    files = (f"{file!r}{file.layer or ''}" for file in held.files)
    mark = digest(version("seedbeam"), repr(options), *files)
    context = JoinContext(paths, mark, *options, has_metadata=bool(held.files))
    bundles = _bundles(context, held) if full or joined != mark else ()
    return JoinPlan(tuple(bundles), tuple(stale_parts(context)))


def catalogue_mark(paths: ArchivePaths) -> str | None:
    """The mark on `channels`: None if there has been no join, and empty if it is unfinished."""
    try:
        return read_footer(paths, CHANNELS, 0).get(MARK)
    except FormatError:
        return ""


def stale_parts(context: JoinContext) -> Iterator[Part]:
    """The parts that have been written since they were joined, or joined with other metadata."""
    for number in part_numbers(context.paths, EXTENTS):
        footers = (read_footer(context.paths, table, number) for table in (EXTENTS, PROBLEMS))
        if any(footer.get(MARK) != context.mark for footer in footers):
            yield Part(context, number)


def _bundles(context: JoinContext, held: MetadataFiles) -> Iterator[MetadataBundle]:
    """At least one, so that the tables are emptied when no metadata are left."""
    batches, first = batched_by_size(held.files, lambda f: f.size, _BUNDLE_BYTES, _BUNDLE_FILES), 0
    for files in list(batches) or [[]]:
        yield MetadataBundle(context, first, tuple(files))
        first += len(files)
