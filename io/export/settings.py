"""What an export is asked to write."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ..errors import UsageError
from ..mseed2.writer import Mseed2Writer
from ..util import as_texts
from ..waveforms.edit import Rename, renamed

LAYOUTS = ("source", "sds")
_renamed = lru_cache(maxsize=1 << 16)(renamed)


@dataclass(frozen=True, kw_only=True)
class ExportSettings:
    """The options of `seedbeam export mseed2` that shape its files, named as their flags.

    Raises `UsageError` if one cannot be used.
    """

    record_length: int | None = None
    layout: str = "source"
    rename: Sequence[str] = ()
    overwrite: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "rename", as_texts(self.rename))
        if self.layout not in LAYOUTS:
            raise UsageError(f"--layout is {self.layout!r}; it must be {' or '.join(LAYOUTS)}")
        Mseed2Writer(self.record_length)
        _ = self.rules

    @cached_property
    def rules(self) -> tuple[Rename, ...]:
        """The rules of `rename`."""
        return tuple(map(Rename.parse, self.rename))

    def new_id(self, source_id: str) -> str:
        """The source id under which a channel of the archive is exported."""
        return _renamed(source_id, self.rules)
