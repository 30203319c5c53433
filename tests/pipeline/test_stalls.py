"""Bundles that stall at any step, run twice, or outlive their job."""

import math
import os
import random
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.archive import lock
from seedbeam.io.archive.arrivals import Arrivals
from seedbeam.io.archive.lock import working
from seedbeam.io.archive.newest import versions_held
from seedbeam.io.archive.results import tabulate
from seedbeam.io.archive.writer import ArchiveWriter
from seedbeam.io.errors import UsageError
from seedbeam.io.index.journal import write_entry
from seedbeam.io.index.paths import ArchivePaths, StagingPaths
from seedbeam.io.join.channels import commit_channels
from seedbeam.io.join.extents import commit_parts, join_parts
from seedbeam.io.join.plan import plan_join
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.reconcile.commit import begin_days, commit_passed
from seedbeam.io.reconcile.opening import run_commit, writing
from seedbeam.io.sds.contents import stage_batches
from seedbeam.io.sds.plan import write_bundle_if_due
from seedbeam.io.sources.reading import ReadOptions, RecordStream
from seedbeam.io.sources.splits import Split
from seedbeam.io.storage.fence import FencedError
from seedbeam.io.storage.locations import join, normalise
from seedbeam.pipeline import Job, Runner, Settings, verify
from seedbeam.pipeline.jobs.history import recover
from support.archives import SEEDBEAM, migrate, rows, write_files
from support.clusters import running_cluster
from support.jobs import wait_for
from support.kills import Stalled
from support.only_copy import Centre, recording, values
from support.responses import stationxml, worked_example
from support.states import TRIALS, assert_consistent, objects, state, store, table

KINDS = {"plain": Settings(), "sds": Settings(layout="sds"), "index": Settings(command="index")}
V1, V2, V3 = (recording(seed=seed) for seed in (1, 2, 3))


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0.05)


class Stream:
    """What the transforms do for one window, by their plain functions."""

    def __init__(self, source, dest, settings, token=None):
        self.source, self.paths, self.token = source, ArchivePaths.of(dest), token
        self.settings = settings.for_command()

    def write(self, *names):
        by_day = self.settings.strategy.regroups
        files = Arrivals(normalise(self.source), self.paths).receive(
            join(normalise(self.source), n).text for n in names
        )
        stream = RecordStream(tuple(map(Split, files)))
        stream = stream.map(convert_batch) if self.settings.keeps_history else stream
        paths = StagingPaths(self.paths.root) if by_day else self.paths
        with working(self.token):
            follows = versions_held(paths, files)
            written = ArchiveWriter(paths, self.settings, token=self.token).write(
                stream.pipe(stage_batches) if by_day else stream
            )
            tables = tabulate([each.result for each in written], self.settings)
            return write_entry(paths, tables, [file.url for file in files], follows)

    def commit(self, *entries):
        paths, commit = self.paths, partial(run_commit, self.paths, self.token)
        if self.settings.strategy.regroups:
            marker, bundles = commit(partial(begin_days, paths, self.settings, entries))
            with working(self.token):
                for bundle in bundles:
                    write_bundle_if_due(bundle, paths, self.settings)
            entries = [marker]
        commit(partial(commit_passed, paths, entries))
        commit(partial(commit_channels, paths, []))
        with working(self.token):
            joined = list(join_parts(commit(partial(plan_join, paths)).parts, ReadOptions()))
        commit(partial(commit_parts, paths, joined, ReadOptions()))

    def window(self, *names):
        self.commit(self.write(*names))


def run(kind, source, dest, **options):
    job = Job(
        sources=[source], dest=dest, settings=KINDS[kind], runner=Runner(workers=1), **options
    )
    return (jobs.index if kind == "index" else jobs.migrate)(job)


def settled(dest):
    """All but what waits for the next job to clear it away."""
    return {path: data for path, data in state(dest).items() if not path.startswith(".seedbeam")}


