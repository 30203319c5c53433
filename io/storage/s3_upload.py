"""Sending an object to S3, in the background and in bounded memory."""

import contextlib
import hashlib
import io
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, Any

from ..errors import StorageError
from .entry import Entry
from .errors import ConflictError
from .stores import transfers
from .urls import bucket_and_key

if TYPE_CHECKING:
    from .s3 import S3Store

PART_BYTES = 8 << 20
_PARTS_IN_FLIGHT = 3
_PARTS_PER_DOUBLING = 1000
_MOST_PARTS = 10_000
_COPYABLE_BYTES = range(5 << 20, (5 << 30) + 1)


class S3Upload:
    """One PUT, or a multipart upload once there is more than a part to send."""

    def __init__(self, store: "S3Store", url: str) -> None:
        self._store = store
        self._url = url
        # Its content can be handed to the client without another copy.
        self._buffer = io.BytesIO()
        self._upload_id = ""
        self._sending: deque[Future[dict[str, Any]]] = deque()
        self._sent: list[dict[str, Any]] = []
        self._size = 0

    def write(self, data: memoryview) -> None:
        self._size += len(data)
        while len(data) > (room := self._part_bytes() - self._buffer.tell()):
            self._buffer.write(data[:room])
            data = data[room:]
            self._send_buffer()
        self._buffer.write(data)

    def copy(self, parts: Sequence[Entry]) -> bool:
        """Have the store copy whole objects in, if their sizes are those allowed for parts."""
        if not (
            0 < len(parts) <= _MOST_PARTS
            and all(part.size in _COPYABLE_BYTES for part in parts[:-1])
            and 0 < parts[-1].size < _COPYABLE_BYTES.stop
        ):
            return False
        for part in parts:
            bucket, key = bucket_and_key(part.url)
            self._send("upload_part_copy", CopySource={"Bucket": bucket, "Key": key})
            self._size += part.size
        return True

    def commit(self) -> None:
        if not self._upload_id:
            self._store.call("put_object", self._url, Body=self._buffer.getvalue())
            return
        if self._buffer.tell():
            self._send_buffer()
        self._collect(leaving=0)
        try:
            self._call("complete_multipart_upload", MultipartUpload={"Parts": self._sent})
        except ConflictError:
            # The upload is also unknown when it was completed and only the answer was lost.
            found = self._store.stat(self._url)
            if not found or found.size != self._size or not self._is_ours(found.version):
                raise

    def abort(self) -> None:
        wait([part for part in self._sending if not part.cancel()])
        if self._upload_id:
            with contextlib.suppress(StorageError):
                self._call("abort_multipart_upload")

    def _is_ours(self, etag: str) -> bool:
        """The ETag of a multipart object is the MD5 of its parts' ETags, and their number."""
        digests = bytes.fromhex("".join(part["ETag"].strip('"') for part in self._sent))
        return (
            etag == f"{hashlib.md5(digests, usedforsecurity=False).hexdigest()}-{len(self._sent)}"
        )

    def _part_bytes(self) -> int:
        """Parts grow, so that the 10,000 that S3 allows hold its largest object."""
        if not self._upload_id:
            return 2 * PART_BYTES  # A day of a 100 Hz channel then takes one request, not four.
        return PART_BYTES << ((len(self._sent) + len(self._sending)) // _PARTS_PER_DOUBLING)

    def _call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        return self._store.call(operation, self._url, UploadId=self._upload_id, **parameters)

    def _send_buffer(self) -> None:
        self._send("upload_part", Body=self._buffer.getvalue())
        self._buffer = io.BytesIO()

    def _send(self, operation: str, **parameters: Any) -> None:
        if not self._upload_id:
            self._upload_id = self._store.call("create_multipart_upload", self._url)["UploadId"]
        self._collect(leaving=_PARTS_IN_FLIGHT - 1)
        parameters["PartNumber"] = len(self._sent) + len(self._sending) + 1
        self._sending.append(transfers().submit(self._call, operation, **parameters))

    def _collect(self, leaving: int) -> None:
        while len(self._sending) > leaving:
            answer = self._sending.popleft().result()
            etag = answer.get("CopyPartResult", answer)["ETag"]
            self._sent.append({"PartNumber": len(self._sent) + 1, "ETag": etag})
