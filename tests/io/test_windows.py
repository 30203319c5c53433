import pytest
from obspy import UTCDateTime

from seedbeam.io.errors import UsageError
from seedbeam.io.query.bulk import read_windows
from seedbeam.io.selection import Selection
from seedbeam.io.times import SECOND
from seedbeam.io.windows import Windows, parse_bulk_request, parse_window

Z = "FDSN:IU_ANMO__B_H_Z"


def window(codes, first, last):
    return parse_window(f"{codes} 1970-01-01T00:00:{first:02} 1970-01-01T00:00:{last:02}Z")


def test_a_request_has_parameters_comments_lists_and_its_ends():
    text = "quality = B\n\n# Two\n iu\tANMO,COLA -- BH? 1970-01-01 1970-01-01T00:00:01\n* * * * * *"
    parameters, (first, second) = parse_bulk_request(text.splitlines())
    assert parameters == [("quality", "B")]
    assert first == Selection(Selection.parse("IU.ANMO,COLA..BH?").patterns, 0, SECOND + 1)
    assert (second.start, second.end, second.matches(Z)) == (None, None, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("IU ANMO BHZ 2020-01-01 2020-01-02", "line 2: it has 5 fields; .* -- for a blank"),
        ("IU ANMO -- BHZ 2020-01-02 2020-01-01", "line 2: the end 2020-01-01 is before"),
        ("IU ANMO -- BHZ today 2020-01-01", "line 2: 'today' is not a time"),
        ("IU ../x -- BHZ 2020 2021", "line 2: .* is not a channel pattern"),
        (f"{','.join('ABCDEFGHIJK')} " * 4 + "2020 2021", "14,641 patterns"),
        ("quality=D", "quality=D cannot be obeyed"),
        ("quality=B", "has no line NET STA"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    (path := tmp_path / "windows").write_text(f"\ufeff# Events\r\n{line}\r\n")
    with pytest.raises(UsageError, match=f"windows.*{message}"):
        read_windows(Selection(), path)


def test_windows_that_overlap_are_united_within_the_selection():
    lines = [window("IU ANMO -- BHZ", 5, 20), window("* A* * *", 1, 9), window("II * * *", 25, 29)]
    wanted = Windows(Selection(end=40 * SECOND), [*lines, window("IU * -- *", 30, 50)])
    assert wanted.united(Z) == [(SECOND, 20 * SECOND + 1), (30 * SECOND, 40 * SECOND)]
    assert (wanted.hull.start, wanted.hull.end) == (SECOND, 40 * SECOND)
    assert list(map(str, wanted.unmatched([Z]))) == ["II.*.*.*"]


def test_obspys_bulk_lists_are_taken():
    bulk = [("IU", "ANMO", "", "BHZ", UTCDateTime(1), "1970-01-01 00:00:02")]
    assert read_windows(Selection(), bulk).united(Z) == [(SECOND, 2 * SECOND + 1)]
