"""Records at each stated limit and past it, and files that are as dear as possible to read."""

import json
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from seedbeam.io.miniseed.extra_headers import parse_extra_headers
from support import hostile
from support.archives import convert
from support.judge import judge
from support.limits import stated
from support.records import INT32, TEXT, patched, record, record3

NEXT = record3([7, 8, 9])


def nested(depth):
    return b'{"a":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"


def test_the_longest_miniseed_2_record_is_converted(tmp_path):
    longest = record(range(65535), length=stated("A miniSEED 2 record"))
    converted = convert(tmp_path, longest * 2)
    assert (converted.codes, converted.file["sample_count"]) == ([], 2 * 65535)


def test_a_longer_miniseed_2_record_is_not_believed(tmp_path):
    exponent = bytes([stated("A miniSEED 2 record").bit_length()])
    converted = convert(tmp_path, patched(record(encoding=INT32), 54, exponent) + NEXT)
    assert (converted.data, converted.file["bytes_quarantined"]) == (NEXT, 512)


@pytest.mark.parametrize(("more", "codes"), [(0, []), (1, ["record_too_long"])])
def test_a_miniseed_3_record_has_a_longest_length(tmp_path, more, codes):
    room = stated("A miniSEED 3 record") - len(record3(b"", encoding=TEXT))
    long = record3(b"x" * (room + more), encoding=TEXT, rate=0.0)
    converted = convert(tmp_path, long + NEXT)
    assert converted.codes[:1] == codes
    assert converted.quarantine + converted.data == long + NEXT


@pytest.mark.parametrize(("more", "codes"), [(0, []), (1, ["broken_blockette_chain"])])
def test_a_chain_has_a_greatest_length(tmp_path, more, codes):
    count = stated("Blockettes in one record")
    chain = record(after=[(9999, b"")] * (count - 1), length=2048)
    if more:
        chain = patched(chain, 56 + 4 * (count - 2), struct.pack(">3H", 9999, 52 + 4 * count, 9999))
    converted = convert(tmp_path, chain)
    assert converted.codes == codes
    assert len(judge(converted.data)[0].extra["SEED"]["Blockettes"]) == count - 1


def test_blockettes_that_outgrow_the_extra_headers_cost_only_their_record(tmp_path):
    body = bytes(stated("Extra headers") * 3 // 4)
    converted = convert(tmp_path, record(after=[(9999, body)], length=1 << 16) + NEXT)
    assert (converted.codes, converted.data) == (["headers_too_long"], NEXT)


@pytest.mark.parametrize(
    ("extra", "sound"),
    [
        (nested(stated("Nesting of extra headers")), True),
        (nested(stated("Nesting of extra headers") + 1), False),
        (nested(30_000), False),
        (b'{"a":"%b"}' % (b"x" * (stated("Extra headers") - 8)), True),
        (b'{"a":NaN}', False),
        (b'{"a":"\xff"}', False),
        (b"[]", False),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unsound_extra_headers_are_carried_with_a_warning(tmp_path, extra, sound):
    content = record3(extra=extra) + NEXT
    converted = convert(tmp_path, content)
    assert converted.data == content
    assert converted.codes == ([] if sound else ["invalid_extra_headers"])
    assert (parse_extra_headers(extra) is not None) == sound


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e9, 1e9) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=6,
)


def loaded_by_python(text):
    try:
        value = json.loads(text.decode())
        json.dumps(value, allow_nan=False)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


@given(VALUES, st.booleans(), st.sampled_from([None, 1]))
def test_json_is_judged_as_python_judges_it(value, escaped, indent):
    text = json.dumps({"a": value}, ensure_ascii=escaped, indent=indent).encode()
    assert parse_extra_headers(text) == {"a": value}
    for at in range(min(len(text), 24)):
        for other in (b"", *(bytes([byte]) for byte in b'",0.e-\\]}\n\x80\xa0\xc0\xed\xf4')):
            changed = text[:at] + other + text[at + 1 :]
            assert parse_extra_headers(changed) == loaded_by_python(changed)


def test_a_long_record_may_hold_short_ones(tmp_path):
    log = record3(record() * 200, encoding=TEXT, rate=0.0)
    assert convert(tmp_path, log).data == log


MIGRATE_EACH = """
import pathlib, sys, tempfile
from support import hostile, plain
for build in hostile.GARBAGE + hostile.RECORDS:
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder:
        source = pathlib.Path(folder, "source")
        source.write_bytes(build(8 << 20 if build in hostile.GARBAGE else 1 << 19))
        (file,) = plain.tabulated(source, folder + "/archive")["files"].to_pylist()
        print(file["content_size"] == source.stat().st_size)
"""


def test_hostile_files_are_read_to_their_end_under_ulimit_and_timeout(tmp_path):
    """They take seconds. Where time is quadratic, one of them alone takes minutes."""
    script = 'ulimit -v 3000000 -t 30 && exec timeout 600 "$0" -c "$1" "$2"'
    command = ["bash", "-c", script, sys.executable, MIGRATE_EACH, tmp_path]
    run = subprocess.run(command, cwd=Path(hostile.__file__).parents[1], capture_output=True)
    assert run.stdout.split() == [b"True"] * len(hostile.GARBAGE + hostile.RECORDS), run.stderr
