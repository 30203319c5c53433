"""Settle what the scanner left open: retired encodings, missing formats and missing networks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..codecs.encodings import Encoding
from ..problems import Code
from ..seed.formats import ChannelFormat
from ..source_id import Codes
from .batch import Batch
from .identification import DESCRIBED, Group, keep_unexplained, read_bare, read_declared
from .records import Kind, Note, Rows, copy_rows, noted
from .rework import Rework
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
    work, rows = Rework(batch), batch.records.rows
    doubtful = np.isin(rows["series"], unplaced) | (
        noted(rows, Note.FOREIGN) & (noted(rows, Note.BARE) | np.isin(rows["encoding"], DESCRIBED))
    )
    doubtful &= rows["kind"] == Kind.RECORD2
    _settle(Group(work, copy_rows(rows, ~doubtful)))
    if doubtful.any():
        codes = [Codes.from_source_id(name) for name in batch.records.source_ids]
        for group, formats in context.describe(copy_rows(rows, doubtful), codes):
            _place(work, group, formats, context)
    return work.finish()


def _place(work: Rework, rows: Rows, formats: list[ChannelFormat], context: Context) -> None:
    """Settle rows of one series and epoch, beginning with their network."""
    source_id = work.identities[rows["series"][0]].source_id
    codes = Codes.from_source_id(source_id)
    if len(formats) > 1:
        chosen = [each for each in formats if each.codes.network == context.network]
        if not chosen and context.network is None:
            networks = " and ".join(each.codes.network or "none" for each in formats)
            message = f"{codes} is in the metadata of networks {networks}. Choose with --network."
            return work.reject(rows, Code.AMBIGUOUS_NETWORK, message)
        formats = chosen or [each for each in formats if not each.codes.network]
    described = formats[0] if formats else None
    network = codes.network or (described and described.codes.network) or context.network or ""
    if not network:
        work.warn(rows, Code.RECORD_WITHOUT_NETWORK)
    elif not codes.network:
        work.warn(rows, Code.NETWORK_SUPPLIED, f"{codes} is taken to be of network {network}.")
        work.rename(rows, codes._replace(network=network).source_id)
    return _settle(Group(work, rows, described, context.assumed, network))


def _settle(group: Group) -> None:
    foreign = noted(group.rows, Note.FOREIGN)
    group.work.keep(copy_rows(group.rows, ~foreign))
    bare, is_3 = noted(group.rows, Note.BARE), group.rows["kind"] == Kind.RECORD3
    if (foreign & bare).any():
        read_bare(group.only(foreign & bare))
    for code in np.unique(group.rows["encoding"][foreign & ~bare]).tolist():
        coded = foreign & ~bare & (group.rows["encoding"] == code)
        if code == Encoding.OPAQUE:
            group.work.keep(copy_rows(group.rows, coded))
            continue
        # miniSEED 3 gives no byte order for an encoding that it does not allow.
        keep_unexplained(group.only(coded & is_3), code)
        read_declared(group.only(coded & ~is_3), code)
