"""Turn the records of a batch into miniSEED 3, one for one."""

import json
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..kernels import _native
from ..problems import Code
from .batch import Batch
from .blockettes import find_blockettes
from .extra_headers import ExtraHeaders, Style
from .findings import warn
from .records import MAX_EXTRA_HEADERS, Kind, Note, Records, assemble_in_place, copy_rows, noted


def convert_batch(batch: Batch, *, compact: bool = False) -> Batch:
    """The batch with miniSEED 3 records. `compact` leaves out `Sequence` and `DataQuality`."""
    rows = copy_rows(batch.records.rows)
    styles = [int(rows["style"][first]) for first in _native.label_styles(rows)]
    templates = [_ordinary_template(style, compact) for style in styles]
    batch = replace(batch, records=replace(batch.records, rows=rows))
    if batch.chunk.notes & Note.FOREIGN.value:
        _add_annotated_templates(batch.records, templates, compact)
    if unusual := _unusual_records(batch):
        batch = _add_own_templates(batch, unusual, templates, compact)
    return replace(batch, records=assemble_in_place(batch.records, templates))


@lru_cache(maxsize=4096)
def _ordinary_template(style: int, compact: bool) -> bytes:
    return ExtraHeaders(Style.of(style), compact=compact).template()


def _add_annotated_templates(records: Records, templates: list[bytes], compact: bool) -> None:
    """Reading leaves what it has to say of a miniSEED 2 row where its extra headers would be."""
    rows = records.rows
    annotated = np.flatnonzero((rows["kind"] == Kind.RECORD2) & (rows["extra_length"] > 0))
    pairs = rows["extra_offset"][annotated] * len(templates) + rows["template"][annotated]
    _, firsts, numbers = np.unique(pairs, return_index=True, return_inverse=True)
    rows["template"][annotated] = len(templates) + numbers
    templates += [_headers(records, index, compact).template() for index in annotated[firsts]]


def _headers(records: Records, index: int, compact: bool) -> ExtraHeaders:
    headers = ExtraHeaders(Style.of(int(records.rows["style"][index])), compact=compact)
    if annotation := records.extra_headers(index):
        headers.seed.update(json.loads(annotation))
    return headers


def _unusual_records(batch: Batch) -> list[int]:
    """The records whose extra headers do not follow from their style."""
    odd_series = [i for i, identity in enumerate(batch.chunk.identities) if identity.unusual]
    if not odd_series and not batch.chunk.notes & Note.MORE_BLOCKETTES.value:
        return []
    rows = batch.records.rows
    unusual = noted(rows, Note.MORE_BLOCKETTES) | np.isin(rows["series"], odd_series)
    indices: list[int] = np.flatnonzero(unusual & (rows["kind"] == Kind.RECORD2)).tolist()
    return indices


def _add_own_templates(
    batch: Batch, indices: list[int], templates: list[bytes], compact: bool
) -> Batch:
    rows = batch.records.rows
    implausible, too_long = np.zeros((2, len(rows)), bool)
    for index in indices:
        headers = _own_headers(batch, index, compact)
        rows["template"][index] = len(templates)
        templates.append(headers.template())
        implausible[index] = headers.has_implausible_period
        too_long[index] = len(templates[-1]) > MAX_EXTRA_HEADERS
    batch = batch.warned(warn(rows, implausible, Code.IMPLAUSIBLE_SINE_PERIOD))
    return batch.reject(too_long, Code.HEADERS_TOO_LONG) if too_long.any() else batch


def _own_headers(batch: Batch, index: int, compact: bool) -> ExtraHeaders:
    row = batch.records.rows[index]
    headers = _headers(batch.records, index, compact)
    order = "<" if row["little_header"] else ">"
    record = batch.records.record(index)
    headers.add_blockettes(find_blockettes(record, row["blockette_count"], order), order)
    if codes := batch.identity(int(row["series"])).unusual:
        headers.seed["Codes"] = codes.decode("latin-1")
    return headers
