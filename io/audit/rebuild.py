"""Rebuild the manifest, the tables and the ledgers from what the archive itself holds.

No source is read. Any step may be cut short: jobs refuse the archive until a repair has ended.
"""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.history import Reason, describe_entry, list_entry_files, read_entry
from ..archive.lock import held_by_job
from ..archive.manifest import Manifest, mirrored_paths, upgrade_format, write_manifest
from ..archive.metadata_files import (
    JOIN_OUTPUTS,
    USER_METADATA,
    USER_METADATA_FOLDER,
    MetadataFile,
    MetadataFiles,
    read_metadata_files,
    user_metadata_json,
)
from ..archive.settings import ArchiveSettings, MigrateSettings, Settings
from ..archive.transaction import Transaction, commit, finish_transaction
from ..errors import FormatError
from ..index.checksum import measure
from ..index.commit import Replacement, replace_rows
from ..index.mirror import (
    catch_up,
    mirror_path,
    mirrored_numbers,
    read_intact,
    restore_pair,
    write_mirrored,
)
from ..index.parts import (
    list_parts,
    parse_part,
    part_numbers,
    part_path,
    read_part,
    read_table,
    source_part_numbers,
)
from ..index.paths import (
    INPUTS,
    LEDGERS,
    MANIFEST,
    ArchivePaths,
    Output,
    as_waveform_path,
    day_of_ledger,
)
from ..index.rows import as_failed, output_paths
from ..index.tables import (
    DAYS,
    EXTENTS,
    FILES,
    KEYED_TABLES,
    PROBLEMS,
    TABLES,
    UNKNOWN_SOURCE,
    Row,
    Table,
)
from ..join.channels import unmark_channels
from ..join.definitions import SHARDS
from ..join.parsing import EXPORT_FOLDER
from ..join.plan import PROBLEMS_PART
from ..problems import Code
from ..reconcile.commit import finish_days, has_format_1_agenda
from ..sds.commit import found_row
from ..sds.plan import forget_plan
from ..sds.reading import read_day
from ..storage.file_info import safe_name
from ..storage.listing import has_files, list_folder, stat
from ..storage.threads import map_concurrently
from ..storage.writing import flush, remove, write_bytes
from .reindex import UNFINISHED, forget_outdated, index_days, index_sources
from .results import AuditResult

_UNKNOWN_OF_FILES = (
    "It had no mirror. Its rows are made from the files, which do not tell: a source's time, "
    "options and certification, its checksum without a residue, or its path if no other table "
    "had it. Sources that were skipped or unreadable are forgotten."
)
_UNKNOWN_OF_MANIFEST = (
    "It had no mirror. The layout and --reversible are told from the files; other settings are "
    "not. The next `seedbeam migrate` records its own, so give it the ones that the archive had."
)


def restore_manifest(paths: ArchivePaths, result: AuditResult) -> bool:
    """Put `seedbeam.json` back, from its mirror or from what the files show. False if neither."""
    with held_by_job(paths):
        if restore_pair(paths, MANIFEST):
            return True
        if (settings := _infer_settings(paths)) is None:
            message = (
                "The settings of ground motion cannot be told from it; reprocess into a new DEST."
            )
            result.note(Code.NOT_REPAIRED, MANIFEST, message)
            return False
        days = list_folder(paths.url(Output.DATA.folder)) if settings.layout == "sds" else []
        day_types = any(as_waveform_path(file.name) != file.name for file in days)
        write_manifest(paths, Manifest(1, settings.for_command(), True, day_types))
    result.note(Code.NOT_RECOVERED, MANIFEST, _UNKNOWN_OF_MANIFEST)
    return True


