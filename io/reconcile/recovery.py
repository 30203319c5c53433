"""Bring an entry of history back into the archive, or delete old entries for good."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..archive.history import HistoryEntry, Reason, list_entry_files
from ..archive.metadata_files import USER_METADATA_FOLDER, MetadataFile, read_user_metadata
from ..archive.settings import ArchiveSettings, MigrateSettings
from ..archive.transaction import Transaction, commit
from ..errors import FormatError, UsageError
from ..index.checksum import measure
from ..index.paths import HISTORY, ArchivePaths, Output
from ..index.rows import extent_rows, with_column
from ..index.tables import EXTENTS, FILES, NO_ATTEMPT, PROBLEMS, TEXT, UNKNOWN_SOURCE, Row, Tables
from ..join.user_metadata import add_layer, commit_user_metadata
from ..sds.day_types import type_letters
from ..sds.reading import by_day
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.locations import public
from ..waveforms.cut import civil_starts
from .adoption import describe_files, group_by_name, scan_extents
from .builder import OF_ATTEMPTS, ChangeBuilder
from .commit import carry_out
from .verdicts import Version


def recover_entry(paths: ArchivePaths, settings: ArchiveSettings, entry: HistoryEntry) -> str:
    """Put an entry's files back, beside whatever the archive holds now.

    Returns the `source` that they have. In the SDS layout, day files are left to be written.
    """
    if entry.reason == Reason.DAMAGED or not entry.files:
        raise UsageError(
            f"{entry.id} is not put back, as its files were damaged or missing. What there is of "
            f"them lies in {public(paths.url(entry.path_of('')))}"
        )
    files = [_checked(paths, entry, path) for path in entry.files]
    waiting = [entry.description, *map(entry.path_of, entry.files)]
    if all(file.name.startswith(f"{USER_METADATA_FOLDER}/") for file in files) and not entry.rows:
        return _recover_metadata(paths, entry, Transaction(discards=waiting), files)
    if not isinstance(settings, MigrateSettings) or len(groups := group_by_name(files)) != 1:
        raise UsageError(f"{entry.id} holds no converted source; take its files as they are")
    builder, ((name, outputs),) = ChangeBuilder(paths, settings), groups.items()
    row, tables = _rows(entry, name, outputs, settings)
    if FILES.name not in entry.rows and not all(row[output.path_column] for output in outputs):
        raise UsageError(f"{entry.id} holds files that are not sound; take them as they are")
    if builder.has_source(row["source"]):
        row |= {
            "source": builder.free_key(row),
            "former_source": row["former_source"] or row["source"],
        }
    kept = {o: replace(f, name=entry.path_of(f.name)) for o, f in outputs.items()}
    if settings.strategy.regroups and Output.DATA in kept:
        tables[EXTENTS.name] = EXTENTS.from_rows(_waiting_records(kept[Output.DATA]))
    tables = {
        n: with_column(rows, "source", pa.array([row["source"]] * len(rows), TEXT))
        for n, rows in tables.items()
    }
    builder.add(Version(row | NO_ATTEMPT, kept))
    decision = builder.decide(tables)
    decision.discards.append(entry.description)
    carry_out(paths, settings, decision)
    return str(row["source"])


def purge_entries(paths: ArchivePaths, entries: Collection[str]) -> None:
    """Delete the entries that have these ids."""
    listed = list_entry_files(paths)
    files = [
        f"{HISTORY}/{entry}/{file.name}" for entry in entries for file in listed.get(entry, ())
    ]
    if files:
        commit(paths, Transaction(discards=files))


def _checked(paths: ArchivePaths, entry: HistoryEntry, path: str) -> FileInfo:
    file = existing(paths.url_inside(entry.path_of(path)))
    if entry.files[path][1] not in ("", measure(file).checksum):
        raise FormatError(f"{public(file.url)} has been damaged since it went to history")
    return replace(file, name=path)


def _rows(
    entry: HistoryEntry, name: str, files: dict[Output, FileInfo], settings: MigrateSettings
) -> tuple[Row, Tables]:
    """The rows that an entry had or, if it had none, those that its files give."""
    tables = {t.name: t.from_rows(entry.rows.get(t.name, ())) for t in (EXTENTS, PROBLEMS)}
    if FILES.name in entry.rows:
        (row,) = FILES.from_rows(entry.rows[FILES.name]).to_pylist()
        extents = None if len(tables[EXTENTS.name]) or not row["path"] else files.get(Output.DATA)
        runs = extents and scan_extents(extents, settings.time_tolerance)
    else:
        row, runs = describe_files(f"{UNKNOWN_SOURCE}{name}", name, files, settings.time_tolerance)
    if runs:
        tables[EXTENTS.name] = extent_rows([runs], [row["path"]], [row["source"]])
    is_news = pc.field("code").isin(OF_ATTEMPTS)
    return row, tables | {PROBLEMS.name: tables[PROBLEMS.name].filter(~is_news)}


def _waiting_records(file: FileInfo) -> Iterator[Row]:
    """Extents that tell the day files where their records lie, as `stage_batches` makes them."""
    for _, records in by_day(file):
        yield {
            "source_id": records.source_ids[records.rows["series"][0]],
            "start_time": int(civil_starts(records.rows)[0]),
            "publication_version": int(type_letters(records)[0]),
            "path": file.name,
            "byte_offset": int(records.rows["origin"][0]),
            "byte_length": len(records.buffer),
            "record_count": len(records),
        }


def _recover_metadata(
    paths: ArchivePaths, entry: HistoryEntry, change: Transaction, files: list[FileInfo]
) -> str:
    """They override the other metadata, as if they had just been given."""
    source = entry.source or f"{UNKNOWN_SOURCE}{files[0].name}"
    new = [MetadataFile(source, f.name, measure(f).checksum, f.size, overrides=True) for f in files]
    change.additions |= {file.name: entry.path_of(file.name) for file in files}
    given = add_layer(paths, read_user_metadata(paths), new, change)
    commit_user_metadata(paths, replace(given, listing=None), change)
    return source
