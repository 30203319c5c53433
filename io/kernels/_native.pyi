from collections.abc import Callable
from typing import Any

from _typeshed import ReadableBuffer
from numpy.typing import NDArray

def available_paths() -> list[str]:
    """Return the kernel paths that this processor runs, slowest first."""

def active_path() -> str:
    """Return the path in use: the one that SEEDBEAM_KERNELS names, or else the fastest."""

def use_path(name: str, /) -> None:
    """Switch this process to an available path."""

def crc32c(data: ReadableBuffer, crc: int = 0) -> int:
    """Return the CRC-32C of `data`, continued from `crc`."""

def crc32c_combine(first: int, second: int, second_length: int, /) -> int:
    """Return the CRC-32C of two byte strings joined, from the CRC of each."""

DECODER_SLACK: int

def decode_payloads(
    data: ReadableBuffer | NDArray[Any],
    rows: NDArray[Any],
    sample_type: int,
    samples: NDArray[Any],
    strict: bool = False,
    /,
) -> tuple[int, int] | None:
    """Fill `samples`, which has DECODER_SLACK to spare, from the payloads that `rows` locate.

    Return None, or the first row that fails and its `sb_steim_verdict`. A last sample that differs
    from the stored one fails only if `strict`.
    """

def encode_payloads(
    samples: NDArray[Any],
    sample_type: int,
    integral: bool,
    wanted: int,
    capacity: int,
    rows: NDArray[Any],
    data: NDArray[Any],
    /,
) -> bool:
    """Write a payload to `data` for each row, of at most its count and `capacity`, and fill it in.

    Return whether every sample was taken and decoded again to the same value.
    """

def translate_words(
    data: NDArray[Any],
    offsets: NDArray[Any],
    counts: NDArray[Any],
    table: NDArray[Any],
    items: NDArray[Any],
    /,
) -> None:
    """Fill `items` with the table's entry for each big-endian 16-bit word of each payload."""

def decode_usnsn(
    data: NDArray[Any],
    offsets: NDArray[Any],
    lengths: NDArray[Any],
    counts: NDArray[Any],
    samples: NDArray[Any],
    used: NDArray[Any],
    outcomes: NDArray[Any],
    /,
) -> None:
    """Fill int32 `samples`, and for each payload the bytes `used` and its outcome."""

def find_steps(
    source: NDArray[Any], records: NDArray[Any], ranges: NDArray[Any], final: bool, /
) -> tuple[memoryview, int]:
    """Return the steps from `records` back to `source`, and the bytes of it that they cover.

    `ranges` has two rows of int64: where in `source` each record's original starts, and ends.
    """

def rebuild(
    steps: ReadableBuffer, records: ReadableBuffer | NDArray[Any], /
) -> tuple[memoryview, int, int, bool]:
    """Carry out whole steps. Return the source's bytes, how many of `steps` and of `records`
    were used, and whether the next step waits for its record."""

def same_bytes(first: ReadableBuffer, second: ReadableBuffer | NDArray[Any], /) -> bool:
    """Return whether two buffers hold the same bytes."""

ROW_FIELDS: str
RUN_FIELDS: str
KINDS: str
FAULTS: str
NOTES: str
MODES: str
FIELD_KINDS: str

def scan(
    buffer: NDArray[Any],
    final: bool,
    stop: int,
    cursor: tuple[int, int, int, int],
    decode: bool,
    rows: NDArray[Any],
    /,
) -> tuple[int, tuple[int, int, int, int], int, int, list[int]]:
    """Fill `rows` with spans. Return their count, the cursor after them, the bits of their kinds
    and of their notes, and the first row of each series."""

def check_payloads(buffer: NDArray[Any], rows: NDArray[Any], /) -> None:
    """Check, trim and measure each row's payload as `scan` does, or set its fault."""

def is_json_object(text: bytes, /) -> bool:
    """Return whether `text` is one JSON object in UTF-8, within the limit of depth."""

def mark_unsound_json(buffer: NDArray[Any], rows: NDArray[Any], marks: NDArray[Any], /) -> None:
    """Set the boolean `marks` of miniSEED 3 rows whose extra headers are no such object."""

def label_styles(rows: NDArray[Any], /) -> list[int]:
    """Number the styles of miniSEED 2 rows into `template`, and return the first row of each."""

