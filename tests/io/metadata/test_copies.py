"""Copies of an epoch are one epoch, in whatever order and format they come."""

from dataclasses import replace
from itertools import permutations

import pytest

from seedbeam.io.metadata.epochs import overrides_all, resolve_epochs
from seedbeam.io.metadata.lookup import find_epoch
from seedbeam.io.metadata.model import (
    Fir,
    Gain,
    Metadata,
    Polynomial,
    Response,
    StationEpoch,
    Symmetry,
    Units,
)
from seedbeam.io.problems import Code
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.times import DAY
from support import resp, volumes
from support.responses import AVERAGER, DIGITISER, SEISMOMETER, channel, stationxml, worked_example

FULL = worked_example(replace(SEISMOMETER, gain=Gain(150.000123, 1.0)), latitude=1.00000012)
START = FULL.start
(RESP,) = parse_metadata(resp.WORKED_EXAMPLE.encode(), "resp").channels()
STAGELESS = channel(sensitivity=1.25439e8)
REVERSED = replace(SEISMOMETER.filter, poles=SEISMOMETER.filter.poles[::-1])


def file(*epochs):
    return Metadata((StationEpoch("XX", "TEST", channels=epochs),))


def resolved(*epochs):
    """The one result of every order, in one file and in several."""
    results = {
        (tuple(metadata.channels()), metadata.problems)
        for order in permutations(epochs)
        for metadata in (resolve_epochs(file(*order)), resolve_epochs(*map(file, order)))
    }
    ((channels, problems),) = results
    assert problems == ()
    return list(channels)


@pytest.mark.parametrize(
    "copy",
    [
        worked_example(),
        worked_example(replace(SEISMOMETER, input_units=Units("m/s/s", "Acceleration"))),
        worked_example(replace(SEISMOMETER, filter=REVERSED)),
        worked_example(second=replace(DIGITISER, filter=None)),
        worked_example(third=replace(AVERAGER, filter=Fir(Symmetry.EVEN, (0.50155,)))),
        worked_example(sensitivity=None),
        worked_example(start=START + 400_000, elevation=1.04, sample_rate=20.001),
        channel(response=Response((), Gain(0.125439, 1.0), input_units=Units("nm/s**2"))),
        channel(response=None),
        channel(response=Response()),
        STAGELESS,
        RESP,
    ],
)
def test_the_fuller_copy_counts(copy):
    assert resolved(FULL, copy) == [FULL]


def test_a_polynomial_with_a_gain_is_a_copy_of_its_export():
    epoch = channel(replace(SEISMOMETER, filter=Polynomial((1.0, 2.0, 3.0))))
    assert len(resolved(epoch, *parse_metadata(stationxml(epoch), "export").channels())) == 1


def test_a_loose_label_of_the_channel_which_resp_lacks_is_no_disagreement():
    labelled = replace(FULL, response=replace(FULL.response, input_units=Units("PERCENT")))
    assert resolved(labelled, RESP) == [labelled]


@pytest.mark.parametrize("lesser", [STAGELESS, worked_example()])
def test_stage_zero_holds_though_only_the_lesser_copy_states_it(lesser):
    sensor = replace(SEISMOMETER, gain=Gain(150.00012345678912, 1.0))
    fuller, both = worked_example(sensor, sensitivity=None), worked_example(sensor)
    assert resolved(fuller, lesser) == [both]
    assert list(resolve_epochs(file(fuller), overrides=[file(STAGELESS)]).channels()) == [both]
    end = START + DAY
    expected = [replace(both, end=end), replace(fuller, start=end)]
    assert resolved(fuller, replace(lesser, end=end)) == expected


def test_copies_make_up_for_each_other():
    assert resolved(RESP, STAGELESS, channel(response=None)) == [channel(response=RESP.response)]


@pytest.mark.parametrize(
    ("other", "subject"),
    [
        (worked_example(replace(SEISMOMETER, gain=Gain(150.02, 1.0))), "response"),
        (worked_example(replace(SEISMOMETER, input_units=Units("M/S"))), "response"),
        (worked_example(third=replace(AVERAGER, filter=Fir(Symmetry.ODD, (0.50155,)))), "response"),
        (channel(SEISMOMETER, DIGITISER, sensitivity=1.25439e8), "response"),
        (channel(sensitivity=1.26e8), "response"),
        (channel(response=Response((), Gain(1.25439e8, 1.0), None, Units("PA"))), "response"),
        (worked_example(latitude=1.0001), "latitude"),
        (worked_example(sample_rate=20.01), "sample rate"),
    ],
)
def test_a_real_disagreement_is_reported(other, subject):
    metadata = resolve_epochs(file(RESP, FULL, other))
    (problem,) = metadata.problems
    assert (problem.code, len(list(metadata.channels()))) == (Code.CONFLICTING_EPOCHS, 2)
    assert subject in problem.message


def test_stages_hold_only_for_the_time_that_they_were_given_for():
    middle = replace(FULL, start=START + DAY, end=START + 2 * DAY)
    lesser = replace(STAGELESS, end=START + 3 * DAY)
    before, after = replace(lesser, end=middle.start), replace(lesser, start=middle.end)
    assert resolved(lesser, middle) == [before, middle, after]


def test_resp_that_spans_a_move_of_the_sensor_takes_each_position():
    first = replace(FULL, end=START + DAY)
    second = replace(FULL, start=first.end, end=START + 2 * DAY, latitude=2.0)
    spanning = replace(RESP, end=second.end)
    assert resolved(first, second, spanning) == [first, second]
    overridden = resolve_epochs(file(first, second), overrides=[file(spanning)]).channels()
    assert list(overridden) == [replace(e, response=RESP.response) for e in (first, second)]


def test_an_override_wipes_neither_coordinates_nor_the_stages_that_it_agrees_with():
    (epoch,) = resolve_epochs(file(FULL), overrides=[file(STAGELESS)]).channels()
    assert epoch.response == FULL.response
    corrected = channel(sensitivity=2e8)
    assert list(resolve_epochs(file(FULL), overrides=[file(corrected)]).channels()) == [corrected]
    ends = [overrides_all([newer], [FULL]) for newer in (RESP, STAGELESS, corrected)]
    assert ends == [False, False, True]


@pytest.mark.parametrize(("length", "code"), [(0, Code.EMPTY_EPOCH), (-1, Code.BACKWARD_EPOCH)])
def test_an_epoch_that_covers_no_time_closes_nothing(length, code):
    void = channel(sensitivity=5.0, start=START + DAY, end=START + DAY + length)
    for metadata in (
        resolve_epochs(file(void, FULL)),
        resolve_epochs(file(FULL), overrides=[file(void)]),
    ):
        assert [problem.code for problem in metadata.problems] == [code]
        assert (
            find_epoch(metadata, FULL.codes) == find_epoch(metadata, FULL.codes, void.start) == FULL
        )


@pytest.mark.parametrize("dashes", ["--", "-"])
def test_dashes_are_a_blank_location_in_every_format_and_are_kept_in_a_comment(dashes):
    documents = [
        volumes.volume([volumes.station(), volumes.channel(location=dashes)]),
        stationxml(channel(codes=FULL.codes._replace(location=dashes))),
        (resp.header(location=dashes) + resp.STAGES).encode(),
    ]
    for document in documents:
        epoch = find_epoch(parse_metadata(document, "f"), f"XX.TEST.{dashes}.BHZ")
        assert epoch.codes == FULL.codes
        assert f'"{dashes}"' in epoch.comments[-1].text
