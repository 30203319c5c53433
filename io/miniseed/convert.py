"""Turn the records of a batch into miniSEED 3, one for one."""

import json
from functools import lru_cache

import numpy as np

from ..kernels import _native
from ..problems import Code
from .batch import Batch
from .build import dump_headers
from .extra_headers import ExtraHeaders, Style, parse_extra_headers
from .findings import warn
from .forms import FIELDS, Form, Values, with_stand_ins
from .payloads import MAY_NEED_DECODER
from .records import MAX_EXTRA_HEADERS, Kind, Note, Rows, assemble_in_place, copy_rows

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
    templates = ordinary_templates(rows, compact=compact)
    batch = batch.with_records(batch.records.with_rows(rows))
    if batch.chunk.notes & MAY_NEED_DECODER or any(each.unusual for each in batch.chunk.identities):
        _add_shared_templates(batch, templates, compact)
    if Kind.RECORD3 in batch.chunk.kinds:
        batch = _check_extra_headers(batch).without_dashes()
        _add_original_source_ids(batch, templates)
    # A payload that the scanner kept whole may since have proved to be in another encoding.
    if batch.chunk.notes & (_NEEDS_CHAIN | Note.KEPT_WHOLE.value):
        batch = _add_own_templates(batch, templates, compact)
    return batch.with_records(assemble_in_place(batch.records, templates))


def ordinary_templates(rows: Rows, *, compact: bool = False) -> list[bytes]:
    """The extra headers of each style among miniSEED 2 rows, which are numbered into `template`."""
    firsts = _native.label_styles(rows)
    return [_ordinary_template(int(rows["style"][first]), compact) for first in firsts]


@lru_cache(maxsize=4096)
def _ordinary_template(style: int, compact: bool) -> bytes:
    return ExtraHeaders(Style.of(style), compact=compact).template()


def _add_shared_templates(batch: Batch, templates: list[bytes], compact: bool) -> None:
    """One template for the miniSEED 2 rows that share a style, an annotation and a series."""
    rows = batch.records.rows
    odd_series = [i for i, identity in enumerate(batch.chunk.identities) if identity.unusual]
    has_more = (rows["extra_length"] > 0) | np.isin(rows["series"], odd_series)
    chosen = np.flatnonzero((rows["kind"] == Kind.RECORD2) & has_more)
    keys = rows["extra_offset"][chosen] * len(templates) + rows["template"][chosen]
    keys = keys * len(batch.records.source_ids) + rows["series"][chosen]
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    rows["template"][chosen] = len(templates) + numbers
    templates += [_headers(batch, index, compact).template() for index in chosen[firsts]]


def _headers(batch: Batch, index: int, compact: bool) -> ExtraHeaders:
    """Reading leaves its annotation of a miniSEED 2 row where the extra headers would be."""
    rows = batch.records.rows
    headers = ExtraHeaders(Style.of(int(rows["style"][index])), compact=compact)
    if annotation := batch.records.extra_headers(index):
        headers.seed.update(json.loads(annotation))
    if codes := batch.identity(int(rows["series"][index])).unusual:
        headers.seed["Codes"] = codes.decode("latin-1")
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
        own = (rows["series"] == series) & (rows["kind"] == Kind.RECORD3)
        for index in np.flatnonzero(own).tolist():
            headers = parse_extra_headers(batch.records.extra_headers(index))
            if headers is not None and isinstance(headers.setdefault("SEED", {}), dict):
                headers["SEED"]["SourceID"] = identity.unusual.decode()
                if len(text := dump_headers(headers)) <= MAX_EXTRA_HEADERS:
                    rows["template"][index] = len(templates)
                    templates.append(text)


def _add_own_templates(batch: Batch, templates: list[bytes], compact: bool) -> Batch:
    """For the records whose extra headers depend on their own blockettes."""
    rows, first = batch.records.rows, len(templates)
    forms: dict[bytes, Form] = {}
    implausible: list[int] = []

    def add(index: int, shape: bytes, values: Values) -> int:
        if (form := forms.get(shape)) is None:
            form = forms[shape] = _form(batch, index, values, compact)
        if form.has_implausible_period:
            implausible.append(len(templates))
        templates.append(form.filled(values))
        return len(templates) - 1

    _native.label_chains(batch.records.buffer, rows, _NEEDS_CHAIN, FIELDS, add)
    if implausible:
        chosen = np.isin(rows["template"], implausible)
        batch = batch.warned(warn(rows, chosen, Code.IMPLAUSIBLE_SINE_PERIOD))
    too_long = [n for n in range(first, len(templates)) if len(templates[n]) > MAX_EXTRA_HEADERS]
    if too_long:
        return batch.reject(np.isin(rows["template"], too_long), Code.HEADERS_TOO_LONG)
    return batch


def _form(batch: Batch, index: int, values: Values, compact: bool) -> Form:
    row = batch.records.rows[index]
    headers, notes = _headers(batch, index, compact), int(row["notes"])
    overruled = [number for note, number in _OVERRULED.items() if notes & note.value]
    headers.add_blockettes(with_stand_ins(values), "<" if row["little_header"] else ">", overruled)
    if "Codes" in headers.seed:  # It stays last, so that a rerun writes the same bytes.
        headers.seed["Codes"] = headers.seed.pop("Codes")
    return Form(headers)
