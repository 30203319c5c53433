"""Recognise formats that may hold seismic data or metadata, but that seedbeam does not read."""

import re
import struct
from collections.abc import Callable

#: Enough of a file's beginning to tell each of them.
HEAD_BYTES = 4096

_SAC_HEADER, _SAC_VERSION_AT, _SAC_VERSIONS = 632, 304, (6, 7)
_SEGY_TEXT, _SEGY_FORMATS = 3200, range(1, 17)
_GCF_BLOCK = 1024


def _is_sac(head: bytes) -> bool:
    """The header has no magic number, but a version, a count of samples and a flag."""
    for order in "<>" if len(head) >= _SAC_HEADER else "":
        version, count = struct.unpack_from(f"{order}i8xi", head, _SAC_VERSION_AT)
        (is_even,) = struct.unpack_from(f"{order}i", head, 420)
        if version in _SAC_VERSIONS and count >= 0 and is_even in (0, 1, -12345):
            return True
    return False


def _is_segy(head: bytes) -> bool:
    """A page of text, in EBCDIC or ASCII or left empty, and then a binary header."""
    text = head[:_SEGY_TEXT].strip(b"\0")
    if len(head) < _SEGY_TEXT + 400 or not (
        text[:1] in (b"", b"C", b"\xc3") or max(map(text.count, (b" ", b"@"))) > len(text) // 4
    ):
        return False
    fields = (struct.unpack_from(f"{order}H2xH2xH", head, _SEGY_TEXT + 16) for order in "<>")
    return any(interval and count and code in _SEGY_FORMATS for interval, count, code in fields)


def _is_gcf(head: bytes) -> bool:
    """The differences of a data block add up to its last sample."""
    for start in range(0, len(head) - 24, _GCF_BLOCK):
        block = head[start : start + _GCF_BLOCK]
        rate, per_word, words = block[13], block[14] & 7, block[15]
        if rate and words and per_word in (1, 2, 4) and 24 + 4 * words <= len(block):
            difference = {1: "i", 2: "h", 4: "b"}[per_word]
            *terms, last = struct.unpack_from(f">i{words * per_word}{difference}i", block, 16)
            if sum(terms) == last:
                return True
    return False


def _matching(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _xml(root: bytes) -> Callable[[bytes], object]:
    return _matching(rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^<]*)*<(?:\w+:)?(?:%b)[\s>]" % root)


#: These are metadata, or may hold them.
_OTHERS: dict[str, Callable[[bytes], object]] = {
    "Unix compress (.Z)": _matching(rb"\x1f\x9d"),
    "7-Zip": _matching(rb"7z\xbc\xaf\x27\x1c"),
    "RAR": _matching(rb"Rar!\x1a\x07"),
    "LZ4": _matching(rb"\x04\x22\x4d\x18"),
    "lzip": _matching(rb"LZIP"),
    "SeisComP XML": _xml(rb"seiscomp"),
    "XSEED": _xml(rb"xseed"),
    "ArcLink inventory XML": _xml(rb"inventory"),
    "SAC poles and zeros": _matching(rb"(?:\s*\*[^\n]*\n)*\s*(?:ZEROS|POLES) +\d"),
}
_WAVEFORMS: dict[str, Callable[[bytes], object]] = {
    "HDF5, as of ASDF and PH5": _matching(rb"\x89HDF\r\n"),
    "GSE2": _matching(rb"(?:.*\n)?(?:WID2 \d|DATA_TYPE +(?i:WAVEFORM|RESPONSE))"),
    "GSE1": _matching(rb"(?:.*\n)?(?:WID1 +\d|XW01\s)"),
    "SAC, as text": _matching(rb"(?:(?: *-?[\d.]+(?:[eE][-+]\d+)?(?![\d.])){5} *\r?\n){14}"),
    "SEG-2": _matching(rb"\x55\x3a\x01\x00|\x3a\x55\x00\x01"),
    "SAC": _is_sac,
    "SEG-Y": _is_segy,
    "GCF": _is_gcf,
}


def unread_format(head: bytes, *, waveforms: bool = True) -> str | None:
    """For a file that is neither SEED nor metadata: what it is, as a sentence, if that is known.

    Without `waveforms`, formats that hold no metadata are passed over.
    """
    formats = _OTHERS | _WAVEFORMS if waveforms else _OTHERS
    name = next((name for name, fits in formats.items() if fits(head[:HEAD_BYTES])), None)
    return name and f"The file's format is {name}, which seedbeam does not read."
