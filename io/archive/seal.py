"""A checksum inside the file that it covers, for those files whose checksums no table holds.

A seal is `seedbeam-seal:` and eight hexadecimal digits: the CRC-32C of the file's path in the
archive, then its bytes without those digits. So it travels with the file, is replaced in the same
write, and does not fit a file that has taken another's place.
"""

import json
from collections.abc import Mapping

from ..kernels import _native

_LABEL, _DIGITS = b"seedbeam-seal:", 8
#: What a writer puts wherever its format has room for a remark, after all text from elsewhere.
BLANK_SEAL = (_LABEL + b"0" * _DIGITS).decode()


def sealed(content: bytes, path: str) -> bytes:
    """The content with its seal filled in."""
    start = content.rindex(_LABEL) + len(_LABEL)
    view = memoryview(content)
    return b"".join([view[:start], _digits(content, start, path), view[start + _DIGITS :]])


def sealed_json(values: Mapping[str, object], path: str) -> bytes:
    """The text of a JSON object, with one more key for its seal."""
    return sealed(json.dumps({**values, "seal": BLANK_SEAL}, indent=2).encode() + b"\n", path)


def is_intact(content: bytes, path: str) -> bool:
    """Whether a file has a seal, and is as it was when that was filled in."""
    start = content.rfind(_LABEL) + len(_LABEL)
    return start >= len(_LABEL) and content.startswith(_digits(content, start, path), start)


def _digits(content: bytes, start: int, path: str) -> bytes:
    view = memoryview(content)
    crc = _native.crc32c(view[:start], _native.crc32c(path.encode()))
    return b"%08x" % _native.crc32c(view[start + _DIGITS :], crc)
