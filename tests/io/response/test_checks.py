from dataclasses import replace

import pytest

from seedbeam.io.join.reading import read_metadata
from seedbeam.io.metadata.model import Coefficients, Decimation, Gain, Transfer, Units
from seedbeam.io.problems import Code
from seedbeam.io.response.checks import check_epoch, rates_agree
from support.files import OBSPY_XSEED, corpus_files
from support.responses import AVERAGER, DIGITISER, SEISMOMETER, channel, worked_example


def with_roots(**changes):
    return worked_example(replace(SEISMOMETER, filter=replace(SEISMOMETER.filter, **changes)))


def with_third(**changes):
    return worked_example(third=replace(AVERAGER, **changes))


def labelled(unit):
    return channel(response=replace(worked_example().response, input_units=Units(unit)))


@pytest.mark.parametrize(
    ("epoch", "code"),
    [
        (with_third(input_units=Units("V")), Code.BROKEN_UNIT_CHAIN),
        (labelled("M/S"), Code.BROKEN_UNIT_CHAIN),
        (with_third(decimation=Decimation(80.0, 4)), Code.BROKEN_DECIMATION_CHAIN),
        (worked_example(sample_rate=40.0), Code.BROKEN_DECIMATION_CHAIN),
        (worked_example(sensitivity=1.33e8), Code.SENSITIVITY_MISMATCH),
        (worked_example(sensitivity=-1.25439e8), Code.SENSITIVITY_MISMATCH),
        (with_roots(normalization_factor=879.64), Code.WRONG_NORMALIZATION),
        (
            with_roots(normalization_factor=-8.7964, normalization_frequency=1.01),
            Code.WRONG_NORMALIZATION,
        ),
        (with_roots(poles=(4.3982 + 4.4871j, 4.3982 - 4.4871j)), Code.UNSTABLE_POLE),
        (
            with_third(filter=Coefficients(Transfer.DIGITAL, (1.0,), (1.0, -2.0))),
            Code.UNSTABLE_POLE,
        ),
        (with_third(decimation=None), Code.INCOMPLETE_RESPONSE),
        (with_third(gain=None), Code.INCOMPLETE_RESPONSE),
        (channel(sensitivity=5.0), Code.INCOMPLETE_RESPONSE),
        (channel(response=None), Code.NO_USABLE_RESPONSE),
    ],
)
def test_each_fault_gets_its_own_warning(epoch, code):
    (problem,) = check_epoch(epoch)
    assert (problem.code, problem.source_id) == (code, "FDSN:XX_TEST__B_H_Z")
    assert problem.message.startswith("XX.TEST..BHZ (2020-01-01T00:00:00Z to open): ")


@pytest.mark.parametrize(
    "epoch",
    [
        worked_example(),
        worked_example(sensitivity=None),
        worked_example(sensitivity=1.3e8),
        worked_example(second=replace(DIGITISER, input_units=Units("Volts"))),
        with_third(input_units=Units("count")),
        with_third(gain=Gain(2.0, 0.0)),
        labelled("m/s/s"),
        channel(response=None, sample_rate=0.0),
    ],
)
def test_a_sound_epoch_gets_none(epoch):
    assert check_epoch(epoch) == []


@pytest.mark.parametrize(
    "path", [OBSPY_XSEED / "dataless.seed.II_COCO", *corpus_files("dataless/N4*", "volumes/*")]
)
def test_sound_real_metadata_get_none(path):
    assert {tuple(check_epoch(epoch)) for epoch in read_metadata(path).channels()} == {()}


def test_rates_agree_despite_rounding_and_drift():
    assert rates_agree(1.6667e-03, 1 / 600)
    assert rates_agree(0.00333, 1 / 300)
    assert rates_agree(19.9998, 20)
    assert not rates_agree(100, 100.2)
    assert not rates_agree(0, 0.001)