def label_chains(
    buffer: NDArray[Any],
    rows: NDArray[Any],
    notes: int,
    fields: NDArray[Any],
    add: Callable[[int, bytes, list[Any]], int],
    /,
) -> None:
    """Give a new `template` to the miniSEED 2 rows that have any of the notes.

    It is what `add(index, shape, values)` returns for the first row with the same old template,
    annotation, notes and blockettes. `values` has for each blockette its type, its bytes, and its
    `fields` as JSON, or None if it is not plain or has no key. Chains of one `shape` map to
    headers that differ only in those texts and bytes. `fields` has a row for each `sb_field`.
    """

def packed_size(rows: NDArray[Any], /) -> int:
    """Return the bytes of miniSEED 3 records that lie end to end from offset 0, and else 0."""

def assemble(
    buffer: NDArray[Any],
    rows: NDArray[Any],
    source_ids: tuple[bytes, ...],
    templates: tuple[bytes, ...],
    allocate: Callable[[int], NDArray[Any]],
    /,
) -> tuple[NDArray[Any], int]:
    """Write miniSEED 3 records, and make `rows` describe them. Return a buffer, and its size."""

def join_runs(
    rows: NDArray[Any] | None,
    runs: NDArray[Any],
    series_count: int,
    time_tolerance: float,
    rate_tolerance: float,
    leap_seconds: NDArray[Any],
    /,
) -> int:
    """Fill `runs` from `rows`, or with no rows merge them in place. Return their count."""

def label_headers(buffer: NDArray[Any], rows: NDArray[Any], /) -> list[tuple[bytes, bytes]]:
    """Set `sequence`, and number the extra headers that differ in more than that into `template`.

    Return the text of each, before and after the number. Without one, all the text is after.
    """

def cut_rows(
    buffer: NDArray[Any], rows: NDArray[Any], start: int, end: int, spared: bytes, /
) -> tuple[int, bytearray]:
    """Move the rows that have samples from `start` and before `end` to the front, cut to those.

    Rows whose byte in `spared` is true are kept as they are. Return how many rows there are, and
    the new payloads, which the rows expect to follow `buffer`.
    """

def new_repacker(encoding: int, record_length: int, shift: float, /) -> object:
    """Return the state of one stream, for one thread. Encoding 0 keeps each record's own."""

def repack(
    repacker: object,
    buffer: NDArray[Any],
    edited: bytes,
    rows: NDArray[Any],
    capacities: NDArray[Any],
    last: bool,
    /,
) -> tuple[bytearray, bytearray]:
    """Take records, and return a buffer and the rows of those that are ready to be assembled."""

def label_likenesses(
    buffer: NDArray[Any], rows: NDArray[Any], keys: NDArray[Any], /
) -> tuple[list[int], bool]:
    """Adapt rows to miniSEED 2, and number those that can share a prototype into `template`.

    In place of its extra headers, each row then points at its key in `keys`: an `sb_likeness`, and
    the headers with 0 for the numbers that have moved into the row. Return the first row of each
    number, and whether any start was rounded or any payload is opaque.
    """

def least_lengths2(
    rows: NDArray[Any], prototypes: tuple[bytes, ...], shortest: int, /
) -> tuple[int, int]:
    """Set each `length` to that of the shortest miniSEED 2 record that holds the row, or to 0.

    Return the least and the greatest.
    """

def write_records2(
    buffer: NDArray[Any], rows: NDArray[Any], prototypes: tuple[bytes, ...], out: NDArray[Any], /
) -> None:
    """Fill `out` with a miniSEED 2 record for each row, of its `length` and `template`."""

LAST_YEAR: int

def reread_headers(buffer: NDArray[Any], rows: NDArray[Any], years: NDArray[Any], /) -> None:
    """Give `rows` rates in hertz. Those of miniSEED 2 as it was found get their start, rate, count
    and payload offset anew. `years` has the start of each year from 0 to LAST_YEAR."""

def keep_verbatim(
    source: NDArray[Any],
    source_rows: NDArray[Any],
    data: NDArray[Any],
    data_rows: NDArray[Any],
    years: NDArray[Any],
    source_is_decoded: bool,
    marks: NDArray[Any],
    /,
) -> tuple[int, int]:
    """Clear the boolean `marks` of the pairs of rows that lack the same times and payload bytes.

    Return how many records keep their mark, and how many samples those have.
    """

def find_wrong_crc(buffer: NDArray[Any], rows: NDArray[Any], /) -> int | None:
    """Return the first miniSEED 3 record whose CRC, taken the plain way, is wrong."""
