"""Settle the payloads that the scanner left open."""

from dataclasses import replace

from ..problems import Code
from .batch import Batch
from .records import Note, noted
from .word_order import settle_word_order


def settle_payloads(batch: Batch) -> Batch:
    """Leave only records whose samples are understood."""
    if batch.chunk.notes & Note.INVALID_WORD_ORDER.value:
        batch = replace(batch, records=settle_word_order(batch.records))
    if batch.chunk.notes & Note.FOREIGN.value:
        batch = batch.reject(noted(batch.records.rows, Note.FOREIGN), Code.UNSUPPORTED_ENCODING)
    return batch
