import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.storage.file_info import safe_name
from seedbeam.io.storage.stores import contains
from seedbeam.io.storage.urls import join, normalise, public, settings


def test_settings_survive_joining():
    url = join(normalise("s3://b/p/?profile=a&anon=true"), "x?y", "z")
    assert url == "s3://b/p/x?y/z?profile=a&anon=true"
    assert settings(url) == {"profile": "a", "anon": "true"}


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("ftp://me:hush@host/a", "ftp://host/a"),
        ("https://host/a?X-Amz-Signature=hush&sig=hush&se=1", "https://host/a"),
        ("s3://b/k?endpoint_url=http://me:hush@host", "s3://b/k?endpoint_url=http://host"),
        ("zip://a::https://me:hush@host/z?token=hush", "zip://a::https://host/z"),
        ("/data/caf\udce9?#", "/data/caf%E9?#"),
    ],
)
def test_what_is_shown_is_text_without_secrets(url, shown):
    assert public(url) == shown


def test_queries_are_told_apart_without_being_shown():
    first, second = (public(f"https://host/query?sta={sta}") for sta in ("ANMO", "COLA"))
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
    assert contains(f"{tmp_path}/real", f"{tmp_path}/link/new")
    assert normalise(f"{tmp_path}/link/../x") == f"{tmp_path}/real/x"
    assert not contains("s3://b/a", "s3://b/ab")


def test_a_key_cannot_lead_out_of_a_folder():
    assert safe_name("/../a//./b") == "%2E%2E/a/%2E/b"
