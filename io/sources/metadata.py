"""Read metadata from bytes, files, folders and URLs, recognising each format by its content."""

from dataclasses import replace

from ..errors import FormatError
from ..metadata.from_seed import read_seed_metadata
from ..metadata.model import Metadata
from ..problems import Code, Problem
from ..resp.reader import read_resp
from ..resp.text import is_resp
from ..seed.volume import is_volume
from ..stationxml.encoding import is_stationxml
from ..storage.file_info import FileInfo
from ..storage.listing import stat
from ..storage.locations import is_web, join, normalise, public
from ..storage.reading import open_source
from ..storage.streams import Reader
from ..util import collector_paused
from .other_formats import unread_format

#: How much of one file is read, after decompression.
MOST_BYTES = 2 << 30

_PIECE_BYTES = 1 << 20
_NOT_METADATA = "this is neither a SEED volume nor FDSN StationXML nor RESP"


def is_metadata(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a SEED volume, StationXML or RESP."""
    return is_volume(head) or is_text_metadata(head)


def is_text_metadata(head: bytes) -> bool:
    """Whether it is StationXML or RESP, which hold no records and are read whole."""
    return is_stationxml(head) or is_resp(head)


def parse_metadata(data: bytes, name: str, network: str | None = None) -> Metadata:
    """The epochs of one file, as written. `name` is put before every error and problem.

    `network` is for stations of SEED and RESP that name none.
    """
    try:
        with collector_paused():
            metadata = _parse(data, network)
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    named = (replace(found, message=f"{name}: {found.message}") for found in metadata.problems)
    return replace(metadata, problems=tuple(named))


def parse_or_report(data: bytes, name: str, network: str | None = None) -> Metadata:
    """`parse_metadata`, but a file that cannot be read gives a problem and no epochs."""
    try:
        return parse_metadata(data, name, network)
    except FormatError as error:
        return unreadable(str(error))


def unreadable(reason: str) -> Metadata:
    """What a file that cannot be read comes to."""
    return Metadata(problems=(Problem(Code.UNREADABLE_METADATA, reason),))


def read_content(entry: FileInfo) -> bytes:
    """A file's bytes, decompressed. Of one that is not metadata, only the first are read."""
    with open_source(entry) as reader:
        pieces = [_read_piece(reader)]
        while len(pieces[-1]) == _PIECE_BYTES and is_metadata(pieces[0]):
            if len(pieces) * _PIECE_BYTES > MOST_BYTES:
                name = public(entry.url)
                raise FormatError(f"{name}: more than {MOST_BYTES:,} bytes of metadata; split it")
            pieces.append(_read_piece(reader))
    return b"".join(pieces)


def is_archive(location: str) -> bool:
    """Whether a location that was given for metadata is a seedbeam archive."""
    url = normalise(location)
    return not (is_web(url) or location.startswith("@")) and bool(stat(join(url, "seedbeam.json")))


def _parse(data: bytes, network: str | None) -> Metadata:
    if is_volume(data):
        return read_seed_metadata(data, network)
    if is_resp(data):
        return read_resp(data, network)
    if not is_stationxml(data):
        raise FormatError(unread_format(data) or _NOT_METADATA if data else "the file is empty")
    from ..stationxml.reader import read_stationxml

    return read_stationxml(data)


def _read_piece(reader: Reader) -> bytes:
    view = memoryview(bytearray(_PIECE_BYTES))
    return bytes(view[: reader.readinto(view)])
