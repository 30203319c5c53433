"""Migrations that tidy up, through the job and the command."""

import itertools
import json
import os
import random
import shutil
import signal
import subprocess

import numpy as np
import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.archive.settings import ENCODINGS, Settings
from seedbeam.io.errors import UsageError
from seedbeam.pipeline.job import Job
from support.archives import SEEDBEAM, contents, migrate, rows, seedbeam, write_files
from support.files import corpus
from support.jobs import wait_for
from support.judge import judge
from support.records import day, series
from support.states import TRIALS, assert_consistent, state
from support.tidy import assert_same_samples, assert_truthful_days, timelines

SDS = Settings(layout="sds", record_length=1024, encoding="steim2")
BYTE_COLUMNS = ("converted", "metadata", "blank", "quarantined", "skipped", "unselected")


@pytest.fixture
def source(tmp_path):
    """Four multiplexed files of three channels. Each repeats the end of the one before."""
    channels = [series(40, first=85_425, codes=f"XX.TEST..BH{c}", seed=ord(c)) for c in "ZNE"]
    turns = [b"".join(turn) for turn in zip(*channels, strict=True)]
    files = {f"{n}": b"".join(turns[10 * n : 10 * n + 12]) for n in range(4)}
    return write_files(tmp_path / "in", files)


@pytest.fixture
def regrouped(source, tmp_path):
    migrate(source, tmp_path / "regrouped", settings=SDS)
    return state(tmp_path / "regrouped")


def test_the_command_selects_edits_and_repacks(source, tmp_path):
    (patch := tmp_path / "patch.json").write_text('{"Site": "vault"}')
    result = seedbeam(
        *("migrate", source, dest := tmp_path / "out", "--json", "--workers", 1),
        *("--select", "XX.*.--.BHZ", "--start", "2020,061,23:59", "--end", "2020-03-02T00:00:10"),
        *("--rename", "XX=YY", "--publication-version", 9, "--patch-headers", patch),
        *("--encoding", "STEIM1", "--record-length", 4096),
    )
    assert (result.returncode, json.loads(result.stdout)["samples"]) == (0, 70)
    (written,) = judge(b"".join(contents(dest / "data").values()))
    assert written[:3] == ("FDSN:YY_TEST__B_H_Z", 9, 1_583_107_140 * 10**9)
    assert (written.encoding, written.extra["Site"], len(written.samples)) == (10, "vault", 70)
    files = rows(dest, "files")
    assert [row["bytes_converted"] for row in files] == [0, 1024, 0, 0]
    for row in files:
        assert sum(row[f"bytes_{name}"] for name in BYTE_COLUMNS) == row["source_size"]
    assert_consistent(dest)


def test_an_empty_selection_says_so_and_leaves_dest_free_for_another(source, tmp_path):
    dest = tmp_path / "out"
    with pytest.raises(UsageError, match=r"selection is empty: no data match XX\.TSET\.\*\.\*"):
        migrate(source, dest, settings=Settings(select=("XX.TSET",)))
    assert migrate(source, dest, settings=Settings(select=("XX.TEST",))).files_converted == 4


@pytest.mark.parametrize(
    "settings", [SDS, Settings(record_length=512), Settings(encoding="int16", end="2020-03-02")]
)
def test_workers_and_splits_do_not_show(source, tmp_path, settings):
    migrate(source, tmp_path / "one", settings=settings)
    migrate(source, tmp_path / "two", settings=settings, workers=2, split_size=5000)
    assert state(tmp_path / "one") == state(tmp_path / "two")


def grow_and_prune(source, dest, **options):
    """Come to all four sources by way of a missing one, a changed one and a stray one."""

    def run(**more):
        return jobs.migrate(
            Job(sources=[str(source)], dest=str(dest), settings=SDS, **options, **more)
        )

    aside = source.parent / "aside"
    shutil.copytree(source, aside)
    (source / "1").unlink()
    write_files(source, {"2": b"".join(series(3)), "stray": b"".join(series(3, first=86_390))})
    assert run().files_converted == 4
    (source / "stray").unlink()
    for name in "12":
        shutil.copy2(aside / name, source)
    summary = run(prune=True)
    assert (summary.files_converted, summary.files_unchanged, summary.files_pruned) == (2, 2, 1)


