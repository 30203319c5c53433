"""tar and zip files, read from start to end. Every byte that is no entry's is reported."""

import copy
import lzma
import os
import re
import stat
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, count
from typing import IO, NamedTuple

from ..errors import FormatError
from ..problems import Code
from .decompression import BZIP2, decompress
from .file_info import FileInfo, safe_name
from .locations import MEMBER_MARK, member_url
from .read_only import no_room
from .streams import PieceReader, Reader

#: The most bytes of a long name or of extended attributes in a tar file.
MOST_HEADER_BYTES = 1 << 20

_BLOCK = tarfile.BLOCKSIZE
_PIECE_BYTES = 1 << 20
_TAR_CHECKSUM = re.compile(rb"[ 0-7]{6}[\0 0-7][\0 ]")
_PAX_RECORD = re.compile(rb"(\d{1,7}) ([^=]*)=")
_ZIP_MAGIC = (b"PK\x03\x04", b"PK00PK\x03\x04", b"PK\x07\x08PK\x03\x04")
#: The fixed part of the header before each entry ends in the lengths of its two other parts.
_ZIP_HEADER = struct.Struct("<26xHH")
_ZIP_DESCRIPTOR_BYTES = 24
_ZIP_END, _ZIP_END_BYTES, _ZIP_END_WITHIN = b"PK\x05\x06", 22, 128 << 10
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError, struct.error)


class _Entry(NamedTuple):
    """A regular file in a container. Its pieces can be read until the next entry is taken."""

    path: str
    size: int
    pieces: Iterator[bytes]


#: Hears of a part of the container that is damaged or left out.
Note = Callable[[Code, str], None]


def container_kind(content: Reader) -> str | None:
    """`tar` or `zip`, for content that is at its start."""
    head = content.peek(_BLOCK)
    return "zip" if head.startswith(_ZIP_MAGIC) else "tar" if _tar_header(head) else None


def check_tar(content: Reader | PieceReader, note: Note) -> None:
    """Read a tar file to its end, only to `note` what is wrong with it. Other content is let be."""
    try:
        for _ in _TarReader(content, note).entries() if _tar_header(content.peek(_BLOCK)) else ():
            pass
    except FormatError as damage:
        note(Code.DAMAGED_CONTAINER, str(damage))


def pieces_of(content: Reader) -> Iterator[bytes]:
    """The rest of some content."""
    block = memoryview(bytearray(_PIECE_BYTES))
    while filled := content.readinto(block):
        yield bytes(block[:filled])


def _entries(file: FileInfo, content: Reader, note: Note) -> Iterator[_Entry]:
    """The regular files of a container, as they are stored one after another."""
    try:
        if container_kind(content) == "tar":
            yield from _TarReader(content, note).entries()
        else:
            with _seekable(file, content) as stored:
                yield from _zip_entries(stored, note)
    except FormatError as damage:
        note(Code.DAMAGED_CONTAINER, str(damage))


def _tar_header(block: bytes) -> tarfile.TarInfo | None:
    try:
        is_likely = _TAR_CHECKSUM.match(block, 148)
        return tarfile.TarInfo.frombuf(block, "utf-8", "surrogateescape") if is_likely else None
    except tarfile.HeaderError:
        return None


