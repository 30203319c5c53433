"""Find a source again by its key in the tables, with the settings that it was given with.

Settings that are no secret are recorded in the manifest, for the folders that were SOURCE.
"""

import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache

from ..errors import FormatError, UsageError
from ..index.paths import ArchivePaths
from ..storage.listing import split_glob
from ..storage.locations import (
    Location,
    are_settings,
    bucket_and_key,
    containers_of,
    from_public,
    is_below,
    is_s3,
    parse_public,
    public,
    with_options,
)
from .manifest import read_manifest, write_manifest
from .settings import ArchiveSettings

#: Settings in this variable, such as `profile=mine&anon=false`, override those that are recorded.
OVERRIDE = "SEEDBEAM_SOURCE_SETTINGS"
_REMEMBERED_SECONDS = 60


def locate(paths: ArchivePaths, source: str) -> Location:
    """Where a `source` lies, or the `path` of an extent that was indexed in place."""
    url = from_public(source)
    if not _is_in_s3(url):
        return url
    override = os.environ.get(OVERRIDE, "").removeprefix("?")
    if override and not are_settings(override):
        raise UsageError(f"{OVERRIDE} must be settings of an S3 URL, as in profile=mine&anon=false")
    recorded = _recorded(paths.root, int(time.monotonic() / _REMEMBERED_SECONDS))
    store = _store_part(url)
    found = with_options(with_options(store, _settings_for(store, recorded)), override)
    return found if store is url else Location(url.path, f"::{found.text}")


def locate_extent(paths: ArchivePaths, settings: ArchiveSettings, path: str) -> Location:
    """Where the file of an extent lies: in the archive, or where it was indexed."""
    return locate(paths, path) if settings.strategy.points_at_sources else paths.url(path)


def record_settings(paths: ArchivePaths, sources: Iterable[Location]) -> None:
    """The first settings that a bucket is given with hold for all of it, until others are given.

    So the record does not grow with a SOURCE that differs every night.
    """
    given = [split_glob(_store_part(url))[0] for url in sources if _is_in_s3(url)]
    if not given or (manifest := read_manifest(paths)) is None:
        return
    recorded = dict(manifest.source_settings)
    for url in given:
        own = with_options(url, "endpoint_url=").settings[1:]
        if own != _settings_for(url, recorded):
            bucket = url.with_path(f"s3://{bucket_and_key(url)[0]}")
            folder = url if any(_holds(bucket, parse_public(key)) for key in recorded) else bucket
            recorded = {k: v for k, v in recorded.items() if not _holds(folder, parse_public(k))}
            recorded[public(folder)] = own
    if recorded != manifest.source_settings:
        write_manifest(paths, manifest._replace(source_settings=recorded))
        _recorded.cache_clear()


def _store_part(url: Location) -> Location:
    """Of a chain, such as `zip://day::s3://bucket/a.zip`, the file that it lies in."""
    return Location.parse(url.settings[2:]) if url.settings.startswith("::") else url


def _is_in_s3(url: Location) -> bool:
    return is_s3(_store_part(url))


def _holds(folder: Location, url: Location) -> bool:
    is_same_store = folder.options.get("endpoint_url") == url.options.get("endpoint_url")
    places = (url, *containers_of(url))
    return is_same_store and any(is_below(folder.path, each.path) for each in places)


def _settings_for(url: Location, recorded: Mapping[str, str]) -> str:
    shown = parse_public(public(url))
    folders = [key for key in recorded if _holds(parse_public(key), shown)]
    return recorded[max(folders, key=len)] if folders else ""


@lru_cache(maxsize=16)
def _recorded(root: Location, _period: int) -> Mapping[str, str]:
    with suppress(FormatError):  # Whoever needs the manifest reports the damage.
        if manifest := read_manifest(ArchivePaths(root)):
            return manifest.source_settings
    return {}
