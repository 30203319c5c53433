"""The settings that shape an archive, and `seedbeam.json`, which records them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from importlib.metadata import version
from typing import Any

from ..errors import FormatError, UsageError
from ..index.checksum import json_with_checksum
from ..index.paths import MANIFEST, ArchivePaths
from ..selection import Selection
from ..storage.listing import stat
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import write_bytes
from ..times import format_time
from ..util import as_texts
from ..waveforms.patch import canonical_patch
from ..waveforms.rename import Rename
from .processing import Processing

FORMAT_VERSION = 1
MAX_TIME_SHIFT = 100e-6
ENCODINGS = ("steim2", "steim1", "int16", "int32", "float32", "float64")

_TIDYING = (
    *("encoding", "record_length", "layout", "select", "start", "end"),
    *("rename", "publication_version", "patch_headers"),
)
_PROCESSING = tuple(field.name for field in fields(Processing))
_RANGES = {
    "record_length": (128, 1 << 20),
    "max_time_shift": (0, 1),
    "publication_version": (1, 255),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides an archive's bytes, beside its sources. Each field is named as its flag."""

    #: The command that writes the archive.
    command: str = "migrate"
    #: `full`, or `compact` to leave out `Sequence` and `DataQuality`.
    headers: str = "full"
    #: The tear, in seconds, that ends an extent. By default, half a sample.
    time_tolerance: float | None = None
    #: Whether `index` leaves payloads undecoded.
    headers_only: bool = False
    #: One of `ENCODINGS`, or `keep`.
    encoding: str = "keep"
    #: The most bytes in a record, to which records are merged and split.
    record_length: int | None = None
    #: How far, in seconds, merging may move a sample's time.
    max_time_shift: float = MAX_TIME_SHIFT
    #: `source`, one file for each source, or `sds`, one for each channel and day.
    layout: str = "source"
    #: Channel patterns and times, as `Selection.parse` takes them.
    select: tuple[str, ...] = ()
    start: str | None = None
    end: str | None = None
    #: Rules of the form `OLD=NEW`. The first that matches a channel applies.
    rename: tuple[str, ...] = ()
    #: The version that every record is given.
    publication_version: int | None = None
    #: The text of a JSON Merge Patch for the extra headers.
    patch_headers: str | None = None
    #: Whether a residue is kept, from which each source can be rebuilt byte for byte.
    reversible: bool = False
    #: For `reprocess`: `displacement`, `velocity` or `acceleration`.
    output: str | None = None
    #: Four corners in hertz, as numbers or as `f1,f2,f3,f4`.
    pre_filter: str | Sequence[float] | None = None
    #: Decibels below the response's peak. By default none with a pre-filter, and else 60.
    water_level: float | None = None
    #: Whether counts are only divided by the overall sensitivity.
    sensitivity_only: bool = False
    #: The factor by which the sample rate is lowered.
    decimate: int = 1

    def __post_init__(self) -> None:
        if self.headers not in ("full", "compact"):
            raise UsageError(f"--headers is {self.headers!r}; it must be full or compact")
        if self.time_tolerance is not None and not 0 <= self.time_tolerance < float("inf"):
            raise UsageError(f"--time-tolerance is {self.time_tolerance}; give seconds, from 0")
        self._check_tidying()
        self._spell_one_way()
        self._check_reversible()
        self._check_processing()

    @property
    def selection(self) -> Selection:
        """The channels and times that are written."""
        return Selection.parse(self.select, self.start, self.end)

    @property
    def processing(self) -> Processing:
        """What `reprocess` does to the samples."""
        return Processing.parse(*(getattr(self, name) for name in _PROCESSING))

    @property
    def tidying(self) -> list[str]:
        """The flags in use by which the output is not the sources' records, one for one."""
        usual = {field.name: field.default for field in fields(self)}
        return [_flag(name) for name in _TIDYING if getattr(self, name) != usual[name]]

    @property
    def in_place(self) -> bool:
        """Whether the index points at the sources, and no waveforms are written."""
        return self.command == "index"

    @property
    def by_day(self) -> bool:
        """Whether records are regrouped into one file for each channel and day."""
        return self.layout == "sds"

    @property
    def needs_whole_files(self) -> bool:
        """Whether sources stay unsplit: neither a SHA-256 nor merging can be done in parts."""
        return self.reversible or (self.record_length is not None and not self.by_day)

    def _check_tidying(self) -> None:
        for name, allowed in (("encoding", ("keep", *ENCODINGS)), ("layout", ("source", "sds"))):
            if (value := getattr(self, name)) not in allowed:
                raise UsageError(f"{_flag(name)} is {value!r}; choose from {', '.join(allowed)}")
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise UsageError(f"{_flag(name)} is {value}; it must be from {least} to {most}")

    def _check_reversible(self) -> None:
        if self.reversible and self.command != "migrate":
            raise UsageError(f"--reversible is for `seedbeam migrate`, not `{self.command}`")
        if self.reversible and self.tidying:
            raise UsageError(
                f"--reversible cannot be combined with {', '.join(self.tidying)}: "
                "the originals are rebuilt from their own records, one for one"
            )

    def _check_processing(self) -> None:
        is_unused = (self.output, self.water_level, self.decimate) == (None, None, 1)
        is_unused = is_unused and self.pre_filter is None and not self.sensitivity_only
        if is_unused and self.command != "reprocess":
            return
        if others := [
            flag for flag in self.tidying if flag not in ("--select", "--start", "--end")
        ]:
            raise UsageError(f"{', '.join(others)} cannot be combined with --output")
        processing = self.processing
        band = processing.pre_filter
        object.__setattr__(self, "output", processing.output.value)
        object.__setattr__(self, "pre_filter", band and str(band))
        object.__setattr__(self, "water_level", processing.water_level)
        object.__setattr__(self, "decimate", processing.decimate)

    def _spell_one_way(self) -> None:
        """So that the same choice, typed another way, is no conflict with an archive."""
        selection, patch = self.selection, self.patch_headers
        spelled = {
            "select": tuple(map(str, selection.patterns)),
            "start": None if selection.start is None else format_time(selection.start),
            "end": None if selection.end is None else format_time(selection.end),
            "rename": tuple(str(Rename.parse(rule)) for rule in as_texts(self.rename)),
            "patch_headers": None if patch is None else canonical_patch(patch),
        }
        for name, value in spelled.items():
            object.__setattr__(self, name, value)


