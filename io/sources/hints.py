"""What the user can say of records that do not say it themselves."""

import hashlib
import json
import re
from dataclasses import dataclass, replace
from typing import Self

from ..errors import FormatError, UsageError
from ..sdac.records import Dialect
from ..util import Locations, as_texts
from .dataless import Files, list_metadata

_NETWORK = re.compile(r"[A-Za-z0-9]{1,8}")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """They shape the output of only those sources that need them, so each source records them."""

    #: The network code of records and headers that have none.
    network: str | None = None
    #: The name or description of the format of records that neither say nor prove theirs.
    assume_encoding: str | None = None
    #: What the 1981 report leaves open about DA records: `day-one`, `padded` or `unpadded`.
    da_dialect: tuple[str, ...] = ()
    #: The files of `--metadata`, which `with_metadata` lists.
    metadata_files: Files = ()
    #: The dataless volumes and StationXML that lie among the sources.
    dataless_sources: Files = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "da_dialect", as_texts(self.da_dialect))
        Dialect.named(self.da_dialect)
        if self.network is not None and not _NETWORK.fullmatch(self.network):
            raise UsageError(f"--network is {self.network!r}; give 1 to 8 letters or digits")
        if self.assume_encoding is not None:
            object.__setattr__(self, "assume_encoding", _spelling(self.assume_encoding))

    def with_metadata(self, locations: Locations) -> Self:
        """With the dataless volumes and StationXML in these files, folders or URLs."""
        files = list_metadata(as_texts(locations))
        return replace(self, metadata_files=self.metadata_files + files)

    def as_text(self) -> str:
        """The `read_with` of a source that needed them: JSON, with a digest for lists of files."""
        given = {
            "network": self.network,
            "assume_encoding": self.assume_encoding,
            "da_dialect": sorted(set(self.da_dialect)),
            "metadata_files": _digest(self.metadata_files),
            "dataless_sources": _digest(self.dataless_sources),
        }
        return json.dumps({name: value for name, value in given.items() if value})

    def recalling(self, read_with: str | None) -> Self:
        """With the options that a source was once read with, where none is given now."""
        try:
            before = dict(json.loads(read_with or "{}"))
            return replace(
                self,
                network=self.network or before.get("network"),
                assume_encoding=self.assume_encoding or before.get("assume_encoding"),
                da_dialect=self.da_dialect or tuple(before.get("da_dialect", ())),
            )
        except (ValueError, TypeError):
            raise FormatError(f"a source's `read_with` is damaged: {read_with}") from None


def _spelling(name: str) -> str:
    from ..codecs.named import is_description, named_decoder

    try:
        decoder = named_decoder(name)
    except UsageError as error:
        raise UsageError(f"--assume-encoding: {error}") from None
    return name if is_description(name) else decoder.name


def _digest(files: Files) -> str | None:
    """A job reads the archive's copies, whose names change only with their content."""
    names = json.dumps([file.name for file in files])
    return hashlib.sha256(names.encode()).hexdigest()[:16] if files else None
