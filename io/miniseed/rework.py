"""Give rows other payloads, series and headers, while they keep their place in the source."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..codecs.encode import encode_exact
from ..codecs.encodings import Encoding
from ..kernels import _native
from ..problems import Code, Problem
from .batch import Batch
from .buffers import borrow
from .findings import warn
from .records import Bytes, Note, Records, Rows, copy_rows, join_rows


class Rework:
    """The next state of a batch. Each of its rows is given to `keep` or to `reject`.

    New bytes go behind the old ones, so `origin`, `offset` and `length` still name the source
    record, which several rows may share.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.buffer = batch.records.buffer
        self.identities = list(batch.chunk.identities)
        self._buffers, self._size = [self.buffer], len(self.buffer)
        self._kept = [batch.records.rows[:0]]
        self._problems: list[Problem] = []

    def rename(self, rows: Rows, source_id: str) -> None:
        """Move rows of one series to another, which may be new."""
        identity = self.identities[rows["series"][0]]._replace(source_id=source_id)
        if identity not in self.identities:
            self.identities.append(identity)
        rows["series"] = self.identities.index(identity)

    def encode(self, rows: Rows, samples: NDArray[Any]) -> None:
        """Give the rows these samples, each in the most compact encoding that is exact."""
        payloads = encode_exact(samples, rows["sample_count"])
        rows["encoding"], rows["payload_length"] = payloads.encodings, payloads.lengths
        rows["little_payload"] = payloads.encodings <= Encoding.FLOAT64
        rows["payload_offset"] = payloads.offsets
        rows["notes"] |= Note.REENCODED.value
        rows["notes"] &= ~np.uint32(Note.KEPT_WHOLE | Note.TEXT_WITH_RATE)
        _native.check_payloads(payloads.data, rows)
        rows["payload_offset"] += self._append(payloads.data)

    def write_text(self, rows: Rows, text: bytes) -> None:
        """Give the rows a text as their payload."""
        rows["encoding"] = Encoding.TEXT
        rows["sample_count"] = rows["payload_length"] = len(text)
        rows["payload_offset"] = self._append(np.frombuffer(text, np.uint8))
        rows["notes"] |= Note.REENCODED.value

    def annotate(self, rows: Rows, headers: Mapping[str, Any]) -> None:
        """Set what conversion is to add under `SEED` in the rows' extra headers."""
        text = json.dumps(headers).encode()
        rows["extra_offset"] = self._append(np.frombuffer(text, np.uint8))
        rows["extra_length"] = len(text)

    def keep(self, rows: Rows) -> None:
        """These rows are settled."""
        self._kept.append(rows)

    def warn(self, rows: Rows, code: Code, message: str | None = None) -> None:
        """One warning for rows that are in the order of the source."""
        self._problems += warn(rows, np.ones(len(rows), bool), code, message)

    def reject(self, rows: Rows, code: Code, message: str | None = None) -> None:
        """Send the source records of rows to quarantine."""
        places = zip(rows["origin"].tolist(), rows["length"].tolist(), strict=True)
        self._problems += [Problem(code, message or code.meaning, *place) for place in places]

    def finish(self) -> Batch:
        """The batch with the rows that were kept, in the order of the source."""
        rows = join_rows(self._kept)
        rows = copy_rows(rows, np.argsort(rows["origin"], kind="stable"))
        buffer = self.buffer
        if len(self._buffers) > 1:
            buffer = np.concatenate(self._buffers, out=borrow(self._size))
        records = Records(buffer, rows, [identity.source_id for identity in self.identities])
        chunk = replace(self.batch.chunk, identities=self.identities)
        return replace(self.batch, chunk=chunk, records=records).warned(self._problems)

    def _append(self, data: Bytes) -> int:
        self._buffers.append(data)
        self._size += len(data)
        return self._size - len(data)
