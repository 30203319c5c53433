"""Sort a batch's open records by series and epoch, and settle each group's network and format."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..codecs.encodings import Encoding
from ..problems import Code
from ..seed.formats import ChannelFormat
from ..source_id import Codes
from .batch import Batch
from .identification import (
    DESCRIBED,
    Group,
    keep_unexplained,
    read_bare,
    read_contradicted,
    read_declared,
)
from .records import Kind, Note, Rows, copy_rows, noted
from .rework import Rework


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


def settle_groups(batch: Batch, unplaced: list[int], context: Context) -> Batch:
    """`unplaced` are the series that name no network."""
    work, rows = Rework(batch), batch.records.rows
    doubtful = np.isin(rows["series"], unplaced) | (
        noted(rows, Note.NEEDS_DECODER)
        & (noted(rows, Note.NO_BLOCKETTE_1000) | np.isin(rows["encoding"], DESCRIBED))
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
    if len(formats) > 1 and context.network is None:
        return _leave_unplaced(Group(work, rows, assumed=context.assumed), codes, formats)
    if len(formats) > 1:
        chosen = [each for each in formats if each.codes.network == context.network]
        formats = chosen or [each for each in formats if not each.codes.network]
    described = formats[0] if formats else None
    network = codes.network or (described and described.codes.network) or context.network or ""
    if not network:
        work.warn(rows, Code.RECORD_WITHOUT_NETWORK)
    elif not codes.network:
        work.warn(rows, Code.NETWORK_SUPPLIED, f"{codes} is taken to be of network {network}.")
        work.rename(rows, codes._replace(network=network).source_id)
    return _settle(Group(work, rows, described, context.assumed, network))


def _leave_unplaced(group: Group, codes: Codes, formats: list[ChannelFormat]) -> None:
    """Several networks fit. That stops only the records which cannot be read without choosing."""
    networks = " and ".join(each.codes.network or "none" for each in formats)
    message = f"{codes} is in the metadata of networks {networks}. Choose with --network."
    if any(each.subchannels for each in formats):  # Read as one channel, they would be wrong.
        foreign = noted(group.rows, Note.NEEDS_DECODER)
        group.work.reject(group.only(foreign).rows, Code.AMBIGUOUS_NETWORK, message)
        group = group.only(~foreign)
    group.work.warn(group.rows, Code.RECORD_WITHOUT_NETWORK, message)
    _settle(group.explained(message))


def _settle(group: Group) -> None:
    bare, is_3 = noted(group.rows, Note.NO_BLOCKETTE_1000), group.rows["kind"] == Kind.RECORD3
    contradicted = noted(group.rows, Note.KEPT_WHOLE) & ~is_3
    foreign = noted(group.rows, Note.NEEDS_DECODER) & ~contradicted
    group.work.keep(copy_rows(group.rows, ~foreign & ~contradicted))
    if contradicted.any():
        read_contradicted(group.only(contradicted))
    if (foreign & bare).any():
        read_bare(group.only(foreign & bare))
    for code in np.unique(group.rows["encoding"][foreign & ~bare]).tolist():
        coded = foreign & ~bare & (group.rows["encoding"] == code)
        if code == Encoding.OPAQUE:
            group.work.keep(copy_rows(group.rows, coded))
            continue
        if code == Encoding.STEIM3:
            keep_unexplained(group.only(coded & is_3), code)
        else:
            cause = f"miniSEED 3 does not allow encoding {code}, and gives it no byte order."
            group.only(coded & is_3).explained(cause).reject(Code.UNSUPPORTED_ENCODING)
        read_declared(group.only(coded & ~is_3), code)
