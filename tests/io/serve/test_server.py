"""Bad requests, the limits, and clients that are slow or gone."""

import select
import time
from contextlib import ExitStack, suppress
from xml.etree import ElementTree

import pytest

from benchmarks.synthetic import ground_noise, records
from seedbeam.io.serve import server as listener
from support.archives import archive_of
from support.records import record, series
from support.serving import DATASELECT, EXTENT, QUERY, read_to_the_end, serving

LINE = "XX TEST -- BHZ 2020-03-01 2020-03-02"
ODD = record(codes="<b.<i>|\x1b..BHZ")


@pytest.fixture(scope="module")
def dest(tmp_path_factory):
    return archive_of(tmp_path_factory.mktemp("a"), {"a": b"".join(series(9)[::2]), "odd": ODD})


@pytest.fixture(scope="module")
def server(dest):
    with serving(dest) as served:
        yield served


@pytest.mark.parametrize(
    "query",
    [
        *("colour=red", "net=XX&network=XX", "nodata=200", "format=sac", "quality=X", "start="),
        *("start=yesterday", "start=2020-13-01", "start=2020-03-02&end=2020-03-01", "net="),
        *("sta=../../etc", "net=XX.TEST", "sta=A,", "sta=%00", "sta=%ff", "cha=[", "limit=0"),
        *("sta=<script>", "<script>=1", "sta=A%0d%0aSet-Cookie:a", "mergegaps=nan", "merge=x"),
    ],
)
@pytest.mark.parametrize("path", [DATASELECT, QUERY])
def test_a_bad_request_gets_the_fdsns_400(server, path, query):
    reply = server.get(f"{path}?{query}")
    assert reply.text.startswith("Error 400: Bad Request\n\n")
    assert (reply.status, reply.headers.get_content_type()) == (400, "text/plain")
    assert "<" not in reply.text
    assert "Set-Cookie" not in reply.headers


@pytest.mark.parametrize(
    "body",
    ["", "XX TEST BHZ 2020 2021", f"net=XX\n{LINE}", f"nodata=404\nnodata=404\n{LINE}", "\xff"],
)
def test_a_bad_post_is_400(server, body):
    assert server.ask("POST", DATASELECT, body.encode("latin-1")).status == 400


@pytest.mark.parametrize("start", ["2020-03-01", "2020-03-01T00:00:00Z", "0001-01-01T00:00:00.1"])
@pytest.mark.parametrize("path", [DATASELECT, QUERY, EXTENT])
def test_times_may_be_spelled_in_several_ways_and_be_far_off(server, path, start):
    assert server.get(path, net="XX", start=start, end="9999-12-31T23:59:59.999999").status == 200
    assert server.get(path, net="XX", start="9999-01-01").status == 204
    assert server.get(path, net="XX", end="0001-01-01").status == 204


def test_only_the_services_are_there(server):
    for path in (
        "/fdsnws/event/1/application.wadl",
        "/../seedbeam.json",
        f"{DATASELECT}auth",
        "/%0a",
    ):
        assert server.get(path).status == 404
    assert server.ask("PUT", DATASELECT).headers["Allow"] == "GET, POST"
    assert server.get(DATASELECT, sta="A" * 9000).status == 414
    assert server.get("/fdsnws/availability/1/version").text == "1.0.0"


@pytest.mark.parametrize("host", ["data.example:81", '"><x y="'])
def test_the_wadl_names_the_host_only_if_it_is_one(server, host):
    reply = server.ask("GET", "/fdsnws/dataselect/1/application.wadl", headers={"Host": host})
    origin = f"http://{host}" if "<" not in host else server.url
    assert ElementTree.fromstring(reply.body)[1].get("base") == f"{origin}/fdsnws/dataselect/1/"


def test_codes_from_files_are_never_markup_nor_the_archives_place_shown(server, dest):
    page = server.get("/").text
    assert ("<i>" in page, "\x1b" in page, str(dest) in page) == (False, False, False)
    assert {
        line.count("|") for line in server.get(QUERY, format="geocsv").text.splitlines()[4:]
    } == {7}


@pytest.mark.parametrize(
    ("limit", "path", "lines"),
    [
        ({"lines": 2}, DATASELECT, [LINE] * 3),
        ({"lines": 2}, QUERY, [LINE.replace("BHZ", "BHZ,BHN,BHE")]),
        ({"body_bytes": 100}, DATASELECT, [LINE] * 3),
        ({"answer_bytes": 500}, DATASELECT, [LINE]),
        ({"spans": 4}, DATASELECT, [LINE]),
        ({"spans": 4}, QUERY, [LINE]),
    ],
)
def test_a_request_past_a_limit_is_413_with_the_front_pages_words(dest, limit, path, lines):
    with serving(dest, **limit) as server:
        reply = server.post(path, *lines)
        assert reply.status == 413
        assert reply.text.split("\n")[2] in server.get("/").text
        assert server.post(path, LINE.replace("03-02", "03-01T00:00:30")).status == 200


def eventually(server, status):
    for _ in range(3000):
        if server.get(DATASELECT, end="2024-03-01").status == status:
            return True
        time.sleep(0.01)
    return False


def is_closed(client):
    with suppress(ConnectionResetError):
        read_to_the_end(client)
    return select.select([client], [], [], 0)[0] == [client]


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """More than the system's buffers take."""
    return archive_of(
        tmp_path_factory.mktemp("large"), {"a": records(ground_noise(10**6)).tobytes() * 8}
    )


@pytest.mark.parametrize("vanishes", [True, False])
def test_a_client_that_does_not_read_holds_its_slot_only_until_it_goes_or_times_out(
    large, vanishes
):
    with (
        serving(large, requests=1, client_seconds=60 if vanishes else 0.5) as server,
        server.sending(f"GET {DATASELECT} HTTP/1.1\r\nHost: a\r\n\r\n") as client,
    ):
        assert client.recv(12) == b"HTTP/1.1 200"
        if vanishes:
            busy = server.get(DATASELECT)
            assert (busy.status, busy.headers["Retry-After"]) == (503, "5")
            client.close()
        assert eventually(server, 200)


def test_clients_that_do_not_finish_their_requests_hold_no_slot_and_are_dropped(dest):
    post = f"POST {DATASELECT} HTTP/1.1\r\nHost: a\r\nContent-Length: 99\r\n\r\nXX"
    with serving(dest, requests=1, client_seconds=0.2) as server, ExitStack() as stack:
        clients = [stack.enter_context(server.sending(text)) for text in ("", "GET / HT", post)]
        assert server.post(DATASELECT, LINE).status == 200
        assert clients[-1].recv(12) == b"HTTP/1.1 408"
        assert all(map(is_closed, clients))


def test_the_oldest_of_too_many_idle_connections_makes_room(dest, monkeypatch):
    monkeypatch.setattr(listener, "_MOST_IDLE", 3)
    with serving(dest, client_seconds=600) as server, ExitStack() as stack:
        clients = [stack.enter_context(server.sending("")) for _ in range(4)]
        assert server.post(DATASELECT, LINE).status == 200
        assert is_closed(select.select(clients, [], [], 60)[0][0])


def test_what_is_not_http_is_refused_without_a_word_in_the_log(server, caplog):
    with server.sending("\x1b[2J nonsense\r\n\r\n") as client:
        assert b" 400 " in client.recv(99)
    assert caplog.text == ""
