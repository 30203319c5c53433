"""A change to an archive's files and rows that happens wholly, however often it is cut short.

Only the holder of the commit lock may commit. docs/architecture.md gives the whole protocol.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import pyarrow as pa

from ..errors import FormatError
from ..index.catalogue import update_catalogue
from ..index.commit import Replacement, encode_part, place_sources, replace_rows
from ..index.journal import parse_tables, serialise_tables
from ..index.lookup import read_rows
from ..index.mirror import catch_up
from ..index.parts import PartName, part_path
from ..index.paths import ArchivePaths, digest
from ..index.rows import mapped
from ..index.tables import EXTENTS, FILES, KEYED_TABLES, Table, Tables, concat_tables
from ..problems import Code
from ..storage.errors import MissingError
from ..storage.listing import list_folder, stat
from ..storage.locations import Location, is_s3, join, public
from ..storage.reading import read_bytes
from ..storage.stores import Bytes
from ..storage.threads import map_concurrently
from ..storage.writing import duplicate, flush, remove, write_bytes
from .history import HistoryEntry, Reason, store_entry
from .manifest import upgrade_format


class Notice(NamedTuple):
    """Something that a commit did, to be told once."""

    code: str
    source: str | None
    message: str


@dataclass
class Transaction:
    """All paths are relative to the archive."""

    #: For each table, the sources whose rows go, and the `rows` that come in their place.
    replaced: dict[str, list[str]] = field(default_factory=dict)
    rows: Tables = field(default_factory=dict)
    #: Sources that take over the data of others, each with that other.
    successors: dict[str, str] = field(default_factory=dict)
    #: The part of the index that each new source goes into. It is filled in by the commit.
    placed: dict[str, int] = field(default_factory=dict)
    #: Entries for history: the fields of each, and where each of its files lies now.
    withdrawals: list[tuple[dict[str, Any], dict[str, str]]] = field(default_factory=list)
    #: Files to put in place, each with where it waits. No extent is made wrong by them.
    additions: dict[str, str] = field(default_factory=dict)
    #: The same, for files of records that move the bytes which today's extents point at.
    swaps: dict[str, str] = field(default_factory=dict)
    #: Files to remove at the end.
    discards: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def set_rows(self, table: Table, sources: Iterable[str], rows: pa.Table) -> None:
        """Have the `rows` take the place of all that some sources have in a table."""
        self.replaced[table.name], self.rows[table.name] = sorted(sources), rows

    def withdraw(self, entry: HistoryEntry, places: dict[str, str]) -> None:
        """Have files copied to history first. `places` tell where each lies now."""
        self.withdrawals.append((vars(entry), places))

    def set_aside(self, reason: Reason, *files: str, source: str | None = None) -> None:
        """Have files that no row describes copied to history, and say so."""
        entry = HistoryEntry.new(source, reason)
        self.withdraw(entry, {path: path for path in files})
        message = f"{', '.join(files)} was {reason}, and is in history as {entry.id}."
        self.notify(Code.SET_ASIDE, source, message)

    def stage(self, paths: ArchivePaths, content: Bytes) -> str:
        """Write a file that waits for this transaction, and return where."""
        write_bytes(paths.url(place := paths.pending_path()), content, paths.staging)
        self.discards.append(place)
        return place

    def stage_part(
        self,
        paths: ArchivePaths,
        table: Table,
        part: PartName,
        rows: pa.Table,
        footer: Mapping[str, str] | None = None,
    ) -> None:
        """Have a whole part of the index put in place."""
        contents = encode_part(table, part, rows, footer)
        self.additions |= dict.fromkeys(
            contents, self.stage(paths, contents[part_path(table, part)])
        )

    def is_staged(self, paths: ArchivePaths) -> bool:
        """Whether its files still wait. If not, another attempt has committed or dropped it."""
        return all(map_concurrently(stat, map(paths.url, self.additions.values()), paths.root))

    def abandon(self, paths: ArchivePaths) -> None:
        """Remove the files that wait for it."""
        remove(map(paths.url, self.additions.values()), prune_below=paths.workspace)

    def notify(self, code: Code, source: str | None, message: str) -> None:
        """Leave word for the summary of the job."""
        self.notices.append(Notice(str(code), source, message))

    def include(self, other: "Transaction") -> None:
        """Take over what another does to files. Its rows are left to the caller."""
        self.withdrawals += other.withdrawals
        self.additions |= other.additions
        self.swaps |= other.swaps
        self.discards += other.discards
        self.notices += other.notices

    def to_bytes(self) -> memoryview:
        """A line of JSON, and then the rows."""
        tables = [table for table in KEYED_TABLES if table.name in self.rows]
        heading = vars(self) | {"rows": list(self.rows)}
        return serialise_tables(self.rows, tables, json.dumps(heading).encode() + b"\n")

    def store(self, paths: ArchivePaths, url: Location) -> None:
        """Leave it where any later commit will find it and carry it out.

        On S3, the condition that nothing is there would hold again long after the lock was lost.
        So one that does nothing goes first, which the next holder clears away.
        """
        if is_s3(url):
            write_bytes(url, self._placeholder(paths).to_bytes(), paths.staging)
        write_bytes(url, self.to_bytes(), paths.staging, durable=True)

    def _placeholder(self, paths: ArchivePaths) -> "Transaction":
        return type(self)(
            rows=concat_tables([]), replaced={FILES.name: []}, discards=[paths.pending_path()]
        )

    @classmethod
    def read(cls, url: Location) -> Self | None:
        """The one that is stored at a URL. None if there is none, or a power cut tore it."""
        with suppress(MissingError, ValueError):
            line, _, body = read_bytes(url).partition(b"\n")
            heading = json.loads(line)
            tables = [table for table in KEYED_TABLES if table.name in heading["rows"]]
            rows = parse_tables(pa.BufferReader(body), tables)
            return None if rows is None else cls(**heading | {"rows": rows})
        return None


@dataclass
class Decision(Transaction):
    """A transaction whose `extents` are only those of the new records, where these wait.

    The layout completes it, by what it says of the records that the archive has.
    """

    #: The sources whose old records go.
    dropped: list[str] = field(default_factory=list)
    #: The sources whose old records stay under another `source`.
    renamed: dict[str, str] = field(default_factory=dict)
    #: Day files that are to be checked and indexed anew, whether or not a source touches them.
    days: list[str] = field(default_factory=list)
    #: Whether their ledgers are believed about sources that the index does not list for them.
    trusts_ledgers: bool = False
    #: Whether a job of format 1 may have rewritten them without telling the index.
    resumes: bool = False
    #: Tells it from every other plan, once it is stored as one.
    id: str = ""


def commit(paths: ArchivePaths, transaction: Transaction) -> None:
    """Store a transaction, and carry it out. Once it is stored, any later job can finish it."""
    stored = Transaction(
        **{each.name: getattr(transaction, each.name) for each in fields(Transaction)}
    )
    if sources := stored.replaced.get(FILES.name):
        stored.placed = place_sources(paths, stored.rows[FILES.name], sources, stored.successors)
    moves_files = stored.withdrawals or stored.additions or stored.swaps
    if sources and not (moves_files or stored.placed) and _has_rows(paths, stored):
        stored.replaced = {}  # As when a source that fails is tried again.
    else:
        upgrade_format(paths)
    flush(paths.root)
    stored.store(paths, paths.transaction)
    if moves_files:
        flush(paths.root)
    _carry_out(paths, stored)
    update_catalogue(paths)


def finish_transaction(paths: ArchivePaths) -> None:
    """Carry out the transaction that was cut short, if there is one."""
    if stat(paths.transaction) is None:
        return
    if (transaction := Transaction.read(paths.transaction)) is None:
        raise FormatError(
            f"{public(paths.transaction)} is damaged; remove it, and run `seedbeam verify --repair`"
        )
    catch_up(paths)
    _carry_out(paths, transaction)


def leave_notices(paths: ArchivePaths, notices: Sequence[Notice]) -> None:
    """Store notices for the summary of this job, or else of the next."""
    if notices:
        text = json.dumps(notices)
        write_bytes(join(paths.notices, digest(text)), text.encode(), paths.staging, durable=True)


def read_notices(paths: ArchivePaths) -> Iterator[Notice]:
    """The notices that wait. `forget_notices` removes them once they have been told."""
    files = list_folder(paths.notices)
    return (Notice(*each) for file in files for each in json.loads(read_bytes(file.url)))


def forget_notices(paths: ArchivePaths) -> None:
    """Remove the notices that wait."""
    remove((file.url for file in list_folder(paths.notices)), prune_below=paths.workspace)


def _has_rows(paths: ArchivePaths, transaction: Transaction) -> bool:
    """Whether the index is already as a transaction would leave it."""
    return all(
        table.sort(read_rows(paths, table, transaction.replaced[table.name])).equals(
            table.sort(transaction.rows[table.name])
        )
        for table in reversed(KEYED_TABLES)
        if table.name in transaction.replaced
    )


def _carry_out(paths: ArchivePaths, transaction: Transaction) -> None:
    """Every step may be done again. Nothing is removed before the last, so each finds its files."""
    if transaction.withdrawals:
        entries = ((HistoryEntry(**entry), places) for entry, places in transaction.withdrawals)
        list(map_concurrently(lambda each: store_entry(paths, *each), entries, paths.root))
        flush(paths.root)
    _put_in_place(paths, transaction.additions)
    # Two objects cannot change at once, so extents first point at the files where they wait.
    _write_rows(paths, transaction, KEYED_TABLES, transaction.swaps)
    if transaction.swaps:
        _put_in_place(paths, transaction.swaps)
        _write_rows(paths, transaction, [EXTENTS], {})
    leave_notices(paths, transaction.notices)
    flush(paths.root)
    if transaction.additions or transaction.swaps:
        rest = Transaction(discards=transaction.discards).to_bytes()
        write_bytes(paths.transaction, rest, paths.staging, durable=True)
    remove(map(paths.url, transaction.discards), prune_below=paths.root)
    remove([paths.transaction])


def _put_in_place(paths: ArchivePaths, files: Mapping[str, str]) -> None:
    def put(path: str) -> None:
        duplicate(paths.url(files[path]), paths.url(path), paths.staging)

    if files:
        list(map_concurrently(put, files, paths.root, threads=32))
        flush(paths.root)


def _write_rows(
    paths: ArchivePaths, transaction: Transaction, tables: Iterable[Table], at: Mapping[str, str]
) -> None:
    replacements = []
    for table in tables:
        if sources := transaction.replaced.get(table.name):
            rows = transaction.rows[table.name]
            rows = mapped(rows, "path", at) if table is EXTENTS else rows
            replacements.append(Replacement(table, rows, sources, placed=transaction.placed))
    replace_rows(paths, *replacements)