@pytest.mark.slow
def test_days_increment_on_a_cluster(source, regrouped, tmp_path, cluster):
    grow_and_prune(source, tmp_path / "out", runner=cluster.runner())
    assert state(tmp_path / "out") == regrouped
    assert_truthful_days(tmp_path / "out")


def test_days_increment_in_a_bucket(source, regrouped, s3):
    grow_and_prune(source, s3)
    assert state(s3) == regrouped


@pytest.mark.parametrize("seed", range(TRIALS or 1))
def test_days_resume_after_kill_9(source, regrouped, tmp_path, seed):
    dest, files = tmp_path / "out", random.Random(seed).randrange(1, 24)
    options = ["--layout=sds", "--record-length=1024", "--encoding=steim2", "--workers=2"]
    with subprocess.Popen([SEEDBEAM, "migrate", source, dest, *options]) as job:
        places = (dest / ".seedbeam/days", dest / "data", dest / "ledgers")

        def far_enough():
            found = sum(len(names) for place in places for *_, names in os.walk(place))
            return found >= files or job.poll() is not None

        wait_for(far_enough)
        job.send_signal(signal.SIGKILL)
    assert_consistent(dest)
    migrate(source, dest, settings=SDS)
    assert state(dest) == regrouped


COMBINATIONS = list(
    itertools.product(["keep", *ENCODINGS], [None, 256, 512, 4096], ["source", "sds"])
)
random.Random(0).shuffle(COMBINATIONS)


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """The corpus with its long files cut short, and what a plain migration makes of it."""
    folder, dest = tmp_path_factory.mktemp("real"), tmp_path_factory.mktemp("plain")
    for name in ("days", "volumes", "waveforms", "legacy", "fdsn"):
        most = None if name == "volumes" else 1 << 15
        write_files(folder / name, {n: data[:most] for n, data in contents(corpus(name)).items()})
    migrate(folder, dest)
    return folder, contents(dest / "data")


def by_value(records):
    """For each channel and version, its samples' values and times, whatever their order."""
    for key, (times, values) in timelines(records).items():
        order = np.lexsort((times, values))
        yield key, (times[order], values[order])


@pytest.mark.parametrize(("encoding", "length", "layout"), COMBINATIONS[: TRIALS or 2])
@pytest.mark.slow
def test_the_corpus_keeps_its_samples(real, tmp_path, encoding, length, layout):
    folder, plain = real
    migrate(
        folder, tmp_path, settings=Settings(encoding=encoding, record_length=length, layout=layout)
    )
    written = contents(tmp_path / "data")
    if layout == "source":
        assert written.keys() == plain.keys()
        for name, data in written.items():
            assert_same_samples(data, plain[name])
        return
    distinct = {}
    for each in judge(b"".join(plain.values()), np.copy):
        each.extra.get("FDSN", {}).pop("Sequence", None)
        samples = np.asarray(each.samples, float if each.encoding else None).tobytes()
        distinct[(*each[:5], samples, repr(each.extra))] = each
    ours, theirs = (
        dict(by_value(judge(b"".join(written.values()), np.copy))),
        dict(by_value(distinct.values())),
    )
    assert ours.keys() == theirs.keys()
    for key, (times, values) in ours.items():
        np.testing.assert_array_equal(values, theirs[key][1], str(key))
        assert np.abs(times - theirs[key][0]).max(initial=0) <= 100_002
    assert_truthful_days(tmp_path)


def test_each_pattern_that_matches_nothing_is_named(tmp_path):
    source = write_files(tmp_path / "in", {"a": day(1), "b": day(2)})
    settings = Settings(select=("XX.S1..BHZ,BHN", "XX.S2"), rename=("XX.S2=YY",))
    (finding,) = migrate(source, tmp_path / "out", settings=settings).findings
    assert (finding.message, finding.count) == ("No data match --select XX.S1..BHN.", 1)
