import numpy as np
import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.miniseed.build import build_records
from support.judge import judge

START, SOURCE_ID = 1_583_020_800_000_000_123, "FDSN:XX_TEST__B_H_Z"
SAMPLES = np.random.default_rng(0).integers(-900, 900, 3000)


@pytest.mark.parametrize("encoding", [1, 3, 4, 5, 10, 11])
@pytest.mark.parametrize(("rate", "period"), [(40, 25_000_000), (0.1, 10**10), (-600, 6 * 10**11)])
def test_pymseed_reads_what_was_given(encoding, rate, period):
    given = {"flags": 4, "publication_version": 3, "extra_headers": {"Own": {"Unit": "µm"}}}
    records = build_records(
        SAMPLES, SOURCE_ID, START, rate, encoding=encoding, record_length=512, **given
    )
    done = 0
    for record in judge(records.buffer):
        assert record[:3] == (SOURCE_ID, 3, START + done * period)
        assert (record.flags, record.extra, record.encoding) == (
            4,
            given["extra_headers"],
            encoding,
        )
        assert record.samples == SAMPLES[done : done + len(record.samples)].tolist()
        done += len(record.samples)
    assert done == len(SAMPLES)
    assert 448 < records.rows["length"].max() <= 512
    assert records.rows["sum"].sum() == SAMPLES.sum()


def test_no_samples_make_no_records():
    assert len(build_records(SAMPLES[:0], SOURCE_ID, START, 1).buffer) == 0


@pytest.mark.parametrize(
    "wrong", [{"rate": 0}, {"record_length": 100}, {"start": 2**63}, {"publication_version": 256}]
)
def test_what_no_record_can_hold_is_refused(wrong):
    with pytest.raises(UsageError):
        build_records(SAMPLES, SOURCE_ID, **{"start": START, "rate": 1, **wrong})
