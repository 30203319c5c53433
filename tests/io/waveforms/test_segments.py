import io

import numpy as np
import pytest

from seedbeam.io.miniseed.batch import Batch
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.miniseed.scan import Scanner
from seedbeam.io.times import SECOND, parse_time
from seedbeam.io.waveforms.segments import to_segments
from support.judge import samples_in
from support.records import FLOAT32, TEXT, record, series

START = parse_time("2020-03-01")


def segments(records, *window, **options):
    chunks = Scanner(io.BytesIO(b"".join(records)), chunk_size=2048).chunks()
    parts = (convert_batch(Batch.from_chunk(chunk)).records for chunk in chunks)
    return to_segments(parts, *window, **options)


def test_records_are_joined_whatever_their_order():
    z, n = series(20), series(20, codes="XX.TEST..BHN", seed=1)
    found = segments([(z + n)[i] for i in np.random.default_rng(0).permutation(40)])
    assert [(str(s.codes), s.start_time, s.samples.tolist()) for s in found] == [
        ("XX.TEST..BHN", START, samples_in(*n)),
        ("XX.TEST..BHZ", START, samples_in(*z)),
    ]
    assert found[0].end_time == found[0].times()[-1].astype(int) == START + 999 * SECOND


def test_a_repeated_record_is_a_segment_of_its_own():
    records = series(6)
    found = segments([*records[:4], records[1], *records[4:]])
    assert [s.samples.tolist() for s in found] == [samples_in(*records), samples_in(*records[1:2])]


@pytest.mark.parametrize("change", [{"quality": b"Q"}, {"encoding": FLOAT32}, {"rate": (2, 1)}])
def test_a_change_of_version_type_or_rate_ends_a_segment(change):
    assert len(segments(series(2) + series(1, first=100, **change))) == 2


def test_a_gap_ends_a_segment_unless_it_is_tolerated():
    records = series(2) + series(2, first=101)
    assert (len(segments(records)), len(segments(records, time_tolerance=1))) == (2, 1)


def test_windows_that_adjoin_share_out_the_samples_of_a_drifting_clock():
    records = [
        record(range(10 * i, 10 * i + 10), time=(2020, 61, 0, *divmod(104 * i // 10, 60), ticks))
        for i in range(30)
        for ticks in [104 * i % 10 * 1000]
    ]
    edges = range(START - 7 * SECOND, START + 400 * SECOND, 37 * SECOND)
    parts = [s for edge in edges for s in segments(records, edge, edge + 37 * SECOND)]
    assert np.concatenate([part.samples for part in parts]).tolist() == list(range(300))


def test_a_window_holds_its_start_and_not_its_end():
    (found,) = segments([record(range(30), rate=(3, 1))], START + 666_666_667, START + 2 * SECOND)
    assert (found.start_time, found.samples.tolist()) == (START + 666_666_667, [2, 3, 4, 5])


def test_records_without_a_time_series_stand_alone_and_part_nothing():
    first, second = series(2)
    log = record(b"mass centred", encoding=TEXT, rate=(0, 0), time=(2020, 61, 0, 0, 5, 0))
    empty = record((), time=(2020, 61, 0, 0, 7, 0))
    found = segments([first, log, empty, second])
    assert [(s.sample_rate, len(s.samples), s.text) for s in found] == [
        (1, 100, None),
        (0, 12, "mass centred"),
        (0, 0, None),
    ]
    assert len(segments([log, empty], START + 5 * SECOND, START + 7 * SECOND)) == 1
