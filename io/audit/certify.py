"""Prove, file by file, that an archive can stand in for its sources."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import pyarrow.compute as pc

from ..archive.settings import MigrateSettings
from ..archive.transaction import Transaction, commit
from ..errors import FormatError, UsageError
from ..index.checksum import sha256_of
from ..index.lookup import members_of, read_rows
from ..index.parts import read_table
from ..index.paths import MANIFEST, WORKSPACE, ArchivePaths, ledger_path
from ..index.rows import holds_anything
from ..index.tables import DAYS, FILES, KEYED_TABLES, NO_ATTEMPT, PROBLEMS, Attempt, Row, Status
from ..problems import ERROR, Code
from ..residue.container import Fingerprint
from ..sources.listing import SourceListing
from ..sources.reading import ReadOptions
from ..storage.errors import SourceChangedError, UnreadableError
from ..storage.file_info import FileInfo
from ..storage.listing import existing
from ..storage.local import Walk
from ..storage.locations import is_below, is_local, public
from ..storage.members import each_file
from ..storage.threads import map_concurrently
from .checker import FileChecker
from .inventory import Candidate, VerifyTask
from .restore import rebuild_source
from .results import AuditResult, Discrepancy
from .sources import Comparer, Comparison

#: Begins the message for a file whose content is not what was migrated.
CHANGED = "changed"
_MIGRATE_AGAIN = f"{CHANGED} since it was migrated; migrate it again"


def refuse(result: AuditResult, source: str, reason: str) -> None:
    """Note why a file may not be deleted."""
    result.note(Code.NOT_CERTIFIED, source, reason, source=source)


def choose_candidates(
    paths: ArchivePaths,
    settings: MigrateSettings,
    listing: SourceListing,
    result: AuditResult,
    *,
    samples_only: bool,
) -> list[Candidate]:
    """The files that are worth reading. `result` is told why each of the others is not."""
    files = {public(file.url): file for file in listing.entries}
    rows = {row["source"]: row for row in read_rows(paths, FILES, files).to_pylist()}
    members, unread = _members(paths, rows), _unread_formats(paths, rows.values())
    for source, cause in listing.unreadable.items():
        refuse(result, source, f"unreadable: {cause}")
    candidates, own = [], _reached_by_links(paths)
    for source, file in files.items():
        if own and is_local(file.url) and os.path.realpath(file.url.path) in own:
            refuse(result, source, "part of the archive: a link inside DEST leads to it")
        elif reason := unread.get(source) or _lack(rows.get(source)):
            refuse(result, source, reason)
        elif not (settings.reversible or samples_only):
            reason = "not reversible: the archive cannot rebuild its bytes; see --samples-only"
            refuse(result, source, reason)
        else:
            candidates.append(Candidate(file, rows[source], members[source]))
    return candidates


def _members(paths: ArchivePaths, rows: dict[str, Row]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = defaultdict(list)
    for row in members_of(paths, [s for s in rows if rows[s]["member_count"]]).to_pylist():
        found[row["container"]].append(row)
    return found


def _unread_formats(paths: ArchivePaths, rows: Iterable[Row]) -> dict[str, str]:
    """Why those sources are refused that were skipped for their format."""
    skipped = [row["source"] for row in rows if row["status"] == Status.SKIPPED]
    found = read_rows(paths, PROBLEMS, skipped).filter(pc.field("code") == str(Code.UNREAD_FORMAT))
    return {row["source"]: f"not converted: {row['message']}" for row in found.to_pylist()}


def _lack(row: Row | None) -> str | None:
    """What speaks against a source before it is read."""
    if row is None or (row["status"] == Status.FAILED and not holds_anything(row)):
        return "not migrated"
    if row["member_count"] is not None and row["status"] != Status.CONVERTED:
        return "not converted whole: the container is damaged, and is in quarantine"
    return None if row["source_checksum"] else "not migrated since its row was rebuilt"


def _reached_by_links(paths: ArchivePaths) -> set[str]:
    """The real paths of the archive's files that lie outside it."""
    if not is_local(paths.root):
        return set()
    root, walk = os.path.realpath(paths.root.path), Walk(on_unreadable=lambda *_: None)
    return {real for _, real in walk.files(paths.root.path) if not is_below(root, real)}


