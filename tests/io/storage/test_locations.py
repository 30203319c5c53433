import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.storage.file_info import safe_name
from seedbeam.io.storage.locations import Location, from_public, join, normalise, public
from seedbeam.io.storage.stores import contains


def test_settings_survive_joining():
    url = join(normalise("s3://b/p/?profile=a&anon=true"), "x?y", "z")
    assert (url.path, url.text) == ("s3://b/p/x?y/z", "s3://b/p/x?y/z?profile=a&anon=true")
    assert url.options == {"profile": "a", "anon": "true"}


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("ftp://me:hush@host/a", "ftp://host/a"),
        ("https://host/a?X-Amz-Signature=hush&sig=hush&se=1", "https://host/a"),
        ("s3://b/k?endpoint_url=http://me:hush@host", "s3://b/k?endpoint_url=http://host"),
        ("zip://a::https://me:hush@host/z?token=hush", "zip://a::https://host/z"),
        ("simplecache::https://host/a?token=hush", "simplecache::https://host/a"),
        ("sftp://me:hush/hush@host:22/a", "sftp://host:22/a"),
        ("sftp://host:22/a@b", "sftp://host:22/a@b"),
        ("zip://p@a::/e.zip", "zip://p@a::/e.zip"),
        ("/data/caf\udce9?#", "/data/caf%E9?#"),
    ],
)
def test_what_is_shown_is_text_without_secrets(url, shown):
    assert public(Location.parse(url)) == str(Location.parse(url)) == shown
    assert "hush" not in repr(Location.parse(url))


@pytest.mark.parametrize("name", ["sta", "key", "author", "st"])
def test_queries_are_told_apart_without_being_shown(name):
    first, second = (
        public(normalise(f"https://host/query?{name}={sta}")) for sta in ("ANMO", "COLA")
    )
    assert first != second
    assert "ANMO" not in first


@pytest.mark.parametrize("url", ["s3://key:hush@bucket/a", "s3://b/a?secret=hush", "s3://", ""])
def test_unusable_urls_are_refused_without_being_quoted(url):
    with pytest.raises(UsageError) as refusal:
        normalise(url)
    assert "hush" not in str(refusal.value)


def test_containment_goes_by_whole_names_and_through_links(tmp_path):
    (tmp_path / "real/deep").mkdir(parents=True)
    (tmp_path / "link").symlink_to("real/deep")
    assert contains(normalise(tmp_path / "real"), normalise(tmp_path / "link/new"))
    assert normalise(f"{tmp_path}/link/../x").path == f"{tmp_path}/real/x"
    assert not contains(normalise("s3://b/a"), normalise("s3://b/ab"))


def test_a_key_cannot_lead_out_of_a_folder():
    assert safe_name("/../a//./b") == "%2E%2E/a/%2E/b"


def test_a_name_that_looks_like_settings_stays_a_name():
    url = join(normalise("s3://b/p"), "x?anon=true")
    assert Location.parse(url.text) == from_public(public(url)) == url == Location(url.path)


def test_a_chain_ends_in_an_absolute_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert normalise("zip://d::a.zip") == Location("zip://d", f"::{tmp_path}/a.zip")
    assert normalise("zip://::s3://b/a.zip?anon=true").settings == "::s3://b/a.zip?anon=true"