def rebuild_index(
    paths: ArchivePaths,
    settings: ArchiveSettings,
    result: AuditResult,
    suspects: Collection[str] = (),
) -> None:
    """Mend the index, and give it the files that it lacks. Hold the archive's lock first.

    `suspects` are paths that a check has found to be damaged, or to disagree with the index.
    """
    is_resumed = stat(paths.repairing) is not None
    write_bytes(paths.repairing, b"", paths.staging, durable=True)
    flush(paths.root)
    if stat(paths.transaction):
        catch_up(paths)
    outdated = _choose_between_mirrors(paths, settings)
    list(
        map_concurrently(
            partial(restore_pair, paths), [MANIFEST, *mirrored_paths(paths)], paths.root
        )
    )
    has_lost = _replace_lost_parts(paths, settings, {*outdated, *suspects}, result)
    has_lost |= is_resumed
    finish_transaction(paths)
    _rebuild_user_metadata(paths, result)
    _clear_join(paths, suspects)
    upgrade_format(paths)
    if isinstance(settings, MigrateSettings):
        forget_plan(paths)
        if not has_lost and has_format_1_agenda(paths):
            finish_days(paths, settings)
        forget_outdated(paths, suspects)
        index_sources(paths, settings, suspects, result, has_lost=has_lost)
        if settings.strategy.regroups:
            index_days(paths, settings, suspects, result, everything=has_lost)
    for entry_id, files in list_entry_files(paths).items():
        if (entry := read_entry(paths, entry_id, files)).reason == Reason.UNKNOWN:
            describe_entry(paths, entry, entry.files)
    flush(paths.root)
    remove([paths.repairing])


def _infer_settings(paths: ArchivePaths) -> Settings | None:
    if has_files(paths.url(INPUTS)):
        return None
    if has_files(paths.url(Output.RESIDUE.folder)):
        return Settings(reversible=True)
    if has_files(paths.url(Output.DATA.folder), Output.DATA.suffix):
        return Settings()
    if any(has_files(paths.url(folder)) for folder in (LEDGERS, Output.DATA.folder)):
        return Settings(layout="sds")
    places = _readable(paths, EXTENTS, 0)["path"].to_pylist()
    return Settings(command="index" if any("://" in (path or "") for path in places) else "migrate")


def _readable(paths: ArchivePaths, table: Table, number: int) -> pa.Table:
    with suppress(FormatError, pa.ArrowException):
        rows = read_part(paths, table, number)
        rows.validate(full=True)
        return rows
    return table.from_rows()


def _choose_between_mirrors(paths: ArchivePaths, settings: ArchiveSettings) -> list[str]:
    """Where `files` and its mirror are both intact and differ, one has come from an old backup.

    The one that fits the data files better is taken. Returns the parts that are then out of date.
    """
    outdated, fit = list[str](), _Fit(paths, settings)
    for number in mirrored_numbers(paths):
        path = part_path(FILES, number)
        own, mirror = (read_intact(paths, each) for each in (path, mirror_path(path)))
        if mirror and own != mirror and (own is None or fit.of(mirror) >= fit.of(own)):
            outdated += (part_path(table, number) for table in (EXTENTS, DAYS) if own)
            for each in (part_path(table, number) for table in (PROBLEMS, FILES)):
                if content := read_intact(paths, mirror_path(each)):
                    write_bytes(paths.url(each), content, paths.staging, durable=True)
    return outdated


@dataclass
class _Fit:
    """Measures how well a part of `files` describes the data files."""

    paths: ArchivePaths
    settings: ArchiveSettings

    def of(self, part: bytes) -> tuple[int, int]:
        """The rows that fit less those that do not, and then the rows that are certified."""
        rows = parse_part(part, FILES, FILES.name).filter(pc.field("record_count") > 0).to_pylist()
        fitting = sum(map_concurrently(self._fits, rows, self.paths.root))
        return 2 * fitting - len(rows), sum(bool(row["certified"]) for row in rows)

    def _fits(self, row: Row) -> bool:
        if self.settings.strategy.regroups:
            return bool(self._in_days[row["source"]] == row["sample_count"])
        file = row["path"] and stat(self.paths.url(row["path"]))
        return bool(file and file.size == row["output_size"])

    @cached_property
    def _in_days(self) -> Counter[str]:
        samples = Counter[str]()
        for file in list_folder(self.paths.url(LEDGERS)):
            if path := day_of_ledger(file.name):
                samples.update(read_day(self.paths, path).contents.sample_counts)
        return samples