class _TarReader:
    """`tarfile` parses the headers, but would take a damaged one for the end of the file."""

    def __init__(self, content: Reader | PieceReader, note: Note) -> None:
        self._content, self._note = content, note
        self._offset = 0
        #: What the extension headers before an entry say of it.
        self._extended: dict[str, str] = {}

    def entries(self) -> Iterator[_Entry]:
        while header := self._next_header():
            if header.type in (tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE, tarfile.SOLARIS_XHDTYPE):
                self._extend(header)
                continue
            if header.type in (tarfile.GNUTYPE_LONGLINK, tarfile.XGLTYPE, b"D", b"V"):
                self._skip_to(self._offset + header.size)
                continue
            extended, self._extended = self._extended, {}
            path = extended.get("GNU.sparse.name") or extended.get("path") or header.name
            size = int(extended["size"]) if extended.get("size", "").isdecimal() else header.size
            end = self._offset + size
            if header.issym() or header.islnk() or header.isdev():
                self._note(Code.LINK_IN_CONTAINER, f"{path} is a link or a device")
            elif header.type in (b"S", b"M") or any("sparse" in key for key in extended):
                cause = "is stored sparse, or goes on from another volume; unpack it with tar"
                self._note(Code.DAMAGED_CONTAINER, f"{path} {cause}")
                self._skip_to(end)
            elif not header.isdir():
                yield _Entry(path, size, self._pieces(end))
                self._skip_to(end)

    def _next_header(self) -> tarfile.TarInfo | None:
        """Passes over zeros and damage. Tar files may have been written one after another."""
        start, header, is_zeros = self._offset, None, True
        while not header and (block := self._read(_BLOCK)):
            header = _tar_header(block)
            if header and header.size < 0:
                header = None
            is_zeros &= bool(header) or not block.strip(b"\0")
        passed = f"bytes {start} to {self._offset - _BLOCK * bool(header)}"
        if not is_zeros:
            self._note(Code.DAMAGED_CONTAINER, f"{passed} are no tar header, and no file's")
            self._extended = {}
        elif header and self._offset > start + _BLOCK:
            self._note(Code.ZERO_FILL, f"{passed} are zeros between two entries")
        elif not header and self._offset < start + _BLOCK:
            self._note(Code.DAMAGED_CONTAINER, f"it is cut short at byte {start}: no end mark")
        return header

    def _extend(self, header: tarfile.TarInfo) -> None:
        if header.size > MOST_HEADER_BYTES:
            raise FormatError(f"the header at byte {self._offset} is longer than 1 MiB")
        data = b"".join(self._pieces(self._offset + header.size))
        self._skip_to(self._offset)
        if header.type == tarfile.GNUTYPE_LONGNAME:
            self._extended["path"] = _text(data.partition(b"\0")[0])
            return
        at = 0
        while (record := _PAX_RECORD.match(data, at)) and (
            at := at + int(record[1])
        ) > record.end():
            self._extended[_text(record[2])] = _text(data[record.end() : at - 1])

    def _pieces(self, end: int) -> Iterator[bytes]:
        while self._offset < end:
            if not (piece := self._read(min(end - self._offset, _PIECE_BYTES))):
                raise FormatError(f"the tar file is cut short at byte {self._offset}")
            yield piece

    def _skip_to(self, end: int) -> None:
        """To the first block that begins at or after an offset."""
        for _ in self._pieces(end + -end % _BLOCK):
            pass

    def _read(self, size: int) -> bytes:
        view = memoryview(bytearray(size))
        self._offset += (filled := self._content.readinto(view))
        return bytes(view[:filled])


def _text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


@contextmanager
def _seekable(file: FileInfo, content: Reader) -> Iterator[IO[bytes]]:
    """A zip file has its table of contents at the end. Unless it lies on a disk, it is copied."""
    try:
        if content.is_plain_file:
            with open(file.url.path, "rb") as stored:
                yield stored
            return
        with tempfile.TemporaryFile() as stored:
            stored.writelines(pieces_of(content))
            yield stored
    except OSError as error:
        raise no_room("unpack", file.url, error) from None


def _zip_entries(stored: IO[bytes], note: Note) -> Iterator[_Entry]:
    try:
        archive = zipfile.ZipFile(stored)
    except (*_ZIP_ERRORS, NotImplementedError, OSError) as error:
        raise FormatError(f"its table of contents is damaged or cut off ({error})") from None
    end = 0
    for info in sorted(archive.infolist(), key=lambda info: info.header_offset):
        _check_adjoining(end, info.header_offset, note)
        stored.seek(max(info.header_offset, 0))
        lengths = _ZIP_HEADER.unpack(stored.read(_ZIP_HEADER.size).ljust(_ZIP_HEADER.size, b"\0"))
        end = info.header_offset + _ZIP_HEADER.size + sum(lengths) + info.compress_size
        if stat.S_ISLNK(info.external_attr >> 16):
            note(Code.LINK_IN_CONTAINER, f"{info.filename} is a link")
        elif info.flag_bits & 1:
            note(Code.DAMAGED_CONTAINER, f"{info.filename} is encrypted; unpack it first")
        elif info.file_size or not info.filename.endswith("/"):
            yield _Entry(info.filename, info.file_size, _zip_pieces(archive, info, note))
    _check_adjoining(end, archive.start_dir, note)
    _check_end(stored, archive, note)


