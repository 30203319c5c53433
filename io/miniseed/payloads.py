"""Settle what the scanner left open: retired encodings, missing formats and missing networks."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..problems import Code
from ..source_id import NO_NETWORK
from .batch import Batch
from .findings import warn
from .records import Kind, Note, noted
from .word_order import settle_word_order

if TYPE_CHECKING:
    from .placement import Context

#: The notes of records that may be re-encoded here.
MAY_NEED_DECODER = (Note.NEEDS_DECODER | Note.KEPT_WHOLE).value
_OPEN = MAY_NEED_DECODER | Note.TEXT_WITH_RATE.value


def settle_payloads(batch: Batch, context: "Context") -> Batch:
    """Leave only records whose samples are understood, in encodings that miniSEED 3 allows."""
    chunk = batch.chunk
    if chunk.notes & Note.INVALID_WORD_ORDER.value:
        batch = replace(batch, records=settle_word_order(batch.records))
    unplaced = [n for n, name in enumerate(batch.records.source_ids) if name.startswith(NO_NETWORK)]
    if not unplaced and not chunk.notes & _OPEN:
        return batch
    if unplaced or chunk.notes & MAY_NEED_DECODER:
        from .placement import settle_groups

        batch = settle_groups(batch, unplaced, context)
    return _with_contradictions(batch)


def _with_contradictions(batch: Batch) -> Batch:
    """Warn of the contradictions that no other encoding has explained."""
    rows = batch.records.rows
    is_trimmable = rows["kind"] == Kind.RECORD2
    whole = warn(rows, noted(rows, Note.KEPT_WHOLE) & is_trimmable, Code.PAYLOAD_KEPT_WHOLE)
    return batch.warned(whole + warn(rows, noted(rows, Note.TEXT_WITH_RATE), Code.TEXT_WITH_RATE))
