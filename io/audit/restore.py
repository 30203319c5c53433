"""Rebuild the sources of a reversible archive."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ..archive.destination import not_an_archive
from ..archive.manifest import read_settings
from ..errors import FormatError, UsageError
from ..index.checksum import sha256_of
from ..index.parts import part_numbers, part_path, read_part
from ..index.paths import ArchivePaths, Output, digest
from ..index.tables import FILES, Row, Status
from ..problems import Code
from ..residue.container import Fingerprint
from ..residue.steps import rebuild
from ..sources.splits import partition
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing, list_folder, stat
from ..storage.locations import MEMBER_MARK, Location, glob_matches, is_local, public
from ..storage.reading import StoredFile
from ..storage.threads import map_concurrently
from ..storage.writing import ObjectWriter
from .results import AuditResult
from .target import check_target, place_in_target

_COMPRESSED = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")


@dataclass(frozen=True, slots=True)
class Original:
    """A source to rebuild. One whose row is lost has only its residue's word for what it was."""

    name: str
    residue: str
    data: str | None
    expected: Fingerprint | None = None
    source: str | None = None
    modified: int | None = None
    decompressed: bool = False
    #: Its path below SOURCE, if it has been moved since it got its name.
    moved_to: str | None = None

    @property
    def size(self) -> int:
        """Its bytes, if they are known."""
        return self.expected.size if self.expected else 0


def check_restorable(paths: ArchivePaths, target: ArchivePaths) -> None:
    """Refuse an archive that has no way back, or a TARGET that is part of it."""
    try:
        settings = read_settings(paths)
    except FormatError:
        settings = None  # The residues need nothing from it.
    if settings is None and not list_folder(paths.url(Output.RESIDUE.folder)):
        raise not_an_archive(paths)
    if settings is not None and Output.RESIDUE not in settings.strategy.outputs:
        raise UsageError(
            f"{public(paths.root)} was not written with --reversible, so its sources cannot be "
            "rebuilt byte for byte"
        )
    check_target(paths, target)


def list_originals(
    paths: ArchivePaths, only: Sequence[str] = ()
) -> tuple[list[Original], AuditResult]:
    """The sources that can be rebuilt, and findings on the rest. `only` are patterns for names."""
    result, originals = AuditResult(), list[Original]()
    unclaimed = {entry.name for entry in list_folder(paths.url(Output.RESIDUE.folder))}
    for row in _file_rows(paths, result):
        unclaimed.discard(f"{row['name']}{Output.RESIDUE.suffix}" if row["residue_path"] else "")
        if _is_wanted(row["source_name"] or row["name"] or "", only):
            originals += _original(row, result)
    for name in sorted(unclaimed):
        if name.endswith(Output.RESIDUE.suffix):
            original = _unindexed(paths, name.removesuffix(Output.RESIDUE.suffix))
            if _is_wanted(original.name, only):
                message = "The index does not name it; it is rebuilt by its own SHA-256."
                result.note(Code.UNINDEXED_OBJECT, original.residue, message)
                originals.append(original)
    return _without_compression_suffixes(_where_they_were(originals)), result


def plan_restore(originals: Sequence[Original], workers: int) -> list[list[Original]]:
    """Work items."""
    items = partition([original.size for original in originals], workers)
    return [[originals[index] for index in item] for item in items]


def rebuild_source(
    paths: ArchivePaths, residue: str, data: str | None, expected: Fingerprint | None = None
) -> Iterator[memoryview]:
    """A source from the paths of its files. Raises `FormatError` unless it has its SHA-256."""
    steps = StoredFile(existing(paths.url_inside(residue)))
    records = StoredFile(existing(paths.url_inside(data)) if data else None)
    return rebuild(steps.read, records.read, expected)