def damage_to_all(checked: AuditResult) -> Discrepancy | None:
    """An error of the index or the manifest, which concerns every source."""
    vital = (MANIFEST, WORKSPACE, *(f"index/{table.name}/part-" for table in KEYED_TABLES))
    errors = (each for each in checked.findings if each.severity == ERROR)
    return next((each for each in errors if each.path.startswith(vital)), None)


def without_damaged(
    paths: ArchivePaths, candidates: Sequence[Candidate], checked: AuditResult, result: AuditResult
) -> list[Candidate]:
    """The candidates that no error of the archive concerns. `result` gets the verdict on each."""
    errors = [each for each in checked.findings if each.severity == ERROR]
    general = damage_to_all(checked)
    by_source = {each.source: each for each in errors}
    by_path = {each.path: each for each in errors}
    for day in (
        read_table(paths, DAYS, ["path", "source"]).to_pylist() if errors and not general else ()
    ):
        if error := by_path.get(day["path"]) or by_path.get(ledger_path(day["path"])):
            by_source[day["source"]] = error
    sound = []
    for candidate in candidates:
        source = candidate.row["source"]
        if error := general or next(filter(None, map(by_source.get, candidate.sources)), None):
            refuse(result, source, f"archive damaged: {error.path}: {error.message}")
        elif source in checked.proofs:
            result.include([checked.proofs[source]])
            sound.append(candidate)
        else:  # A dry run holds no lock.
            refuse(result, source, "not migrated: another job has removed its row")
    return sound


@dataclass(frozen=True)
class Certifier:
    """Only reads. `reading` has the metadata with which sources are read again."""

    paths: ArchivePaths
    settings: MigrateSettings
    reading: ReadOptions
    on_progress: Callable[[int], None] | None = None

    def certify(self, task: VerifyTask) -> AuditResult:
        """What is wrong with the files of a work item, and a proof or a refusal of each source."""
        checker = FileChecker(self.paths, self.settings, self.reading, task)
        comparer = Comparer(self.paths, self.settings, self.reading, checker, certifying=True)
        candidates, urls = task.candidates, (each.file.url for each in task.candidates)
        found = map_concurrently(
            partial(self._certify, comparer), candidates, self.paths.root, *urls
        )
        proofs = {each.row["source"]: proof for each, proof in zip(candidates, found, strict=True)}
        return AuditResult(task.key, proofs=proofs).include([checker.finish(self.on_progress)])

    def _certify(self, comparer: Comparer, candidate: Candidate) -> AuditResult:
        (file, row, _), proof = candidate, AuditResult()
        try:
            if row["member_count"] is None:
                reason = self._judge(comparer.compare(file, row), row, proof)
            else:
                reason = self._judge_container(comparer, candidate, proof)
        except SourceChangedError:
            reason = "being written: it changed while it was read"
        except (UnreadableError, FormatError, UsageError) as error:
            reason = f"unreadable: {error}"
        if reason:
            refuse(proof := AuditResult(), row["source"], reason)
        if self.on_progress is not None:
            self.on_progress(file.size)
        return proof

    def _judge(self, comparison: Comparison, row: Row, proof: AuditResult) -> str | None:
        """Why a file may not be deleted. If it may, `proof` is told so."""
        if reason := _objection(comparison, row) or self._flaw(comparison, row):
            return reason
        proof.passed.append(row["source"])
        proof.counts["samples_compared"] += comparison.samples["compared"]
        if row["status"] == Status.PARTIAL:
            message = "Some of its bytes are not among the data, but `restore` gives them back."
            proof.note(Code.PARTLY_CONVERTED, row["source"], message, source=row["source"])
        return None

    def _judge_container(
        self, comparer: Comparer, candidate: Candidate, proof: AuditResult
    ) -> str | None:
        """Every member that it has now must pass, and they must be as many as it had."""
        rows = {row["source"]: row for row in candidate.members}
        with closing(each_file([candidate.file])) as members:
            for member in members:
                if (row := rows.get(public(member.url))) is None:
                    return _MIGRATE_AGAIN
                if reason := self._judge_member(comparer, member, row, proof):
                    return f"{reason} (its member {member.name})"
        if len(proof.passed) != candidate.row["member_count"]:
            return _MIGRATE_AGAIN
        proof.passed.append(source := candidate.row["source"])
        for found in read_rows(self.paths, PROBLEMS, [source]).to_pylist():
            if found["code"] == str(Code.LINK_IN_CONTAINER):
                message = f"{found['message']} `restore` gives back no link."
                proof.note(Code.LINK_IN_CONTAINER, source, message, source=source)
        return None

    def _judge_member(
        self, comparer: Comparer, member: FileInfo, row: Row, proof: AuditResult
    ) -> str | None:
        reason = _lack(row) or self._judge(comparer.compare(member, row), row, proof)
        if reason and row["status"] == Status.SKIPPED:
            return _unread_formats(self.paths, [row]).get(row["source"], reason)
        return reason

    def _flaw(self, comparison: Comparison, row: Row) -> str | None:
        """What the archive lacks of a source that is as it was migrated."""
        if self.settings.reversible:
            return self._not_rebuilt(comparison, row)
        if row["status"] != Status.CONVERTED:
            return "partly converted: some of its bytes are in quarantine"
        copy = row["metadata_path"] and existing(self.paths.url_inside(row["metadata_path"]))
        kept = sha256_of(copy) if copy else hashlib.sha256().hexdigest()
        if kept != comparison.reading.metadata_sha256.hexdigest():
            return f"{CHANGED}: its metadata are not those in the archive"
        return None

    def _not_rebuilt(self, comparison: Comparison, row: Row) -> str | None:
        if not (row["residue_path"] and row["sha256"]):
            return "archive damaged: it has no residue of this file"
        expected = Fingerprint(row["restored_size"], row["sha256"])
        if comparison.rebuilt == expected == comparison.reading.fingerprint:
            return None
        try:
            for _ in rebuild_source(self.paths, row["residue_path"], row["path"], expected):
                pass
        except (FormatError, UnreadableError) as error:
            return f"archive damaged: {error}"
        return None


