"""GET, HEAD and PUT of an object, at a third of the CPU that botocore's client takes.

That client works out anew for each request where it goes, which headers it has and who signs it.
The shortcut watches it do so, and repeats the result for other keys of the same bucket. It has no
settings of its own, and leaves to the client whatever is not plain.
"""

import re
import time
from http.client import HTTPException, HTTPResponse
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from botocore import UNSIGNED
from botocore.awsrequest import AWSRequest
from botocore.exceptions import ClientError
from botocore.parsers import ResponseParserError, RestXMLParser
from botocore.utils import get_environ_proxies
from s3fs import S3FileSystem

from ..errors import PASSING_STATUSES
from .connections import Connections

Answer = dict[str, Any]

#: For so long a request is repeated. The next is the client's, which refreshes the credentials.
_EXAMPLE_SECONDS = 10.0
_OPERATIONS = ("GetObject", "HeadObject", "PutObject")
#: The parameters that differ from object to object, beside the key and the body, and their headers.
_HEADERS = {
    "Range": "Range",
    "IfMatch": "If-Match",
    "IfNoneMatch": "If-None-Match",
    "ContentMD5": "Content-MD5",
}
_VARYING = {*_HEADERS, "Key", "Body"}
_NOT_REPEATED = {*map(str.lower, _HEADERS.values()), "content-length", "expect"}
_NOT_REPEATED |= {"amz-sdk-invocation-id", "amz-sdk-request"}
#: Any other may be about the region, the address or the credentials, which the client can mend.
_PLAIN_REFUSALS = PASSING_STATUSES | {404, 412, 416}
#: Settings of the client's connections that ours do not have.
_SPECIAL_CONNECTIONS = {"client_cert", "connector_args", "http_session_cls"}
#: What a signer looks at, to decide whether it signs the body.
_SIGNING_CONTEXT = ("client_config", "has_streaming_input", "payload_signing_enabled")
#: A key with an empty part, `.` or `..`, which HTTP software may take for another.
_ODD_KEY = re.compile(r"(^|/)\.{0,2}(/|$)")


class _Example(NamedTuple):
    """A request of the client, as it was before it was signed, without what concerns one object."""

    parameters: dict[str, Any]
    method: str
    origin: str
    folder: str
    headers: dict[str, str]
    #: None for anonymous access.
    signer: Any
    context: dict[str, Any]
    expiry: float


