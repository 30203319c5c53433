import os
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import apache_beam as beam
import pytest
from apache_beam.io.fileio import MatchContinuously
from apache_beam.runners.portability.local_job_service import LocalJobServicer

from seedbeam.io.errors import StorageError, UsageError
from seedbeam.pipeline import migrate
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.jobs.migrate import Migration
from seedbeam.pipeline.runners import Runner
from seedbeam.transforms import ConvertRecords, ReadRecords, WriteIndex, WriteRecords
from seedbeam.transforms.distribute import Distribute
from seedbeam.transforms.records import MapBatches
from support import jobs
from support.archives import write_files
from support.clusters import running_cluster
from support.files import corpus
from support.records import day
from support.states import state

DISK_FULL = r"^cannot write day.mseed3: the disk is full$"


@pytest.mark.slow
def test_both_workers_work_and_only_loopback_is_open(cluster, tmp_path):
    runner = cluster.runner()
    runner.run(jobs.job(tmp_path, 40, jobs.meet_another_process))
    assert jobs.squares(tmp_path) == [number**2 for number in range(40)]
    assert len({process for _, _, process, _ in jobs.results(tmp_path)}) == 2
    assert runner.parallelism == 2
    assert cluster.listening_hosts() == {"127.0.0.1"}


@pytest.mark.parametrize("count", [0, 1])
def test_a_job_may_have_next_to_no_work(cluster, tmp_path, count):
    cluster.runner().run(jobs.job(tmp_path, count))
    assert jobs.squares(tmp_path) == [0] * count


def test_a_workers_error_arrives_unchanged(cluster, tmp_path):
    with pytest.raises(StorageError, match=DISK_FULL):
        cluster.runner().run(jobs.job(tmp_path, 4, jobs.fill_the_disk))


@pytest.mark.parametrize("engine", ["dask", pytest.param("flink", marks=pytest.mark.flink)])
@pytest.mark.slow
def test_a_job_survives_a_killed_worker(engine, tmp_path):
    with running_cluster(engine, tmp_path / "cluster") as doomed, ThreadPoolExecutor() as pool:
        # Flink restarts a job only if the slots that remain can hold it.
        runner = doomed.runner(workers=1 if engine == "flink" else None)
        run = pool.submit(runner.run, jobs.job(tmp_path, 12, jobs.wait_for_go))
        (_, busy), *_ = jobs.wait_for(lambda: jobs.started(tmp_path))
        doomed.kill_worker(busy)
        (tmp_path / "go").touch()
        run.result()
    assert jobs.squares(tmp_path) == [number**2 for number in range(12)]
    assert len(jobs.started(tmp_path)) > 12


@pytest.mark.flink
def test_a_streaming_job_sees_a_file_that_arrives_late(tmp_path):
    early, late, seen = tmp_path / "early.mseed", tmp_path / "late.mseed", tmp_path / "seen"
    seen.mkdir()
    early.write_text("early")

    def build(pipeline):
        (
            pipeline
            | MatchContinuously(f"{tmp_path}/*.mseed", interval=1)
            | beam.Map(lambda match: (match.path.rpartition("/")[2], 1))
            | beam.WindowInto(beam.window.FixedWindows(2))
            | beam.GroupByKey()
            | beam.MapTuple(lambda name, _: (seen / name).touch())
        )

    pool = ThreadPoolExecutor()
    with pool, running_cluster("flink", tmp_path / "cluster") as flink:
        pool.submit(flink.runner("--streaming", "--checkpointing_interval=1000").run, build)
        jobs.wait_for((seen / early.name).exists)
        late.write_text("late")
        assert jobs.wait_for((seen / late.name).exists)


@pytest.fixture
def portable_runner():
    """The Flink engine, submitting to the job server in Beam's Python SDK instead of Flink's."""
    server = LocalJobServicer()
    port = server.start_grpc_server()
    options = ("--environment_type=beam:env:embedded_python:v1", "--sdk_location=container")
    yield Runner("flink", 2, options, f"localhost:{port}")
    server.stop()


def test_a_job_is_submitted_to_a_job_server(portable_runner, tmp_path):
    portable_runner.run(jobs.job(tmp_path, 5))
    assert jobs.squares(tmp_path) == [0, 1, 4, 9, 16]


def test_an_error_is_recovered_from_a_job_servers_report(portable_runner, tmp_path):
    with pytest.raises(StorageError, match=DISK_FULL):
        portable_runner.run(jobs.job(tmp_path, 2, jobs.fill_the_disk))


@pytest.mark.parametrize("engine", ["dask", "flink"])
def test_an_unreachable_cluster_gets_one_line(engine, tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.pipeline.runners.dask.CONNECT_SECONDS", 0.2)
    monkeypatch.setattr("seedbeam.pipeline.runners.remote.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(UsageError, match=rf"^no .* answers at {address}.*$"):
            Runner(engine, scheduler=address).run(jobs.job(tmp_path, 1))


@pytest.mark.parametrize("kill", [False, True], ids=["undisturbed", "one worker killed"])
@pytest.mark.parametrize("engine", ["dask", pytest.param("flink", marks=pytest.mark.flink)])
@pytest.mark.slow
def test_a_cluster_makes_the_same_archive(engine, kill, tmp_path):
    made = write_files(tmp_path / "in", {f"{number}": day(number, 40) for number in range(6)})
    real = [corpus()] if kill and os.environ.get("SEEDBEAM_CORPUS") else []
    job = Job(
        sources=[made, *real], dest=tmp_path / "embedded", split_size=1 << 20 if real else 9000
    )
    migrate(job)

    class Noted(Migration):
        def chain(self, pipeline, work, token, reading):
            records = pipeline | Distribute(work) | ReadRecords(reading) | ConvertRecords()
            noted = records | "Note" >> MapBatches(partial(jobs.note_worker, folder=tmp_path))
            return (
                noted
                | WriteRecords(self.job.dest, token=token)
                | WriteIndex(self.job.dest, token=token)
            )

    with running_cluster(engine, tmp_path / "cluster") as cluster, ThreadPoolExecutor() as pool:
        runner = cluster.runner(workers=2 if engine == "flink" else 8)
        on_cluster = replace(job, dest=tmp_path / "out", runner=runner)
        run = pool.submit(Noted(on_cluster, job.settings.for_command()).run)
        try:
            jobs.wait_for(lambda: len(jobs.started(tmp_path)) == 2 or run.done())
            if kill:
                cluster.kill_worker(jobs.started(tmp_path)[0][1])
        finally:
            (tmp_path / "go").touch()
        run.result()
    assert len(jobs.started(tmp_path)) >= 2
    assert state(tmp_path / "out") == state(job.dest)
