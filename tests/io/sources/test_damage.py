"""Seeded trials of damage to sources. SEEDBEAM_TRIALS says how many."""

import bz2
import gzip
import os
import random
from itertools import accumulate

import pytest
import zstandard

from seedbeam.io.sources.describe import describe
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.storage.listing import list_sources
from support.blockettes import BLOCKETTES, timing
from support.judge import signals
from support.plain import tabulated
from support.records import FLOAT32, INT16, INT32, STEIM1, STEIM2, TEXT, b1001, record, record3
from support.volumes import volume

TRIALS = int(os.environ.get("SEEDBEAM_TRIALS", "60"))
COMPRESSORS = (gzip.compress, bz2.compress, zstandard.compress)
ENCODINGS = (INT16, INT32, FLOAT32, STEIM1, STEIM2)
PARTS = ("converted", "metadata", "blank", "quarantined", "skipped")


def any_record(draw, index, version, length=None):
    samples = [draw.randint(-3000, 3000) for _ in range(draw.randint(1, 40))]
    options = {"time": (2020, 61, 0, index, 0, 0), "encoding": draw.choice(ENCODINGS)}
    if draw.random() < 0.1:
        samples, options["encoding"] = b"a line of the log", TEXT
    if version == 3:
        return record3(samples, extra=draw.choice([b"", b'{"FDSN":{"Sequence":1}}']), **options)
    after = draw.choice([[], [b1001()], [timing()], [(300, BLOCKETTES[300])]])
    return record(
        samples,
        order=">" if after or options["encoding"] == STEIM2 else draw.choice("<>"),
        length=length or draw.choice([512, 512, 1024, 4096]),
        sequence=b"%06d" % (index + 10),
        after=after,
        **options,
    )


def sound_file(draw, kind):
    """What comes before the records, and the records."""
    if kind == "volume":
        return volume(length=512), [any_record(draw, index, 2, 512) for index in range(12)]
    versions = {"miniseed 2": [2], "miniseed 3": [3]}.get(kind, [2, 3])
    return b"", [any_record(draw, index, draw.choice(versions)) for index in range(12)]


def damage(draw, data, starts):
    """The start and stop of some bytes, and what stands in their place. Half fall in headers."""
    at = draw.choice([draw.randrange(len(data)), draw.choice(starts) + draw.randrange(64)])
    at = min(at, len(data) - 1)
    size = draw.choice([1, draw.randint(1, 64), draw.randint(1, 2000), 512])
    elsewhere = data[draw.randrange(len(data)) :][:size]
    filler = draw.choice([draw.randbytes(size), bytes(size), b" " * size, elsewhere])
    return draw.choice(
        [
            (at, at + 1, bytes([data[at] ^ 1 << draw.randrange(8)])),
            (at, len(data), b""),
            (at, at, filler),
            (at, at + size, b""),
            (at, at + len(filler), filler),
        ]
    )


def damaged(draw, head, records):
    """The file after up to three harms, and the records that none touched."""
    data = head + b"".join(records)
    starts = list(accumulate(map(len, records[:-1]), initial=len(head)))
    untouched, done = list(zip(starts, records, strict=True)), len(data)
    harms = [damage(draw, data, [0, *starts]) for _ in range(draw.randint(1, 3))]
    for start, stop, instead in sorted(harms, reverse=True):
        stop, done = min(stop, done), start
        data = data[:start] + instead + data[stop:]
        untouched = [(at, one) for at, one in untouched if at >= stop or at + len(one) <= start]
    return data, [one for _, one in untouched]


def migrated(source, dest, **options):
    tables = tabulated(source, dest, **options)
    (file,) = tables["files"].to_pylist()
    paths = (file[column] for column in ("path", "quarantine_path", "metadata_path"))
    outputs = ((dest / path).read_bytes() if path else b"" for path in paths)
    return file, tables["problems"].to_pylist(), *outputs


def assert_arrive(records, written):
    found = iter(signals(written))
    for signal in signals(b"".join(records)):
        assert signal in found


def assert_accounted(source, content, file, problems, quarantine, metadata):
    errors = [each for each in problems if each["severity"] == "error"]
    set_aside = (content[each["byte_offset"] :][: each["byte_length"]] for each in errors)
    items = describe(list_sources([str(source)])[0], ReadOptions())
    lengths = {item["Offset"]: item["RecordLength"] for item in items if item["Kind"] == "record"}
    assert quarantine == b"".join(set_aside)
    assert file["bytes_quarantined"] == len(quarantine)
    assert file["bytes_metadata"] == len(metadata)
    assert file["bytes_converted"] == sum(lengths.values())
    assert sum(file[f"bytes_{part}"] for part in PARTS) == len(content)


@pytest.mark.parametrize("trial", range(TRIALS))
def test_untouched_records_arrive_and_every_byte_is_accounted_for(tmp_path, trial):
    draw = random.Random(trial)
    kind = ("miniseed 2", "miniseed 3", "volume", "mixed", "compressed")[trial % 5]
    content, untouched = damaged(draw, *sound_file(draw, kind))
    source = tmp_path / "source"
    source.write_bytes(draw.choice(COMPRESSORS)(content) if kind == "compressed" else content)
    whole = file, problems, written, *rest = migrated(source, tmp_path / "whole")
    assert_arrive(untouched, written)
    assert_accounted(source, content, file, problems, *rest)
    assert migrated(source, tmp_path / "split", split_size=draw.randint(1000, 9000)) == whole


@pytest.mark.parametrize("trial", range(TRIALS // 5))
def test_a_damaged_compressed_stream_gives_its_earlier_members_and_is_kept(tmp_path, trial):
    draw = random.Random(trial)
    _, records = sound_file(draw, "mixed")
    members = list(map(COMPRESSORS[trial % 3], records))
    rest, _ = damaged(draw, b"", members[6:])
    source = tmp_path / "source"
    source.write_bytes(b"".join(members[:6]) + rest)
    file, problems, written, quarantine, _ = migrated(source, tmp_path / "archive")
    assert_arrive(records[:6], written)
    assert sum(file[f"bytes_{part}"] for part in PARTS) == file["content_size"]
    if "damaged_compression" in [problem["code"] for problem in problems]:
        assert quarantine.endswith(source.read_bytes())
