"""An S3 endpoint as a store."""

import contextlib
import functools
import os
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import unquote_plus

from botocore import exceptions as boto

from ...errors import StorageError, UsageError
from ..errors import ConflictError, MissingError, OnUnreadable, cannot, changed
from ..file_info import FileInfo, base_name, safe_name
from ..locations import Location, bucket_and_key, join
from .client import RefusedError, S3Client, version_in
from .listing import list_keys
from .shortcut import Answer
from .upload import NOTES, S3Upload

PAGE_KEYS = 1000

#: XML cannot carry these, or a parser would change them and so name another key.
_NOT_IN_XML = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\ufffe\uffff]")
_connecting = threading.Lock()
_stores: dict[object, "S3Store"] = {}


def store_at(url: Location) -> "S3Store":
    """One store is kept for each process and each set of settings."""
    names = ("AWS_ENDPOINT_URL", "AWS_PROFILE", "AWS_ACCESS_KEY_ID", "AWS_SHARED_CREDENTIALS_FILE")
    key = (*sorted(url.options.items()), *map(os.environ.get, names), os.getpid())
    if key not in _stores:  # Asked first without the lock, as every request comes by here.
        with _connecting:
            if key not in _stores:
                _stores[key] = _connect(url)
    return _stores[key]


def _connect(url: Location) -> "S3Store":
    try:
        return S3Store(S3Client(url.options))
    except boto.ProfileNotFound as error:
        cause = f"{error}; if an archive has recorded it, set SEEDBEAM_SOURCE_SETTINGS"
    except (boto.BotoCoreError, ValueError) as error:
        cause = "the endpoint is not a valid URL" if isinstance(error, ValueError) else str(error)
    raise UsageError(cannot("reach", url, cause))


def _beside(url: Location, key: str) -> Location:
    return url.with_path(f"s3://{bucket_and_key(url)[0]}/{key}")


def _prefix(url: Location) -> str:
    key = bucket_and_key(url)[1].rstrip("/")
    return key and key + "/"


