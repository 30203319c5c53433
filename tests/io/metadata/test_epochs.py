from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from seedbeam.io.metadata.epochs import covers, resolve_epochs
from seedbeam.io.metadata.from_seed import read_seed_metadata
from seedbeam.io.metadata.model import ChannelEpoch, Comment, Metadata, StationEpoch
from seedbeam.io.problems import Code
from seedbeam.io.source_id import Codes
from support import volumes as build


def epoch(start, end, rate, is_update=False):
    return ChannelEpoch(
        Codes("XX", "A", "", "BHZ"), start, end, sample_rate=rate, is_update=is_update
    )


def metadata(*epochs):
    return Metadata((StationEpoch("XX", "A", channels=tuple(epoch(*e) for e in epochs)),))


def timeline(resolved):
    return [(channel.start, channel.end, channel.sample_rate) for channel in resolved.channels()]


def test_a_start_is_inclusive_and_an_end_is_not():
    assert [covers(epoch(1, 3, 20), time) for time in range(4)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ([(5, None, 2), (0, None, 1)], [(0, 5, 1), (5, None, 2)]),
        ([(0, None, 1), (0, None, 1)], [(0, None, 1)]),
        ([(0, 6, 1), (4, 9, 1)], [(0, 9, 1)]),
        ([(0, 4, 1), (4, 9, 1)], [(0, 4, 1), (4, 9, 1)]),
        ([(2, 4, 7, True), (0, None, 1)], [(0, 2, 1), (2, 4, 7), (4, None, 1)]),
        ([(0, 9, 1), (2, 6, 7, True), (4, 9, 8, True)], [(0, 2, 1), (2, 4, 7), (4, 9, 8)]),
    ],
    ids=["open", "repeat", "agreeing", "adjacent", "update", "updates in order"],
)
def test_epochs_become_one_timeline(written, expected):
    resolved = resolve_epochs(*(metadata(each) for each in written))
    assert (timeline(resolved), resolved.problems, len(resolved.stations)) == (expected, (), 1)


def test_overlaps_that_disagree_are_kept_and_reported():
    resolved = resolve_epochs(metadata((0, 6, 1), (0, 6, 2), (0, 6, 1)))
    (problem,) = resolved.problems
    assert timeline(resolved) == [(0, 6, 1), (0, 6, 2)]
    assert problem.code is Code.CONFLICTING_EPOCHS
    assert problem.message.endswith("differ in sample rate")


def test_an_epoch_that_ends_before_it_starts_is_reported():
    assert [p.code for p in resolve_epochs(metadata((6, 2, 1))).problems] == [Code.BACKWARD_EPOCH]


def test_overrides_replace_only_the_times_that_they_cover():
    resolved = resolve_epochs(metadata((0, None, 1)), overrides=[metadata((5, None, 2))])
    assert (timeline(resolved), resolved.problems) == ([(0, 5, 1), (5, None, 2)], ())


def test_a_later_station_epoch_closes_an_open_one():
    stations = (StationEpoch("XX", "A", 5), StationEpoch("XX", "A", 0))
    assert [station.end for station in resolve_epochs(Metadata(stations)).stations] == [None, 5]


def test_a_u_record_in_a_later_volume_overlays_the_n_record():
    update = build.channel(start="2001,001", end="2002,001", rate=40, update="U")
    data = build.volume() + build.volume([build.station(update="U"), update])
    resolved = resolve_epochs(read_seed_metadata(data))
    assert [channel.sample_rate for channel in resolved.channels()] == [20, 40, 20]
    assert len(resolved.stations) == 1


SPANS = st.tuples(st.none() | st.integers(0, 12), st.none() | st.integers(0, 12))


@given(st.lists(SPANS, max_size=8))
def test_the_last_update_that_covers_a_time_holds_then(spans):
    written = [(None, None, 0), *((*span, rate, True) for rate, span in enumerate(spans, 1))]
    resolved = list(resolve_epochs(metadata(*written)).channels())
    for time in range(-1, 14):
        last = [each[2] for each in written if covers(epoch(*each), time)][-1]
        assert [channel.sample_rate for channel in resolved if covers(channel, time)] == [last]


def test_very_many_updates_and_overrides_of_one_channel_are_resolved():
    """This takes a second. Laying each over all the others would take many minutes."""
    count = 10_000
    updates = [(4 * n, 4 * n + 2, 2, True) for n in range(count)]
    overrides = [(4 * n + 1, 4 * n + 3, 3) for n in range(count)]
    resolved = resolve_epochs(metadata((0, None, 1), *updates), overrides=[metadata(*overrides)])
    assert [rate for *_, rate in timeline(resolved)] == [2, 3, 1] * count


def test_repeats_keep_each_of_their_comments_once():
    comments = [(Comment(text),) for text in "abac"]
    stations = [
        StationEpoch("XX", "A", comments=own, channels=(replace(epoch(0, 9, 1), comments=own),))
        for own in comments
    ]
    (station,) = resolve_epochs(Metadata(tuple(stations))).stations
    assert station.comments == station.channels[0].comments == tuple(map(Comment, "abc"))
