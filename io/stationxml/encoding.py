"""XML as editors and shells save it, brought to UTF-8. This much needs no XML parser."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from io import BytesIO
from itertools import chain
from typing import BinaryIO

from ..errors import FormatError

_HEAD_BYTES = 1 << 16
#: More padding than this, between other text, is cut to this length.
_MOST_PADDING = 16 << 20
_ROOT = re.compile(r"<(?:[\w.-]+:)?FDSNStationXML[\s>/]")
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.:-]+)")
_STRAY = re.compile("[\udc80-\udcff]+")
_BOMS = re.compile(rb"\A(?:\xef\xbb\xbf)+")
_PADDING = b"\0\x1a \t\r\n"

# A byte-order mark, or the NULs around the first character, outranks the declaration.
_MARKS = (
    (rb"\xff\xfe\0\0|[^\0]\0\0\0", "utf-32-le"),
    (rb"\0\0\xfe\xff|\0\0\0[^\0]", "utf-32-be"),
    (rb"\xff\xfe|[^\0]\0", "utf-16-le"),
    (rb"\xfe\xff|\0[^\0]", "utf-16-be"),
    (rb"\xef\xbb\xbf", "utf-8"),
)


def is_stationxml(head: bytes) -> bool:
    """Whether a file that starts with these bytes is StationXML."""
    text = head[:_HEAD_BYTES].decode(marked_encoding(head) or "utf-8", "replace")
    return text.lstrip("\ufeff \t\r\n").startswith("<") and _ROOT.search(text) is not None


def to_utf8(data: bytes) -> tuple[bytes, str]:
    """The document in UTF-8 with nothing around it, and a warning if the encoding was guessed."""
    warnings: list[str] = []
    return b"".join(utf8_pieces(BytesIO(data), warnings.append)), "".join(warnings)


def utf8_pieces(stream: BinaryIO, warn: Callable[[str], object]) -> Iterator[bytes]:
    """The same a piece at a time. `warn` is called at most once."""
    head = stream.read(_HEAD_BYTES)
    pieces = chain([head], iter(partial(stream.read, _HEAD_BYTES), b""))
    padding: bytearray | None = None  # Until the document begins, padding is dropped.
    for piece in _transcoded(pieces, head, warn):
        if padding is None and (piece := _BOMS.sub(b"", piece).lstrip(_PADDING)):
            padding = bytearray()
        if padding is not None:
            if text := piece.rstrip(_PADDING):
                yield bytes(padding) + text
                padding.clear()
            padding += piece[len(text) :][: _MOST_PADDING - len(padding)]


def _transcoded(
    pieces: Iterator[bytes], head: bytes, warn: Callable[[str], object]
) -> Iterator[bytes]:
    """The declaration is not looked at while the text is ASCII."""
    marked = marked_encoding(head)
    for piece in pieces:
        if marked or not piece.isascii():
            texts = _decoded(chain([piece], pieces, [b""]), marked or _declared(head), warn)
            yield from (text.encode(errors="replace") for text in texts)
        else:
            yield piece


def _decoded(
    pieces: Iterable[bytes], encoding: str, warn: Callable[[str], object]
) -> Iterator[str]:
    """A stray byte costs one character. What is not UTF-8 is most often Windows' code page."""
    try:
        b"<".decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise FormatError(f"{encoding} is not an encoding of text") from None
    decoder, is_utf8 = codecs.getincrementaldecoder(encoding)(), encoding == "utf-8"
    for piece in pieces:
        state = decoder.getstate()
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError:
            warning = f"the text is not valid {encoding}, so names may be wrong"
            warn(warning + ("; what is not was read as cp1252" if is_utf8 else ""))
            decoder.setstate(state)
            decoder.errors = "surrogateescape" if is_utf8 else "replace"
            text = decoder.decode(piece, final=not piece)
        yield text if decoder.errors == "strict" else _STRAY.sub(_as_cp1252, text)


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a text's byte-order mark, or the NULs around its first letter, show."""
    return next((encoding for mark, encoding in _MARKS if re.match(mark, data)), None)


def _declared(data: bytes) -> str:
    match = _DECLARED.match(data)
    name = match[1].decode() if match else "utf-8"
    try:
        known = codecs.lookup(name).name
    except LookupError:
        raise FormatError(f"the declared encoding {name} is not known") from None
    return "utf-8" if known.startswith(("utf-16", "utf-32", "ascii")) else known
