import numpy as np
import pytest

from seedbeam.io.miniseed.build import build_records
from seedbeam.io.miniseed.runs import Runs
from seedbeam.io.selection import Selection
from seedbeam.io.times import DAY, SECOND, parse_time
from seedbeam.io.waveforms.cut import civil_starts, cut_at_midnight, select_batch
from support.judge import judge
from support.records import STEIM1, TEXT, record, series
from support.tidy import assert_same_samples, batches, timelines, written

MIDNIGHT = parse_time("2020-03-01")


def select(data, *patterns, **times):
    (batch,) = batches(data)
    return select_batch(batch, Selection.parse(patterns, **times))


@pytest.mark.parametrize(
    ("start", "end", "first", "stop", "records_left_out"),
    [
        ("00:01:10", "00:02:05", 70, 125, 2),
        ("00:01:09.000000001", "00:01:11.000000001", 70, 72, 3),
        ("00:00:50", "00:01:40", 50, 100, 3),
        ("00:00:00", "23:00:00", 0, 200, 0),
    ],
)
def test_a_selection_is_cut_at_the_sample(start, end, first, stop, records_left_out):
    source = b"".join(series(4, encoding=STEIM1))
    batch = select(source, start=f"2020,061,{start}", end=f"2020,061,{end}")
    ((times, values),) = timelines(judge(written([batch])[0])).values()
    ((all_times, all_values),) = timelines(judge(source)).values()
    assert times.tolist() == all_times[first:stop].tolist()
    assert values.tolist() == all_values[first:stop].tolist()
    assert batch.records.rows["sum"].sum() == values.sum()
    assert batch.unselected == 512 * records_left_out


def test_a_window_between_two_samples_holds_nothing():
    batch = select(record(), start="2020-03-01T00:00:01.1", end="2020-03-01T00:00:01.9")
    assert (len(batch.records), batch.unselected) == (0, 512)


def test_channels_are_chosen_and_logs_go_by_their_time():
    logs = [
        record(
            b"log", codes="XX.TEST..LOG", encoding=TEXT, rate=(0, 0), time=(2020, day, 0, 0, 0, 0)
        )
        for day in (60, 61)
    ]
    batch = select(b"".join([record(), *logs]), "*.*.--.L*", start="2020-03-01")
    assert [each[:3] for each in judge(written([batch])[0])] == [
        ("FDSN:XX_TEST__L_O_G", 2, MIDNIGHT)
    ]


@pytest.mark.parametrize(("rate", "expected"), [(40, [80, 20]), (-3600, [1, 24, 24, 24, 24, 3])])
def test_records_are_cut_at_each_midnight(rate, expected):
    source = build_records(np.arange(100), "FDSN:XX_A__B_H_Z", MIDNIGHT - 2 * SECOND, rate)
    cut = cut_at_midnight(source)
    assert cut.rows["sample_count"].tolist() == expected
    assert_same_samples(cut.buffer, source.buffer, shift=0)


@pytest.mark.parametrize(
    ("second", "flags", "expected"), [(58, 0x10, [20, 10, 20]), (60, 0, [10, 40])]
)
def test_a_leap_second_stays_in_its_day_and_leaves_no_tear(second, flags, expected):
    new_year = parse_time("2017-01-01")
    leaping = record(
        range(50), time=(2016, 366, 23, 59, second, 0), rate=(10, 1), flags=(flags, 0, 0)
    )
    following = record(time=(2017, 1, 0, 0, expected[-1] // 10, 0), rate=(10, 1))
    (batch,) = batches(leaping + following)
    cut = cut_at_midnight(batch.records)
    assert cut.rows["sample_count"].tolist() == [*expected, 10]
    assert (civil_starts(cut.rows) // DAY - new_year // DAY).tolist()[-3:] == [-1, 0, 0]
    assert cut.record(len(cut) - 3)[12:15] == bytes([23, 59, 60])
    assert judge(cut.buffer)[-2].start == new_year
    assert "Time" not in judge(cut.buffer)[-2].extra["FDSN"]
    assert len(Runs.find(cut).rows) == 1