def _check_end(stored: IO[bytes], archive: zipfile.ZipFile, note: Note) -> None:
    """`zipfile` finds the end record also where up to 64 KiB follow it."""
    size = stored.seek(0, os.SEEK_END)
    stored.seek(start := max(archive.start_dir, size - _ZIP_END_WITHIN))
    tail = stored.read()
    end = tail.rfind(_ZIP_END) + _ZIP_END_BYTES + len(archive.comment)
    if tail[end:].strip(b"\0"):
        note(Code.DAMAGED_CONTAINER, f"bytes {start + end} to {size} follow its end")


def _check_adjoining(end: int, start: int, note: Note) -> None:
    """Of zip files that were written one after another, the table of contents has only the last."""
    if start - end > _ZIP_DESCRIPTOR_BYTES:
        note(Code.DAMAGED_CONTAINER, f"bytes {end} to {start} are not in its table of contents")


def _zip_pieces(archive: zipfile.ZipFile, info: zipfile.ZipInfo, note: Note) -> Iterator[bytes]:
    """`zipfile` limits what one read expands to only for deflate."""
    try:
        if info.compress_type == zipfile.ZIP_BZIP2:
            with archive.open(_as_stored(info)) as stream:
                yield from decompress(BZIP2, stream.readinto, info.filename)  # type: ignore[attr-defined]
            return
        size = (
            zipfile.ZipExtFile.MIN_READ_SIZE
            if info.compress_type == zipfile.ZIP_LZMA
            else _PIECE_BYTES
        )
        with archive.open(info) as stream:
            yield from iter(partial(stream.read, size), b"")
    except (*_ZIP_ERRORS, NotImplementedError, OSError, FormatError) as error:
        cause = f"{info.filename} cannot be unzipped ({str(error) or 'it is cut short'})"
        note(Code.DAMAGED_CONTAINER, cause)
        raise FormatError(cause) from None


def _as_stored(info: zipfile.ZipInfo) -> zipfile.ZipInfo:
    """The same entry, to be read without decompressing. A bzip2 stream has CRCs of its own."""
    stored = copy.copy(info)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
    del stored.CRC
    return stored


def stored_members(
    file: FileInfo, content: Reader, note: Note
) -> Iterator[tuple[FileInfo, Iterator[bytes]]]:
    """The entries of one container, with their bytes as it stores them."""
    paths = _Paths()
    for entry in _entries(file, content, note):
        path = paths.take(entry.path)
        url, name = member_url(file.url, path), f"{file.name}/{path}"
        yield FileInfo(url, entry.size, file.version, name), entry.pieces


class _Paths:
    """Gives entries paths that stay in one folder, and at which a disk could hold them all.

    A name that a file has had before, or a file and a folder, gets `~2`, `~3` and so on added.
    """

    def __init__(self) -> None:
        self._repeats: Counter[str] = Counter()
        self._files: set[str] = set()
        self._folders: set[str] = set()

    def take(self, stored: str) -> str:
        parts = (part for part in stored.split("/") if part != ".")
        *folders, base = safe_name("/".join(parts)).replace(MEMBER_MARK, "%21/").split("/")
        above = ""
        for folder in folders:
            names = chain([above + folder], (f"{above}{folder}~{n}" for n in count(2)))
            self._folders.add(name := next(each for each in names if each not in self._files))
            above = f"{name}/"
        path = first = above + base
        while path in self._files or path in self._folders:
            self._repeats[first] += 1
            path = f"{first}~{self._repeats[first] + 1}"
        self._files.add(path)
        return path