def play(kind, folder, dest, moment):
    """A window stalls; it is tried again, and a later one replaces its files; it goes on."""
    centre = Centre(folder).put(a=V1, b=recording(first=9000))
    (metadata := folder / "stations.xml").write_bytes(stationxml(worked_example()))
    os.utime(metadata, (0, 0))
    run(kind, centre.source, dest, metadata=[metadata])
    stream = Stream(centre.source, dest, KINDS[kind])
    centre.put(a=V2, c=recording(first=86_300))
    with Stalled.watching():
        stalled = Stalled(partial(stream.window, "a", "c"), moment)
        stream.window("a", "c")
        centre.put(a=V3, c=recording(first=86_300, seed=4))
        stream.window("a", "c")
        before, steps = settled(dest), stalled.release()
    assert stalled.error is None
    assert settled(dest) == before, moment
    return before, steps


def check_stalls(kind, tmp_path, root, count):
    expected, steps = play(kind, tmp_path, f"{root}/calm", math.inf)
    assert all(row["response_id"] for row in table(objects(f"{root}/calm"), "extents"))
    for moment in random.Random(1).sample(range(steps), min(count, steps)):
        assert play(kind, tmp_path, dest := f"{root}/{moment}", moment)[0] == expected, moment
        assert run(kind, tmp_path / "in", dest).files_unchanged == 3
        assert (settled(dest), verify(dest).findings) == (expected, [])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_window_that_stalls_at_any_step_undoes_nothing(kind, tmp_path):
    check_stalls(kind, tmp_path, tmp_path, 1000 if TRIALS else 8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "sds"])