class Shortcut:
    """Repeats the requests of the client of a file system."""

    def __init__(self, filesystem: S3FileSystem) -> None:
        meta = filesystem.s3.meta
        verify = filesystem.client_kwargs.get("verify")
        bundle = filesystem.session.get_config_variable("ca_bundle")
        self._connections = Connections(meta.config, bundle if verify is None else verify)
        proxies = meta.config.proxies
        self._proxies = get_environ_proxies(meta.endpoint_url) if proxies is None else proxies
        self._examples: dict[tuple[str, str], _Example] = {}
        #: Buckets whose answers are not plain, so that each request would be made twice.
        self._odd_buckets: set[str] = set()
        if not _SPECIAL_CONNECTIONS & filesystem.config_kwargs.keys():
            for operation in _OPERATIONS:
                meta.events.register(f"provide-client-params.s3.{operation}", _note_parameters)
                meta.events.register_last(f"before-sign.s3.{operation}", self._watch)

    def request(self, operation: str, parameters: dict[str, Any]) -> Answer | None:
        """Answer or raise `ClientError` as the client would; or give None, to have it asked."""
        if not (example := self._example_for(operation, parameters)):
            return None
        try:
            response, content = self._send(example, parameters)
            if response.status in _PLAIN_REFUSALS:
                raise ClientError(_refusal(response, content), operation)
        except (OSError, HTTPException, ResponseParserError):
            return None
        if response.status not in (200, 206):
            return None
        if not (answer := (_written if "Body" in parameters else _read)(response, content)):
            self._odd_buckets.add(parameters["Bucket"])
        return answer

    def _example_for(self, operation: str, parameters: dict[str, Any]) -> _Example | None:
        example = self._examples.get((operation, bucket := parameters["Bucket"]))
        if not example or time.monotonic() > example.expiry or bucket in self._odd_buckets:
            return None
        is_alike = example.parameters == _constant(parameters)
        return example if is_alike and not _ODD_KEY.search(parameters["Key"]) else None

    def _send(self, example: _Example, parameters: dict[str, Any]) -> tuple[HTTPResponse, bytes]:
        path, body = example.folder + quote(parameters["Key"]), parameters.get("Body", b"")
        own = {header: parameters[name] for name, header in _HEADERS.items() if name in parameters}
        request = AWSRequest(example.method, example.origin + path, example.headers | own, body)
        if example.signer:
            request.context.update(example.context)
            example.signer.add_auth(request)
        headers = dict(request.headers.items())
        if "Body" in parameters:
            headers["Content-Length"] = str(len(body))
        return self._connections.exchange(example.method, example.origin, path, headers, body)

    async def _watch(self, request: AWSRequest, operation_name: str, **signing: Any) -> None:
        """After a redirect the client signs again, so the last example has the right region."""
        parameters, url = request.context[__name__], urlsplit(request.url)
        key = quote(parameters["Key"])
        if not url.path.endswith(key) or not self._can_repeat(request, signing):
            return
        headers = {k: v for k, v in request.headers.items() if k.lower() not in _NOT_REPEATED}
        self._examples[operation_name, parameters["Bucket"]] = _Example(
            _constant(parameters),
            request.method,
            f"{url.scheme}://{url.netloc}",
            url.path.removesuffix(key),
            {"Host": url.netloc, **headers},
            await _signer(request, **signing),
            {k: v for k, v in request.context.items() if k in _SIGNING_CONTEXT},
            time.monotonic() + _EXAMPLE_SECONDS,
        )

    def _can_repeat(self, request: AWSRequest, signing: dict[str, Any]) -> bool:
        url = urlsplit(request.url)
        return signing["signature_version"] in ("s3v4", UNSIGNED) and not (
            url.query
            or url.username
            or url.scheme in self._proxies
            or request.context.get("checksum")
        )


def _note_parameters(params: dict[str, Any], context: dict[str, Any], **_: Any) -> None:
    """Keep them as they were given, since the client changes them."""
    context[__name__] = dict(params)


def _constant(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if name not in _VARYING}


async def _signer(
    request: AWSRequest, request_signer: Any, signature_version: Any, **usual: Any
) -> Any:
    """The one that the client is about to use, with the credentials of this moment."""
    if signature_version is UNSIGNED:
        return None
    chosen = request.context.get("signing", {})
    service = chosen.get("signing_name") or usual["signing_name"]
    region = chosen.get("region") or usual["region_name"]
    return await request_signer.get_auth_instance(service, region, signature_version)


def _written(response: HTTPResponse, content: bytes) -> Answer | None:
    """None if it has content, which may tell of an error that came after the status was sent."""
    return None if content else {"ETag": response.getheader("ETag", "")}


def _read(response: HTTPResponse, content: bytes) -> Answer | None:
    """None without a length and a whole ETag: `http.client` does not notice headers cut short."""
    etag, length = response.getheader("ETag", ""), response.getheader("Content-Length", "")
    if not (re.fullmatch('".+"', etag) and length.isdecimal()):
        return None
    kind = response.getheader("Content-Type", "")
    return {"ETag": etag, "ContentLength": int(length), "ContentType": kind, "Body": content}


def _refusal(response: HTTPResponse, content: bytes) -> Any:
    headers = {name.lower(): value for name, value in response.getheaders()}
    found = {"status_code": response.status, "headers": headers, "body": content}
    return RestXMLParser().parse(found, None)
