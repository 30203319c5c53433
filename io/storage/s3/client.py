"""Requests to S3, through the client that s3fs sets up, with one layer of retries: ours.

Stores differ in what they demand. The client learns that from their refusals, and remembers it.
"""

import base64
import hashlib
import itertools
from datetime import datetime
from typing import Any

import aiohttp
import fsspec
from botocore import exceptions as boto
from botocore.awsrequest import AWSResponse
from botocore.parsers import ResponseParserError
from botocore.retries import standard
from botocore.utils import parse_timestamp
from fsspec.asyn import sync
from s3fs import S3FileSystem

from ...errors import StorageError
from ..errors import (
    PASSING_STATUSES,
    ConflictError,
    MissingError,
    Retrier,
    TransientError,
    UnreachableError,
    UnreadableError,
    cannot,
    missing,
)
from ..locations import Location, bucket_and_key
from ..threads import TRANSFER_THREADS
from .shortcut import Answer, Shortcut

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
    "list_object_versions": "list the old versions in",
    "list_multipart_uploads": "list the unfinished uploads of",
    "abort_multipart_upload": "abort the upload of",
    "delete_object": "remove",
    "delete_objects": "remove",
}
_BOTOCORE_RETRIES = (standard.TransientRetryableChecker(), standard.ThrottledRetryableChecker())
#: Beside botocore's own: a body that was damaged on its way, and two writes that met.
_PASSING_CODES = frozenset(
    {"IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch", "InternalError"}
    | {"ConditionalRequestConflict", "OperationAborted"}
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
_WANTS_CHECKSUM = ("InvalidRequest", "MissingContentMD5")
_CONDITIONAL = ("put_object", "complete_multipart_upload", "delete_object")


class RefusedError(StorageError):
    """The store will not do what was asked. `code` is its own word for why."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def filesystem_options(options: dict[str, str]) -> dict[str, Any]:
    """The arguments of s3fs for a URL's settings, which override fsspec's configuration."""
    usual, chosen = fsspec.config.conf.get("s3", {}), dict[str, Any](options)
    for switch in chosen.keys() & {"anon", "requester_pays"}:
        chosen[switch] = chosen[switch].lower() in ("true", "yes", "1")
    if "profile" in chosen:
        chosen |= {"key": None, "secret": None, "token": None}
    client = dict(usual.get("client_kwargs", {}))
    if "region" in chosen:
        client["region_name"] = chosen.pop("region")
    if "endpoint_url" in chosen:
        client.pop("endpoint_url", None)
    config = _CLIENT_SETTINGS | usual.get("config_kwargs", {})
    return chosen | {"client_kwargs": client, "config_kwargs": config}


def version_in(answer: Answer) -> str:
    """An object's ETag or, from a store that has none for it, its time."""
    etag, time = answer.get("ETag", "").strip('"'), answer.get("LastModified")
    return str(etag or (f"{time:%Y%m%dT%H%M%S}" if time else ""))


class S3Client:
    """One endpoint, with one set of credentials."""

    def __init__(self, options: dict[str, str]) -> None:
        self._filesystem = S3FileSystem(skip_instance_cache=True, **filesystem_options(options))
        self._client = self._filesystem.connect()
        self._client.meta.events.register("before-sign.s3.DeleteObjects", _add_md5)
        parsers = self._filesystem.session.get_component("response_parser_factory")
        parsers.set_parser_defaults(timestamp_parser=_parse_time)
        self._shortcut, self._retrier = Shortcut(self._filesystem), Retrier()
        self.endpoint: str = self._client.meta.endpoint_url.rstrip("/")
        self._wants_checksums: set[str] = set()
        #: The operations that take an ETag only without its quotes, and that take no condition.
        self._unquoted: set[str] = set()
        self._unconditional: set[str] = set()

    def call(self, operation: str, url: Location, **parameters: Any) -> Answer:
        """Make a request on the object at `url`, or on its bucket, and read the whole answer.

        That also has the number of `Attempts` that it took.
        """
        bucket = bucket_and_key(url)[0]
        if "Body" in parameters and bucket not in self._wants_checksums:
            # A checksum costs as much CPU as the upload. Only Object Lock demands one.
            try:
                return self._call(operation, url, parameters)
            except RefusedError as refusal:
                if refusal.code not in _WANTS_CHECKSUM:
                    raise
            self._wants_checksums.add(bucket)
        if "Body" in parameters:
            parameters["ContentMD5"] = _md5(parameters["Body"])
        return self._call(operation, url, parameters)

    def call_if(
        self, operation: str, url: Location, expected: str | None, **parameters: Any
    ) -> Answer:
        """`call`, but raise `ConflictError` unless the object has the `expected` version.

        "" expects no object, and None anything. A store that takes no condition is asked first.
        """
        if expected is not None and operation not in self._unconditional:
            try:
                return self._call_on_condition(operation, url, expected, parameters)
            except RefusedError as refusal:
                if refusal.code not in ("NotImplemented", "501"):
                    raise
            self._unconditional.add(operation)
        if expected is not None and self._version_at(url) != expected:
            raise ConflictError(cannot("write", url, "something else has been put there"))
        return self.call(operation, url, **parameters)

    def honours_conditions(self, probe: Location) -> bool:
        """Write over an object of no use on false conditions, and on the true one."""
        version = version_in(self.call("put_object", probe, Body=b""))
        outcomes = [self._accepts(probe, expected) for expected in (version, "", "0" * 32)]
        if outcomes != [True, False, False]:
            self._unconditional.update(_CONDITIONAL)
        return "put_object" not in self._unconditional

    def _accepts(self, probe: Location, expected: str) -> bool:
        try:
            self.call_if("put_object", probe, expected, Body=b"")
        except (ConflictError, RefusedError):
            return False
        return True

    def _call_on_condition(
        self, operation: str, url: Location, expected: str, parameters: dict[str, Any]
    ) -> Answer:
        if not expected:
            return self.call(operation, url, IfNoneMatch="*", **parameters)
        if operation not in self._unquoted:
            try:
                return self.call(operation, url, IfMatch=f'"{expected}"', **parameters)
            except ConflictError:  # Ceph refuses the right ETag too, if it is quoted.
                if self._version_at(url) != expected:
                    raise
        answer = self.call(operation, url, IfMatch=expected, **parameters)
        self._unquoted.add(operation)
        return answer

    def _version_at(self, url: Location) -> str:
        try:
            return version_in(self.call("head_object", url))
        except MissingError:
            return ""

    def _call(self, operation: str, url: Location, parameters: dict[str, Any]) -> Answer:
        bucket, key = bucket_and_key(url)
        meta = self._client.meta
        known = meta.service_model.operation_model(
            meta.method_to_api_mapping[operation]
        ).input_shape
        usual = {**self._filesystem.s3_additional_kwargs, **self._filesystem.req_kw, "Key": key}
        parameters = parameters | {k: v for k, v in usual.items() if k in known.members}
        parameters["Bucket"] = bucket
        attempts = itertools.count(1)
        return self._retrier.run(
            lambda: {"Attempts": next(attempts), **self._attempt(operation, url, parameters)}
        )

    def _attempt(self, operation: str, url: Location, parameters: dict[str, Any]) -> Answer:
        action = _ACTIONS.get(operation, "write")
        name = self._client.meta.method_to_api_mapping[operation]
        try:
            return self._shortcut.request(name, parameters) or dict(
                sync(self._filesystem.loop, self._request, operation, parameters)
            )
        except boto.ClientError as error:
            if error.response.get("Error", {}).get("Code") == "InvalidRange":
                return {"Body": b"", "ETag": "past the end"}
            raise _refusal(action, url, error.response) from None
        except boto.ConnectionError as error:
            cause = f"no connection to {self.endpoint.rpartition('@')[2]} ({type(error).__name__})"
            raise UnreachableError(cannot(action, url, cause)) from None
        except (*_BROKEN_TRANSFER, ResponseParserError):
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


def _parse_time(text: str) -> Any:
    """botocore's parser, which knows every format, would be half the cost of a listing."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return parse_timestamp(text)


def _md5(body: bytes) -> str:
    return base64.b64encode(hashlib.md5(body, usedforsecurity=False).digest()).decode()


def _add_md5(request: Any, **_: Any) -> None:
    """botocore now sends a CRC in its place, which older stores do not know."""
    if "Content-MD5" not in request.headers:
        request.headers["Content-MD5"] = _md5(request.body)


def _refusal(action: str, url: Location, response: Answer) -> StorageError:
    """Only the store's code is shown: its message may quote keys and tokens."""
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    code = response.get("Error", {}).get("Code") or str(status)
    message = cannot(action, url, f"the store answered {code}")
    context = standard.RetryContext(1, None, response, AWSResponse("", status, {}, None))
    if (
        status in PASSING_STATUSES
        or code in _PASSING_CODES
        or any(checker.is_retryable(context) for checker in _BOTOCORE_RETRIES)
    ):
        return TransientError(message)
    if code == "NoSuchBucket":
        return StorageError(cannot(action, url, "the bucket does not exist"))
    if code in _CREDENTIAL_CODES:
        return StorageError(f"{message}; the credentials are wrong or have expired")
    if action != "read":
        return ConflictError(message) if status in (404, 412) else RefusedError(message, code)
    if status == 404:
        return missing(url)
    return UnreadableError(message) if code in _OBJECT_CODES else RefusedError(message, code)
