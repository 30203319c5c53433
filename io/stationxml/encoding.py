"""XML as editors and shells save it, brought to UTF-8. This much needs no XML parser."""

import codecs
import re

from ..errors import FormatError

_HEAD_BYTES = 1 << 16
_ROOT = re.compile(r"<(?:[\w.-]+:)?FDSNStationXML[\s>/]")
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.:-]+)")
_STRAY = re.compile("[\udc80-\udcff]+")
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
    marked, warning = marked_encoding(data), ""
    if marked or not data.isascii():
        encoding = marked or _declared(data)
        try:
            text = data.decode(encoding)
        except UnicodeError:
            text = _salvage(data, encoding)
            warning = f"the text is not valid {encoding}, so names may be wrong"
            warning += "; what is not was read as cp1252" if encoding == "utf-8" else ""
        except LookupError:
            raise FormatError(f"{encoding} is not an encoding of text") from None
        data = text.lstrip("\ufeff").encode(errors="replace")
    return data.strip(_PADDING), warning


def _salvage(data: bytes, encoding: str) -> str:
    """A stray byte costs one character. What is not UTF-8 is most often Windows' code page."""
    if encoding != "utf-8":
        return data.decode(encoding, "replace")
    return _STRAY.sub(
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
        data.decode(errors="surrogateescape"),
    )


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
