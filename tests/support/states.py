"""What an archive holds, on a disk or in S3, and whether a reader could be misled by it."""

import io
import os
from collections import Counter
from pathlib import Path

import pyarrow.parquet
import s3fs

from .judge import judge

TRIALS = int(os.environ.get("SEEDBEAM_TRIALS", 0))


def store():
    """A plain client for the server that the environment names."""
    return s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)


def objects(dest):
    """The bytes of every object of an archive, by relative path."""
    if not str(dest).startswith("s3://"):
        paths = (path for path in Path(dest).rglob("*") if path.is_file())
        return {str(path.relative_to(dest)): path.read_bytes() for path in paths}
    prefix, client = dest.removeprefix("s3://") + "/", store()
    keys = client.find(prefix)
    return {key.removeprefix(prefix): client.cat_file(key) for key in keys}


def table(found, name):
    """The rows of a table among some objects, with times as integers."""
    rows = []
    for path in sorted(path for path in found if path.startswith(f"index/{name}/")):
        part = pyarrow.parquet.ParquetFile(io.BytesIO(found[path])).read()
        columns = [c.cast("int64") if pyarrow.types.is_timestamp(c.type) else c for c in part]
        rows += pyarrow.table(columns, part.column_names).to_pylist()
    return rows


def state(dest):
    """All that two ways to one archive must agree on: objects, temporary ones too, and rows."""
    found = objects(dest)
    tables = {path.split("/")[1] for path in found if path.startswith("index/")}
    kept = {
        path: content
        for path, content in found.items()
        if not path.startswith(("index/", "recovery/index/", "history/"))
        and path not in (".seedbeam/claim", "report.html")
    }
    return kept | {name: sorted(map(repr, table(found, name))) for name in tables}


def assert_consistent(dest):
    """No row is there twice, and each names what is there."""
    found = objects(dest)
    files, extents = table(found, "files"), table(found, "extents")
    for rows in ([row["source"] for row in files], extents, table(found, "problems")):
        assert max(Counter(map(repr, rows)).values(), default=1) == 1
    for row in files:
        assert {row["path"], row["quarantine_path"], row["metadata_path"]} <= {None, *found}
    for row in extents:
        records = judge(found[row["path"]][row["byte_offset"] :][: row["byte_length"]])
        own = [each for each in records if each.source_id == row["source_id"]]
        samples = [sample for each in own for sample in each.samples]
        assert (own[0].start, len(samples)) == (row["start_time"], row["sample_count"])
        assert (min(samples), max(samples)) == (row["min"], row["max"])


def history(dest):
    """The bytes of the files in history, by the paths that they had, whatever their entries."""
    found = [(path.split("/", 2), data) for path, data in objects(dest).items()]
    return sorted((p[2], data) for p, data in found if p[0] == "history" and p[2] != "entry.json")
