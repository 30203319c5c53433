"""Which waveforms of an archive are withheld, because its StationXML says `closed`.

The metadata files themselves are read, each once. So the answer is right for an archive of any
format, and before a job's join has run.
"""

import json
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from threading import Lock

import pyarrow.compute as pc

from ..archive.manifest import REPAIR, read_settings, require_settings
from ..archive.metadata_files import (
    USER_METADATA,
    MetadataFile,
    has_had_user_metadata,
    read_metadata_files,
)
from ..archive.settings import MigrateSettings, ReprocessSettings
from ..errors import FormatError
from ..index.catalogue import stamp_of
from ..index.checksum import RunningChecksum
from ..index.lookup import files_with_metadata, row_count
from ..index.parts import part_path, read_footer, read_part, read_table, require_parts
from ..index.paths import INPUTS, ArchivePaths, Output
from ..index.tables import CHANNELS, EARLIEST, FILES, LATEST, nanoseconds
from ..intervals import union
from ..join.access import AccessRules
from ..seed.volume import is_volume
from ..source_id import without_dashes
from ..stationxml.access import AccessStatements, read_access
from ..storage.errors import MissingError
from ..storage.listing import stat
from ..storage.locations import Location, from_public, is_below, public
from ..storage.reading import read_bytes
from ..storage.threads import map_concurrently
from ..waveforms.edit import Rename

#: In the footer of a reprocessed archive's `channels`: what was closed in its source archives.
CLOSED_AT_SOURCE = "closed_at_source"
#: A commit moves files and rows one after another. This many seconds are allowed for each try.
_PAUSES = (0.05, 0.2, 1.0)

#: Each is from a time to before another. An open side is `EARLIEST` or `LATEST`.
Times = list[tuple[int, int]]


class ClosedTimes:
    """When each channel is closed, in one state of an archive.

    Each of the `judges` gives closed times for a source id, and all of them count.
    """

    def __init__(self, judges: Sequence[Callable[[str], Times]] = ()) -> None:
        self._judges = judges
        self._known: dict[str, Times] = {}

    def __bool__(self) -> bool:
        """False if every channel is open at all times."""
        return bool(self._judges)

    def of(self, source_id: str) -> Times:
        """The closed times of a channel, in order. The channel need not be in the metadata."""
        if not self:
            return []
        if (known := self._known.get(source_id)) is None:
            times = (each for judge in self._judges for each in judge(without_dashes(source_id)))
            known = self._known[source_id] = [(int(a), int(b)) for a, b in union(times)]
        return known


class Restrictions:
    """Follows the metadata of an archive while jobs commit to it. Threads may share one."""

    def __init__(self, paths: ArchivePaths) -> None:
        self._paths, self._settings, self._lock = paths, require_settings(paths), Lock()
        self._statements: dict[MetadataFile, AccessStatements] = {}
        self._stamps: list[str] = []
        self._closed = ClosedTimes()
        #: The archives that a reprocessed one was made from, and what each closed when last asked.
        self._sources: dict[ArchivePaths, Restrictions] = {}
        self._closed_there: list[ClosedTimes] = []

    def current(self) -> ClosedTimes:
        """What is closed now. It is the same object for as long as nothing is committed.

        Call it after reading the extents that are to be served, so that it is no older than they.
        Raises `FormatError` if metadata are missing or damaged: then nothing may be served.
        """
        for pause in _PAUSES:
            with suppress(FormatError):
                return self._refreshed()
            if stat(self._paths.transaction) is None:
                break
            time.sleep(pause)
        return self._refreshed()

    def _refreshed(self) -> ClosedTimes:
        others = map(self._paths.url, (USER_METADATA, part_path(CHANNELS, 0)))
        files = [*require_parts(self._paths, FILES), *filter(None, map(stat, others))]
        stamps = list(map(stamp_of, files))
        with self._lock:
            if stamps != self._stamps or self._ask_sources() != self._closed_there:
                self._closed, self._stamps = self._read(), stamps
            return self._closed

    def _ask_sources(self) -> list[ClosedTimes]:
        return [source.current() for source in self._sources.values()]

    def _read(self) -> ClosedTimes:
        if isinstance(self._settings, ReprocessSettings):
            return self._inherited()
        files = _files_that_may_restrict(self._paths)
        found = map_concurrently(self._statements_of, files, self._paths.root, threads=4)
        self._statements = dict(zip(files, found, strict=True))
        renames = self._settings.rename if isinstance(self._settings, MigrateSettings) else ()
        rules = AccessRules(self._statements.items(), list(map(Rename.parse, renames)))
        return ClosedTimes([_ByRules(self._paths, rules)] if rules.closes_anything else [])

    def _statements_of(self, file: MetadataFile) -> AccessStatements:
        if (known := self._statements.get(file)) is not None:
            return known
        url, data = self._paths.url_inside(file.path), b""
        with suppress(MissingError):
            data = read_bytes(url)
        if not is_volume(data) and RunningChecksum().plus(data).checksum != file.checksum:
            raise FormatError(
                f"{public(url)} is missing or damaged, and may say that data are closed; {REPAIR}"
            )
        return read_access(data)

    def _inherited(self) -> ClosedTimes:
        """A reprocessed archive has no metadata of its own."""
        recorded, inputs = _recorded(self._paths), ArchivePaths(self._paths.url(INPUTS))
        places = [inputs] if read_settings(inputs) else []
        places += _source_archives(self._paths, inputs) if recorded is None else ()
        self._sources = {each: self._sources.get(each) or Restrictions(each) for each in places}
        self._closed_there = self._ask_sources()
        judges = [closed.of for closed in self._closed_there if closed]
        return ClosedTimes([*judges, lambda name: recorded.get(name, [])] if recorded else judges)


