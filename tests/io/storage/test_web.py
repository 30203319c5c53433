"""Web servers as sources: files, pages of links and the answers of services."""

import gzip
import os
import random
import subprocess
import sys
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.sources.listing import take_listing
from seedbeam.io.storage.errors import SourceChangedError
from seedbeam.io.storage.listing import list_sources
from seedbeam.io.storage.reading import open_source
from support.archives import migrate, rows, write_files
from support.proxy import serving
from support.records import day
from support.servers import closed_port

BIG = random.Random(3).randbytes(27 << 20)


class _Site(BaseHTTPRequestHandler):
    """Answers from `pages`, which gives the headers and the body of each path. It has no ranges."""

    def do_GET(self):
        self.server.requests.append((self.command, self.path))
        headers, body = self.server.pages.get(self.path.partition("?")[0], (None, b""))
        self.send_response_only(404 if headers is None else 302 if "Location" in headers else 200)
        for pair in (headers or {}).items():
            self.send_header(*pair)
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET  # noqa: N815


@pytest.fixture
def site():
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), _Site)) as server:
        server.pages, server.requests, server.url = {}, [], f"http://127.0.0.1:{server.server_port}"
        yield server


def static(body, **headers):
    return {"Content-Length": len(body), "ETag": f'"{hash(body)}"', **headers}, body


def content(entry, start=0):
    buffer = bytearray(len(BIG) + 1)
    with open_source(entry, start) as reader:
        return buffer[: reader.readinto(memoryview(buffer))]


@pytest.mark.parametrize("page", [({}, BIG), static(BIG)], ids=["no length", "no ranges"])
def test_an_answer_without_ranges_is_fetched_once(site, page):
    site.pages["/query"] = page
    (entry,) = list_sources([f"{site.url}/query?net=IU"])
    assert content(entry) == BIG
    assert [method for method, _ in site.requests].count("GET") == 1


def test_an_answer_without_a_validator_has_its_content_for_a_version(site):
    versions = []
    for body in (b"one", b"one", b"two"):
        site.pages["/query"] = {}, body
        (entry,) = list_sources([f"{site.url}/query"])
        assert content(entry) == body
        versions.append(entry.version)
    assert versions[0] == versions[1] != versions[2]


def test_a_file_that_changed_after_listing_is_not_accepted(site):
    site.pages["/a"] = static(b"old")
    (entry,) = list_sources([f"{site.url}/a"])
    site.pages["/a"] = static(b"new")
    with pytest.raises(SourceChangedError):
        content(entry)


@pytest.mark.parametrize("layers", [1, 2])
def test_a_content_encoding_garbles_nothing(site, layers):
    body = gzip.compress(gzip.compress(b"data") if layers == 2 else b"data")
    site.pages["/a.gz"] = static(body, **{"Content-Encoding": "gzip"})
    assert content(*list_sources([f"{site.url}/a.gz"])) == b"data"


def test_a_page_is_read_as_its_files_and_a_dead_link_fails_alone(site, tmp_path):
    links = [
        "?C=N;O=D",
        "/",
        "../",
        "#top",
        "mailto:x",
        "a%20b",
        "/d/a%20b?x",
        "sub/",
        "sub/c",
        "dead",
    ]
    site.pages |= {
        "/d/": static("".join(f'<a href="{link}">.</a>' for link in links).encode()),
        "/d/sub/": static(b"<a href=c>c</a> <a href='..'>up</a>"),
        "/d/a%20b": static(day(1)),
        "/d/sub/c": static(day(2)),
    }
    done = migrate(f"{site.url}/d/", tmp_path)
    assert sorted(row["path"] for row in rows(tmp_path, "extents")) == [
        "data/a b.mseed3",
        "data/sub/c.mseed3",
    ]
    assert [(each.code, each.source) for each in done.findings] == [
        ("unreadable_source", f"{site.url}/d/dead")
    ]
    del site.pages["/d/sub/"]
    assert migrate(f"{site.url}/d/", tmp_path, prune=True).files_pruned == 0


def test_a_source_without_a_version_is_warned_of(site, tmp_path):
    site.pages["/a"] = {"Content-Length": len(day(1)), "Accept-Ranges": "bytes"}, day(1)
    done = migrate(f"{site.url}/a", tmp_path)
    assert (done.files_converted, [each.code for each in done.findings]) == (
        1,
        ["unversioned_source"],
    )


def test_the_proxy_of_the_environment_is_used(site):
    with closed_port() as port:
        site.pages[url := f"http://127.0.0.1:{port}/a"] = static(b"data")
        script = (
            "import sys; from seedbeam.io.storage.listing import list_sources;"
            "print(list_sources(sys.argv[1:])[0].size)"
        )
        environment = {"http_proxy": site.url, "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
        assert (
            subprocess.check_output([sys.executable, "-c", script, url], env=environment) == b"4\n"
        )


def test_pythons_own_server_is_a_source(tmp_path):
    write_files(tmp_path, {"d/a b.ms": BIG})
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), handler)) as server:
        root = f"http://127.0.0.1:{server.server_port}/d"
        for source in (root, f"{root}/a%20b.ms?token=hush"):
            [entry] = list_sources([source])
            assert (entry.name, content(entry, 7)) == ("a b.ms", BIG[7:])
        with pytest.raises(UsageError, match="does not exist") as refusal:
            list_sources([f"{root}/absent?token=hush"])
        assert "hush" not in str(refusal.value)


def test_two_files_that_differ_only_in_a_secret_are_refused(site):
    site.pages["/a"] = static(b"one")
    urls = [f"{site.url}/a?token={token}" for token in "12"]
    assert len(take_listing(urls, None).entries) == 1
    versions = iter("12")
    site.pages = type("Changing", (), {"get": lambda *_: static(next(versions).encode())})()
    with pytest.raises(UsageError, match="two different sources"):
        take_listing(urls, None)


def test_a_folder_that_gives_no_page_of_its_own_is_not_empty(site):
    page = static(gzip.compress(b"<a href=a>"), **{"Content-Encoding": "gzip"})
    site.pages |= {
        "/d/": static(b"<a href=e/>"),
        "/d/e/": page,
        "/d/e/a": static(b"x"),
        "/login": static(b"."),
    }
    assert [file.name for file in take_listing([f"{site.url}/d/"], None).entries] == ["e/a"]
    site.pages["/d/e/"] = {"Location": "/login"}, b""
    assert list(take_listing([f"{site.url}/d/"], None).unreadable) == [f"{site.url}/d/e"]


def test_the_time_of_a_services_answer_is_no_version(site):
    site.pages["/query"] = {"Content-Length": 4, "Last-Modified": "now"}, b"data"
    (entry,) = list_sources([f"{site.url}/query?net=IU"])
    site.pages["/query"][0]["Last-Modified"] = "later"
    assert content(entry) == b"data"
