"""Data that an earlier release wrote with dashes or a wild rate, beside what is written now."""

from collections import Counter

import pytest

from seedbeam.io.archive.settings import Settings
from seedbeam.io.compare.by_time import compare_by_time, holds_samples
from seedbeam.io.compare.coverage import covers_times
from seedbeam.io.sources.reading import SplitReader
from seedbeam.io.sources.splits import Split
from seedbeam.io.storage.listing import existing
from seedbeam.io.storage.locations import normalise
from support.records import record3

SETTINGS = Settings().for_command()


@pytest.fixture
def file(tmp_path):
    def file(name, *args, **options):
        (tmp_path / name).write_bytes(record3(*args, **options))
        return existing(normalise(tmp_path / name))

    return file


@pytest.mark.parametrize("dashed", ["FDSN:XX_TEST_--_B_H_Z", "FDSN:XX_TEST_-_B_H_Z"])
def test_dashes_and_a_blank_location_are_one_channel(file, dashed):
    old, new = file("old", source_id=dashed.encode()), file("new")
    assert covers_times(new, old)
    assert holds_samples(new, old, SETTINGS)

    def day_files(source_id, *_):
        return [old] if source_id == dashed else []

    source = [batch.records for batch in SplitReader(Split(new))]
    assert list(compare_by_time(source, SETTINGS, day_files, Counter())) == []


def test_the_same_payload_covers_a_record_whose_rate_was_wrong(file):
    old = file("old", rate=7e-41)
    assert covers_times(file("new"), old)
    assert not covers_times(file("other", range(1, 11)), old)
