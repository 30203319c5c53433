import csv
import io
import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from seedbeam.pipeline import cli
from support.archives import SEEDBEAM, archive_of, seedbeam
from support.records import record, series

Z = series(12)
FILES = {
    "a": b"".join(Z[:4]),
    "b": b"".join(Z[3:6] + Z[9:]),
    "c": b"".join(series(1, codes="XX.TEST.00.BHN", quality=b"M")),
}


@pytest.fixture(scope="module")
def dest(tmp_path_factory):
    return archive_of(tmp_path_factory.mktemp("query"), FILES)


def query(*arguments):
    return CliRunner().invoke(cli.seedbeam, ["query", *map(str, arguments)], catch_exceptions=False)


def minutes(dest, *arguments):
    rows = json.loads(query(dest, "--format", "json", "--select", "*.*.*.BHZ", *arguments).stdout)
    return [(row["earliest"][14:19], row["latest"][14:19]) for row in rows]


def test_text_has_the_columns_of_fdsnws_availability(dest):
    assert query(dest).stdout.splitlines() == [
        "#Network Station Location Channel Quality SampleRate Earliest                    Latest",
        *(
            f"XX       TEST    {codes}       1.0        "
            f"2020-03-01T00:{start}.000000Z 2020-03-01T00:{end}.000000Z"
            for codes, start, end in [
                ("00       BHN     M", "00:00", "00:49"),
                ("--       BHZ     D", "00:00", "04:59"),
                ("--       BHZ     D", "07:30", "09:59"),
            ]
        ),
    ]


def test_the_extent_counts_its_spans(dest):
    assert json.loads(query(dest, "--extent", "--format", "json").stdout)[1] == {
        "network": "XX",
        "station": "TEST",
        "location": "",
        "channel": "BHZ",
        "quality": "D",
        "earliest": "2020-03-01T00:00:00.000000Z",
        "latest": "2020-03-01T00:09:59.000000Z",
        "samplerate": 1.0,
        "timespanCount": 2,
    }


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--gaps", [("04:59", "07:30")]),
        ("--overlaps", [("02:30", "03:19")]),
        ("--start 2020-03-01T00:04 --end 2020,061,00:08", [("04:00", "04:59"), ("07:30", "08:00")]),
        ("--gaps --start 2020-03-01T00:06 --end 2020-03-01T00:07", [("06:00", "07:00")]),
        ("--gaps --start 2020-03-01T00:07:30", []),
        ("--gaps --end 2020-03-01T00:05", []),
        ("--overlaps --start 2020-03-01T00:03", [("03:00", "03:19")]),
        ("--extent --start 0001-01-01 --end 2599-12-31", [("00:00", "09:59")]),
        ("--merge-gaps 151", [("00:00", "09:59")]),
        ("--start 2999-01-01", []),
        ("--end 1000-01-01", []),
    ],
)
def test_each_view_is_cut_to_the_times_chosen(dest, arguments, expected):
    assert minutes(dest, *arguments.split()) == expected


@pytest.mark.parametrize(
    ("format_name", "ending"),
    [("text", "Z 0.375\n"), ("csv", "Z,0.375\n"), ("json", 'Z", "coverage": 0.375}]\n')],
)
def test_coverage_of_a_window_comes_in_every_format(dest, tmp_path, format_name, ending):
    (path := tmp_path / "windows").write_text("XX,YY TEST -- BHZ 2020-03-01 2020-03-01T00:20:00")
    result = query(dest, "--coverage", "--windows", path, "--format", format_name)
    assert result.stdout.endswith(f"00:20:00.000000{ending}")
    assert "no channel matches YY.TEST..BHZ" in result.stderr


def test_the_archives_tolerance_holds_between_files(tmp_path):
    files = {"a": Z[0], "b": series(1, first=52)[0]}
    assert minutes(archive_of(tmp_path, files, time_tolerance=3)) == [("00:00", "01:41")]


def test_an_archive_on_s3_answers_alike(dest, tmp_path, s3):
    assert query(archive_of(tmp_path, FILES, dest=s3)).stdout == query(dest).stdout


def test_codes_are_never_formulas(tmp_path):
    dest = archive_of(tmp_path, {"a": record(codes='@X.=1,"2.-1.+HZ')})
    (row,) = csv.DictReader(io.StringIO(query(dest, "--format", "csv").stdout))
    assert list(row.values())[:4] == ["'@X", "'=1,\"2", "'-1", "'+HZ"]


def test_an_unknown_channel_gives_no_rows_and_a_hint(dest):
    result = query(dest, "--select", "XX.TEST..BHX", "--format", "json")
    assert (result.exit_code, result.stdout) == (0, "[]\n")
    assert "the nearest are XX.TEST..BHZ" in result.stderr
    assert query(dest, "--select", "*.*.*.BHN", "--gaps").stderr == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("{} --select XX_TEST_BHZ", "write NET.STA.LOC.CHA"),
        ("{} --start 1st", "write 2020-03-01"),
        ("{} --gaps --extent", "choose one of"),
        ("{}/data", "is not an archive"),
    ],
)
def test_a_mistake_is_told_what_was_expected(dest, arguments, message):
    result = seedbeam("query", *arguments.format(dest).split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("harm", ["cut", "removed"])
def test_a_damaged_index_is_not_taken_for_an_empty_one(tmp_path, harm):
    (part,) = (dest := archive_of(tmp_path, FILES)).glob("index/extents/*.parquet")
    part.write_bytes(part.read_bytes()[:-9]) if harm == "cut" else part.unlink()
    result = seedbeam("query", dest)
    assert (result.returncode, result.stdout) == (2, "")
    assert "index/extents" in result.stderr


def test_a_closed_pipe_is_no_fault_and_beam_is_not_imported(dest):
    closed, pipe = os.pipe()
    os.close(closed)
    command = [sys.executable, "-X", "importtime", SEEDBEAM, "query", dest]
    result = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
    os.close(pipe)
    errors = result.stderr
    assert result.returncode == 141
    assert all(line.startswith("import time:") for line in errors.splitlines())
    assert "pyarrow" in errors
    assert "apache_beam" not in errors
