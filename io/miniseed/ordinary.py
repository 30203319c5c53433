"""Ordinary miniSEED 2 records, which a reader can decode as they lie and convert only in part."""

from ..codecs.encodings import Encoding
from .batch import Batch
from .convert import ordinary_templates
from .records import Kind, Records, assemble_in_place, copy_rows


def is_ordinary(batch: Batch) -> bool:
    """Whether a batch is all big-endian Steim records of miniSEED 2 about which nothing is odd.

    Converting those finds nothing, and changes neither their payloads nor their times.
    """
    chunk, rows = batch.chunk, batch.records.rows
    if chunk.notes or batch.problems or chunk.kinds != {Kind.RECORD2}:
        return False
    encodings = rows["encoding"]
    is_steim = (encodings == Encoding.STEIM1.value) | (encodings == Encoding.STEIM2.value)
    return bool(is_steim.all() and not rows["little_payload"].any())


def convert_ordinary(records: Records) -> Records:
    """Some records of an ordinary batch as miniSEED 3, as `convert_batch` gives them."""
    rows = copy_rows(records.rows)
    return assemble_in_place(records.with_rows(rows), ordinary_templates(rows))
