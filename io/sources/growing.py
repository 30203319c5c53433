"""Files that are still being appended to."""

from dataclasses import replace

from ..errors import FormatError
from ..miniseed.records import Fault, Kind
from ..miniseed.scan import Cursor, Mode, Scanner
from ..storage.containers import container_kind
from ..storage.errors import UnreadableError
from ..storage.file_info import FileInfo
from ..storage.reading import open_source

#: Enough for a scan to fall into step with the records before it comes to the end.
_TAIL_BYTES = 256 << 10
#: Fewer bytes than this may be a header that cannot be recognised yet.
_HEADER_BYTES = 64


def without_unfinished_record(source: FileInfo) -> FileInfo:
    """The source as far as its records are whole.

    Its size is then not the listed one, so it stays pending until the rest has been judged.
    """
    start = max(source.size - _TAIL_BYTES, 0)
    cursor = Cursor(start, Mode.IN_GARBAGE) if start else Cursor()
    last = None
    try:
        with open_source(source, stop=0, growing=True) as stream:
            if stream.compressed or container_kind(stream):
                return source
        with open_source(source, start, growing=True) as stream:
            for chunk in Scanner(stream, cursor, size_hint=source.size, decode=False).chunks():
                last = chunk.spans.rows[-1].copy()
    except (UnreadableError, FormatError):
        return source  # The worker that meets the same failure reports it.
    if last is None or last["kind"] != Kind.DAMAGED:
        return source
    is_stub = last["origin"] > 0 and last["length"] < _HEADER_BYTES
    is_unfinished = is_stub or last["fault"] == Fault.TRUNCATED
    return replace(source, size=int(last["origin"])) if is_unfinished else source