def _objection(comparison: Comparison, row: Row) -> str | None:
    if not comparison.reading.is_unchanged():
        if row["attempt_status"] == Attempt.REFUSED:
            return f"{CHANGED}: it has lost data, and the archive keeps what it had"
        return _MIGRATE_AGAIN
    if row["status"] == Status.SKIPPED and not row["residue_path"]:
        return "not seismic data: the archive holds nothing of it"
    if row["status"] == Status.FAILED:
        return "not converted: all of it is in quarantine"
    if comparison.samples["left_out"] or row["bytes_unselected"]:
        return "left out by a selection, wholly or in part"
    if comparison.differences:
        return f"archive differs: {comparison.differences[0].cause}"
    return None


def record_certified(
    paths: ArchivePaths, candidates: Sequence[Candidate], result: AuditResult, proof: str
) -> None:
    """Write the verdicts into `files`. A file that has changed unnoticed is due to be migrated."""
    passed = set(result.passed)
    changed = {each.source for each in result.findings if each.message.startswith(CHANGED)}
    rows: list[Row] = []
    for file, row, members in candidates:
        listed = {"source_size": file.size, "source_version": file.version}
        if row["source"] in passed:
            new = row | listed | NO_ATTEMPT | {"certified": proof}
            proved = {"source_version": file.version, "certified": proof} | NO_ATTEMPT
            rows += (m | proved for m in members if m["source"] in passed and m | proved != m)
        elif row["source"] in changed and row == row | listed and not row["attempt_status"]:
            new = row | {"source_version": None}
        else:
            continue
        rows += [new] * (new != row)
    if rows:
        change = Transaction()
        change.set_rows(FILES, (row["source"] for row in rows), FILES.from_rows(rows))
        commit(paths, change)
