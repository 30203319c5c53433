"""The shortcut sends what botocore's client would, and leaves to it all that is not plain."""

import contextlib
import datetime
import json
import os
import shutil
import socket
import ssl
import subprocess
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import fsspec
import pytest
from botocore.config import Config

from seedbeam.io.errors import StorageError
from seedbeam.io.storage.errors import ConflictError, MissingError
from seedbeam.io.storage.listing import existing
from seedbeam.io.storage.locations import join, normalise
from seedbeam.io.storage.reading import read_bytes
from seedbeam.io.storage.s3.client import S3Client
from seedbeam.io.storage.s3.connections import Connections
from seedbeam.io.storage.writing import write_bytes
from support.proxy import serving
from support.servers import aws_environment, aws_variables

URL = normalise("s3://bucket/a b")
PLAIN = b'HTTP/1.1 200 OK\r\nContent-Length: 4\r\nETag: "1"\r\n\r\ndata'
DONE = b'HTTP/1.1 200 OK\r\nContent-Length: 0\r\nETag: "1"\r\n\r\n'
OWN_TO_A_REQUEST = ("x-amz-date", "authorization", "expect", "accept", "accept-encoding")


def refusal(status, code, more=""):
    body = f"<Error><Code>{code}</Code>{more}</Error>"
    return f"HTTP/1.1 {status} No\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


class Scripted(BaseHTTPRequestHandler):
    """Gives the server's `answers` in turn, and then plain ones. Each ends its connection."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.seen.append(headers | {"line": self.requestline, "body": body})
        self.close_connection = bool(self.server.answers)
        usual = PLAIN if self.command == "GET" else DONE
        self.wfile.write(self.server.answers.pop(0) if self.server.answers else usual)

    do_GET = do_HEAD = do_PUT = answer  # noqa: N815


@contextlib.contextmanager
def scripted(tls=None):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Scripted)
    server.seen, server.answers, server.block_on_close = [], [], False
    server.endpoint = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    with serving(server), aws_environment(aws_variables(server.endpoint, "key", "secret")):
        yield server


@pytest.fixture
def server():
    with scripted() as running:
        yield running


def by_client(server):
    """For each request, whether botocore's client made it."""
    return ["amz-sdk-request" in each for each in server.seen]


def reads(client, count=2):
    return [client.call("get_object", URL)["Body"] for _ in range(count)]


def lasting(request):
    kept = {k: v for k, v in request.items() if k not in OWN_TO_A_REQUEST and "amz-sdk" not in k}
    kept["user-agent"] = kept["user-agent"].split()[0]
    return kept, request.get("authorization", "").partition(",")[0]


@pytest.mark.parametrize("options", [{"anon": "true"}, {"requester_pays": "true", "region": "eu"}])
def test_a_repeated_request_is_the_clients(server, options, monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "token")
    extras = {"ServerSideEncryption": "aws:kms", "Metadata": {"by": "us"}}
    monkeypatch.setitem(fsspec.config.conf, "s3", {"s3_additional_kwargs": extras})
    client = S3Client(options)
    for operation, parameters in [
        ("get_object", {"Range": "bytes=0-3"}),
        ("head_object", {}),
        ("put_object", {"Body": b"new", "IfMatch": '"1"'}),
    ]:
        server.seen.clear()
        for _ in range(2):
            assert client.call(operation, URL, **parameters)["ETag"] == '"1"'
        assert by_client(server) == [True, False]
        assert lasting(server.seen[0]) == lasting(server.seen[1])
    client.call("put_object", URL, Body=b"")
    assert "if-match" not in server.seen[-1]


def test_a_bucket_may_be_part_of_the_host_name(server, monkeypatch):
    look_up = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *a, **k: look_up("127.0.0.1", *a, **k))
    style = {"config_kwargs": {"s3": {"addressing_style": "virtual"}, "proxies": {}}}
    monkeypatch.setitem(fsspec.config.conf, "s3", style)
    reads(S3Client({"endpoint_url": f"http://localhost:{server.server_port}"}))
    assert by_client(server) == [True, False]
    assert {(each["host"], each["line"]) for each in server.seen} == {
        (f"bucket.localhost:{server.server_port}", "GET /a%20b HTTP/1.1")
    }


def test_the_region_of_a_redirect_is_kept(server):
    reads(client := S3Client({}), 1)
    server.answers += [refusal(400, "AuthorizationHeaderMalformed", "<Region>far</Region>")] * 2
    assert reads(client, 3) == [b"data"] * 3
    regions = [each["authorization"].split("/")[2] for each in server.seen]
    assert regions == ["us-east-1"] * 3 + ["far"] * 3
    assert by_client(server)[-1] is False


