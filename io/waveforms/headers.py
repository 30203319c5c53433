"""Edit the extra headers of miniSEED 3 records, once for all that have the same ones."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import _native
from ..miniseed.blockettes import Headers
from ..miniseed.build import dump_headers
from ..miniseed.records import MAX_EXTRA_HEADERS, Records, Rows, assemble_in_place, copy_rows
from ..source_id import QUALITIES

#: Gives new headers for old ones, which it may change. It must be hashable.
Edit = Callable[[Headers], Headers]

_SEQUENCE_SLOT = b"\x01"


class Edited(NamedTuple):
    """Records after an edit, and which of them it had to leave alone."""

    records: Records
    unreadable: NDArray[np.bool_]
    too_long: NDArray[np.bool_]


@dataclass(frozen=True)
class Without:
    """The edit that removes the key at a path, and each object that this leaves empty."""

    path: tuple[str, ...]

    def __call__(self, headers: Headers) -> Headers:
        key, rest = self.path[0], self.path[1:]
        inner = headers.get(key)
        if not rest or (isinstance(inner, dict) and inner and not Without(rest)(inner)):
            headers.pop(key, None)
        return headers


@dataclass(frozen=True)
class QualityOf:
    """The edit that makes `FDSN.DataQuality`, where there is one, the letter of a version.

    libmseed prefers the letter when it writes miniSEED 2. A version that has none removes it.
    """

    version: int

    def __call__(self, headers: Headers) -> Headers:
        if self.version not in QUALITIES:
            return Without(("FDSN", "DataQuality"))(headers)
        if isinstance(fdsn := headers.get("FDSN"), dict) and "DataQuality" in fdsn:
            fdsn["DataQuality"] = QUALITIES[self.version]
        return headers


WITHOUT_SEQUENCE = Without(("FDSN", "Sequence"))


def edit_headers(records: Records, edit: Edit, which: NDArray[np.bool_] | bool = True) -> Edited:
    """Put the extra headers of the chosen records through an edit."""
    rows = copy_rows(records.rows)
    edited = [_template(*texts, edit) for texts in _native.label_headers(records.buffer, rows)]
    templates = [each or b"" for each in edited]
    labels = rows["template"].copy()
    unreadable = np.array([each is None for each in edited], bool)[labels] & which
    too_long = np.array([len(each) > MAX_EXTRA_HEADERS for each in templates], bool)[labels] & which
    done = which & ~unreadable & ~too_long
    rows["template"] = np.where(done, labels, -1)
    rows["leap_second"][done] = np.array(list(map(_leap_second, templates)), np.int8)[labels[done]]
    return Edited(assemble_in_place(replace(records, rows=rows), templates), unreadable, too_long)


def without_sequence(records: Records) -> tuple[bytes, Rows]:
    """The distinct extra headers without their sequence numbers, and rows that point at them.

    No record is written. A row whose headers cannot be shared keeps its own, and has no template.
    """
    rows = copy_rows(records.rows)
    labelled = _native.label_headers(records.buffer, rows)
    texts = [_template(*each, WITHOUT_SEQUENCE) for each in labelled]
    lengths = np.array([len(text or b"") for text in texts], np.int64)
    usable = np.array([text is not None and _SEQUENCE_SLOT not in text for text in texts], bool)
    labels = rows["template"].astype(np.intp)
    shared = (usable & (lengths <= MAX_EXTRA_HEADERS))[labels]
    np.copyto(rows["extra_offset"], (np.cumsum(lengths) - lengths)[labels], where=shared)
    np.copyto(rows["extra_length"], lengths[labels], "unsafe", where=shared)
    np.copyto(rows["template"], -1, where=~shared)
    return b"".join(text or b"" for text in texts), rows


@lru_cache(maxsize=1024)
def _template(before: bytes, after: bytes, edit: Edit) -> bytes | None:
    # The sequence number goes through the edit as a string that the headers cannot hold.
    mark = b'"%s"' % hashlib.sha256(before + after).hexdigest().encode()
    try:
        headers = json.loads((before + mark + after if before else after).decode() or "{}")
        text = dump_headers(edit(headers)) if isinstance(headers, dict) else None
    except (ValueError, RecursionError):
        return None
    return text and text.replace(mark, _SEQUENCE_SLOT)


def _leap_second(template: bytes) -> int:
    return (b'LeapSecond":1' in template) - (b'LeapSecond":-' in template)
