"""Ordinary miniSEED 2 records, which a reader can decode as they lie and convert only in part."""

from dataclasses import replace
from functools import lru_cache

from ..codecs.encodings import Encoding
from ..kernels import _native
from .batch import Batch
from .extra_headers import ExtraHeaders, Style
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
    templates = [_template(int(rows["style"][first])) for first in _native.label_styles(rows)]
    return assemble_in_place(replace(records, rows=rows), templates)


@lru_cache(maxsize=4096)
def _template(style: int) -> bytes:
    return ExtraHeaders(Style.of(style), compact=False).template()
