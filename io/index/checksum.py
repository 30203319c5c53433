"""Checksums: those that the tables hold, and those embedded in the files that no table covers.

An embedded checksum is `seedbeam-seal:` and eight hexadecimal digits: the CRC-32C of the file's
path in the archive, then its bytes without those digits. So it travels with the file, is replaced
in the same write, and does not fit a file that has taken another's place.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

from ..kernels import _native
from ..storage.file_info import FileInfo
from ..storage.reading import blocks
from .paths import RECOVERY

_LABEL, _DIGITS = b"seedbeam-seal:", 8
#: What a writer puts wherever its format has room for a remark, after all text from elsewhere.
BLANK_CHECKSUM = (_LABEL + b"0" * _DIGITS).decode()


def with_checksum(content: bytes, path: str) -> bytes:
    """The content with its embedded checksum filled in."""
    start = content.rindex(_LABEL) + len(_LABEL)
    view = memoryview(content)
    return b"".join([view[:start], _digits(content, start, path), view[start + _DIGITS :]])


def json_with_checksum(values: Mapping[str, object], path: str) -> bytes:
    """The text of a JSON object, with one more key for its checksum."""
    return with_checksum(
        json.dumps({**values, "seal": BLANK_CHECKSUM}, indent=2).encode() + b"\n", path
    )


def is_intact(content: bytes, path: str) -> bool:
    """Whether a file has an embedded checksum, and is as it was when that was filled in."""
    start, path = content.rfind(_LABEL) + len(_LABEL), path.removeprefix(f"{RECOVERY}/")
    return start >= len(_LABEL) and content.startswith(_digits(content, start, path), start)


def _digits(content: bytes, start: int, path: str) -> bytes:
    view = memoryview(content)
    crc = _native.crc32c(view[:start], _native.crc32c(path.encode()))
    return b"%08x" % _native.crc32c(view[start + _DIGITS :], crc)


class RunningChecksum(NamedTuple):
    """The size and CRC-32C of some bytes. Those of a whole follow from those of its parts."""

    size: int = 0
    crc: int = 0

    def plus(self, data: Any) -> "RunningChecksum":
        """With more bytes at the end."""
        return RunningChecksum(self.size + len(data), _native.crc32c(data, self.crc))

    def then(self, other: "RunningChecksum") -> "RunningChecksum":
        """With another part at the end."""
        crc = _native.crc32c_combine(self.crc, other.crc, other.size)
        return RunningChecksum(self.size + other.size, crc)

    @property
    def checksum(self) -> str:
        """As the tables give it."""
        return f"crc32c:{self.crc:08x}"


def measure(file: FileInfo) -> RunningChecksum:
    """The size and checksum of a file."""
    return reduce(RunningChecksum.plus, blocks(file), RunningChecksum())


def sha256_of(file: FileInfo) -> str:
    """The SHA-256 of a file as it is stored."""
    sha256 = hashlib.sha256()
    for block in blocks(file):
        sha256.update(block)
    return sha256.hexdigest()
