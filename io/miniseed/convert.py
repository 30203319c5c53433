"""Turn the records of a batch into miniSEED 3, one for one."""

import json
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..kernels import _native
from ..problems import Code
from .batch import Batch
from .blockettes import Chain, read_chain
from .build import dump_headers
from .extra_headers import ExtraHeaders, Style, parse_extra_headers
from .findings import warn
from .payloads import MAY_NEED_DECODER
from .records import MAX_EXTRA_HEADERS, Kind, Note, Records, assemble_in_place, copy_rows, noted

#: For each note, the type of the blockette whose value the scanner has not believed.
_OVERRULED = {
    Note.IMPLAUSIBLE_RATE: 100,
    Note.WRONG_ENCODING: 1000,
    Note.PAYLOAD_WITHOUT_SAMPLES: 1000,
}
_NEEDS_CHAIN = Note.MORE_BLOCKETTES.value | sum(_OVERRULED)


def convert_batch(batch: Batch, *, compact: bool = False) -> Batch:
    """The batch with miniSEED 3 records. `compact` leaves out `Sequence` and `DataQuality`."""
    rows = copy_rows(batch.records.rows)
    styles = [int(rows["style"][first]) for first in _native.label_styles(rows)]
    templates = [_ordinary_template(style, compact) for style in styles]
    batch = replace(batch, records=replace(batch.records, rows=rows))
    if batch.chunk.notes & MAY_NEED_DECODER:
        _add_annotated_templates(batch.records, templates, compact)
    if Kind.RECORD3 in batch.chunk.kinds:
        batch = _check_extra_headers(batch).without_dashes()
        _add_original_source_ids(batch, templates)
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


def _check_extra_headers(batch: Batch) -> Batch:
    records = batch.records
    unsound = np.zeros(len(records), bool)
    _native.mark_unsound_json(records.buffer, records.rows, unsound)
    return batch.warned(warn(records.rows, unsound, Code.INVALID_EXTRA_HEADERS))


def _add_original_source_ids(batch: Batch, templates: list[bytes]) -> None:
    """Where a miniSEED 3 record's headers cannot take it, only the warning has the original."""
    rows = batch.records.rows
    for series, identity in enumerate(batch.chunk.identities):
        if not (identity.has_dashes and identity.unusual):
            continue
        for index in np.flatnonzero((rows["series"] == series) & (rows["kind"] == Kind.RECORD3)):
            headers = parse_extra_headers(batch.records.extra_headers(index))
            if headers is not None and isinstance(headers.setdefault("SEED", {}), dict):
                headers["SEED"]["SourceID"] = identity.unusual.decode()
                if len(text := dump_headers(headers)) <= MAX_EXTRA_HEADERS:
                    rows["template"][index] = len(templates)
                    templates.append(text)


def _unusual_records(batch: Batch) -> list[int]:
    """The records whose extra headers do not follow from their style."""
    odd_series = [i for i, identity in enumerate(batch.chunk.identities) if identity.unusual]
    if not odd_series and not batch.chunk.notes & (_NEEDS_CHAIN | Note.KEPT_WHOLE.value):
        return []
    rows = batch.records.rows
    unusual = noted(rows, _NEEDS_CHAIN) | np.isin(rows["series"], odd_series)
    indices: list[int] = np.flatnonzero(unusual & (rows["kind"] == Kind.RECORD2)).tolist()
    return indices


def _add_own_templates(
    batch: Batch, indices: list[int], templates: list[bytes], compact: bool
) -> Batch:
    rows = batch.records.rows
    implausible, too_long = np.zeros((2, len(rows)), bool)
    for index in indices:
        order = "<" if rows["little_header"][index] else ">"
        chain = read_chain(batch.records.record(index), rows["blockette_count"][index], order)
        headers = _own_headers(batch, index, chain, compact)
        rows["template"][index] = len(templates)
        templates.append(headers.template())
        implausible[index] = headers.has_implausible_period
        too_long[index] = len(templates[-1]) > MAX_EXTRA_HEADERS
    batch = batch.warned(warn(rows, implausible, Code.IMPLAUSIBLE_SINE_PERIOD))
    return batch.reject(too_long, Code.HEADERS_TOO_LONG) if too_long.any() else batch


def _own_headers(batch: Batch, index: int, chain: Chain, compact: bool) -> ExtraHeaders:
    row = batch.records.rows[index]
    headers = _headers(batch.records, index, compact)
    overruled = [number for note, number in _OVERRULED.items() if row["notes"] & note.value]
    headers.add_blockettes(chain.blockettes, chain.order, overruled)
    if codes := batch.identity(int(row["series"])).unusual:
        headers.seed["Codes"] = codes.decode("latin-1")
    return headers