def _replace_lost_parts(
    paths: ArchivePaths, settings: ArchiveSettings, suspects: set[str], result: AuditResult
) -> bool:
    """Write a sound part in the place of each that is lost. Returns whether any was."""
    numbers = {0, *part_numbers(paths, FILES)}
    if not stat(paths.transaction):  # That may be about to make a part.
        numbers.update(source_part_numbers(paths))
    has_lost = False
    for number in sorted(numbers):
        tables = [
            t for t in KEYED_TABLES if t is not DAYS or settings.strategy.regroups or not number
        ]
        lost = [t for t in tables if read_intact(paths, part_path(t, number)) is None]
        lost += [
            t
            for t in (EXTENTS, DAYS)
            if part_path(t, number) in suspects and t in tables and t not in lost
        ]
        has_lost |= bool(lost)
        files = (
            FILES.from_rows(_stubs(paths, settings, number))
            if FILES in lost
            else read_part(paths, FILES, number)
        )
        if lost and not settings.keeps_history:  # Only its sources can give an index in place.
            files = as_failed(files)
        if FILES in lost or (lost and not settings.keeps_history):
            replace_rows(paths, Replacement(FILES, files, part=number))
        replace_rows(
            paths, *(Replacement(table, part=number) for table in lost if table is not FILES)
        )
        if FILES in lost and settings.keeps_history:
            result.note(Code.NOT_RECOVERED, part_path(FILES, number), _UNKNOWN_OF_FILES)
        if PROBLEMS in lost and settings.keeps_history:
            message = "It had no mirror. Only reading the sources again gives their findings."
            result.note(Code.NOT_RECOVERED, part_path(PROBLEMS, number), message)
    return has_lost


def _stubs(paths: ArchivePaths, settings: ArchiveSettings, number: int) -> list[Row]:
    """As much of the rows of `files` as the other tables tell. They have no `record_count`."""
    stubs: dict[str, Row] = {}
    for table in (EXTENTS, DAYS):
        places = (
            _readable(paths, table, number).select(["source", "path", "sample_count"]).drop_null()
        )
        for each in (
            places.group_by(["source", "path"]).aggregate([("sample_count", "sum")]).to_pylist()
        ):
            stub = stubs.setdefault(each["source"], found_row(each["source"]))
            name = Output.DATA.name_of(each["path"])
            if name and safe_name(name) == name and not settings.strategy.regroups:
                stub |= {
                    "name": name,
                    "path": each["path"],
                    "sample_count": each["sample_count_sum"],
                } | UNFINISHED
    for other in set(part_numbers(paths, FILES)) - {number}:
        for source in _readable(paths, FILES, other)["source"].to_pylist():
            stubs.pop(source, None)
    return list(stubs.values())


def _rebuild_user_metadata(paths: ArchivePaths, result: AuditResult) -> None:
    """Without their list, the copies of `--metadata` apply together."""
    if read_intact(paths, USER_METADATA) is not None:
        return
    own = output_paths(read_table(paths, FILES))
    listed = (
        (f"{USER_METADATA_FOLDER}/{f.name}", f)
        for f in list_folder(paths.url(USER_METADATA_FOLDER))
    )
    files = tuple(
        MetadataFile(
            f"{UNKNOWN_SOURCE}{path}", path, measure(file).checksum, file.size, overrides=True
        )
        for path, file in listed
        if path not in own
    )
    if files or stat(paths.url(USER_METADATA)):
        write_mirrored(paths, USER_METADATA, user_metadata_json(MetadataFiles(files)))
        message = "It had no mirror. Give --network, --frequencies and the newest --metadata again."
        result.note(Code.NOT_RECOVERED, USER_METADATA, message)


def _clear_join(paths: ArchivePaths, suspects: Collection[str]) -> None:
    """Remove the damaged tables of the join, and have the next job join again."""
    present = {f"index/{file.name}" for file in list_parts(paths)}
    damaged = sorted(path for path in present if read_intact(paths, path) is None)
    expected = {part_path(PROBLEMS, PROBLEMS_PART)}
    expected |= {part_path(t, n) for t in TABLES if t not in KEYED_TABLES for n in range(SHARDS)}
    is_lost = any(part_path(table, 0) not in present for table in TABLES)
    had_join = has_files(paths.url(Output.METADATA.folder))
    remove(paths.url(path) for path in damaged if path in expected)
    replace_rows(
        paths, *(Replacement(t, part=0) for t in TABLES if not stat(paths.url(part_path(t, 0))))
    )
    is_suspect = any(
        path in expected or path.startswith((EXPORT_FOLDER, JOIN_OUTPUTS)) for path in suspects
    )
    if had_join and (damaged or is_lost or is_suspect) and read_metadata_files(paths).files:
        unmark_channels(paths)
    change = Transaction(discards=[path for path in damaged if path not in expected])
    for path in change.discards:
        change.set_aside(Reason.UNINDEXED, path)
    if change.discards:
        commit(paths, change)
