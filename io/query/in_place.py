"""Read a file that was indexed where it lies. No job guards it, and its records have no CRC."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from ..archive.metadata_files import dataless_sources, user_metadata_copies
from ..errors import FormatError
from ..index.checksum import RunningChecksum
from ..index.lookup import read_rows
from ..index.paths import ArchivePaths
from ..index.tables import FILES, Row
from ..miniseed.batch import Batch
from ..miniseed.buffers import borrow
from ..miniseed.convert import convert_batch
from ..problems import Code, Problem
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.file_info import FileInfo
from ..storage.locations import public
from ..storage.reading import open_source
from .files import describe

_COLUMNS = ["source", "source_version", "content_size", "source_checksum", "read_with"]
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class IndexedFile:
    """A source of `seedbeam index`, as it is now."""

    paths: ArchivePaths
    entry: FileInfo

    def batches(self) -> Iterator[Batch]:
        """All of it as miniSEED 3, read as it was when it was indexed."""
        reader = SplitReader(Split(self.entry), self._recalled())
        yield from map(convert_batch, reader)
        if reader.failure is not None:
            self.require_same_content(reader.problem())

    def checked(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Raise `FormatError` if the file shows signs of a change, and its content has changed."""
        _require_same_version(self)
        is_proven = False
        for batch in batches:
            for problem in batch.problems:
                if problem.code is Code.LAST_SAMPLE_MISMATCH and not is_proven:
                    self.require_same_content(problem)
                    is_proven = True
            yield batch

    def require_same_content(self, sign: Problem | None = None) -> None:
        """Read it, and raise `FormatError` unless it begins with the content that was indexed."""
        content, size, block = RunningChecksum(), self.row["content_size"], borrow(_BLOCK_BYTES)
        with suppress(FormatError), open_source(self.entry, growing=True) as stream:
            while (left := size - content.size) and (count := stream.readinto(block[:left].data)):
                content = content.plus(block[:count])
        if content.checksum != self.row["source_checksum"]:
            raise self._changed(sign)

    @cached_property
    def row(self) -> Row:
        """What the index says of it."""
        for row in read_rows(self.paths, FILES, [public(self.entry.url)], _COLUMNS).to_pylist():
            return dict(row)
        raise FormatError(f"{public(self.entry.url)} is no longer in the index")

    def _changed(self, sign: Problem | None) -> FormatError:
        place = public(self.entry.url)
        if self.row["source_version"] != self.entry.version:
            return FormatError(
                f"{place} has changed since it was indexed; run `seedbeam index` again"
            )
        return FormatError(
            f"{describe(place, sign) if sign else place}: it has been damaged since it was indexed"
        )

    def _recalled(self) -> ReadOptions:
        read_with, given = self.row["read_with"] or "", ReadOptions()
        if "metadata_files" in read_with:
            given = replace(given, metadata_files=user_metadata_copies(self.paths))
        if "dataless_sources" in read_with:
            given = replace(given, dataless_sources=dataless_sources(self.paths))
        return replace(given.recalling(read_with), growing=True)


@lru_cache(maxsize=4096)
def _require_same_version(file: IndexedFile) -> None:
    """One that has been touched or has grown is read whole, once for each of its versions."""
    if file.row["source_version"] != file.entry.version:
        file.require_same_content()
