"""A user's function over segments."""

from dataclasses import replace

import numpy as np
import pytest

from seedbeam.io import UsageError, open_archive
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.sources.reading import SplitReader
from seedbeam.io.sources.splits import Split
from seedbeam.io.storage.listing import existing
from seedbeam.io.storage.locations import normalise
from seedbeam.io.waveforms.segments import map_segments
from seedbeam.pipeline import Runner
from seedbeam.transforms import (
    ConvertRecords,
    ListSources,
    MapSegments,
    ReadRecords,
    SplitSources,
    WriteIndex,
    WriteRecords,
)
from support.archives import write_files
from support.motion import at, counts, recorded
from support.records import record

SAMPLES = counts(100_000)
LONG = recorded(SAMPLES, encoding=3)


def halve_the_long_ones(segment):
    return replace(segment, samples=segment.samples / 2) if len(segment.samples) > 10 else None


def batches(folder, content):
    path = write_files(folder, {"day": content}) / "day"
    return map(convert_batch, SplitReader(Split(existing(normalise(path)))))


def test_segments_are_replaced_or_dropped_and_logs_pass_by(tmp_path):
    log = record(b"hello", codes="XX.TEST..LOG", encoding=0, rate=(0, 0), payload=b"hello")
    source = write_files(tmp_path / "in", {"day": LONG + log + recorded(SAMPLES[:5], -9)})
    Runner(workers=1).run(
        lambda pipeline: (
            pipeline
            | ListSources([source])
            | SplitSources()
            | ReadRecords()
            | ConvertRecords()
            | MapSegments(lambda segment: halve_the_long_ones(segment))
            | WriteRecords(tmp_path / "out")
            | WriteIndex(tmp_path / "out")
        )
    )
    series, text = open_archive(tmp_path / "out").waveforms("*")
    assert (series.start_time, text.text) == (at(0), "hello")
    assert np.array_equal(series.samples, SAMPLES / 2)


@pytest.mark.parametrize(("most", "is_cut"), [(len(SAMPLES), False), (100_000, True)])
def test_a_run_is_cut_only_when_too_much_is_held(most, is_cut, tmp_path):
    seen = []
    list(map_segments(batches(tmp_path, LONG), seen.append, most))
    assert (len(seen) > 1) == is_cut
    assert np.array_equal(np.concatenate([each.samples for each in seen]), SAMPLES)


def test_a_function_that_gives_bare_samples_is_told_what_to_give(tmp_path):
    with pytest.raises(UsageError, match="gave ndarray"):
        list(map_segments(batches(tmp_path, recorded(SAMPLES[:9])), lambda each: each.samples))
