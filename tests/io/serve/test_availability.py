import json
from collections import defaultdict

import numpy as np
import pytest

from seedbeam.io.times import SECOND, format_time, parse_time
from support.archives import archive_of
from support.judge import judge
from support.records import TEXT, record, record3, series
from support.serving import DATASELECT, EXTENT, QUERY, serving

START = parse_time("2020-03-01")
Z = series(12)
THIRDS = [
    record3(
        range(n, n + 29),
        time=(2020, 61, 0, n // 60, n % 60, 333),
        rate=3.0,
        source_id=b"FDSN:XX_B__B_H_Z",
    )
    for n in (3, 40, 200)
]
FILES = {
    "a": b"".join(Z[:4] + Z[9:]),
    "b": b"".join(Z[4:6] + series(1, first=300, quality=b"Q") + series(1, first=350, rate=(-2, 1))),
    "thirds": b"".join(THIRDS),
    "slow": b"".join(series(1, per_record=20, rate=(-30, 1), codes="XX.B.00.UHZ")),
    "log": b"".join(
        record(b"hi", time=(2020, 61, 0, m, 0, 0), encoding=TEXT, rate=(0, 0), codes="XX.B..LOG")
        for m in (1, 8)
    ),
}
TEST = ["XX", "TEST", "--", "BHZ"]


def at(seconds):
    return format_time(START + round(seconds * SECOND))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(archive_of(tmp_path_factory.mktemp("a"), FILES)) as served:
        yield served


def spans(reply):
    return [
        (*row[4:-2], *((parse_time(t) - START) / SECOND for t in row[-2:])) for row in reply.rows
    ]


def test_spans_are_joined_across_files_and_cut_to_the_window(server):
    reply = server.get(QUERY, sta="TEST", start=at(10.5), end=at(500))
    assert reply.text.split("\n")[0].split() == [
        *("#Network", "Station", "Location", "Channel", "Quality", "SampleRate"),
        *("Earliest", "Latest"),
    ]
    assert reply.rows[0] == [*TEST, "D", "1.0", at(10.5), at(299)]
    assert spans(reply)[1:] == [
        ("Q", "1.0", 300, 349),
        ("D", "0.5", 350, 448),
        ("D", "1.0", 450, 500),
    ]


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"quality": "Q,M"}, [("Q", "1.0", 300, 349)]),
        ({"merge": "quality"}, [("1.0", 0, 349), ("0.5", 350, 448), ("1.0", 450, 599)]),
        ({"merge": "samplerate"}, [("D", 0, 299), ("Q", 300, 349), ("D", 350, 599)]),
        ({"merge": "samplerate,quality,overlap"}, [(0, 599)]),
        ({"mergegaps": 151, "limit": 1}, [("D", "1.0", 0, 599)]),
        ({"mergegaps": 150.9, "limit": 1}, [("D", "1.0", 0, 299)]),
        ({"merge": "samplerate", "quality": "R"}, []),
    ],
)
def test_spans_are_chosen_and_merged_as_asked(server, parameters, expected):
    assert spans(server.get(QUERY, sta="TEST", **parameters)) == expected


def test_an_extent_counts_its_spans(server):
    reply = server.get(EXTENT, cha="BHZ", orderby="timespancount_desc", limit=2)
    assert reply.text.split("\n")[0].split()[-3:] == ["Updated", "TimeSpans", "Restriction"]
    assert [(row[1], *row[-2:]) for row in reply.rows] == [
        ("B", "3", "OPEN"),
        ("TEST", "2", "OPEN"),
    ]
    assert reply.rows[1][6:8] == [at(0), at(599)]
    assert server.get(EXTENT, sta="NONE").status == 204


