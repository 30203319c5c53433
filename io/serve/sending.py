"""Send an answer's chunks at the client's pace. Threads make them, and never wait for a client."""

import asyncio
import socket
import struct
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Self

from aiohttp import HttpVersion11, web

from .failures import log_failure

#: This much of an answer is made before its first byte is sent.
_HEAD_BYTES = 512 << 10
#: A client has to take this much in the time that the limits allow it.
_PIECE_BYTES = 256 << 10
_SMALL_BYTES = 64 << 10

Chunk = bytes | memoryview


@dataclass
class Body:
    """The chunks that are ready, and the others, unless there are none."""

    ready: list[Chunk]
    rest: Iterator[Chunk] | None

    @classmethod
    def begun(cls, chunks: Iterable[Chunk]) -> Self:
        """Make the first chunks. So a short answer is whole before its status is chosen."""
        body, size = cls([], rest := iter(chunks)), 0
        for chunk in rest:
            body.ready.append(chunk)
            if (size := size + len(chunk)) >= _HEAD_BYTES:
                return body
        body.rest = None
        return body

    @property
    def size(self) -> int | None:
        """Its bytes, if all are ready."""
        return sum(map(len, self.ready)) if self.rest is None else None


async def send(
    request: web.Request, headers: dict[str, str], body: Body, threads: Executor, patience: float
) -> web.StreamResponse:
    """Answer with 200. If the body cannot be finished, the connection is broken off."""
    if body.size is not None and body.size <= _SMALL_BYTES:
        return web.Response(body=b"".join(body.ready), headers=headers)
    response = web.StreamResponse(headers=headers)
    response.content_length = body.size
    # HTTP/1.0 has no mark for the end of a body, so only a reset tells that it is incomplete.
    _reset_on_close(request, request.version < HttpVersion11)
    try:
        await response.prepare(request)
        await _write(response, body, threads, patience)
    except (TimeoutError, ConnectionError):
        _reset_on_close(request, True)
    except Exception as error:  # noqa: BLE001  (whatever it is, the body is incomplete)
        log_failure(error, request.raw_path)
    else:
        _reset_on_close(request, False)
        return response
    if request.transport is not None:
        request.transport.abort()
    return response


async def _write(
    response: web.StreamResponse, body: Body, threads: Executor, patience: float
) -> None:
    loop, rest = asyncio.get_running_loop(), body.rest or iter(())
    while body.ready:
        chunk = memoryview(body.ready.pop(0))
        for start in range(0, len(chunk), _PIECE_BYTES):
            async with asyncio.timeout(patience):
                await response.write(chunk[start : start + _PIECE_BYTES])
        del chunk  # Its memory is free while the next is made.
        if not body.ready:
            body.ready = await loop.run_in_executor(threads, list, islice(rest, 1))
    async with asyncio.timeout(patience):
        await response.write_eof()


def _reset_on_close(request: web.Request, resets: bool) -> None:
    if request.transport is not None:
        with suppress(OSError):
            linger = struct.pack("ii", resets, 0)
            request.transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, linger
            )
