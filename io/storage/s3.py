"""S3, through the client that s3fs sets up, with one layer of retries: ours."""

import contextlib
import functools
import hashlib
import io
import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any

import aiohttp
import fsspec
from botocore import exceptions as boto
from fsspec.asyn import sync
from s3fs import S3FileSystem

from ..errors import StorageError, UsageError
from .errors import (
    PASSING_STATUSES,
    ConflictError,
    MissingError,
    Retrier,
    TransientError,
    UnreachableError,
    UnreadableError,
    cannot,
    changed,
    missing,
)
from .file_info import FileInfo, base_name, safe_name
from .s3_listing import list_keys
from .threads import TRANSFER_THREADS, transfers
from .urls import attach, bucket_and_key, settings, split

PAGE_KEYS = 1000

_CLIENT_SETTINGS = {
    "max_pool_connections": 2 * TRANSFER_THREADS,
    "retries": {"total_max_attempts": 1},
    "connect_timeout": 5,
    "read_timeout": 60,
    # Many S3-compatible stores refuse the optional checksums.
    "request_checksum_calculation": "when_required",
    "response_checksum_validation": "when_required",
}
_ACTIONS = {
    "get_object": "read",
    "head_object": "read",
    "list_objects_v2": "list",
    "list_multipart_uploads": "list the unfinished uploads of",
    "delete_object": "remove",
    "delete_objects": "remove",
}
_PASSING_CODES = frozenset(
    {"RequestTimeout", "IncompleteBody", "InternalError", "SlowDown", "ConditionalRequestConflict"}
)
_OBJECT_CODES = frozenset({"AccessDenied", "InvalidObjectState"})
_CREDENTIAL_CODES = frozenset(
    {"403", "ExpiredToken", "InvalidAccessKeyId", "InvalidToken", "SignatureDoesNotMatch"}
)
_BROKEN_TRANSFER = (
    boto.HTTPClientError,
    boto.IncompleteReadError,
    aiohttp.ClientError,
    ConnectionError,
    TimeoutError,
)
_connecting = threading.Lock()


def store_at(url: str) -> "S3Store":
    """One store is kept for each process and each set of settings."""
    environment = tuple(
        map(os.environ.get, ("AWS_ENDPOINT_URL", "AWS_PROFILE", "AWS_ACCESS_KEY_ID"))
    )
    with _connecting:
        try:
            return _connect(tuple(sorted(settings(url).items())), environment, os.getpid())
        except (boto.BotoCoreError, ValueError) as error:
            cause = "the endpoint is not a valid URL" if isinstance(error, ValueError) else error
            raise UsageError(cannot("reach", url, str(cause))) from None


@functools.cache
def _connect(chosen: tuple[tuple[str, str], ...], *_cache_key: object) -> "S3Store":
    usual = fsspec.config.conf.get("s3", {})
    options: dict[str, Any] = dict(chosen)
    for switch in options.keys() & {"anon", "requester_pays"}:
        options[switch] = options[switch].lower() in ("true", "yes", "1")
    if "profile" in options:
        options |= {"key": None, "secret": None, "token": None}
    client = dict(usual.get("client_kwargs", {}))
    if "region" in options:
        client["region_name"] = options.pop("region")
    if "endpoint_url" in options:
        client.pop("endpoint_url", None)
    config = _CLIENT_SETTINGS | usual.get("config_kwargs", {})
    return S3Store(
        S3FileSystem(
            client_kwargs=client, config_kwargs=config, skip_instance_cache=True, **options
        )
    )


def only_if(version: str | None) -> dict[str, str]:
    """The condition that an object has a version. "" is that there is none, and None is none."""
    if version is None:
        return {}
    return {"IfMatch": f'"{version}"'} if version else {"IfNoneMatch": "*"}


def _url_beside(url: str, key: str) -> str:
    return attach(f"s3://{bucket_and_key(url)[0]}/{key}", split(url)[1])


def _prefix(url: str) -> str:
    key = bucket_and_key(url)[1].rstrip("/")
    return key and key + "/"


def _refusal(action: str, url: str, response: dict[str, Any]) -> StorageError:
    """Only the store's code is shown: its message may quote keys and tokens."""
    code = response.get("Error", {}).get("Code", "")
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    message = cannot(action, url, f"the store answered {code or status}")
    if status in PASSING_STATUSES or code in _PASSING_CODES:
        return TransientError(message)
    if code == "NoSuchBucket":
        return StorageError(cannot(action, url, "the bucket does not exist"))
    if code in _CREDENTIAL_CODES:
        return StorageError(f"{message}; the credentials are wrong or have expired")
    if action != "read":
        return ConflictError(message) if status in (404, 412) else StorageError(message)
    if status in (404, 412):
        return missing(url) if status == 404 else changed(url)
    return UnreadableError(message) if code in _OBJECT_CODES else StorageError(message)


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

    def copy(self, parts: Sequence[FileInfo]) -> bool:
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

    def commit(self, expected: str | None = None) -> None:
        condition = only_if(expected)
        if not self._upload_id:
            self._store.call("put_object", self._url, Body=self._buffer.getvalue(), **condition)
            return
        if self._buffer.tell():
            self._send_buffer()
        self._collect(leaving=0)
        try:
            self._call(
                "complete_multipart_upload", MultipartUpload={"Parts": self._sent}, **condition
            )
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


