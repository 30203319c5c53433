"""Write one object to S3, in one request or in parts."""

import contextlib
import hashlib
import io
import uuid
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, wait
from typing import Any

from ...errors import StorageError
from ..errors import ConflictError, MissingError, cannot
from ..file_info import FileInfo
from ..locations import Location, bucket_and_key, join
from ..threads import transfers
from .client import RefusedError, S3Client, version_in
from .shortcut import Answer

#: A day of a 100 Hz channel then takes one request.
PART_BYTES = 16 << 20
#: The folder, in the staging folder, of the notes that name the keys of unfinished uploads.
NOTES = "uploads"

_PARTS_IN_FLIGHT = 2
_MOST_PARTS, _EQUAL_PARTS, _PARTS_PER_DOUBLING = 10_000, 8_000, 100
_COPYABLE_BYTES = range(5 << 20, (5 << 30) + 1)


class S3Upload:
    """One PUT, or a multipart upload once there is more than a part to send.

    Until that has ended, a note in `staging` names its key, so that the next job can abort it.
    """

    def __init__(self, client: S3Client, url: Location, staging: Location) -> None:
        self._client, self._url, self._staging = client, url, staging
        # Its content can be handed to the client without another copy.
        self._buffer = io.BytesIO()
        self._upload_id = ""
        self._note: Location | None = None
        self._sending: deque[Future[Answer]] = deque()
        self._sent: list[Answer] = []
        self._copied: Sequence[FileInfo] = ()
        self._size = 0

    def write(self, data: memoryview) -> None:
        if self._copied:
            self._send_instead_of_copying()
        self._size += len(data)
        while len(data) > (room := self._part_bytes() - self._buffer.tell()):
            self._buffer.write(data[:room])
            data = data[room:]
            self._send_buffer()
        self._buffer.write(data)

    def copy(self, parts: Sequence[FileInfo]) -> bool:
        """Have the store copy whole objects in, if their sizes are those allowed for parts."""
        if not (
            0 < len(parts) <= _MOST_PARTS
            and all(part.size in _COPYABLE_BYTES for part in parts[:-1])
            and 0 < parts[-1].size < _COPYABLE_BYTES.stop
        ):
            return False
        self._copied = parts
        return True

    def commit(self, expected: str | None = None) -> None:
        if self._copied and not (self._size or self._upload_id):
            try:
                self._copy_parts()
                return self._complete(expected)
            except RefusedError:  # R2 wants parts of one size, and some stores copy none.
                self._send_instead_of_copying()
        if self._upload_id:
            return self._complete(expected)
        self._client.call_if("put_object", self._url, expected, Body=self._buffer.getvalue())
        return None

    def abort(self) -> None:
        wait([part for part in self._sending if not part.cancel()])
        with contextlib.suppress(StorageError):
            if self._upload_id:
                self._call("abort_multipart_upload")
            self._drop_note()
        self._upload_id, self._sending, self._sent, self._size = "", deque(), [], 0

    def _copy_parts(self) -> None:
        for part in self._copied:
            bucket, key = bucket_and_key(part.url)
            self._send("upload_part_copy", CopySource={"Bucket": bucket, "Key": key})
            self._size += part.size

    def _send_instead_of_copying(self) -> None:
        self.abort()
        parts, self._copied = self._copied, ()
        for part in parts:
            for start in range(0, part.size, PART_BYTES):
                span = f"bytes={start}-{start + PART_BYTES - 1}"
                self.write(
                    memoryview(self._client.call("get_object", part.url, Range=span)["Body"])
                )

    def _complete(self, expected: str | None) -> None:
        if self._buffer.tell():
            self._send_buffer()
        self._collect(leaving=0)
        parts = {"UploadId": self._upload_id, "MultipartUpload": {"Parts": self._sent}}
        try:
            self._client.call_if("complete_multipart_upload", self._url, expected, **parts)
        except ConflictError:
            # The upload is also unknown when it was completed and only the answer was lost.
            if not self._is_there():
                raise
        with contextlib.suppress(StorageError):
            self._drop_note()

    def _is_there(self) -> bool:
        """The ETag of a multipart object is the MD5 of its parts' ETags, and their number."""
        try:
            found = self._client.call("head_object", self._url)
            digests = bytes.fromhex("".join(map(version_in, self._sent)))
        except (MissingError, ValueError):
            return False
        etag = f"{hashlib.md5(digests, usedforsecurity=False).hexdigest()}-{len(self._sent)}"
        return (found["ContentLength"], version_in(found)) == (self._size, etag)

    def _part_bytes(self) -> int:
        """R2 wants one size. Only the last of the 10,000 parts grow, to hold the largest object."""
        late = max(len(self._sent) + len(self._sending) - _EQUAL_PARTS, 0)
        return min(PART_BYTES << (late // _PARTS_PER_DOUBLING), _COPYABLE_BYTES[-1])

    def _call(self, operation: str, **parameters: Any) -> Answer:
        return self._client.call(operation, self._url, UploadId=self._upload_id, **parameters)

    def _send_buffer(self) -> None:
        self._send("upload_part", Body=self._buffer.getvalue())
        self._buffer = io.BytesIO()

    def _send(self, operation: str, **parameters: Any) -> None:
        if not self._upload_id:
            self._note = join(self._staging, NOTES, uuid.uuid4().hex)
            self._client.call("put_object", self._note, Body=bucket_and_key(self._url)[1].encode())
            begun = self._client.call("create_multipart_upload", self._url)
            self._upload_id = begun["UploadId"]
            if begun["Attempts"] > 1:  # A lost answer leaves a second upload, so the note stays.
                self._note = None
        self._collect(leaving=_PARTS_IN_FLIGHT - 1)
        parameters["PartNumber"] = len(self._sent) + len(self._sending) + 1
        self._sending.append(transfers().submit(self._call, operation, **parameters))

    def _collect(self, leaving: int) -> None:
        while len(self._sending) > leaving:
            answer = self._sending.popleft().result()
            # rclone takes a request to copy for the upload of an empty part.
            if not (etag := answer.get("CopyPartResult", answer).get("ETag")) or (
                self._copied and "CopyPartResult" not in answer
            ):
                raise RefusedError(cannot("write", self._url, "the store did not take a part"))
            self._sent.append({"PartNumber": len(self._sent) + 1, "ETag": etag})

    def _drop_note(self) -> None:
        if note := self._note:
            self._note = None
            self._client.call("delete_object", note)
