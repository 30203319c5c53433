"""Rebuild a source from its miniSEED 3 records and its residue. Neither is trusted."""

import hashlib
from collections.abc import Iterator

from ..errors import FormatError
from ..kernels import _native
from .container import BLOCK_SIZE, BlockReader, Fingerprint, Read


def rebuild(
    residue: Read, records: Read, expected: Fingerprint | None = None
) -> Iterator[memoryview]:
    """The source, part by part. The parts are proven only when the last has been given.

    Raises `FormatError` unless they match the residue's own fingerprint, and the `expected` one.
    """
    blocks, sha256, size = BlockReader(residue), hashlib.sha256(), 0
    for part in _carry_out(blocks, records):
        size += len(part)
        if expected is not None and size > expected.size:
            raise FormatError(
                f"the rebuilt file is longer than the original's {expected.size} bytes"
            )
        sha256.update(part)
        yield part
    found = Fingerprint(size, sha256.hexdigest())
    if found != blocks.fingerprint or expected not in (None, found):
        raise FormatError("the rebuilt file does not have the original's SHA-256")


def _carry_out(blocks: BlockReader, read: Read) -> Iterator[memoryview]:
    steps, records = bytearray(), bytearray()
    for block in blocks:
        steps += block
        while True:
            try:
                part, steps_used, records_used, lacks_record = _native.rebuild(steps, records)
            except ValueError as error:
                raise FormatError(f"the residue does not fit the data: {error}") from None
            del steps[:steps_used], records[:records_used]
            yield part
            if not lacks_record:
                break
            if not (more := read(BLOCK_SIZE)):
                raise FormatError("the data file has fewer records than the residue")
            records += more
    if steps:
        raise FormatError("the residue's last step is cut short")