class _ByRules:
    """The closed times of a channel, by an archive's own metadata."""

    def __init__(self, paths: ArchivePaths, rules: AccessRules) -> None:
        self._paths, self._rules = paths, rules

    def __call__(self, source_id: str) -> Times:
        closed = self._rules.closed(source_id, self._epochs.get(source_id, ()))
        return [(int(max(start, EARLIEST)), int(min(end, LATEST))) for start, end in closed]

    @cached_property
    def _epochs(self) -> dict[str, Times]:
        rows = read_part(self._paths, CHANNELS, 0, ["source_id", "start_time", "end_time"])
        starts, ends = nanoseconds(rows[1], EARLIEST), nanoseconds(rows[2], LATEST)
        epochs: dict[str, Times] = {}
        for name, start, end in zip(rows[0].to_pylist(), starts, ends, strict=True):
            epochs.setdefault(without_dashes(name), []).append((int(start), int(end)))
        return epochs


def closed_at_source(
    paths: ArchivePaths, archives: Iterable[ArchivePaths], source_ids: Iterable[str]
) -> dict[str, str]:
    """The footer for a reprocessed archive's `channels`, after a run on some of its channels."""
    closed = ClosedTimes([Restrictions(archive).current().of for archive in archives])
    times = (_recorded(paths) or {}) | {name: closed.of(name) for name in source_ids}
    kept = {without_dashes(name): each for name, each in times.items() if each}
    return {CLOSED_AT_SOURCE: json.dumps(kept, sort_keys=True)}


def _recorded(paths: ArchivePaths) -> dict[str, Times] | None:
    text = read_footer(paths, CHANNELS, 0).get(CLOSED_AT_SOURCE)
    if text is None:
        return None
    return {name: [(a, b) for a, b in times] for name, times in json.loads(text).items()}


def _files_that_may_restrict(paths: ArchivePaths) -> list[MetadataFile]:
    """A source with records is a SEED volume. An archive may have very many of those."""
    rows = files_with_metadata(paths, ["metadata_path", "record_count"])
    volumes = set(rows.filter(pc.field("record_count") > 0)["metadata_path"].to_pylist())
    files = read_metadata_files(paths).files
    if stat(url := paths.url(USER_METADATA)) is None and (
        has_had_user_metadata(paths) or (not files and row_count(paths, CHANNELS))
    ):
        raise FormatError(f"{public(url)} is missing, and may say that data are closed; {REPAIR}")
    return list(dict.fromkeys(f for f in files if not f.fault and f.path not in volumes))


def _source_archives(paths: ArchivePaths, inputs: ArchivePaths) -> list[ArchivePaths]:
    """The archives that were reprocessed, for a result that does not record what they closed."""
    loose = set(read_table(inputs, FILES, ["source"])["source"].to_pylist())
    rows = read_table(paths, FILES, ["source", "path"]).drop_null()
    archives: list[ArchivePaths] = []
    for url in (from_public(each) for each in rows["source"].to_pylist() if each not in loose):
        if not any(is_below(archive.root.path, url.path) for archive in archives):
            archives.append(_archive_around(url, paths))
    return archives


def _archive_around(url: Location, dest: ArchivePaths) -> ArchivePaths:
    place = url.path
    while place := place.rpartition(f"/{Output.DATA.folder}/")[0]:
        if read_settings(archive := ArchivePaths(url.with_path(place))):
            return archive
    raise FormatError(
        f"{public(dest.root)} was made from {public(url)}, whose archive cannot be found to tell "
        "which data are closed; run `seedbeam reprocess` again"
    )
