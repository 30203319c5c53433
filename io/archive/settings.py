"""The settings that shape an archive, and `seedbeam.json`, which records them."""

import json
from dataclasses import asdict, dataclass, fields
from importlib.metadata import version
from typing import Any

from ..errors import FormatError, UsageError
from ..storage.listing import stat
from ..storage.reading import read_bytes
from ..storage.urls import public
from ..storage.writing import write_bytes
from .layout import Layout

FORMAT_VERSION = 1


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

    def __post_init__(self) -> None:
        if self.headers not in ("full", "compact"):
            raise UsageError(f"--headers is {self.headers!r}; it must be full or compact")
        if self.time_tolerance is not None and not 0 <= self.time_tolerance < float("inf"):
            raise UsageError(f"--time-tolerance is {self.time_tolerance}; give seconds, from 0")

    @property
    def in_place(self) -> bool:
        """Whether the index points at the sources, and no waveforms are written."""
        return self.command == "index"


def read_settings(layout: Layout) -> Settings | None:
    """The settings of an archive, or None if there is no archive."""
    if stat(layout.manifest) is None:
        return None
    place = public(layout.manifest)
    try:
        manifest = json.loads(read_bytes(layout.manifest))
        if manifest["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{place} has format {manifest['format_version']}: upgrade seedbeam")
        return Settings(**manifest["settings"])
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise FormatError(f"{place} is damaged, or of a later seedbeam: {error}") from None


def write_settings(layout: Layout, settings: Settings) -> None:
    """Write `seedbeam.json`."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "tool_version": version("seedbeam"),
        "settings": asdict(settings),
    }
    write_bytes(layout.manifest, json.dumps(manifest, indent=2).encode() + b"\n", layout.staging)


def refuse_conflicts(layout: Layout, recorded: Settings, wanted: Settings) -> None:
    """An archive is written with one set of settings throughout."""
    differences = [
        f"{_spell(field.name, getattr(recorded, field.name))}, "
        f"not {_spell(field.name, getattr(wanted, field.name))}"
        for field in fields(Settings)
        if _as_stored(getattr(recorded, field.name)) != _as_stored(getattr(wanted, field.name))
    ]
    if differences:
        raise UsageError(
            f"{public(layout.root)} was written with {'; '.join(differences)}. "
            "Use the same settings, or another DEST."
        )


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _spell(name: str, value: Any) -> str:
    if name == "command":
        return f"`seedbeam {value}`"
    flag = "--" + name.replace("_", "-")
    if value is None or value is False or value in ((), []):
        return f"no {flag}"
    return flag if value is True else f"{flag} {value}"
