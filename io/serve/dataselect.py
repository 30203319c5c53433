"""fdsnws-dataselect: waveforms as miniSEED 2 or 3, cut at the sample."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from ..errors import FormatError, UsageError
from ..kernels import _native
from ..miniseed.records import Bytes, Records
from ..mseed2.codes import why_unfit
from ..mseed2.writer import Mseed2Writer
from ..problems import ERROR
from ..query.cutouts import Cutout
from ..query.extent_cache import Extents
from ..query.holdings import Holdings, reaching
from ..source_id import VERSION_OF_QUALITY, Codes
from ..storage.errors import UnreadableError
from ..text import printable
from ..util import batched_by_size
from .access import ServedArchive, WithheldError
from .parameters import Answer, Method, Parameter, Request, Service, TooMuchError, one_of

_MEDIA_TYPES = {
    "miniseed": "application/vnd.fdsn.mseed",
    "mseed": "application/vnd.fdsn.mseed",
    "miniseed3": "application/vnd.fdsn.mseed3",
}
_PARAMETERS = (
    Parameter(
        "quality",
        one_of(*VERSION_OF_QUALITY, "B", "*"),
        "One quality; B for the best that there is at each time; * for all",
        "*",
    ),
    Parameter("format", one_of(*_MEDIA_TYPES), "miniSEED 2, or miniSEED 3", "miniseed"),
)
#: Small batches are sent together. Until so much is ready, a failure can still be a 500.
_BLOCK_BYTES = 512 << 10
_USE_VERSION_3 = "ask for format=miniseed3, or leave the channel out"

_log = logging.getLogger(__name__)


def dataselect_service(archive: ServedArchive) -> Service:
    """The service's declaration."""
    media_types = tuple(dict.fromkeys(_MEDIA_TYPES.values()))
    query = Method("query", _PARAMETERS, media_types, partial(_answer, archive))
    return Service("dataselect", "1.1.0", "Waveforms, as miniSEED 2 or 3.", (query,))


def _answer(archive: ServedArchive, request: Request) -> Answer:
    return Answer(_MEDIA_TYPES[request.values["format"]], _blocks(archive, request))


def _blocks(archive: ServedArchive, request: Request) -> Iterator[memoryview]:
    """If a commit takes a file away meanwhile, the answer is made again from the new index. It
    goes on where it was, provided that it begins with the very bytes that have been sent."""
    sent = _Sent()
    for holdings in archive.live.tries():
        try:
            chunks = _encoded(archive, _cutouts(archive, holdings, request), request)
            for block in batched_by_size(sent.skipped_in(chunks), len, _BLOCK_BYTES):
                yield sent.add(block[0] if len(block) == 1 else np.concatenate(block))
            return
        except (FormatError, UnreadableError) as error:
            failure = error
    raise failure


class _Sent:
    """The size and the checksum of what has been handed to the client."""

    def __init__(self) -> None:
        self._size = self._crc = 0

    def add(self, block: Bytes) -> memoryview:
        self._size, self._crc = self._size + len(block), _native.crc32c(block.data, self._crc)
        return block.data

    def skipped_in(self, chunks: Iterator[Bytes]) -> Iterator[Bytes]:
        """The rest of a whole answer. Raises `FormatError` if that begins otherwise."""
        left, crc, rest = self._size, 0, []
        while left and (chunk := next(chunks, None)) is not None:
            crc, rest = _native.crc32c(chunk[:left].data, crc), [chunk[left:]]
            left -= min(left, len(chunk))
        if left or crc != self._crc:
            raise FormatError("a commit has replaced samples that were already sent")
        yield from filter(len, rest)
        yield from chunks


def _cutouts(archive: ServedArchive, holdings: Holdings, request: Request) -> list[Cutout]:
    """All that is to be sent, by channel. Raises whatever can be known from the index."""
    wanted, quality = archive.wanted(holdings, request.selections), request.values["quality"]
    found = _gathered(archive, holdings.extents(wanted), VERSION_OF_QUALITY.get(quality))
    opened = archive.opened({name: wanted[name] for name in found})
    cutouts = [
        Cutout(name, opened[name], rows)
        for name in sorted(found, key=Codes.from_source_id)
        if len(
            rows := found[name]
            if opened[name] is wanted[name]
            else reaching(found[name], opened[name])
        )
    ]
    if found and not cutouts:
        raise WithheldError("These waveforms are restricted.")
    if quality == "B":
        cutouts = [part for each in cutouts for part in each.best()]
    if sum(each.size() for each in cutouts) > archive.limits.answer_bytes:
        raise TooMuchError(archive.limits.sentences()["answer_bytes"])
    return cutouts


def _gathered(
    archive: ServedArchive, parts: Iterable[tuple[str, Extents]], version: int | None
) -> dict[str, Extents]:
    found, count = defaultdict(list), 0
    for name, rows in parts:
        if len(own := rows if version is None else rows[rows["publication_version"] == version]):
            found[name].append(own)
            archive.limit_spans(count := count + len(own))
    return {
        name: each[0] if len(each) == 1 else np.concatenate(each) for name, each in found.items()
    }


def _encoded(
    archive: ServedArchive, cutouts: Sequence[Cutout], request: Request
) -> Iterator[Bytes]:
    batches = (records for each in cutouts for records in each.records(archive.live.index))
    if request.values["format"] == "miniseed3":
        return (records.packed().buffer for records in batches)
    for name in filter(why_unfit, (each.source_id for each in cutouts)):
        raise UsageError(f"the codes of {name} do not fit miniSEED 2; {_USE_VERSION_3}")
    return _as_version_2(batches)


def _as_version_2(batches: Iterable[Records]) -> Iterator[Bytes]:
    """A record that would be left out ends the answer. Lost headers are only logged."""
    writer = Mseed2Writer()
    for written in map(writer.write, batches):
        for problem in written.problems:
            message = f"{problem.source_id} as miniSEED 2: {problem.message} [{problem.code}]"
            _warn_once(message)
            if problem.code.severity is ERROR:
                raise UsageError(f"{message}; {_USE_VERSION_3}")
        yield written.data


@lru_cache(maxsize=1 << 14)
def _warn_once(message: str) -> None:
    """Every request for a channel would repeat it."""
    _log.warning("%s", printable(message))
