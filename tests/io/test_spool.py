"""Sorting through temporary files."""

import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from seedbeam.io import spool
from seedbeam.io.errors import StorageError
from seedbeam.io.spool import Spool, aligned

SCHEMA = pa.schema({"key": pa.string(), "turn": pa.int64()})
KEYS = st.lists(st.text("ab/\0é\U0001f30d", max_size=2), max_size=60)
with_fixtures = settings(
    max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    for name, value in {"HELD_ROWS": 4, "_READ_ROWS": 2, "_FAN_IN": 3}.items():
        monkeypatch.setattr(spool, name, value)


def filled(keys, **options):
    rows = Spool(SCHEMA, ["key"], **options)
    for turn, key in enumerate(keys):
        rows.append(key, turn)
    return rows


@with_fixtures
@given(KEYS)
def test_it_sorts_as_python_does_and_never_parts_equal_keys(keys):
    rows = filled(keys)
    assert list(rows.values("turn")) == sorted(range(len(keys)), key=keys.__getitem__)
    assert sum(len(set(batch["key"].to_pylist())) for batch in rows) == len(set(keys))
    assert list(filled(keys, unique=True).values("turn")) == [
        keys.index(k) for k in sorted(set(keys))
    ]


@with_fixtures
@given(KEYS, KEYS)
def test_streams_side_by_side_meet_at_equal_keys(left, right):
    steps = [
        [[] if rows is None else rows["key"].to_pylist() for rows in step]
        for step in aligned([filled(left), filled(right)], ["key"])
    ]
    assert [[key for step in steps for key in step[side]] for side in (0, 1)] == [
        sorted(left),
        sorted(right),
    ]
    assert {key for own, other in steps for key in own if key in other} == set(left) & set(right)


def test_a_temporary_folder_that_fails_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(StorageError, match="set TMPDIR"):
        filled("abcdef")
