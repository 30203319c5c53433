"""Read a source again, and compare every sample and time with the archive."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

from ..archive.locating import locate
from ..archive.metadata_files import dataless_sources, user_metadata_copies
from ..archive.settings import MigrateSettings
from ..compare.by_time import compare_by_time
from ..compare.in_order import are_verbatim, compare_in_order
from ..compare.samples import Difference, portable_kernels
from ..errors import FormatError, SeedbeamError, UsageError
from ..index.checksum import RunningChecksum, sha256_of
from ..index.paths import ArchivePaths
from ..index.tables import Attempt, Row, Status
from ..miniseed.batch import Batch
from ..miniseed.records import Kind, Note
from ..problems import Code
from ..reconcile.verdicts import content_key
from ..residue.container import Fingerprint
from ..residue.steps import Rehearsal
from ..sources.reading import ReadOptions, SplitReader
from ..sources.splits import Split, begins_text_metadata, join_ranges
from ..storage.errors import MissingError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import public
from ..storage.members import each_file
from ..text import plural
from .checker import FileChecker, as_read
from .results import MOST_IN_A_FILE, AuditResult

#: The notes of records whose encoding or byte order is not simply the one in their header.
_DECIDED_BY_DECODING = (
    Note.NEEDS_DECODER
    | Note.KEPT_WHOLE
    | Note.INVALID_WORD_ORDER
    | Note.WRONG_ENCODING
    | Note.REENCODED
).value


def kept_metadata(paths: ArchivePaths) -> ReadOptions:
    """Options that read sources by the archive's own copies of their metadata."""
    try:
        given, dataless = user_metadata_copies(paths), dataless_sources(paths)
        return ReadOptions(metadata_files=given, dataless_sources=dataless)
    except (FormatError, UnreadableError):
        return ReadOptions()  # The inventory reports the damage.


class SourceReading:
    """Reads a source whole, once, and takes the checksums that its row of `files` has."""

    def __init__(
        self, file: FileInfo, row: Row, options: ReadOptions, *, hashes_metadata: bool = False
    ) -> None:
        self._file, self._row, self._reader = file, row, SplitReader(Split(file), options)
        self.content, self._sha256 = RunningChecksum(), hashlib.sha256()
        #: If asked for, of its control headers, or of all of it if it is StationXML or RESP.
        self.metadata_sha256 = hashlib.sha256()
        self._hashes_metadata, self._has_records = hashes_metadata, False

    def batches(self) -> Iterator[Batch]:
        """The source, as the conversion would find it."""
        is_text = False
        for batch in self._reader:
            is_text |= self.content.size == 0 and begins_text_metadata(batch.chunk)
            batch = batch.as_metadata() if is_text else batch
            self.content = self.content.plus(batch.chunk.spans.buffer)
            if self._row["sha256"]:
                self._sha256.update(batch.chunk.spans.buffer.data)
            if self._hashes_metadata:
                for offset, length in join_ranges(batch.spans_of(Kind.CONTROL)):
                    self.metadata_sha256.update(batch.source_bytes(offset, length).data)
            self._has_records |= len(batch.records) > 0
            yield batch

    def is_unchanged(self) -> bool:
        """Once it has been read: whether it has every checksum that its row gives it."""
        row = self._row
        if content_key(row) is None:
            return self._has_records == bool(row["record_count"])
        if content_key(row) != (self.content.size, self.content.checksum):
            return False
        # Bytes that do not decompress are in no checksum of the content.
        was_whole = row["status"] in (Status.CONVERTED, Status.SKIPPED)
        if self._reader.failure and (was_whole or self._file.size != row["source_size"]):
            return False
        # A residue keeps a file whose compression is damaged as it is stored.
        as_stored = row["sha256"] and self._reader.is_kept_as_stored
        found = sha256_of(self._file) if as_stored else self.fingerprint.sha256
        return row["sha256"] in (None, found)

    @property
    def fingerprint(self) -> Fingerprint:
        """Of what has been read, if its row has a SHA-256."""
        return Fingerprint(self.content.size, self._sha256.hexdigest())


class Comparison(NamedTuple):
    """A source beside the archive."""

    reading: SourceReading
    differences: list[Difference]
    #: The samples that were `compared`, and those that a selection has `left_out`.
    samples: Counter[str]
    #: The fingerprint in its residue, if the archive was seen to rebuild the source's very bytes.
    rebuilt: Fingerprint | None = None


