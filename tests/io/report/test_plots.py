import re

import numpy as np
import pytest

from seedbeam.io.report import plots
from seedbeam.io.report.plots import plot, read_instruments
from support.indexes import curve, write_index


def points(path):
    return np.cumsum(np.reshape(list(map(int, re.findall(r"-?\d+", path))), (-1, 2)), axis=0)


def test_a_curve_passes_through_the_ticks_of_its_values():
    drawn = plot(np.array([0.01, 1, 10]), np.array([1e5, 1e8, 1e7]), np.radians([90, 0, -90]))
    x, y, angle = map(dict, (drawn.frequencies, drawn.amplitudes, drawn.angles))
    assert points(drawn.amplitude).tolist() == [[x[-2], y[5]], [x[0], y[8]], [x[1], y[7]]]
    assert points(drawn.phase)[:, 1].tolist() == [angle[90], angle[0], angle[-90]]
    assert y[8] < y[5]


def test_no_line_is_drawn_where_the_phase_wraps():
    drawn = plot(np.arange(1.0, 5), np.ones(4), np.radians([-100, -170, 170, 100]))
    assert drawn.phase.count("M") == 2


@pytest.mark.parametrize("amplitude", [[], [0, 0, 0], [np.nan, np.inf, 1]])
def test_a_curve_without_two_usable_points_has_no_plot(amplitude):
    count = len(amplitude)
    assert plot(np.arange(1.0, count + 1), np.array(amplitude, float), np.zeros(count)) is None


def test_responses_of_channels_with_data_are_plotted_first(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "MOST_PLOTS", 2)
    epochs = [{"source_id": str(n), "response_id": name} for n, name in enumerate("abbc")]
    layout = write_index(tmp_path, channels=epochs, responses=list(map(curve, "abc")))
    found = read_instruments(layout, with_data={"3"})
    assert [each.source_ids for each in found.shown] == [{"3"}, {"1", "2"}]
    assert found.response_count == 3
