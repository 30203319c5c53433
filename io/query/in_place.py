"""Read a file that was indexed where it lies. No job guards it, and its records have no CRC."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from ..archive.changes import dataless_sources
from ..archive.metadata_files import user_metadata_copies
from ..errors import FormatError
from ..index.lookup import read_rows
from ..index.paths import ArchivePaths
from ..index.tables import FILES, PROBLEMS
from ..miniseed.batch import Batch
from ..miniseed.convert import convert_batch
from ..problems import Code, Problem
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split
from ..storage.file_info import FileInfo
from ..storage.locations import public
from .files import describe


@dataclass(frozen=True)
class IndexedFile:
    """A source of `seedbeam index`, as it is now."""

    paths: ArchivePaths
    entry: FileInfo

    def batches(self, options: ReadOptions | None = None) -> Iterator[Batch]:
        """All of it as miniSEED 3, by default read as it was when it was indexed."""
        reader = SplitReader(Split(self.entry), self._recalled(options or ReadOptions()))
        yield from map(convert_batch, reader)
        if reader.failure is not None:
            self._require_known(reader.problem())

    def checked(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Raise `FormatError` if Steim frames fail their own check, and did not when indexed."""
        for batch in batches:
            for problem in batch.problems:
                if problem.code is Code.LAST_SAMPLE_MISMATCH:
                    self._require_known(problem)
            yield batch

    def _require_known(self, problem: Problem) -> None:
        if str(problem.code) not in self._known_problems:
            place = describe(public(self.entry.url), problem)
            raise FormatError(f"{place}; it has been damaged since it was indexed")

    @cached_property
    def _known_problems(self) -> list[str]:
        rows = read_rows(self.paths, PROBLEMS, [public(self.entry.url)], ["source", "code"])
        return list(rows["code"].to_pylist())

    def _recalled(self, given: ReadOptions) -> ReadOptions:
        rows = read_rows(self.paths, FILES, [public(self.entry.url)], ["source", "read_with"])
        read_with = next(iter(rows["read_with"].to_pylist()), None) or ""
        if "metadata_files" in read_with and not given.metadata_files:
            given = replace(given, metadata_files=user_metadata_copies(self.paths))
        if "dataless_sources" in read_with:
            given = replace(given, dataless_sources=dataless_sources(self.paths))
        return replace(given.recalling(read_with), growing=True)
