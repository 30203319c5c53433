"""The settings that shape an archive: in their public form, and for each command."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

from ..errors import UsageError
from ..index.paths import Output
from ..selection import Selection
from ..times import format_time
from ..util import as_texts
from ..waveforms.edit import Rename
from ..waveforms.patch import canonical_patch
from .processing import Processing
from .strategies import ByDay, InPlace, PerSource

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
    """All that decides an archive's bytes, beside its sources. Each field is named as its flag.

    Raises `UsageError` for a value that cannot be used. A job refuses fields that its command
    does not take.
    """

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
    #: Channel patterns and times, as `Selection.parse` takes them. Nanoseconds are made text.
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
    #: For `reprocess`: `displacement`, `velocity`, `acceleration`, `native` or `counts`.
    output: str | None = None
    #: Four corners in hertz, as numbers or as `f1,f2,f3,f4`.
    pre_filter: str | Sequence[float] | None = None
    #: Decibels below the response's peak. By default none with a pre-filter, and else 60.
    water_level: float | None = None
    #: Whether counts are only divided by the overall sensitivity.
    sensitivity_only: bool = False
    #: The factor by which the sample rate is lowered.
    decimate: int = 1
    #: The sample rate of the output, in hertz. Samples lie at multiples of its period since 1970.
    resample: float | None = None
    #: The longest gap, in seconds, that is filled by interpolation.
    fill_gaps: float | None = None
    #: `stages` or `sensitivity`: which is right, where the two differ more than twofold.
    trust: str | None = None

    def __post_init__(self) -> None:
        if self.headers not in ("full", "compact"):
            raise UsageError(f"--headers is {self.headers!r}; it must be full or compact")
        if self.time_tolerance is not None and not 0 <= self.time_tolerance < float("inf"):
            raise UsageError(f"--time-tolerance is {self.time_tolerance}; give seconds, from 0")
        self._check_tidying()
        self._spell_one_way()
        self._check_reversible()
        self._check_processing()

    def for_command(self, command: str | None = None) -> "ArchiveSettings":
        """The settings of one command, by default of the one that `command` names.

        Raises `UsageError` if a field is set that the command does not take.
        """
        kind = _kind_of(command := command or self.command)
        if self.command not in (command, Settings.command):
            raise UsageError(f"these settings are for `{self.command}`, not `{command}`")
        taken = {each.name: getattr(self, each.name) for each in fields(kind)}
        if refused := [name for name in _changed(self) if name not in {"command", *taken}]:
            hint = "; ground motion is written by `reprocess`" * ("output" in refused)
            flags = ", ".join(map(flag_of, refused))
            raise UsageError(f"`seedbeam {command}` does not take {flags}{hint}")
        return kind(**taken)

    def _check_tidying(self) -> None:
        for name, allowed in (("encoding", ("keep", *ENCODINGS)), ("layout", ("source", "sds"))):
            if (value := getattr(self, name)) not in allowed:
                raise UsageError(f"{flag_of(name)} is {value!r}; choose from {', '.join(allowed)}")
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise UsageError(f"{flag_of(name)} is {value}; it must be from {least} to {most}")

    def _check_reversible(self) -> None:
        if self.reversible and self.command != "migrate":
            raise UsageError(f"--reversible is for `seedbeam migrate`, not `{self.command}`")
        if self.reversible and (tidying := _tidying(self)):
            raise UsageError(
                f"--reversible cannot be combined with {', '.join(tidying)}: "
                "the originals are rebuilt from their own records, one for one"
            )

    def _check_processing(self) -> None:
        is_unused = self.pre_filter is None and set(_PROCESSING).isdisjoint(_changed(self))
        if is_unused and self.command != "reprocess":
            return
        if others := [
            flag for flag in _tidying(self) if flag not in ("--select", "--start", "--end")
        ]:
            raise UsageError(f"{', '.join(others)} cannot be combined with --output")
        processing = _processing(self)
        band, trust = processing.pre_filter, processing.trust
        spelled = {name: getattr(processing, name) for name in _PROCESSING} | {
            "output": processing.output_name,
            "pre_filter": band and str(band),
            "trust": trust and trust.value,
        }
        for name, value in spelled.items():
            object.__setattr__(self, name, value)

    def _spell_one_way(self) -> None:
        """So that the same choice, typed another way, is no conflict with an archive."""
        times = map(_time_as_text, (self.start, self.end))
        selection, patch = Selection.parse(self.select, *times), self.patch_headers
        spelled = {
            "select": tuple(map(str, selection.patterns)),
            "start": None if selection.start is None else format_time(selection.start),
            "end": None if selection.end is None else format_time(selection.end),
            "rename": tuple(str(Rename.parse(rule)) for rule in as_texts(self.rename)),
            "patch_headers": None if patch is None else canonical_patch(patch),
        }
        for name, value in spelled.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True)
class ArchiveSettings:
    """What inner code gets in place of `Settings`. The fields of each subclass are the fields of
    `Settings` that its command takes."""

    command: ClassVar[str]
    #: Whether the archive may be the only copy. If not, it is derived, and follows its sources.
    keeps_history: ClassVar[bool] = False
    time_tolerance: float | None

    @property
    def strategy(self) -> PerSource:
        """Where the waveforms go."""
        return PerSource()

    @property
    def decodes(self) -> bool:
        """Whether payloads are decoded, to check and to measure them."""
        return True

    @property
    def tidying(self) -> list[str]:
        """The flags in use by which the output is not the sources' records, one for one."""
        return _tidying(self)

    def as_settings(self) -> Settings:
        """The flat form, as `seedbeam.json` holds it."""
        return Settings(command=self.command, **asdict(self))


