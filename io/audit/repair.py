"""Decide which damaged data `verify --repair` can convert again, from sources that are the same."""

import hashlib
from collections.abc import Collection, Sequence

from ..archive.history import Reason
from ..archive.locating import locate
from ..archive.manifest import read_manifest
from ..archive.metadata_files import JOIN_OUTPUTS, USER_METADATA_FOLDER, read_user_metadata
from ..archive.settings import ArchiveSettings
from ..archive.transaction import Transaction, commit
from ..errors import FormatError, SeedbeamError
from ..index.checksum import measure
from ..index.lookup import read_rows
from ..index.paths import HISTORY, ArchivePaths, Output
from ..index.rows import holds_anything
from ..index.tables import FILES, Row
from ..join.parsing import EXPORT_FOLDER
from ..problems import ERROR, Code
from ..sources.metadata import read_content
from ..sources.reading import ReadOptions
from ..storage.file_info import FileInfo, base_name_of
from ..storage.listing import existing, stat
from .results import AuditResult, Discrepancy
from .sources import SourceReading

#: Converting a source again mends these.
_OF_DATA = {
    str(code)
    for code in (
        *(Code.MISSING_OBJECT, Code.CHANGED_OBJECT, Code.UNREADABLE_OBJECT),
        *(Code.DIFFERS_FROM_SOURCE, Code.UNFINISHED_SOURCE, Code.DAMAGED_DAY_FILE),
    )
}
#: Where the archive keeps the files that the hints of `read_with` stand for.
_KEPT_IN = {"metadata_files": USER_METADATA_FOLDER, "dataless_sources": Output.METADATA.folder}


def index_suspects(findings: Sequence[Discrepancy]) -> set[str]:
    """The paths of the errors that rebuilding the index may mend."""
    beyond = (f"{HISTORY}/", f"{USER_METADATA_FOLDER}/")
    return {
        each.path
        for each in findings
        if each.severity == ERROR
        and (
            each.source is None
            or each.code in (str(Code.INDEX_MISMATCH), str(Code.UNFINISHED_SOURCE))
        )
        and not (each.path.startswith(beyond) and not each.path.endswith("/entry.json"))
    }


def sources_to_redo(
    paths: ArchivePaths,
    settings: ArchiveSettings,
    findings: Sequence[Discrepancy],
    result: AuditResult,
) -> list[str]:
    """The damaged sources that are there, as they were. `result` is told of the others."""
    codes = _OF_DATA if settings.keeps_history else {*_OF_DATA, str(Code.INDEX_MISMATCH)}
    damage = [each for each in findings if each.severity == ERROR and each.code in codes]
    damaged, doable = {each.path for each in damage}, []
    is_unsure = (manifest := read_manifest(paths)) and manifest.inferred and settings.keeps_history
    for row in read_rows(paths, FILES, {each.source for each in damage if each.source}).to_pylist():
        try:
            source = existing(locate(paths, row["former_source"] or row["source"]))
            if is_unsure and not row["residue_path"]:
                raise FormatError("the archive's settings are not known; run its migration first")
            if row["member_count"] is not None:
                _require_as_quarantined(source, row)
            elif row["source_checksum"] and settings.keeps_history and holds_anything(row):
                _require_unchanged(source, row)
            _require_metadata(row, damaged)
            doable.append(
                (locate(paths, row["container"]) if row["container"] else source.url).text
            )
        except SeedbeamError as error:
            message = f"What the archive has of it is left as it is: {error}."
            result.note(Code.NOT_REPAIRED, row["source"], message, source=row["source"])
    return list(dict.fromkeys(doable))


def copy_metadata_again(paths: ArchivePaths, damaged: Collection[str], result: AuditResult) -> None:
    """Replace the damaged copies of `--metadata` whose originals are as they were."""
    change = Transaction()
    for file in {f.path: f for f in read_user_metadata(paths).files if f.path in damaged}.values():
        try:
            content = read_content(existing(locate(paths, file.source)))
            if not base_name_of(file.path).startswith(hashlib.sha256(content).hexdigest()[:12]):
                raise FormatError(f"{file.source} has changed since it was copied")
        except SeedbeamError as error:
            result.note(Code.NOT_REPAIRED, file.path, str(error))
            continue
        if stat(paths.url(file.path)):
            change.set_aside(Reason.DAMAGED, file.path, source=file.source)
        change.additions[file.path] = change.stage(paths, content)
    if change.additions:
        commit(paths, change)


def _require_unchanged(source: FileInfo, row: Row) -> None:
    """Its size and time are not enough: a source can rot as well as an archive."""
    original = SourceReading(source, row, ReadOptions(decode=False))
    for _ in original.batches():
        pass
    if not original.is_unchanged():
        raise FormatError(
            "it has changed since; if it is right now, migrate it with --full --prune"
        )


def _require_as_quarantined(container: FileInfo, row: Row) -> None:
    """All that the archive has of a container itself is its copy, if it was damaged."""
    if row["quarantine_checksum"] not in (None, measure(container).checksum):
        raise FormatError("it has changed since; if it is right now, migrate it again")


def _require_metadata(row: Row, damaged: set[str]) -> None:
    """Read without the metadata that it needed, a source would go to quarantine."""
    needed = tuple(folder for hint, folder in _KEPT_IN.items() if hint in (row["read_with"] or ""))
    lost = {
        path
        for path in damaged
        if path.startswith(needed) and not path.startswith((EXPORT_FOLDER, JOIN_OUTPUTS))
    }
    if lost := lost - {row["metadata_path"]}:
        raise FormatError(f"it may need {min(lost)}; repair again once that is sound")
