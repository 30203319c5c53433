"""RESP files, judged by the manual's worked example and by evalresp."""

import gzip

import numpy as np
import pytest

from seedbeam.io.errors import FormatError, ResponseError
from seedbeam.io.resp import reader, text
from seedbeam.io.response.checks import check_epoch
from seedbeam.io.response.evaluation import evaluate
from seedbeam.io.response.summary import output_rate, summarise
from seedbeam.io.sources.metadata import is_metadata, parse_metadata
from seedbeam.io.times import parse_time
from support.files import OBSPY
from support.resp import BY_REFERENCE, OTHER_KINDS, STAGES, WORKED_EXAMPLE, gain, header
from support.responses import assert_same_response, worked_example

GRID = np.geomspace(0.01, 9, 20)
SHIPPED = sorted(
    path
    for pattern in ("RESP.*", "*.resp")
    for folder in ("signal", "clients/nrl", "clients/iris", "io/xseed", "io/sac", "core")
    for path in (OBSPY / folder / "tests/data").rglob(pattern)
    if path.name != "unknown.resp"  # A table of amplitudes.
)
REASONS = {
    "RESP.IE.LLRI..EHZ": "blockette 58 at line 2036 and blockette 58 at line 2047 .* disagree",
    "RESP.multiple_gain_blockettes": "blockette 58 at line 36 and .* line 45 .* disagree",
    "RESP.repeated_differing_stage_0": "blockette 58 at line 54 and .* line 65 .* disagree",
    "RESP.blkt53_and_54_in_one_stage": "stage 1 has two filters",
}
#: evalresp refuses these, so the amplitude at 1 Hz is worked out from the files' own numbers.
BY_HAND = {
    "RESP.blockette_62_as_stage_0": 1 / 1.5e-2,
    "RESP.blockette_62": 4.1943e5 / 1.5e-4,
    "RESP.SG.ST..LDO": 1.0,
    "RESP.decimation_without_gain": 1.7e6,
    "RESP.regression_segfault": 1.0,
}


def read(content, network=None):
    return parse_metadata(content.encode() if isinstance(content, str) else content, "f", network)


def only(content):
    (epoch,) = read(content).channels()
    return epoch


def test_the_worked_example_is_read_and_nothing_is_invented():
    epoch = only(WORKED_EXAMPLE)
    assert_same_response(evaluate(epoch, GRID), evaluate(worked_example(), GRID))
    assert (str(epoch.codes), epoch.start) == ("XX.TEST..BHZ", parse_time("2020-01-01"))
    assert {epoch.end, epoch.latitude, epoch.elevation, epoch.dip, epoch.sample_rate} == {None}
    assert (output_rate(epoch), check_epoch(epoch), read(WORKED_EXAMPLE).problems) == (20, [], ())


@pytest.mark.parametrize(
    "content",
    [
        WORKED_EXAMPLE.replace("\n", "\r\n"),
        WORKED_EXAMPLE.replace("\n", "\r"),
        WORKED_EXAMPLE.replace("\n", "  # a remark\n\n  "),
        WORKED_EXAMPLE.replace("     ", "\t").rstrip() + "\x1a",
        WORKED_EXAMPLE.replace("E+0", "D+0").replace("Gain:", "Verstärkung:").encode("latin-1"),
        WORKED_EXAMPLE.encode("utf-16"),
        WORKED_EXAMPLE.encode("utf-8-sig"),
        "Here is the response that you asked for\n\n" + WORKED_EXAMPLE,
        header(start="2020,000,00:00:00.0000", end="2599,365,23:59:59") + STAGES,
        header(location="", end="2999,001") + STAGES + gain(0, 1.25439e8),
    ],
    ids=range(10),
)
def test_the_ways_to_write_one_file_give_one_result(content):
    assert read(content) == read(WORKED_EXAMPLE)


def test_stages_by_reference_polynomials_and_lists_are_read():
    assert evaluate(only(header() + BY_REFERENCE), 1.0) == pytest.approx(20 * 1.414214 / (1 + 1j))
    assert evaluate(only(header() + OTHER_KINDS), 1.0) == pytest.approx(5 / 0.25)


def test_coordinates_and_a_rate_are_taken_where_they_are_written():
    more = "B052F10 Latitude: 48.5\nB052F15 Dip: -90\nB052F18 Sample rate: 20\n"
    epoch = only(header() + more + STAGES)
    assert (epoch.latitude, epoch.dip, epoch.sample_rate, epoch.longitude) == (48.5, -90, 20, None)


