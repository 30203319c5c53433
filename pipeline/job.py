"""What a job is asked to do."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..io.archive.settings import Settings
from ..io.index.paths import ArchivePaths
from ..io.sources.reading import ReadOptions
from ..io.util import PathOrUrl, as_texts
from .progress import Progress
from .runners import Runner


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to read, where to write, and how."""

    #: Files, folders, globs, URLs or `@list` files: one, or several.
    sources: Sequence[str]
    dest: str
    #: Dataless volumes, StationXML and RESP: files, folders or URLs. They override older ones.
    metadata: Sequence[str] = ()
    #: Globs for metadata that earlier runs were given, and that are to go to history.
    drop_metadata: Sequence[str] = ()
    #: Points of each curve in `responses`. By default as in the last run, or else 200.
    frequencies: int | None = None
    settings: Settings = field(default_factory=Settings)
    reading: ReadOptions = field(default_factory=ReadOptions)
    runner: Runner = field(default_factory=Runner)
    #: Files larger than this are split between workers. By default, only where that helps.
    split_size: int | None = None
    #: Do every source again, changed or not.
    full: bool = False
    #: Take sources that have vanished out of the index. A migration moves their data to history.
    prune: bool = False
    #: Go on looking for new and changed sources, every `interval` seconds, until interrupted.
    watch: bool = False
    interval: float = 5.0
    #: Only say what would be done.
    dry_run: bool = False
    #: Globs for the files and folders below SOURCE that are left out.
    exclude: Sequence[str] = ()
    progress: Progress = field(default_factory=Progress)
    #: A file, or "-" for standard input, whose lines name the only files to look at: as paths, URLs
    #: or S3 event notifications. Nothing is listed. With `watch`, it is followed as it grows.
    changed: str | None = None

    def __post_init__(self) -> None:
        for name in ("sources", "metadata", "drop_metadata", "exclude"):
            object.__setattr__(self, name, as_texts(getattr(self, name)))
        if self.changed is not None:
            object.__setattr__(self, "changed", os.fspath(self.changed))

    @property
    def paths(self) -> ArchivePaths:
        """The parts of DEST."""
        return ArchivePaths.of(self.dest)


@dataclass(frozen=True, kw_only=True)
class Audit:
    """Which archive `verify`, `certify` or `restore` is to read, and how."""

    dest: str
    runner: Runner = field(default_factory=Runner)
    #: A folder that every worker can write, for their reports. By default, one inside DEST for
    #: `verify` and inside TARGET for `restore`. The embedded runner needs none.
    scratch: str | None = None
    progress: Progress = field(default_factory=Progress)

    @classmethod
    def of(cls, given: "Audit | PathOrUrl") -> "Audit":
        """An audit as it is, or the default one of the archive at a path or URL."""
        return given if isinstance(given, Audit) else cls(dest=os.fspath(given))

    @property
    def paths(self) -> ArchivePaths:
        """The parts of DEST."""
        return ArchivePaths.of(self.dest)