class S3Store:
    def __init__(self, filesystem: S3FileSystem) -> None:
        self._filesystem = filesystem
        self._client = filesystem.connect()
        self._retrier = Retrier()
        self.endpoint: str = self._client.meta.endpoint_url.rstrip("/")

    def call(self, operation: str, url: str, **parameters: Any) -> dict[str, Any]:
        """Make a request on the object at `url`, or on its bucket, and read the whole answer."""
        bucket, key = bucket_and_key(url)
        model = self._client.meta.service_model.operation_model(
            self._client.meta.method_to_api_mapping[operation]
        )
        usual = {**self._filesystem.s3_additional_kwargs, **self._filesystem.req_kw, "Key": key}
        parameters |= {k: v for k, v in usual.items() if k in model.input_shape.members}
        parameters["Bucket"] = bucket
        return self._retrier.run(lambda: self._attempt(operation, url, parameters))

    def _attempt(self, operation: str, url: str, parameters: dict[str, Any]) -> dict[str, Any]:
        action = _ACTIONS.get(operation, "write")
        try:
            return dict(sync(self._filesystem.loop, self._request, operation, parameters))
        except boto.ClientError as error:
            if error.response.get("Error", {}).get("Code") == "InvalidRange":
                return {"Body": b""}
            raise _refusal(action, url, error.response) from None
        except boto.ConnectionError as error:
            cause = f"no connection to {self.endpoint.rpartition('@')[2]} ({type(error).__name__})"
            raise UnreachableError(cannot(action, url, cause)) from None
        except _BROKEN_TRANSFER:
            raise TransientError(cannot(action, url, "the transfer broke off")) from None
        except boto.NoCredentialsError:
            cause = "no AWS credentials were found; for a public bucket, add ?anon=true"
            raise StorageError(cannot(action, url, cause)) from None
        except boto.BotoCoreError as error:
            raise StorageError(cannot(action, url, str(error))) from None

    async def _request(self, operation: str, parameters: dict[str, Any]) -> Any:
        response = await getattr(self._client, operation)(**parameters)
        if body := response.get("Body"):
            try:
                response["Body"] = await body.read()
            finally:
                body.close()
        return response

    def stat(self, url: str) -> FileInfo | None:
        if not bucket_and_key(url)[1]:
            return None
        try:
            head = self.call("head_object", url)
        except MissingError:
            return None
        if head.get("ContentType", "").endswith("directory") and not head["ContentLength"]:
            return None
        return FileInfo(url, head["ContentLength"], head.get("ETag", "").strip('"'), base_name(url))

    def walk(self, url: str) -> Iterator[FileInfo]:
        prefix = _prefix(url)
        for item in list_keys(
            functools.partial(self.call, "list_objects_v2", url, MaxKeys=PAGE_KEYS), prefix
        ):
            key, size = item["Key"], item["Size"]
            if size or not key.endswith(("/", "_$folder$")):
                name = safe_name(key[len(prefix) :])
                yield FileInfo(_url_beside(url, key), size, item["ETag"].strip('"'), name)

    def read(self, url: str, start: int, stop: int | None, version: str | None = None) -> bytes:
        parameters = only_if(version or None)
        if start or stop is not None:
            parameters["Range"] = f"bytes={start}-{'' if stop is None else stop - 1}"
        body: bytes = self.call("get_object", url, **parameters)["Body"]
        return body

    def upload(self, url: str, staging: str) -> S3Upload:
        return S3Upload(self, url)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        return isinstance(upload, S3Upload) and upload.copy(parts)

    def remove(self, urls: Sequence[str]) -> None:
        buckets: dict[str, list[dict[str, str]]] = {}
        for url in urls:
            buckets.setdefault(_url_beside(url, ""), []).append({"Key": bucket_and_key(url)[1]})
        for bucket, keys in buckets.items():
            for first in range(0, len(keys), PAGE_KEYS):
                batch = {"Objects": keys[first : first + PAGE_KEYS], "Quiet": True}
                for failure in self.call("delete_objects", bucket, Delete=batch).get("Errors", ()):
                    # Alone, it is retried or refused like any other request.
                    self.call("delete_object", _url_beside(bucket, failure["Key"]))

    def remove_version(self, file: FileInfo) -> None:
        """Delete an object, unless it has been replaced. Not every store can tell."""
        try:
            self.call("delete_object", file.url, **only_if(file.version))
        except ConflictError:
            return
        except StorageError as error:
            if "NotImplemented" not in str(error):
                raise
            self.call("delete_object", file.url)

    def discard_unfinished(self, dest: str, staging: str) -> None:
        query = {"Prefix": _prefix(dest)}
        while True:
            page = self.call("list_multipart_uploads", dest, **query)
            for upload in page.get("Uploads", ()):
                url = _url_beside(dest, upload["Key"])
                with contextlib.suppress(ConflictError):
                    self.call("abort_multipart_upload", url, UploadId=upload["UploadId"])
            if not page.get("IsTruncated"):
                break
            query["KeyMarker"] = page.get("NextKeyMarker", "")
            query["UploadIdMarker"] = page.get("NextUploadIdMarker", "")
        self.remove([entry.url for entry in self.walk(staging)])
