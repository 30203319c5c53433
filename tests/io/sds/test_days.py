import os
import shutil

import numpy as np
import pytest

from seedbeam.io.archive.results import tabulate
from seedbeam.io.archive.settings import Settings
from seedbeam.io.archive.writer import ArchiveWriter
from seedbeam.io.index.journal import write_entry
from seedbeam.io.index.paths import ArchivePaths, StagingPaths, day_path
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.reconcile.commit import begin_days, prune_sources
from seedbeam.io.reconcile.opening import prepare_archive
from seedbeam.io.sds.commit import commit_days
from seedbeam.io.sds.contents import stage_batches
from seedbeam.io.sds.plan import write_bundle
from seedbeam.io.sources.reading import RecordStream
from seedbeam.io.sources.splits import split_source
from seedbeam.io.storage.listing import list_sources
from support.archives import contents, rows, write_files
from support.judge import judge
from support.records import FLOAT32, STEIM1, TEXT, b1001, record, series
from support.states import TRIALS
from support.tidy import assert_same_samples, assert_truthful_days

PLAIN, REPACKED, MERGED = (
    Settings(layout="sds", record_length=length).for_command() for length in (None, 256, 4096)
)
DAY_61, DAY_62 = (f"data/2020/XX/TEST/BHZ.D/XX.TEST..BHZ.D.2020.0{day}" for day in (61, 62))
OVER_MIDNIGHT = series(12, first=86_400 - 275)


def stage(folder, dest, settings, files, split_size=None):
    write_files(folder, files)
    writer = ArchiveWriter(StagingPaths.of(dest), settings)
    prepare_archive(writer.paths, settings)
    for entry in list_sources([str(folder)]):
        if entry.name in files:
            stream = RecordStream(tuple(split_source(entry, split_size)))
            written = writer.write(stream.map(convert_batch).pipe(stage_batches))
            result = written[0].result if written[0].split.whole else writer.merge_splits(written)
            write_entry(writer.paths, tabulate([result], settings))


def finish(dest, settings, prune=False):
    layout = ArchivePaths.of(dest)
    for bundle in begin_days(layout, settings, prune=prune)[1]:
        write_bundle(bundle, layout, settings)
    commit_days(layout, settings)


def regroup(tmp_path, files, settings=PLAIN, *, dest="archive", pruned=(), prune=False, **options):
    """One run, by the plain functions. The sources are gone afterwards."""
    folder, dest = tmp_path / "source", tmp_path / dest
    folder.mkdir(exist_ok=True)
    if files:
        stage(folder, dest, settings, files, **options)
    if pruned:
        prune_sources(ArchivePaths.of(dest), settings, [str(folder / name) for name in pruned])
    finish(dest, settings, prune)
    shutil.rmtree(folder)
    return dest


def state(dest):
    """All that two equal archives share."""
    files = [{**row, "source_version": None} for row in rows(dest, "files")]
    others = (
        "index",
        "recovery/index",
        "history",
        ".seedbeam/notices",
        ".seedbeam/pending",
        ".seedbeam/staging",
    )
    objects = {path: data for path, data in contents(dest).items() if not path.startswith(others)}
    return objects, files, *(rows(dest, table) for table in ("extents", "days", "problems"))


def findings(dest):
    return [(row["code"], row["source"][-1], row["count"]) for row in rows(dest, "problems")]


def awkward_sources():
    """Multiplexed, unordered, repeated and overlapping, in two versions, with logs and floats."""
    north = series(12, first=86_400 - 275, codes="XX.TEST..BHN", seed=1, encoding=STEIM1)
    logs = [record(b"%d " % n * 150, encoding=TEXT, rate=(0, 0)) for n in (3, 1, 2)]
    floats = series(4, first=500, encoding=FLOAT32, quality=b"Q")
    return {
        "a": b"".join(reversed([*OVER_MIDNIGHT[:8], *north[::2]])),
        "b": b"".join([*north[1::2], *logs, record([]), *OVER_MIDNIGHT[5:], *floats]),
        "c": b"".join([*series(3, first=86_300, seed=2), *series(4, first=500), *logs[1:]]),
    }