def read_settings(paths: ArchivePaths) -> Settings | None:
    """The settings of an archive, or None if there is no archive."""
    if stat(paths.manifest) is None:
        return None
    place = public(paths.manifest)
    try:
        manifest = json.loads(read_bytes(paths.manifest))
        if manifest["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{place} has format {manifest['format_version']}: upgrade seedbeam")
        return Settings(**manifest["settings"])
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise FormatError(f"{place} is damaged, or of a later seedbeam: {error}") from None


def write_settings(paths: ArchivePaths, settings: Settings) -> None:
    """Write `seedbeam.json`."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "tool_version": version("seedbeam"),
        "settings": asdict(settings),
    }
    write_bytes(paths.manifest, json_with_checksum(manifest, MANIFEST), paths.staging)


def check_same_settings(paths: ArchivePaths, recorded: Settings, wanted: Settings) -> None:
    """An archive is written with one set of settings throughout."""
    differences = [
        _difference(*(_spell(field.name, getattr(each, field.name)) for each in (recorded, wanted)))
        for field in fields(Settings)
        if _as_stored(getattr(recorded, field.name)) != _as_stored(getattr(wanted, field.name))
    ]
    if differences:
        raise UsageError(
            f"{public(paths.root)} was written {'; '.join(differences)}. "
            "Use the same settings, or another DEST."
        )


def _difference(recorded: str | None, wanted: str | None) -> str:
    if recorded is None:
        return f"without {wanted}"
    return f"with {recorded}" if wanted is None else f"with {recorded}, not {wanted}"


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _spell(name: str, value: Any) -> str | None:
    if name == "command":
        return f"`seedbeam {value}`"
    flag = _flag(name)
    if value is None or value is False or value in ((), []):
        return None
    if isinstance(value, tuple):
        return " ".join(f"{flag} {each}" for each in value)
    return flag if value is True else f"{flag} {value}"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
