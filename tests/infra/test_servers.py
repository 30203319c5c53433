"""The servers that other tests rely on behave as those tests assume."""

import time

import fsspec
import pytest
import s3fs
from botocore.exceptions import NoCredentialsError

from support.s3 import BUCKET, two_stores
from support.servers import RCLONE_CACHE_SECONDS, rclone_serving


def store_at(store, **settings):
    return s3fs.S3FileSystem(
        endpoint_url=store.server.endpoint, skip_instance_cache=True, **settings
    )


@pytest.mark.slow
@pytest.mark.minio
def test_each_of_two_stores_opens_only_to_its_own_profile(tmp_path):
    with two_stores(tmp_path) as (source, dest):
        source.client().put_object(Bucket=BUCKET, Key="a", Body=b"samples")
        assert store_at(source, profile=source.profile).cat_file(f"{BUCKET}/a") == b"samples"
        assert store_at(dest, profile=dest.profile).ls(BUCKET) == []
        with pytest.raises(PermissionError):
            store_at(source, profile=dest.profile).cat_file(f"{BUCKET}/a")
        with pytest.raises(NoCredentialsError):
            store_at(source).cat_file(f"{BUCKET}/a")


@pytest.mark.slow
@pytest.mark.rclone
@pytest.mark.parametrize("kind", ["http", "webdav", "sftp", "s3"])
def test_rclone_serves_a_folder_as_it_is_now(kind, tmp_path):
    with rclone_serving(kind, tmp_path) as url:
        store, path = fsspec.url_to_fs(f"{url}/a", skip_instance_cache=True)
        for content in (b"first", b"the second"):
            (tmp_path / "a").write_bytes(content)
            time.sleep(RCLONE_CACHE_SECONDS)
            assert store.cat_file(path) == content