def test_credentials_are_refreshed(server, tmp_path, monkeypatch):
    def issue(key):
        end = datetime.datetime.now(datetime.UTC) + datetime.timedelta(minutes=5)
        issued = {"Version": 1, "AccessKeyId": key, "SecretAccessKey": "s", "SessionToken": key}
        (tmp_path / "issued").write_text(json.dumps(issued | {"Expiration": end.isoformat()}))

    (tmp_path / "config").write_text(f"[profile p]\ncredential_process = cat {tmp_path}/issued")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    issue("first")
    reads(client := S3Client({"profile": "p"}))
    issue("second")
    server.answers.append(refusal(400, "ExpiredToken"))
    monkeypatch.setattr("seedbeam.io.storage.s3.shortcut._EXAMPLE_SECONDS", -1)
    reads(client, 1)
    issue("third")
    reads(client, 1)
    tokens = [each["x-amz-security-token"] for each in server.seen]
    assert tokens == ["first", "first", "first", "second", "third"]


def test_an_answer_that_is_cut_anywhere_is_never_taken(server):
    client = S3Client({})
    for length in range(len(PLAIN)):
        client.call("get_object", url := normalise(f"s3://bucket-{length}/a"))
        server.answers.append(PLAIN[:length])
        assert client.call("get_object", url)["Body"] == b"data"
    assert by_client(server) == [True, False, True] * len(PLAIN)


def test_a_store_without_etags_is_not_asked_everything_twice(server):
    server.answers += [PLAIN.replace(b'ETag: "1"', b"Connection: close")] * 5
    assert reads(S3Client({}), 4) == [b"data"] * 4
    assert by_client(server) == [True, False, True, True, True]


@pytest.mark.parametrize(
    ("operation", "answer", "error", "text"),
    [
        ("get_object", refusal(404, "NoSuchKey"), MissingError, "it does not exist"),
        ("get_object", refusal(404, "NoSuchBucket"), StorageError, "the bucket does not exist"),
        ("put_object", refusal(412, "PreconditionFailed"), ConflictError, "PreconditionFailed"),
    ],
)
def test_a_plain_refusal_costs_one_request(server, operation, answer, error, text):
    client, body = S3Client({}), {"Body": b""} if operation == "put_object" else {}
    client.call(operation, URL, **body)
    server.answers.append(answer)
    with pytest.raises(error, match=text):
        client.call(operation, URL, **body)
    assert by_client(server) == [True, False]


def test_a_proxy_is_never_passed_by(server):
    with scripted() as proxy, mock.patch.dict(os.environ, http_proxy=proxy.endpoint):
        del os.environ["NO_PROXY"], os.environ["no_proxy"]
        reads(S3Client({"endpoint_url": server.endpoint}))
    assert (by_client(proxy), server.seen) == ([True, True], [])


def test_checksums_that_are_configured_are_sent(server, monkeypatch):
    always = {"config_kwargs": {"request_checksum_calculation": "when_supported"}}
    monkeypatch.setitem(fsspec.config.conf, "s3", always)
    client = S3Client({})
    for body in (b"a", b"b"):
        client.call("put_object", URL, Body=body)
    assert len({each["x-amz-checksum-crc32"] for each in server.seen}) == 2


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_trusts_the_ca_bundle_and_no_other_name(tmp_path):
    pem, key = tmp_path / "certificate", tmp_path / "key"
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", pem, "-keyout", key]
    subprocess.run([*command.split(), *names], check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem, key)
    with scripted(tls) as server:
        variables = aws_variables(server.endpoint, "key", "secret") | {"AWS_CA_BUNDLE": str(pem)}
        with aws_environment(variables):
            assert reads(S3Client({})) == [b"data"] * 2
        assert by_client(server) == [True, False]
        for verify, host in ((True, "127.0.0.1"), (str(pem), "localhost")):
            origin = f"https://{host}:{server.server_port}"
            with pytest.raises(ssl.SSLCertVerificationError):
                Connections(Config(), verify).exchange("GET", origin, "/", {}, b"")


@pytest.mark.minio
def test_a_real_store_takes_the_signature_for_any_key_at_once(s3, proxy):
    root = normalise(s3)
    for name in ["first", "a b+c", "%41", "é/☃", "a&b=c;d", "~*'(),@:$", "#", '"<>']:
        write_bytes(url := join(root, name), name.encode(), root)
        assert (read_bytes(url), existing(url).size) == (name.encode(), len(name.encode()))
    assert [method for method, _ in proxy.requests] == ["PUT", "GET", "HEAD"] * 8
