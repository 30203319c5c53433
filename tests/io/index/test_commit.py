"""`replace_rows`, the one way in which the index changes."""

import pytest

from seedbeam.io.errors import FormatError, StorageError
from seedbeam.io.index import commit
from seedbeam.io.index.checksum import is_intact
from seedbeam.io.index.commit import Replacement, create_tables, replace_rows
from seedbeam.io.index.parts import part_numbers, read_footer, read_part, read_table
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import CHANNELS, EXTENTS, FILES, TABLES
from seedbeam.io.storage.local import LocalUpload
from support.archives import contents, rows


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr(commit, "PART_SOURCES", 2)
    create_tables(paths := ArchivePaths.of(tmp_path))
    return paths


def put(paths, removed=(), **samples):
    """Give each source one extent with a number of samples."""
    extents = EXTENTS.from_rows({"source": s, "sample_count": n} for s, n in samples.items())
    files = FILES.from_rows({"source": source, "extent_count": 1} for source in samples)
    sources = {*samples, *removed}
    replace_rows(paths, Replacement(EXTENTS, extents, sources), Replacement(FILES, files, sources))


def held(paths):
    return sorted((row["source"], row["sample_count"]) for row in rows(paths.root.path, "extents"))


def parts(paths, table):
    return [read_part(paths, table, n)["source"].to_pylist() for n in part_numbers(paths, table)]


def test_every_table_of_a_new_index_opens_with_its_columns(paths):
    assert [read_table(paths, table).schema for table in TABLES] == [t.schema for t in TABLES]
    assert all(rows(paths.root.path, table.name) == [] for table in TABLES)


def test_the_rows_of_a_source_take_the_place_of_its_old_ones(paths):
    put(paths, a=1, b=2, c=3)
    put(paths, ["b"], a=10, d=4)
    assert held(paths) == [("a", 10), ("c", 3), ("d", 4)]


def test_a_source_stays_in_one_part_and_new_ones_fill_the_first_with_room(paths):
    put(paths, c=3, d=4, e=5)
    put(paths, ["c"])
    put(paths, a=1, b=2, e=50)
    assert parts(paths, FILES) == parts(paths, EXTENTS) == [["a", "d"], ["b", "e"]]


def test_parts_without_a_changed_source_are_not_written(paths):
    put(paths, a=1, b=2, c=3)
    before = contents(paths.root.path)
    put(paths, c=30)
    changed = [
        path for path, content in contents(paths.root.path).items() if content != before[path]
    ]
    assert changed == ["index/extents/part-00001.parquet"]


@pytest.mark.parametrize("survived", range(9))
def test_a_commit_that_is_cut_short_shows_no_row_twice_and_can_be_redone(
    paths, monkeypatch, survived
):
    put(paths, a=1, b=2, c=3)
    write, left, change = LocalUpload.commit, iter(range(survived)), {"a": 10, "d": 4, "e": 5}

    def write_some(*arguments, **options):
        if next(left, None) is None:
            raise StorageError("the power is cut")
        write(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(LocalUpload, "commit", write_some)
        with pytest.raises(StorageError):
            put(paths, **change)
    sources = [source for source, _ in held(paths)]
    assert len(sources) == len(set(sources)) >= 3
    put(paths, **change)
    assert held(paths) == [("a", 10), ("b", 2), ("c", 3), ("d", 4), ("e", 5)]


def test_any_later_change_clears_a_footer(paths):
    replace_rows(paths, Replacement(CHANNELS, part=0, footer={"joined": "x"}))
    assert read_footer(paths, CHANNELS, 0) == {"joined": "x"}
    replace_rows(paths, Replacement(CHANNELS, part=0))
    assert (read_footer(paths, CHANNELS, 0), part_numbers(paths, CHANNELS)) == ({}, [0])


def test_a_part_does_not_pass_for_another(paths):
    put(paths, a=1)
    content = contents(paths.root.path)[path := "index/files/part-00000.parquet"]
    assert is_intact(content, path)
    assert not is_intact(content, "index/files/part-00001.parquet")


def test_nothing_is_committed_on_top_of_a_damaged_part(paths, tmp_path):
    put(paths, a=1)
    (part := tmp_path / "index/files/part-00000.parquet").write_bytes(part.read_bytes()[:-40])
    before = contents(paths.root.path)
    with pytest.raises(FormatError, match=r"files/part-00000\.parquet is damaged"):
        put(paths, b=2)
    assert contents(paths.root.path) == before