@dataclass(frozen=True, kw_only=True)
class IndexSettings(ArchiveSettings):
    """The settings of `seedbeam index`."""

    command = "index"
    headers_only: bool

    @property
    def strategy(self) -> PerSource:
        return InPlace()

    @property
    def decodes(self) -> bool:
        return not self.headers_only


@dataclass(frozen=True, kw_only=True)
class _Selecting(ArchiveSettings):
    select: tuple[str, ...]
    start: str | None
    end: str | None

    @property
    def selection(self) -> Selection:
        """The channels and times that are written."""
        return Selection.parse(self.select, self.start, self.end)


@dataclass(frozen=True, kw_only=True)
class MigrateSettings(_Selecting):
    """The settings of `seedbeam migrate`."""

    command = "migrate"
    keeps_history = True
    headers: str
    encoding: str
    record_length: int | None
    max_time_shift: float
    layout: str
    rename: tuple[str, ...]
    publication_version: int | None
    patch_headers: str | None
    reversible: bool

    @cached_property
    def strategy(self) -> PerSource:
        if self.layout == "sds":
            return ByDay()
        if self.reversible:
            return PerSource(frozenset(Output), whole_files=True)
        return PerSource(whole_files=self.record_length is not None)


@dataclass(frozen=True, kw_only=True)
class ReprocessSettings(_Selecting):
    """The settings of `seedbeam reprocess`."""

    command = "reprocess"
    output: str | None
    pre_filter: str | Sequence[float] | None
    water_level: float | None
    sensitivity_only: bool
    decimate: int
    resample: float | None
    fill_gaps: float | None
    trust: str | None

    @property
    def processing(self) -> Processing:
        """What is done to the samples."""
        return _processing(self)


_Kind = TypeVar("_Kind", bound=ArchiveSettings)


def settings_as(kind: type[_Kind], settings: Settings) -> _Kind:
    """`Settings.for_command`, for a caller that needs one kind."""
    return cast(_Kind, settings.for_command(kind.command))


def settings_from_json(stored: Mapping[str, Any]) -> ArchiveSettings:
    """Read what `seedbeam.json` holds. A field that its command ignored is ignored here too."""
    ignored = {each.name for each in fields(Settings)} - {"command"}
    ignored -= {each.name for each in fields(_kind_of(stored["command"]))}
    return Settings(**{name: stored[name] for name in stored.keys() - ignored}).for_command()


def _kind_of(command: str) -> type[ArchiveSettings]:
    for kind in (MigrateSettings, IndexSettings, ReprocessSettings):
        if kind.command == command:
            return kind
    raise UsageError(f"the command is {command!r}; it must be migrate, index or reprocess")


def _changed(settings: "Settings | ArchiveSettings") -> list[str]:
    """The fields that do not have their default."""
    names = (each.name for each in fields(settings))
    return [name for name in names if getattr(settings, name) != getattr(Settings, name)]


def _time_as_text(time: str | int | None) -> str | None:
    return format_time(time) if isinstance(time, int) else time


def _tidying(settings: Settings | ArchiveSettings) -> list[str]:
    changed = _changed(settings)
    return [flag_of(name) for name in _TIDYING if name in changed]


def _processing(settings: Settings | ReprocessSettings) -> Processing:
    return Processing.parse(*(getattr(settings, name) for name in _PROCESSING))


def flag_of(name: str) -> str:
    """The flag of a field of `Settings`."""
    return "--" + name.replace("_", "-")
