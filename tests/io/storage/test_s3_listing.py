"""Listing a prefix by several requests at once."""

import random
import threading

import pytest

from seedbeam.io.storage.listing import list_folder
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.s3 import store as s3_store
from seedbeam.io.storage.s3.listing import list_keys
from support.states import store

TREES = {
    "flat": [f"p/{n}" for n in range(400)],
    "by year and station": [
        f"p/{y}/S{s}/{d}" for y in range(3) for s in range(20) for d in range(12)
    ],
    "a folder each": [f"p/{n}/file" for n in range(400)],
    "odd": [f"p/{''.join(random.Random(n).choices('a/.0', k=n % 9))}" for n in range(3000)],
}


class Bucket:
    """ListObjectsV2 as Amazon documents it, with five keys to a page."""

    def __init__(self, keys):
        self.keys, self.requests, self.starts = sorted({*keys, "o", "q"}), 0, set()
        self._counting = threading.Lock()

    def __call__(self, **query):
        prefix, after = query["Prefix"], query.get("ContinuationToken", query.get("StartAfter", ""))
        with self._counting:
            self.requests += 1
        keys = [key for key in self.keys if key.startswith(prefix) and key > after]
        if "Delimiter" in query:
            names = sorted(
                {prefix + "".join(key[len(prefix) :].partition("/")[:2]) for key in keys}
            )
            return {
                "CommonPrefixes": [{"Prefix": name} for name in names[:5] if name.endswith("/")]
            }
        self.starts.add(query.get("StartAfter"))
        page = {"Contents": [{"Key": key} for key in keys[:5]], "IsTruncated": len(keys) > 5}
        return page | {"NextContinuationToken": keys[4]} if len(keys) > 5 else page


@pytest.mark.parametrize("tree", TREES)
def test_each_key_comes_once_for_few_more_requests(tree):
    bucket, keys = Bucket(TREES[tree]), sorted(set(TREES[tree]))
    assert sorted(item["Key"] for item in list_keys(bucket, "p/")) == keys
    assert bucket.requests < 2 * len(keys) / 5
    assert (len(bucket.starts) > 2) == (tree != "flat")


def test_a_real_server_agrees(s3, monkeypatch):
    monkeypatch.setattr(s3_store, "PAGE_KEYS", 3)
    names = sorted(
        f"{year}/{station}{end}"
        for year in "123"
        for station in "ABCD"
        for end in ("/x", "/y", ".z")
    )
    store().pipe({f"{s3}/{name}": b"1" for name in names})
    assert [file.name for file in list_folder(normalise(s3))] == names