def test_nor_on_s3(kind, tmp_path, s3):
    check_stalls(kind, tmp_path, s3, TRIALS or 2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("together", [False, True], ids=["in turn", "in one commit"])
@pytest.mark.parametrize("afterwards", [{}, {"a": None}], ids=["still there", "deleted"])
def test_the_newer_version_wins_whichever_entry_comes_last(kind, together, afterwards, tmp_path):
    centre = Centre(tmp_path).put(b=recording(first=9000))
    run(kind, centre.source, centre.dest)
    stream = Stream(centre.source, centre.dest, KINDS[kind])
    centre.put(a=V1 + b"damage")
    old = stream.write("a")
    centre.put(a=V2)
    run(kind, centre.source, tmp_path / "batch")
    new = stream.write("a")
    os.rename(old, old := f"{os.path.dirname(old)}/9-from-a-clock-that-is-ahead.arrows")
    centre.put(**afterwards)
    for entries in [(new, old)] if together else [(new,), (old,)]:
        stream.commit(*entries)
    assert settled(centre.dest) == settled(tmp_path / "batch")


@pytest.mark.slow
@pytest.mark.parametrize("is_deleted", [False, True])
@pytest.mark.parametrize("order", [(0, 1), (1, 0), (1,)], ids=str)
def test_etags_have_no_order_and_yet_an_older_object_never_wins(order, is_deleted, tmp_path, s3):
    store().pipe_file(f"{s3}/in/a", V1)
    migrate(f"{s3}/in", (centre := Centre(tmp_path)).dest)
    stream, entries = Stream(f"{s3}/in?region=us-east-1", centre.dest, Settings()), []
    for content in (V2, V3):
        store().pipe_file(f"{s3}/in/a", content)
        entries.append(stream.write("a"))
    for turn, number in enumerate(order):
        if is_deleted and turn == len(order) - 1:
            store().rm_file(f"{s3}/in/a")
        stream.commit(entries[number])
    # Nothing tells any more which of the two came later, so the one that is held stays.
    held = V2 if is_deleted and order == (0, 1) else V3
    assert centre.indexed() == values(held)
    assert sorted(centre.indexed() + centre.withdrawn()) == values(V1, V3, *[V2] * (0 in order))


@pytest.fixture(params=["plain", "sds"])
def streaming(request, tmp_path):
    centre = Centre(tmp_path, KINDS[request.param]).put(other=recording(first=9000))
    centre.run()
    return centre, Stream(centre.source, centre.dest, centre.settings)


OTHER = recording(first=9000)


def test_a_version_that_is_overtaken_keeps_its_samples_in_history(streaming):
    (centre, stream), grown, reused = (
        streaming,
        V1 + recording(first=200, seed=5),
        recording(first=5000),
    )
    centre.put(a=grown)
    late = stream.write("a")
    centre.put(a=reused)
    stream.window("a")
    stream.commit(late)
    (entry,) = centre.history()
    assert centre.codes() & {"source_replaced", "set_aside"}
    recover(centre.dest, entry.id)
    assert (centre.indexed(), centre.errors()) == (values(OTHER, grown, reused), [])


def test_one_that_has_only_grown_meanwhile_leaves_no_history(streaming):
    centre, stream = streaming
    centre.put(a=V1)
    late = stream.write("a")
    centre.put(a=V1 + recording(first=200, seed=5))
    stream.window("a")
    stream.commit(late)
    assert (centre.history(), centre.codes(), centre.errors()) == ([], set(), [])


def test_a_failure_overtakes_no_conversion(streaming):
    centre, stream = streaming
    centre.put(a=V1)
    late = stream.write("a")
    centre.put(a=None)
    stream.window("a")
    stream.commit(late)
    assert centre.indexed() == values(OTHER, V1)


@pytest.mark.slow
@pytest.mark.parametrize("then", ["moved", "pruned", "cut short"])
def test_a_second_copy_of_an_entry_undoes_nothing(streaming, then, tmp_path):
    centre, stream = streaming
    centre.put(a=V1)
    first, second = stream.write("a"), stream.write("a")
    stream.commit(first)
    os.rename(second, tmp_path / "stalled")
    centre.put(
        **{"moved": {"a": None, "b": V1}, "pruned": {"a": None}, "cut short": {"a": V1[:512]}}[then]
    )
    centre.run(prune=then == "pruned")
    before = settled(centre.dest), centre.withdrawn()
    os.makedirs(os.path.dirname(second), exist_ok=True)
    os.rename(tmp_path / "stalled", second)
    stream.commit(second)
    assert (settled(centre.dest), centre.withdrawn()) == before


def test_a_row_never_names_the_file_of_another_source_of_its_name(tmp_path):
    centres = [
        Centre(tmp_path / name, Settings()).put(a=data) for name, data in (("x", V1), ("y", V2))
    ]
    migrate(write_files(tmp_path / "z", {"other": OTHER}), dest := centres[0].dest)
    streams = [Stream(each.source, dest, Settings()) for each in centres]
    entries = [stream.write("a") for stream in streams]
    for stream, entry in reversed(list(zip(streams, entries, strict=True))):
        stream.commit(entry)
    assert centres[0].run().files_converted == 1
    assert (centres[0].indexed(), centres[0].errors()) == (values(OTHER, V1, V2), [])


def test_a_day_bundle_that_comes_after_its_plan_and_a_pruning_leaves_nothing(tmp_path):
    centre = Centre(tmp_path, KINDS["sds"]).put(other=recording(first=90_000))
    centre.run()
    stream = Stream(centre.put(a=V1).source, centre.dest, centre.settings)
    paths, entry = stream.paths, stream.write("a")
    _, (bundle,) = run_commit(paths, None, partial(begin_days, paths, stream.settings, [entry]))
    with Stalled.watching():
        stalled = Stalled(partial(write_bundle_if_due, bundle, paths, stream.settings), 0)
        stream.commit(entry)
        centre.put(a=None).run(prune=True)
        before = state(centre.dest)
        stalled.release()
    assert (stalled.error, state(centre.dest)) == (None, before)


def test_a_commit_takes_only_the_entries_that_it_is_given(tmp_path):
    centre = Centre(tmp_path, Settings()).put(a=V1)
    centre.run()
    stream = Stream(
        centre.put(b=recording(first=900), c=recording(first=1800)).source, centre.dest, Settings()
    )
    first, second = stream.write("b"), stream.write("c")
    stream.commit(first)
    assert [row["name"] for row in rows(centre.dest, "files")] == ["a", "b"]
    stream.commit(second)
    assert centre.run().files_unchanged == 3


def test_files_that_are_gone_before_their_commit_leave_a_failed_row(tmp_path):
    centre = Centre(tmp_path, Settings()).put(a=V1)
    centre.run()
    stream = Stream(centre.put(a=V2).source, centre.dest, Settings())
    entry = stream.write("a")
    shutil.rmtree(centre.dest / ".seedbeam/pending")
    stream.commit(entry)
    assert [row["code"] for row in rows(centre.dest, "problems")] == ["unreadable_source"]
    assert centre.indexed() == values(V1)
    assert (centre.run().files_converted, centre.indexed()) == (1, values(V2))


def test_a_job_leaves_the_waiting_files_of_a_stream_alone(tmp_path):
    centre = Centre(tmp_path, Settings()).put(a=V1)
    centre.run()
    stream = Stream(centre.put(a=V2).source, centre.dest, Settings())
    os.rename(entry := stream.write("a"), tmp_path / "not yet written")
    centre.run(exclude="a")
    os.rename(tmp_path / "not yet written", entry)
    stream.commit(entry)
    assert centre.indexed() == values(V2)


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_a_token_ends_with_its_round(place, tmp_path, s3):
    centre, dest = Centre(tmp_path).put(a=V1), s3 if place == "s3" else tmp_path / "out"
    with writing(ArchivePaths.of(dest), Settings().for_command()) as held:
        with held.lent() as token:
            late = Stream(centre.source, dest, Settings(), token)
            late.window("a")
            entry = late.write("a")
        with held.lent():
            for step in (partial(late.write, "a"), partial(late.commit, entry)):
                with pytest.raises(FencedError, match="no longer holds it"):
                    step()
    assert_consistent(dest)


def test_a_batch_pipeline_is_refused_beside_a_job_and_a_stream_waits(tmp_path):
    Centre(tmp_path, Settings()).put(a=V1).run()
    paths = ArchivePaths.of(tmp_path / "out")
    with ThreadPoolExecutor() as pool:
        with writing(paths, Settings().for_command()):
            with pytest.raises(UsageError, match="another job is running"):
                pool.submit(run_commit, paths, None, list).result()
            waiting = pool.submit(run_commit, paths, None, lambda: "done", wait=True)
            time.sleep(0.1)
            assert not waiting.done()
        assert waiting.result() == "done"


def test_slow_commits_that_oust_each_other_all_end(tmp_path):
    Centre(tmp_path, Settings()).put(a=V1).run()
    commit = partial(run_commit, ArchivePaths.of(tmp_path / "out"), None)
    with ThreadPoolExecutor() as pool:
        done = pool.map(commit, [lambda n=n: time.sleep(0.12) or n for n in range(3)], timeout=60)
        assert list(done) == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["dask", pytest.param("prism", marks=pytest.mark.prism)])
def test_workers_that_outlive_their_command_change_nothing(engine, tmp_path):
    old, new = (
        {f"{n}": recording(first=n * 400, seed=n + seed) for n in range(150)} for seed in (0, 999)
    )
    centre = Centre(tmp_path, Settings()).put(**old)
    with running_cluster(engine, tmp_path / "cluster") as cluster:
        with subprocess.Popen(
            [SEEDBEAM, "migrate", centre.source, centre.dest, *cluster.options]
        ) as command:
            wait_for(lambda: list(centre.dest.glob("data/*")))
            workers = [each for top in cluster.processes() for each in (top, *top.children())]
            for worker in workers:
                worker.suspend()
            command.kill()
        try:
            assert centre.put(**new).run().files_converted == 150
            expected = settled(centre.dest)
        finally:
            for worker in workers:
                worker.resume()
        wait_for(
            lambda: not sum(each.cpu_percent(0.5) > 20 for each in workers if each.is_running())
        )
    assert (settled(centre.dest), centre.indexed()) == (expected, values(*new.values()))
    assert centre.errors(sources=True) == []