def test_json_and_geocsv_have_the_services_own_shapes(server):
    source = {"network": "XX", "station": "TEST", "location": "", "channel": "BHZ"}
    source |= {"quality": "D", "samplerate": 1.0}
    found = json.loads(server.get(QUERY, sta="TEST", format="json").body)
    assert (found["version"], len(found["datasources"]), len(found["created"])) == (1.0, 3, 20)
    assert found["datasources"][0] == source | {"timespans": [[at(0), at(299)], [at(450), at(599)]]}
    extent = json.loads(server.get(EXTENT, sta="TEST", format="json").body)["datasources"][0]
    assert parse_time(extent.pop("updated")) > START
    more = {"earliest": at(0), "latest": at(599), "timespanCount": 2, "restriction": "OPEN"}
    assert extent == source | more
    reply = server.get(QUERY, quality="Q", format="geocsv")
    assert reply.headers.get_content_type() == "text/csv"
    assert reply.text.splitlines() == [
        "#dataset: GeoCSV 2.0",
        "#delimiter: |",
        "#field_unit: unitless|unitless|unitless|unitless|unitless|hertz|ISO_8601|ISO_8601",
        "#field_type: string|string|string|string|string|float|datetime|datetime",
        "Network|Station|Location|Channel|Quality|SampleRate|Earliest|Latest",
        f"XX|TEST||BHZ|Q|1.0|{at(300)}|{at(349)}",
    ]


def timed_samples(data):
    """For each channel, its samples with their times. A log record counts as one."""
    found = defaultdict(list)
    for each in judge(data):
        step = SECOND / each.rate if each.rate else 0
        values = each.samples if each.rate else ["log"]
        found[each.source_id] += [(each.start + round(n * step), v) for n, v in enumerate(values)]
    return found


def assert_same(found, expected):
    """A record that is cut starts at a whole nanosecond, so its times may differ by one."""
    assert {name: [value for _, value in sorted(own)] for name, own in found.items()} == {
        name: [value for _, value in own] for name, own in expected.items()
    }
    for name, own in expected.items():
        assert all(abs(a - b) <= 1 for (a, _), (b, _) in zip(sorted(found[name]), own, strict=True))


@pytest.mark.parametrize("count", [12, pytest.param(500, marks=pytest.mark.slow)])
def test_availability_and_dataselect_agree_exactly_in_seeded_windows(server, count):
    everything, random = timed_samples(b"".join(FILES.values())), np.random.default_rng(count)
    for _ in range(count):
        first = round(random.uniform(-20, 620), random.choice([0, 1, 6]))
        last = first + round(
            random.choice([0, 1, 30, 400]) * random.random(), random.choice([0, 6])
        )
        window = {"start": at(first), "end": at(last)}
        start, end = map(parse_time, window.values())
        expected = {
            n: sorted(s for s in own if start <= s[0] <= end) for n, own in everything.items()
        }
        expected = {name: own for name, own in expected.items() if own}
        assert_same(
            timed_samples(server.get(DATASELECT, format="miniseed3", **window).body), expected
        )

        listed = server.get(QUERY, format="request", **window)
        assert listed.status == (200 if expected else 204)
        for network, station, location, channel, *times in listed.rows:
            name = "_".join([f"FDSN:{network}", station, location.strip("-"), *channel])
            earliest, latest = map(parse_time, times)
            inside = [time for time, _ in expected[name] if earliest <= time <= latest]
            assert earliest == start or inside[0] - earliest < 1000
            assert latest == end or latest - inside[-1] < 1000
            assert inside
        if expected:
            assert_same(
                timed_samples(server.post(DATASELECT, "format=miniseed3", listed.text).body),
                expected,
            )


@pytest.mark.parametrize(
    "content",
    [
        record(range(60), time=(2016, 366, 23, 59, 57, 0), rate=(10, 1)),
        record(range(60), time=(2016, 366, 23, 59, 57, 0), rate=(10, 1), flags=(0x10, 0, 0)),
        record(range(60), time=(2016, 366, 23, 59, 60, 5000), rate=(10, 1)),
        record(range(60), time=(2020, 61, 23, 59, 57, 0), rate=(10, 1), flags=(0x10, 0, 0)),
    ],
    ids=["unflagged", "flagged", "from second 60", "flagged on another day"],
)
def test_request_lines_bring_every_sample_around_a_leap_second(tmp_path, content):
    midnight = parse_time("2020-03-02" if judge(content)[0].start > START else "2017-01-01")
    with serving(archive_of(tmp_path, {"a": content})) as server:
        whole = server.post(DATASELECT, server.get(QUERY, format="request").text).body
        halves = server.get(DATASELECT, end=format_time(midnight - 1)).body
        halves += server.get(DATASELECT, start=format_time(midnight)).body
    for data in (whole, halves):
        assert [value for each in judge(data) for value in each.samples] == list(range(60))
