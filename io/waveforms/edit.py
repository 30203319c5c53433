"""Rules that give channels other codes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import UsageError
from ..miniseed.batch import Batch
from ..miniseed.records import Records, assemble_in_place, copy_rows
from ..problems import Code, Problem
from ..selection import codes_match, parse_pattern
from ..source_id import Codes
from .headers import QualityOf, edit_headers
from .patch import Patch

# FDSN source identifiers allow codes of up to eight characters, and three parts in a channel.
_CODE = re.compile(r"\*|[A-Z0-9?-]{0,8}")
_CHANNEL = re.compile(r"\*|[A-Z0-9?]{3}|[A-Z0-9]{0,8}_[A-Z0-9]{1,8}_[A-Z0-9]{0,8}")


class Rename(NamedTuple):
    """`OLD=NEW`. In NEW, `*` keeps a code, and `?` keeps the character in that place."""

    old: Codes
    new: Codes

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a rule as it is typed."""
        old, equals, new = text.partition("=")
        if not equals:
            raise UsageError(
                f"--rename {text!r} is not OLD=NEW; write XX=IU or XX.OLD.--.EH?=XX.NEW.00.HH?"
            )
        rule = cls(parse_pattern(old), parse_pattern(new))
        for code, form in zip(rule.new, (_CODE, _CODE, _CODE, _CHANNEL), strict=True):
            if not form.fullmatch(code):
                raise UsageError(f"--rename {text!r}: {code!r} cannot be written as that code")
        if not rule.new.network or not rule.new.station:
            raise UsageError(f"--rename {text!r} would leave the network or the station empty")
        return rule

    def __str__(self) -> str:
        return f"{self.old}={self.new}"


def renamed(source_id: str, rules: Iterable[Rename]) -> str:
    """A source id after the first rule that matches it. One that is not the FDSN's has no codes."""
    codes = Codes.from_source_id(source_id)
    for old, new in rules if any(codes) else ():
        if codes_match(codes, old):
            return Codes(*map(_new_code, codes, new)).source_id
    return source_id


def _new_code(old: str, new: str) -> str:
    if new == "*":
        return old
    return "".join(old[i : i + 1] if letter == "?" else letter for i, letter in enumerate(new))


def edit_batch(
    batch: Batch,
    *,
    rename: Sequence[Rename] = (),
    publication_version: int | None = None,
    patch: Patch | None = None,
) -> Batch:
    """The batch of miniSEED 3 records, edited. No payload is touched."""
    records = _relabel(batch.records, rename, publication_version)
    if publication_version is not None:
        records = edit_headers(records, QualityOf(publication_version)).records
    elif patch is None:
        records = assemble_in_place(records, ())
    if patch is None:
        return replace(batch, records=records)
    records, unreadable, too_long = edit_headers(records, patch)
    batch = replace(batch, records=records)
    batch = batch.warned(channel_warnings(records, unreadable, Code.HEADERS_NOT_PATCHED))
    if too_long.any():
        message = "With the patch, the extra headers do not fit in 64 KiB."
        batch = batch.reject(too_long, Code.HEADERS_TOO_LONG, message)
    return batch


def channel_warnings(
    records: Records, which: NDArray[np.bool_], code: Code, message: str | None = None
) -> list[Problem]:
    """One warning for each channel, which counts its chosen records."""
    series, counts = np.unique(records.rows["series"][which], return_counts=True)
    return [
        Problem(code, message or code.meaning, count=count, source_id=records.source_ids[number])
        for number, count in zip(series.tolist(), counts.tolist(), strict=True)
    ]


def _relabel(records: Records, rules: Sequence[Rename], version: int | None) -> Records:
    records = records.named([renamed(name, rules) for name in records.source_ids])
    rows = copy_rows(records.rows)
    if version is not None:
        rows["publication_version"] = version
    return records.with_rows(rows)