class S3Store:
    checks_versions = True

    def __init__(self, client: S3Client) -> None:
        self.client, self._call = client, client.call
        #: For the buckets that have been probed: whether each honours conditions on writes.
        self._honours: dict[str, bool] = {}
        self._versioned: set[str] = set()

    def stat(self, url: Location) -> FileInfo | None:
        if not bucket_and_key(url)[1]:
            return None
        try:
            head = self._call("head_object", url)
        except MissingError:
            return None
        if head.get("ContentType", "").endswith("directory") and not head["ContentLength"]:
            return None
        return FileInfo(url, head["ContentLength"], version_in(head), base_name(url))

    def walk(
        self, url: Location, beginning: str = "", on_unreadable: OnUnreadable | None = None
    ) -> Iterator[FileInfo]:
        prefix = _prefix(url)
        request = functools.partial(self._call, "list_objects_v2", url, MaxKeys=PAGE_KEYS)
        for item in list_keys(request, prefix + beginning):
            key, size = item["Key"], item["Size"]
            if size or not key.endswith(("/", "_$folder$")):
                name = safe_name(key[len(prefix) :])
                yield FileInfo(_beside(url, key), size, version_in(item), name)

    def read(
        self, url: Location, start: int, stop: int | None, version: str | None = None
    ) -> bytes:
        """The answer's ETag is compared here, as not every store takes `If-Match` on a read."""
        is_whole = not start and stop is None
        span = {} if is_whole else {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"}
        answer = self._call("get_object", url, **span)
        if version and version_in(answer) not in (version, ""):
            raise changed(url)
        body: bytes = answer["Body"]
        return body

    def upload(self, url: Location, staging: Location) -> S3Upload:
        return S3Upload(self.client, url, staging)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        return isinstance(upload, S3Upload) and upload.copy(parts)

    def remove(self, urls: Sequence[Location]) -> None:
        buckets: dict[Location, list[Answer]] = {}
        for url in urls:
            buckets.setdefault(_beside(url, ""), []).append({"Key": bucket_and_key(url)[1]})
        for bucket, objects in buckets.items():
            self._delete(bucket, objects)

    def remove_version(self, file: FileInfo) -> None:
        """Delete an object, unless it has been replaced. Not every store can tell."""
        with contextlib.suppress(ConflictError):
            self.client.call_if("delete_object", file.url, file.version)

    def honours_conditions(self, folder: Location) -> bool:
        """Whether writes can be made conditional. A bucket is probed once, in a folder of ours."""
        if (bucket := bucket_and_key(folder)[0]) not in self._honours:
            probe = join(folder, "staging", f"probe-{os.urandom(8).hex()}")
            self._honours[bucket] = self.client.honours_conditions(probe)
            with contextlib.suppress(StorageError):  # It goes with the staging folder.
                if self._call("delete_object", probe).get("DeleteMarker"):
                    self._versioned.add(bucket)
        return self._honours[bucket]

    def discard_unfinished(
        self, dest: Location, staging: Location, is_ours: Callable[[str], bool]
    ) -> None:
        """MinIO lists an upload only by its exact key, which the notes in `staging` give."""
        files, prefix = list(self.walk(staging)), _prefix(dest)
        noted = {self._noted_key(file) for file in files if NOTES in file.name.split("/")}
        try:
            for key in filter(None, noted):
                self._abort_uploads(dest, key, key.__eq__)
            self._abort_uploads(dest, prefix, lambda key: is_ours(key.removeprefix(prefix)))
        finally:
            self.remove([file.url for file in files])

    def discard_versions(self, folder: Location) -> None:
        """Delete the old versions that a versioned bucket keeps of what lay in a folder."""
        if bucket_and_key(folder)[0] not in self._versioned:
            return
        for page in self._pages("list_object_versions", folder, _prefix(folder), "VersionIdMarker"):
            listed = [*page.get("Versions", ()), *page.get("DeleteMarkers", ())]
            old = (each for each in listed if not each["IsLatest"])
            self._delete(
                folder, [{"Key": _key(page, e["Key"]), "VersionId": e["VersionId"]} for e in old]
            )

    def _noted_key(self, note: FileInfo) -> str | None:
        with contextlib.suppress(MissingError):
            return self.read(note.url, 0, None).decode(errors="replace")
        return None

    def _abort_uploads(self, dest: Location, prefix: str, is_ours: Callable[[str], bool]) -> None:
        # Some stores answer "not found" where there is none to list, and it may have just ended.
        with contextlib.suppress(ConflictError):
            for page in self._pages("list_multipart_uploads", dest, prefix, "UploadIdMarker"):
                for upload in page.get("Uploads", ()):
                    if is_ours(key := _key(page, upload["Key"])):
                        with contextlib.suppress(ConflictError):
                            self._call(
                                "abort_multipart_upload",
                                _beside(dest, key),
                                UploadId=upload["UploadId"],
                            )

    def _pages(self, operation: str, url: Location, prefix: str, marker: str) -> Iterator[Answer]:
        query: dict[str, Any] = {"Prefix": prefix, "EncodingType": "url"}
        while True:
            yield (page := self._call(operation, url, **query))
            if not page.get("IsTruncated"):
                return
            query["KeyMarker"] = _key(page, page.get("NextKeyMarker", ""))
            query[marker] = page.get(f"Next{marker}", "")

    def _delete(self, bucket: Location, objects: list[Answer]) -> None:
        """What a batch cannot do is done alone, and then retried or refused like any request."""
        alone = [each for each in objects if _NOT_IN_XML.search(each["Key"])]
        objects = [each for each in objects if not _NOT_IN_XML.search(each["Key"])]
        for first in range(0, len(objects), PAGE_KEYS):
            batch = objects[first : first + PAGE_KEYS]
            try:
                answer = self._call(
                    "delete_objects", bucket, Delete={"Objects": batch, "Quiet": True}
                )
                failed = {each.get("Key") for each in answer.get("Errors", ())}
                alone += (each for each in batch if each["Key"] in failed)
            except RefusedError:
                alone += batch
        for each in alone:
            with contextlib.suppress(ConflictError):
                self._call("delete_object", _beside(bucket, each["Key"]), **each)


def _key(page: Answer, key: str) -> str:
    return unquote_plus(key) if page.get("EncodingType") == "url" else key
