"""What the join has to do, judged from the mark that it left in the footers of the index."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version

from ..archive.metadata_files import MetadataFile, MetadataFiles, read_metadata_files
from ..errors import FormatError
from ..index.catalogue import Catalogue
from ..index.checksum import measure
from ..index.parts import read_footer
from ..index.paths import ArchivePaths, digest
from ..index.tables import CHANNELS, EXTENTS, PROBLEMS
from ..storage.listing import stat
from ..util import batched_by_size

#: The mark of a part that is up to date. Its value stands for the metadata that were joined, and is
#: empty on `channels` if they are to be made again. A commit writes its parts without it.
MARK = "joined"

#: Beside it on `channels`: the sources whose metadata files were missing or damaged in that join.
_LACKING = "lacking"

#: The part of `problems` that has the findings about the metadata themselves.
PROBLEMS_PART = "metadata"

#: Raise this when the same metadata come to give other rows, so that archives are joined again.
_RULES = "3"

_BUNDLE_BYTES, _BUNDLE_FILES = 8 << 20, 256
_FEW_PARTS = 8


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
    #: How many bundles the metadata files make.
    bundle_count: int = 0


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

    context: JoinContext | None = None
    bundles: tuple[MetadataBundle, ...] = ()
    parts: tuple[Part, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.bundles or self.parts)

    @property
    def is_small(self) -> bool:
        """Whether it is sooner done than shared out."""
        return not self.bundles and len(self.parts) <= _FEW_PARTS


def plan_join(paths: ArchivePaths, *, full: bool = False) -> JoinPlan:
    """Nothing, for an archive that is up to date or has never had metadata."""
    held = read_metadata_files(paths)
    joined = (footer := _channels_footer(paths)).get(MARK)
    if joined is None and not held.files:
        return JoinPlan()
    mark = channels_footer(paths, held, set(json.loads(footer.get(_LACKING, "[]"))))[MARK]
    context = JoinContext(paths, mark, held.network, held.frequencies, bool(held.files))
    bundles = _bundles(context, held) if full or joined != mark else ()
    return JoinPlan(context, tuple(bundles), tuple(stale_parts(context)))


def channels_footer(
    paths: ArchivePaths, held: MetadataFiles, doubtful: Collection[str]
) -> dict[str, str]:
    """The footer for a join of some metadata. The files of the `doubtful` sources are checked: one
    that is missing or damaged counts in the mark, so that its return brings another join."""
    suspects = (file for file in held.files if file.source in doubtful and not file.fault)
    lacking = sorted({file.source for file in suspects if not _is_intact(paths, file)})
    files = (f"{file!r}{file.layer or ''}" for file in held.files)
    options = repr((held.network, held.frequencies))
    mark = digest(version("seedbeam"), _RULES, options, *files, *lacking)
    return {MARK: mark} | ({_LACKING: json.dumps(lacking)} if lacking else {})


def _is_intact(paths: ArchivePaths, file: MetadataFile) -> bool:
    found = stat(paths.url(file.path))
    return found is not None and measure(found).checksum == file.checksum


def channels_mark(paths: ArchivePaths) -> str | None:
    """The mark on `channels`: None if there has been no join, and empty if it does not count."""
    return _channels_footer(paths).get(MARK)


def _channels_footer(paths: ArchivePaths) -> dict[str, str]:
    try:
        return read_footer(paths, CHANNELS, 0)
    except FormatError:
        return {MARK: ""}


def stale_parts(context: JoinContext) -> Iterator[Part]:
    """The parts that have been written since they were joined, or joined with other metadata."""
    extents, problems = (Catalogue(context.paths, table).totals() for table in (EXTENTS, PROBLEMS))
    for number in extents:
        both = (extents[number], problems.get(number))
        if any(totals is None or totals.footer.get(MARK) != context.mark for totals in both):
            yield Part(context, number)


def _bundles(context: JoinContext, held: MetadataFiles) -> Iterator[MetadataBundle]:
    """At least one, so that the tables are emptied when no metadata are left."""
    batches = list(batched_by_size(held.files, lambda f: f.size, _BUNDLE_BYTES, _BUNDLE_FILES))
    context, first = replace(context, bundle_count=len(batches) or 1), 0
    for files in batches or [[]]:
        yield MetadataBundle(context, first, tuple(files))
        first += len(files)