@dataclass(frozen=True)
class Restorer:
    """Writes sources below `target`. Doing anything twice is harmless."""

    paths: ArchivePaths
    target: ArchivePaths
    overwrite: bool = False
    #: Rebuild and check each source, but write nothing.
    dry_run: bool = False
    on_progress: Callable[[int], None] | None = None

    def restore(self, originals: Sequence[Original]) -> AuditResult:
        """Restore a work item. One source's failure does not stop the others."""
        places = self.paths.root, self.target.root
        result = AuditResult(digest(*(original.name for original in originals)))
        return result.include(map_concurrently(self._restore, originals, *places))

    def _restore(self, original: Original) -> AuditResult:
        result = AuditResult()
        try:
            url = place_in_target(self.paths, self.target, original.name)
            if (there := stat(url)) is not None and _holds(there, original.expected):
                result.counts["files_unchanged"] += 1
                if self.dry_run:
                    self._write(original, url)
            elif there is not None and not self.overwrite:
                result.counts["files_failed"] += 1
                message = "It differs from the original, and was left; --overwrite replaces it."
                result.note(Code.TARGET_DIFFERS, public(url), message, source=original.source)
            else:
                result.counts.update(bytes_restored=self._write(original, url), files_restored=1)
        except (FormatError, UnreadableError) as error:
            result.counts = Counter(files_failed=1)
            message = f"{original.name} is not restored: {error}"
            result.note(Code.NOT_RESTORED, original.residue, message, source=original.source)
        if self.on_progress is not None:
            self.on_progress(original.size)
        return result

    def _write(self, original: Original, url: Location) -> int:
        """The file appears only once its SHA-256 is known to be right."""
        parts = rebuild_source(self.paths, original.residue, original.data, original.expected)
        if self.dry_run:
            return sum(map(len, parts))
        with ObjectWriter(url, self.target.staging) as writer:
            size = sum(map(writer.write, parts))
        if original.modified is not None and is_local(url):
            with suppress(OSError, OverflowError):  # Some file systems keep no times.
                os.utime(url.path, ns=(original.modified, original.modified))
        return size


def _file_rows(paths: ArchivePaths, result: AuditResult) -> Iterator[Row]:
    if not (numbers := part_numbers(paths, FILES)):
        result.note(Code.DAMAGED_INDEX, f"index/{FILES.name}", "The table is missing.")
    for number in numbers:
        try:
            rows = read_part(paths, FILES, number)
        except FormatError as error:
            result.note(Code.DAMAGED_INDEX, part_path(FILES, number), str(error))
            continue
        for batch in rows.to_batches(4096):
            yield from batch.to_pylist()


def _is_wanted(name: str, patterns: Sequence[str]) -> bool:
    """A pattern may name a member as its URL does, with `!/`."""
    spellings = {*patterns, *(each.replace(MEMBER_MARK, "/") for each in patterns)}
    if not patterns or name in spellings:
        return True
    return any(glob_matches(each.strip("/").split("/"), name.split("/")) for each in spellings)


def _original(row: Row, result: AuditResult) -> Iterator[Original]:
    source, version = row["source"], row["source_version"] or ""
    if all(row[column] is not None for column in ("name", "residue_path", "restored_size")):
        yield Original(
            row["name"],
            row["residue_path"],
            row["path"],
            Fingerprint(row["restored_size"], row["sha256"]),
            source,
            moved_to=row["source_name"],
            modified=int(version)
            if version.isdecimal() and is_local(Location(source or ""))
            else None,
            decompressed=row["restored_size"] != row["source_size"]
            or not source.lower().endswith(_COMPRESSED),
        )
    elif row["member_count"] is not None:
        if row["status"] != Status.CONVERTED:
            result.counts["files_failed"] += 1
            message = (
                f"It was damaged, so members may be missing. It is in {row['quarantine_path']}."
            )
            result.note(Code.NOT_RESTORED, source, message, source=source)
    elif row["status"] == Status.SKIPPED:
        result.counts["files_skipped"] += 1
        result.note(Code.NOT_KEPT, source, source=source)
    else:
        result.counts["files_failed"] += 1
        message = (
            "The archive has no residue of it."
            if row["path"]
            else "Its migration failed, so the archive holds nothing of it."
        )
        result.note(Code.NOT_RESTORED, source, message, source=source)


def _unindexed(paths: ArchivePaths, name: str) -> Original:
    data = Output.DATA.path(name)
    return Original(name, Output.RESIDUE.path(name), data if stat(paths.url(data)) else None)


def _where_they_were(originals: list[Original]) -> list[Original]:
    """A file that was moved comes back where it was last, unless another does."""
    while True:
        places = Counter(each.moved_to or each.name for each in originals)
        if not any(places[each.moved_to] > 1 for each in originals if each.moved_to):
            return [replace(each, name=each.moved_to or each.name) for each in originals]
        originals = [
            replace(e, moved_to=None) if places[e.moved_to or ""] > 1 else e for e in originals
        ]


def _without_compression_suffixes(originals: list[Original]) -> list[Original]:
    """`day.gz` comes back as its content, and so as `day`, unless that name is another's."""
    taken = {original.name for original in originals}
    taken |= {name[:end] for name in taken for end, letter in enumerate(name) if letter == "/"}
    for index, original in enumerate(originals):
        stem, suffix = os.path.splitext(original.name)
        if original.decompressed and suffix.lower() in _COMPRESSED and stem not in taken:
            taken.add(stem)
            originals[index] = replace(original, name=stem)
    return originals


def _holds(file: FileInfo, expected: Fingerprint | None) -> bool:
    return (
        expected is not None and file.size == expected.size and sha256_of(file) == expected.sha256
    )