@pytest.mark.parametrize("settings", [PLAIN, REPACKED, MERGED])
def test_unordered_sources_become_days_cut_at_midnight(tmp_path, settings):
    files = {"a": b"".join(OVER_MIDNIGHT[::-2]), "b": b"".join(OVER_MIDNIGHT[::2])}
    dest = regroup(tmp_path, files, settings)
    days = [(dest / path).read_bytes() for path in (DAY_61, DAY_62)]
    assert_same_samples(b"".join(days), b"".join(OVER_MIDNIGHT), shift=0)
    extents = rows(dest, "extents")
    assert [(row["path"], row["sample_count"]) for row in extents] == [(DAY_61, 275), (DAY_62, 325)]
    assert settings != MERGED or [len(judge(day)) for day in days] == [1, 1]
    assert findings(dest) == []
    assert_truthful_days(dest)


@pytest.mark.parametrize("settings", [PLAIN, MERGED])
def test_duplicates_are_written_once_and_counted(tmp_path, settings):
    first = series(6)
    again = [b"000099" + each[6:] for each in series(6, encoding=STEIM1)[2:]]
    dest = regroup(tmp_path, {"a": b"".join([*first, first[0]]), "b": b"".join(again)}, settings)
    assert_same_samples((dest / DAY_61).read_bytes(), b"".join(first), shift=0)
    assert findings(dest) == [("duplicate_records", "a", 1), ("duplicate_records", "b", 4)]
    assert [row["duplicate_samples"] for row in rows(dest, "days")] == [50, 200]


@pytest.mark.parametrize(
    "other", [record([1, 0, *range(2, 10)]), record(after=[b1001(5)]), record(flags=(1, 0, 0))]
)
def test_overlaps_that_differ_are_both_kept_and_reported(tmp_path, other):
    dest = regroup(tmp_path, {"a": record(), "b": other})
    assert_same_samples((dest / DAY_61).read_bytes(), record() + other)
    assert findings(dest) == [("overlapping_records", "b", 1)]


def test_a_log_keeps_its_order_where_its_times_are_equal(tmp_path):
    logs = b"".join(record(text, encoding=TEXT, rate=(0, 0)) for text in (b"z", b"a", b"m"))
    assert_same_samples(
        (regroup(tmp_path, {"a": logs}) / DAY_61.replace(".D", ".L")).read_bytes(), logs
    )


@pytest.mark.parametrize("settings", [PLAIN, REPACKED, MERGED])
def test_increments_in_any_order_give_what_one_run_gives(tmp_path, settings):
    files = awkward_sources()
    expected = state(at_once := regroup(tmp_path, files, settings))
    assert_truthful_days(at_once)
    assert state(regroup(tmp_path, files, settings, dest="split", split_size=1500)) == expected
    for order in ("abc", "cba"):
        for name in order:
            dest = regroup(tmp_path, {name: files[name]}, settings, dest=order)
        assert state(dest) == expected


@pytest.mark.parametrize(("settings", "gone"), [(PLAIN, "a"), (REPACKED, "c"), (MERGED, "b")])
def test_pruning_or_changing_a_source_leaves_the_others_whole(tmp_path, settings, gone):
    files = awkward_sources()
    others = {name: data for name, data in files.items() if name != gone}
    regroup(tmp_path, files, settings, dest="pruned")
    pruned = regroup(tmp_path, {}, settings, dest="pruned", pruned=[gone])
    assert state(pruned) == state(regroup(tmp_path, others, settings, dest="without"))

    change = {gone: record(codes="XX.NEW..BHZ")}
    regroup(tmp_path, files, settings, dest="changed")
    changed = regroup(tmp_path, change, settings, dest="changed", prune=True)
    assert state(changed) == state(regroup(tmp_path, others | change, settings, dest="with"))


