"""Stores that speak S3 differ. Each habit is acted by a proxy, in front of a mock."""

import re

import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.storage.errors import ConflictError, SourceChangedError
from seedbeam.io.storage.listing import existing, list_folder, list_sources
from seedbeam.io.storage.locations import join, normalise
from seedbeam.io.storage.lock import lock
from seedbeam.io.storage.reading import open_source, read_bytes
from seedbeam.io.storage.s3 import upload
from seedbeam.io.storage.writing import concatenate, remove, write_bytes
from support.archives import migrate, write_files
from support.proxy import proxy_to
from support.records import day
from support.s3 import s3_server

MIB = 1 << 20


@pytest.fixture(scope="module")
def mock():
    with s3_server(kind="moto") as server:
        yield server


@pytest.fixture
def store(mock):
    """A proxy, whose `habit` may answer a request with a status and a code, and a `root` in it."""
    with proxy_to(mock.endpoint) as proxy, mock.in_environment(proxy.endpoint):
        proxy.root = normalise(mock.fresh_url())
        yield proxy


def put(store, name, data=b"x", **options):
    write_bytes(url := join(store.root, name), data, join(store.root, "staging"), **options)
    return url


def wants_unquoted_etags(request):
    if request.command == "PUT" and request.headers.get("If-Match", "").startswith('"'):
        return 412, "PreconditionFailed"
    return None


def ignores_conditions(request):
    del request.headers["If-Match"], request.headers["If-None-Match"]


def refuses_conditions(request):
    return (501, "NotImplemented") if {"If-Match", "If-None-Match"} & set(request.headers) else None


@pytest.mark.parametrize(
    "habit", [None, wants_unquoted_etags, ignores_conditions, refuses_conditions]
)
def test_a_lease_is_renewed_and_weak_conditions_are_told(store, habit, monkeypatch):
    monkeypatch.setattr("seedbeam.io.storage.lock.TERM_SECONDS", 1.5)
    store.habit = habit
    with lock(store.root) as held:
        before = read_bytes(join(store.root, "claim"))
        held.check()
        assert read_bytes(join(store.root, "claim")) != before
        with pytest.raises(UsageError, match="another job"), lock(store.root):
            pass
        assert (held.caveat is None) == (habit in (None, wants_unquoted_etags))
    put(store, "a")
    with pytest.raises(ConflictError):
        put(store, "a", exclusive=True)


def test_parts_have_one_size_also_where_they_would_be_copied(store, monkeypatch):
    monkeypatch.setattr(upload, "PART_BYTES", 5 * MIB)
    parts, sizes = [put(store, "1", bytes(6 * MIB)), put(store, "2", b"1" * 7 * MIB)], []

    def wants_equal_parts(request):
        if "partNumber" in request.path:
            sizes.append(int(request.headers["Content-Length"]))
        return (
            (400, "InvalidPart")
            if request.command == "POST" and sizes and sizes[-1] == 0 and "uploadId" in request.path
            else None
        )

    store.habit = wants_equal_parts
    concatenate(parts, join(store.root, "all"), join(store.root, "staging"))
    assert sorted(sizes) == [0, 0, 3 * MIB, 5 * MIB, 5 * MIB]
    assert read_bytes(join(store.root, "all")) == bytes(6 * MIB) + b"1" * 7 * MIB


def test_checksums_are_sent_where_they_are_wanted(store):
    def wants_md5(request):
        is_write = request.command == "PUT" or request.path.endswith("?delete")
        return (
            (400, "InvalidRequest") if is_write and "Content-MD5" not in request.headers else None
        )

    store.habit = wants_md5
    remove([put(store, "a"), put(store, "b")])
    assert [method for method, _ in store.requests] == ["PUT", "PUT", "PUT", "POST"]
    assert list_folder(store.root) == []


def test_keys_that_xml_cannot_carry_are_removed_alone(store):
    remove([put(store, "a\x01"), put(store, "b\r")])
    assert [method for method, _ in store.requests[2:]] == ["DELETE", "DELETE"]


def test_a_change_is_noticed_without_a_condition_on_reads(store):
    store.habit = refuses_conditions
    file = existing(put(store, "a", b"old"))
    put(store, "a", b"new")
    with pytest.raises(SourceChangedError):
        open_source(file)


@pytest.mark.parametrize("code", ["RequestLimitExceeded", "PriorRequestNotComplete", "BadDigest"])
def test_what_botocore_would_retry_is_retried(store, code):
    refusals = iter([(400, code)])
    store.habit = lambda _: next(refusals, None)
    assert read_bytes(put(store, "a")) == b"x"


def test_a_glob_lists_only_its_literal_prefix(store):
    put(store, "2019/a"), put(store, "2024/b")
    store.reset()
    assert [file.name for file in list_sources([f"{store.root}/2024*"])] == ["2024/b"]
    prefixes = [
        found[1] for _, path in store.requests if (found := re.search("prefix=([^&]*)", path))
    ]
    assert {"2024" in prefix for prefix in prefixes} == {True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("refusal", "codes"), [((403, "AccessDenied"), ["not_tidied"]), ((404, "NoSuchUpload"), [])]
)
def test_a_failure_of_tidying_up_is_at_most_a_warning(store, tmp_path, refusal, codes):
    store.habit = lambda request: refusal if "?uploads" in request.path else None
    done = migrate(write_files(tmp_path, {"a": day(1)}), store.root)
    assert (done.files_converted, [each.code for each in done.findings]) == (1, codes)


@pytest.mark.slow
def test_a_versioned_bucket_keeps_no_old_versions_of_a_jobs_own_files(store, mock, tmp_path):
    client = mock.client()
    client.create_bucket(Bucket="versioned")
    client.put_bucket_versioning(Bucket="versioned", VersioningConfiguration={"Status": "Enabled"})
    migrate(write_files(tmp_path, {"a": day(1)}), "s3://versioned/a")
    kept = client.list_object_versions(Bucket="versioned", Prefix="a/.seedbeam/")["Versions"]
    # The locks are given up last.
    assert {each["Key"].rpartition("/")[2] for each in kept} == {"claim", "commit-lock"}
