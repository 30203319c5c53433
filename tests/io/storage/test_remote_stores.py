import random
import subprocess
import sys
from concurrent.futures import wait

import pytest

from seedbeam.io.errors import StorageError
from seedbeam.io.index.paths import is_own_path
from seedbeam.io.storage.errors import UnreadableError
from seedbeam.io.storage.listing import list_folder, list_sources, stat
from seedbeam.io.storage.locations import bucket_and_key, join, normalise
from seedbeam.io.storage.lock import lock
from seedbeam.io.storage.reading import open_source, read_bytes
from seedbeam.io.storage.stores import contains
from seedbeam.io.storage.writing import ObjectWriter, discard_unfinished, write_bytes
from support.proxy import proxy_to
from support.s3 import free_ports, open_uploads

BIG = random.Random(3).randbytes(9 << 20)


@pytest.fixture
def s3(s3):
    return normalise(s3)


def content(entry, start=0):
    buffer = bytearray(entry.size + 1)
    with open_source(entry, start) as reader:
        return buffer[: reader.readinto(memoryview(buffer))]


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_a_small_object_costs_one_request_each_way(s3, proxy):
    write_bytes(join(s3, "a"), b"small", s3)
    assert [content(entry) for entry in list_folder(s3)] == [b"small"]
    assert [method for method, _ in proxy.requests] == ["PUT", "GET", "GET"]


def test_failing_requests_change_nothing(s3, proxy, monkeypatch):
    monkeypatch.setattr("seedbeam.io.storage.s3.store.PAGE_KEYS", 3)
    monkeypatch.setattr("seedbeam.io.storage.errors._FIRST_PAUSE_SECONDS", 0.001)
    proxy.failure_rate = 0.4
    objects = {f"{n:02}": BIG[: n * 999] for n in range(12)} | {"big": BIG}
    with lock(s3) as held:
        for name, data in objects.items():
            write_bytes(join(s3, name), data, s3)
            held.check()
    assert {entry.name: content(entry) for entry in list_folder(s3)} == objects
    assert set(proxy.failures) == {"503", "drop", "short"}


def test_a_url_can_name_its_own_endpoint(s3, s3_server):
    with proxy_to(s3_server.endpoint) as other:
        there = normalise(f"{s3}?endpoint_url={other.endpoint}")
        write_bytes(join(there, "a"), b"a", there)
        assert [read_bytes(entry.url) for entry in list_folder(there)] == [b"a"]
        assert len(other.requests) == 3
    assert not contains(s3, there)
    assert contains(s3, normalise(f"{s3}/a?endpoint_url={s3_server.endpoint}"))


@pytest.mark.minio
def test_wrong_credentials_stop_the_job_without_being_shown(s3, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "hush")
    for attempt in (lambda: list_sources([s3.text]), lambda: read_bytes(join(s3, "a"))):
        with pytest.raises(StorageError, match="credentials are wrong") as refusal:
            attempt()
        assert not isinstance(refusal.value, UnreadableError)
        assert "hush" not in str(refusal.value)


def test_an_endpoint_that_never_answered_is_given_up(s3, monkeypatch):
    monkeypatch.setattr("seedbeam.io.storage.errors.FIRST_CONTACT_SECONDS", 0.1)
    with pytest.raises(StorageError, match="no connection"):
        list_sources([f"{s3}?endpoint_url=http://127.0.0.1:{free_ports(1)[0]}"])


def test_two_writers_of_one_object_do_not_mix(s3):
    url = join(s3, "a")
    with ObjectWriter(url, s3) as last, ObjectWriter(url, s3) as first:
        last.write(BIG)
        first.write(BIG[::-1])
    assert content(stat(url)) == BIG


def test_the_lease_of_a_dead_process_is_taken_at_once_and_exit_is_quiet(s3):
    start = "import os, sys; from seedbeam.io.storage import lock, locations\n"
    python(start + "with lock.lock(locations.normalise(sys.argv[1])): os._exit(1)", s3)
    assert len(list_folder(s3)) == 1
    after = python(
        start
        + "lock.time.sleep = sys.exit\nwith lock.lock(locations.normalise(sys.argv[1])): pass",
        s3,
    )
    assert (after.returncode, after.stderr) == (0, "")
    assert list_folder(s3) == []


def test_a_lease_that_stands_still_is_taken_and_its_holder_finds_out(s3, monkeypatch):
    monkeypatch.setattr("seedbeam.io.storage.lock.TERM_SECONDS", 600)
    with lock(s3) as stalled:
        monkeypatch.setattr("seedbeam.io.storage.lock.TERM_SECONDS", 0.3)
        with lock(s3), pytest.raises(StorageError, match="has been lost"):
            stalled.check()


def test_only_what_a_killed_job_left_is_discarded(s3, s3_server):
    (bucket, prefix), client = bucket_and_key(s3), s3_server.client()
    staging = join(s3, ".seedbeam/staging")
    (killed := ObjectWriter(join(s3, "any +name"), staging)).write(BIG * 2)
    wait(killed._upload._sending)  # A killed job has no part on its way.
    others = [f"{prefix}/data/tape.tar", f"{prefix}/backups/a.mseed3", f"{prefix}-2/data/a.mseed3"]
    for key in others:
        client.create_multipart_upload(Bucket=bucket, Key=key)

    def is_open(key):
        return "Uploads" in client.list_multipart_uploads(
            Bucket=bucket, Prefix=key, EncodingType="url"
        )

    discard_unfinished(s3, staging, is_own_path)
    assert list(map(is_open, [f"{prefix}/any +name", *others])) == [False, True, True, True]
    assert list_folder(s3) == []


def test_an_upload_whose_beginning_was_repeated_leaves_no_twin(s3, s3_server, proxy, monkeypatch):
    admit, lost = proxy.admit, []

    def lose_first_beginning(method, path, size):
        if method == "POST" and "?uploads" in path and not lost:
            lost.append(path)
            return "short"
        return admit(method, path, size)

    monkeypatch.setattr(proxy, "admit", lose_first_beginning)
    url, staging = join(s3, "large"), join(s3, "staging")
    write_bytes(url, bytes(17 << 20), staging)
    discard_unfinished(s3, staging)
    assert (len(lost), stat(url).size, open_uploads(s3_server, s3.path)) == (1, 17 << 20, [])
