"""Settle what the scanner left open: retired encodings, missing formats and missing networks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from ..seed.formats import ChannelFormat
from ..source_id import Codes
from .batch import Batch
from .records import Note, Rows
from .word_order import settle_word_order

_NO_NETWORK = "FDSN:_"


class Context(Protocol):
    """What is known of a source's records from outside them."""

    @property
    def assumed(self) -> str | None:
        """The name of the format of records that nothing else explains."""

    @property
    def network(self) -> str | None:
        """The network of records that nothing else places."""

    def describe(
        self, rows: Rows, codes: list[Codes]
    ) -> Iterator[tuple[Rows, list[ChannelFormat]]]:
        """Rows in groups of one series and epoch, with the format in each network that fits."""


def settle_payloads(batch: Batch, context: Context) -> Batch:
    """Leave only records whose samples are understood, in encodings that miniSEED 3 allows."""
    chunk = batch.chunk
    if chunk.notes & Note.INVALID_WORD_ORDER.value:
        batch = replace(batch, records=settle_word_order(batch.records))
    unplaced = [
        n for n, name in enumerate(batch.records.source_ids) if name.startswith(_NO_NETWORK)
    ]
    if not unplaced and not chunk.notes & Note.FOREIGN.value:
        return batch
    from .placement import settle_groups  # Most jobs need none of the decoders behind it.

    return settle_groups(batch, unplaced, context)
