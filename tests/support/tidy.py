"""Tidy records without a pipeline, and see what they hold whatever their boundaries."""

import io
from collections import defaultdict

import numpy as np

from seedbeam.io.miniseed.batch import Batch
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.miniseed.findings import merge_problems
from seedbeam.io.miniseed.scan import Scanner
from seedbeam.io.times import DAY, parse_time
from support.archives import contents, rows
from support.judge import judge


def batches(data, chunk_size=1 << 20):
    """Some bytes as batches of miniSEED 3 records."""
    for chunk in Scanner(io.BytesIO(bytes(data)), chunk_size=chunk_size).chunks():
        yield convert_batch(Batch.from_chunk(chunk))


def written(stream):
    """The bytes and the findings of some batches."""
    parts = [
        (bytes(b.records.packed().buffer) if len(b.records) else b"", b.problems) for b in stream
    ]
    problems = merge_problems(problem for _, found in parts for problem in found)
    return b"".join(data for data, _ in parts), problems


def timelines(records):
    """For each channel and version, the time and the value of every sample that pymseed read."""
    found = defaultdict(list)
    for record in records:
        values = np.array(record.samples, np.bytes_ if record.encoding == 0 else float)
        values = values.view(np.uint8).astype(float) if record.encoding == 0 else values
        step = 1e9 / record.rate if record.rate and record.encoding else 0
        times = record.start + np.rint(np.arange(len(values)) * step).astype(np.int64)
        found[record.source_id, record.version].append((times, values))
    return {
        key: tuple(map(np.concatenate, zip(*parts, strict=True))) for key, parts in found.items()
    }


def assert_same_samples(data, expected, shift=100_002):
    """Each channel has the same samples in the same order, within `shift` nanoseconds."""
    ours, theirs = timelines(judge(data, np.copy)), timelines(judge(expected, np.copy))
    assert ours.keys() == theirs.keys()
    for key, (times, values) in ours.items():
        np.testing.assert_array_equal(values, theirs[key][1])
        assert np.abs(times - theirs[key][0]).max(initial=0) <= shift


def assert_truthful_days(dest):
    """Each day file is in order and within its day, and the tables say what pymseed finds in it."""
    files = {f"data/{path}": data for path, data in contents(dest / "data").items()}
    days, extents = rows(dest, "days"), rows(dest, "extents")
    assert {row["path"] for row in days} == {row["path"] for row in extents} == files.keys()
    for path, data in files.items():
        records = judge(data, np.copy)
        midnight = parse_time(path[-8:])
        assert [each.start for each in records] == sorted(each.start for each in records)
        for times, _ in timelines(records).values():
            assert ((times >= midnight) & (times < midnight + DAY)).all()
        shares, own = ([row for row in table if row["path"] == path] for table in (days, extents))
        count = sum(len(each.samples) for each in records)
        assert sum(row["sample_count"] - row["duplicate_samples"] for row in shares) == count
        assert sum(row["sample_count"] for row in own) == count
        assert {row["size"] for row in shares} == {len(data)}
        for row in own:
            first = judge(data[row["byte_offset"] :][: row["byte_length"]], len)[0]
            assert first.source_id == row["source_id"]
            assert first.start == row["start_time"] or row["split_from"]
    assert sum(row["output_size"] for row in rows(dest, "files")) == sum(map(len, files.values()))