def test_only_the_days_that_a_source_touches_are_written(tmp_path):
    dest = regroup(tmp_path, {"a": b"".join(OVER_MIDNIGHT)})
    inodes = [(dest / path).stat().st_ino for path in (DAY_61, DAY_62)]
    regroup(tmp_path, {"b": record()})
    assert (dest / DAY_61).stat().st_ino != inodes[0]
    assert (dest / DAY_62).stat().st_ino == inodes[1]
    regroup(tmp_path, {}, pruned="ab")
    assert not (dest / "data").exists()
    assert not (dest / "ledgers").exists()


def test_sources_in_several_parts_of_the_index_share_a_day(tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.io.index.commit.PART_SOURCES", 1)
    regroup(tmp_path, awkward_sources(), MERGED)
    dest = regroup(tmp_path, {}, MERGED, pruned="a")
    assert len(list((dest / "index/extents").iterdir())) == 3
    assert_truthful_days(dest)


def test_a_damaged_day_is_set_aside_and_its_sources_are_to_be_read_again(tmp_path):
    dest = regroup(tmp_path, {"a": record()})
    damaged = (dest / DAY_61).read_bytes()[:-1] + b"\xff"
    (dest / DAY_61).write_bytes(damaged)
    later = {"b": b"".join(series(1, first=10))}
    regroup(tmp_path, later)
    assert [path.read_bytes() for path in dest.glob(f"history/*/{DAY_61}")] == [damaged]
    assert findings(dest) == [("damaged_day_file", "a", 1)]
    assert [row["attempt_status"] for row in rows(dest, "files")] == ["due", None]
    regroup(tmp_path, {"a": record()})
    assert_same_samples((dest / DAY_61).read_bytes(), record() + later["b"])
    assert findings(dest) == []


class KilledError(BaseException):
    pass


def test_a_run_cut_short_at_any_write_is_finished_by_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.io.index.commit.PART_SOURCES", 2)
    files = awkward_sources()
    before = regroup(tmp_path, files, MERGED, dest="before")
    prune_sources(ArchivePaths.of(before), MERGED, [str(tmp_path / "source/a")])
    stage(tmp_path / "source", before, MERGED, {"b": files["b"][512:], "d": record([7])})
    left = [0]

    def dying(function):
        def call(*arguments, **options):
            left[0] -= 1
            if left[0] == 0:
                raise KilledError
            return function(*arguments, **options)

        return call

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, dying(getattr(os, name)))
    finish(whole := shutil.copytree(before, tmp_path / "whole"), MERGED)
    expected, writes = state(whole), -left[0]
    assert writes > 30
    for steps in np.random.default_rng(0).permutation(writes)[: TRIALS or 6] + 1:
        dest, left[0] = shutil.copytree(before, tmp_path / f"cut{steps}"), steps
        with pytest.raises(KilledError):
            finish(dest, MERGED)
        for row in rows(dest, "extents"):
            data = (dest / row["path"]).read_bytes()[row["byte_offset"] :][: row["byte_length"]]
            assert judge(data)[0].start == row["start_time"]
        finish(dest, MERGED)
        assert state(dest) == expected


@pytest.mark.parametrize(
    ("source_id", "path"),
    [
        ("FDSN:IU_ANMO_00_B_H_Z", "IU/ANMO/BHZ.D/IU.ANMO.00.BHZ"),
        (
            "FDSN:.._../.._/_._._.",
            "%2E%2E/%2E%2E%2F%2E%2E/%2E%2E%2E.D/%2E%2E.%2E%2E%2F%2E%2E.%2F.%2E%2E%2E",
        ),
        ("FDSN:_A__B_HH_Z", "_/A/B_HH_Z.D/_.A..B_HH_Z"),
        ("/etc/x", "_/%2Fetc%2Fx/_.D/_.%2Fetc%2Fx.._"),
    ],
)
def test_codes_cannot_steer_a_path(source_id, path):
    assert day_path(source_id, -1) == f"data/1969/{path}.D.1969.365"


def test_the_longest_codes_make_names_that_a_disk_takes():
    names = {day_path("FDSN:" + "_".join(["é" * 20] * 5 + [end]), 0) for end in "ab"}
    assert len(names) == 2
    assert np.max([len(part) for name in names for part in name.split("/")]) < 230