def test_a_station_without_a_network_takes_the_given_one_or_is_reported():
    content = header(network="??") + STAGES
    assert read(content, "ZZ").stations[0].network == "ZZ"
    assert [str(problem.code) for problem in read(content).problems] == ["station_without_network"]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("8.7964", "8,7964", r"blockette 53 at line 8 has '8,7964' in field 7 .* not a number"),
        ("1.500000E+02", "1 500", r"blockette 58 at line 20 has '1 500' in field 4"),
        ("poles:         2", "poles: 3", "has 3 for number_of_complex_poles, but lists 2"),
        ("numerators:    1", "numerators: 2", "counts 2 coefficients, not 1"),
        ("-4.487100E+00  0.000000E+00", "", "has the row '1 -4.398200E.00 0.000000E.00'"),
        ("B053F07", "#", r"has no field 7 \(a0_normalization_factor\)"),
        ("B061F09", "> B061F09", "line 49 is garbled|has 1 for number_of_coefficients"),
        ("B053F07     A0 normalization factor:", "B053F07 A0", "has no colon"),
    ],
)
def test_a_damaged_response_has_a_reason_and_costs_no_other(old, new, reason):
    metadata = read(WORKED_EXAMPLE.replace(old, new) + header(channel="BHN") + STAGES)
    damaged, sound = metadata.channels()
    with pytest.raises(ResponseError, match=reason):
        evaluate(damaged, 1.0)
    assert (len(metadata.problems), sound.response) == (1, only(WORKED_EXAMPLE).response)


def test_an_epoch_without_a_readable_date_is_left_out():
    undated = header(start="03/01/2020") + STAGES
    (problem,) = read(undated + WORKED_EXAMPLE).problems
    assert "blockette 52 at line 4 has '03/01/2020' in field 22" in problem.message
    with pytest.raises(FormatError, match="not a time such as 2020,061"):
        read(undated)


def test_a_file_that_is_cut_short_at_any_line_is_never_taken_for_whole():
    lines = WORKED_EXAMPLE.splitlines(keepends=True)
    for count in range(len(header().splitlines()) + 1, len(lines) - 1):
        assert read("".join(lines[:count])).problems, count


@pytest.mark.parametrize(
    ("more", "limit"),
    [
        ("#" * (text.LONGEST_LINE + 1), "line 8 is longer than 10,000 characters"),
        ("B061F09 0 1\n" * (text.MOST_LINES + 1), "more than 100,000 lines"),
        (gain(0, 1) * (reader.MOST_BLOCKETTES + 1), "more than 1,000 blockettes"),
    ],
    ids=["line", "blockette", "epoch"],
)
def test_the_limits_are_named(more, limit):
    with pytest.raises(FormatError, match=limit):
        read(header() + more)


@pytest.mark.parametrize(
    "head",
    [b"", b"see B050F03 for it", b"name\0\0\nB050F03 Station: A", b"<p>\nB050F03 Station: A"],
)
def test_what_only_mentions_or_contains_resp_is_not_resp(head):
    assert not is_metadata(head)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_real_file_gives_the_response_of_evalresp_or_a_reason(path, tmp_path):
    from obspy import UTCDateTime
    from obspy.signal.invsim import evalresp_for_frequencies

    content, plain = path.read_bytes(), tmp_path / "plain"
    plain.write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
    for epoch in read(plain.read_bytes()).channels():
        if path.name in REASONS:
            assert summarise(epoch).response_id is None
            with pytest.raises(ResponseError, match=REASONS[path.name]):
                evaluate(epoch, 1.0)
        elif path.name in BY_HAND:
            assert abs(evaluate(epoch, 1.0)) == pytest.approx(BY_HAND[path.name], rel=0.02)
        else:
            grid = np.geomspace(1e-4, 0.9, 40) * (output_rate(epoch) or 1) / 2
            network, station, location, channel = epoch.codes
            place = (UTCDateTime(ns=epoch.start) + 1, station, channel, network, location or "*")
            expected = evalresp_for_frequencies(1.0, grid, str(plain), *place, "DEF")
            assert_same_response(evaluate(epoch, grid), expected, epoch.codes)
