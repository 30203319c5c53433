"""Settle what the scanner left open: retired encodings, missing formats and missing networks."""

from dataclasses import replace
from typing import TYPE_CHECKING

from .batch import Batch
from .records import Note
from .word_order import settle_word_order

if TYPE_CHECKING:
    from .placement import Context

_NO_NETWORK = "FDSN:_"


def settle_payloads(batch: Batch, context: "Context") -> Batch:
    """Leave only records whose samples are understood, in encodings that miniSEED 3 allows."""
    chunk = batch.chunk
    if chunk.notes & Note.INVALID_WORD_ORDER.value:
        batch = replace(batch, records=settle_word_order(batch.records))
    unplaced = [
        n for n, name in enumerate(batch.records.source_ids) if name.startswith(_NO_NETWORK)
    ]
    if not unplaced and not chunk.notes & Note.NEEDS_DECODER.value:
        return batch
    from .placement import settle_groups

    return settle_groups(batch, unplaced, context)