@dataclass(frozen=True)
class Comparer:
    """Compares sources with the archive, whose files it reads through `checker`."""

    paths: ArchivePaths
    settings: MigrateSettings
    #: The metadata with which sources are read again.
    kept: ReadOptions
    checker: FileChecker
    #: Whether it also gathers what `certify` needs: a source is rebuilt, or its metadata hashed.
    certifying: bool = False

    def compare(self, file: FileInfo, row: Row) -> Comparison:
        """Read a source whole, and look for its samples where its row says that they are.

        An ordinary source is not decoded: its payloads are those of the data, which are. One that
        turns out not to be so plainly there is read again from its start.
        """
        if self._is_tidied:
            return self._by_time(file, row)
        # A member cannot be read twice without unpacking its container again.
        if row["status"] == Status.CONVERTED and not (row["container"] or row["read_with"]):
            with suppress(_NeedsDecodingError):
                return self._in_order(file, row, decode=False)
        return self._in_order(file, row, decode=True)

    @cached_property
    def _is_tidied(self) -> bool:
        return bool(self.settings.tidying)

    def _by_time(self, file: FileInfo, row: Row) -> Comparison:
        original, samples = self._reading(file, row, decode=True), Counter[str]()
        locate = partial(self.settings.strategy.files_with, self.paths, row)
        with portable_kernels():
            batches = original.batches()
            records = (each.records for each in batches)
            found = compare_by_time(records, self.settings, locate, samples)
            return Comparison(original, _first_differences(found, batches), samples)

    def _in_order(self, file: FileInfo, row: Row, *, decode: bool) -> Comparison:
        """Without `decode`, raises `_NeedsDecodingError` unless all records are verbatim copies."""
        original, samples = self._reading(file, row, decode=decode), Counter[str]()
        source = (_portably if decode else _while_ordinary)(original.batches())
        data = self.checker.batches(row["path"]) if row["path"] else iter(())
        if rehearsal := self._rehearsal(row):
            source, data = _rehearsed(rehearsal, source, data)
        theirs, ours = (each.records for each in source), (each.records for each in data)
        if decode:
            differences = _first_differences(compare_in_order(theirs, ours, samples), source)
        elif are_verbatim(theirs, ours, samples):
            differences = []
        else:
            raise _NeedsDecodingError
        return Comparison(original, differences, samples, rehearsal.finish() if rehearsal else None)

    def _reading(self, file: FileInfo, row: Row, *, decode: bool) -> SourceReading:
        options = as_read(row["read_with"], self.kept, decode=decode)
        hashes_metadata = self.certifying and not self.settings.reversible
        return SourceReading(file, row, options, hashes_metadata=hashes_metadata)

    def _rehearsal(self, row: Row) -> Rehearsal | None:
        if self.certifying and row["residue_path"]:
            with suppress(FormatError, UnreadableError):  # Rebuilding it alone will tell why.
                return Rehearsal(self.checker.reader(row["residue_path"]))
        return None


class _NeedsDecodingError(Exception):
    """A source is not so plainly in the archive that its headers and bytes can show it."""


def _while_ordinary(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The batches of a scan without decoding, as long as decoding would find the same records."""
    for batch in batches:
        if Kind.DAMAGED in batch.chunk.kinds or batch.chunk.notes & _DECIDED_BY_DECODING:
            raise _NeedsDecodingError
        yield batch


def _portably(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Batches that are scanned and decoded by other kernels than the conversion's."""
    while True:
        with portable_kernels():
            batch = next(batches, None)
        if batch is None:
            return
        yield batch


def _rehearsed(
    rehearsal: Rehearsal, source: Iterator[Batch], data: Iterator[Batch]
) -> tuple[Iterator[Batch], Iterator[Batch]]:
    """The same batches, shown to a rehearsal: the source's only once their records are compared."""

    def source_batches() -> Iterator[Batch]:
        for batch in source:
            yield batch
            rehearsal.add_source(batch.chunk.spans.buffer)

    def data_batches() -> Iterator[Batch]:
        for batch in data:
            rehearsal.add_records(batch.chunk.spans.buffer)
            yield batch

    return source_batches(), data_batches()


def _first_differences(found: Iterator[Difference], source: Iterator[Batch]) -> list[Difference]:
    differences = list(islice(found, MOST_IN_A_FILE))
    for _ in source:  # Its checksums are of all of it.
        pass
    return differences


def compare_sources(comparer: Comparer, rows: Sequence[Row]) -> AuditResult:
    """How the archive differs from one source, or from some members of one container."""
    if not (container := rows[0]["container"]):
        return _compare(comparer, rows[0])
    result, left = AuditResult(), {row["source"]: row for row in rows}
    failure: SeedbeamError = MissingError(f"{container} no longer has this member")
    try:
        file = existing(locate(comparer.paths, container))
        with closing(each_file([file], lambda *_: None)) as members:
            while left and (member := next(members, None)):
                if row := left.pop(public(member.url), None):
                    result.include([_compare(comparer, row, member)])
    except UnreadableError as error:
        failure = error
    return result.include(_not_compared(row, failure) for row in left.values())


def _not_compared(row: Row, error: SeedbeamError) -> AuditResult:
    result, may_go = AuditResult(), row["status"] == Status.SKIPPED or row["certified"]
    if not (isinstance(error, MissingError) and may_go):
        result.note(Code.SOURCE_NOT_COMPARED, str(row["source"]), str(error), source=row["source"])
    return result


def _compare(comparer: Comparer, row: Row, file: FileInfo | None = None) -> AuditResult:
    result, source = AuditResult(), row["source"]
    is_skipped = row["status"] == Status.SKIPPED
    try:
        file = file or existing(locate(comparer.paths, source or ""))
        original, differences, samples, _ = comparer.compare(file, row)
    except (UnreadableError, FormatError, UsageError) as error:
        return _not_compared(row, error)
    result.counts.update(sources_compared=int(not is_skipped), samples_compared=samples["compared"])
    if not original.is_unchanged():
        message = "It has changed since it was migrated. If it is right now, migrate with --full."
        if row["attempt_status"] == Attempt.REFUSED:
            message = "It has lost data since it was migrated. The archive keeps what it had."
        result.note(Code.CHANGED_OBJECT, source, message, source=source)
    if left_out := samples["left_out"]:
        result.counts["samples_left_out"] += left_out
        selection = comparer.settings.selection
        message = f"The selection {selection} left out {plural(left_out, 'sample')} of it."
        result.note(Code.LEFT_OUT, source, message, source=source)
    for source_offset, data_offset, cause in differences:
        place = source if source_offset is None else f"{source} at byte {source_offset}"
        path, message = row["path"] or source, f"Beside {place}, {cause}."
        result.note(Code.DIFFERS_FROM_SOURCE, path, message, offset=data_offset, source=source)
    return result
