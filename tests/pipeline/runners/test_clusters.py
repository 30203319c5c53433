import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import psutil
import pytest
from apache_beam.runners.portability.local_job_service import LocalJobServicer

from seedbeam import pipeline
from seedbeam import transforms as t
from seedbeam.io.errors import SeedbeamError, StorageError, UsageError
from seedbeam.pipeline import Audit, Settings, migrate
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.jobs.migrate import Migration
from seedbeam.pipeline.runners import Runner
from seedbeam.transforms import ConvertRecords, ReadRecords, WriteIndex, WriteRecords
from seedbeam.transforms.distribute import Distribute
from seedbeam.transforms.records import MapBatches
from support import jobs
from support.archives import contents, seedbeam, write_files
from support.clusters import running_cluster
from support.files import corpus
from support.records import day, series
from support.responses import stationxml, worked_example
from support.states import state

DISK_FULL = r"^cannot write day.mseed3: the disk is full$"


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["dask"], indirect=True)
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


@pytest.mark.slow
def test_a_job_survives_a_killed_worker(tmp_path):
    with running_cluster("dask", tmp_path / "cluster") as doomed, ThreadPoolExecutor() as pool:
        run = pool.submit(doomed.runner().run, jobs.job(tmp_path, 12, jobs.wait_for_go))
        (_, busy), *_ = jobs.wait_for(lambda: jobs.started(tmp_path))
        doomed.kill_worker(busy)
        (tmp_path / "go").touch()
        run.result()
    assert jobs.squares(tmp_path) == [number**2 for number in range(12)]
    assert len(jobs.started(tmp_path)) > 12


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


@pytest.mark.parametrize("engine", ["dask", "prism", "flink"])
def test_an_unreachable_cluster_gets_one_line(engine, tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.pipeline.runners.dask.CONNECT_SECONDS", 0.2)
    monkeypatch.setattr("seedbeam.pipeline.runners.remote.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(UsageError, match=rf"^no .* answers at {address}.*$"):
            Runner(engine, scheduler=address).run(jobs.job(tmp_path, 1))


@pytest.mark.parametrize("kill", [False, True], ids=["undisturbed", "one worker killed"])
@pytest.mark.slow
def test_a_cluster_makes_the_same_archive(kill, tmp_path):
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

    with running_cluster("dask", tmp_path / "cluster") as cluster, ThreadPoolExecutor() as pool:
        runner = cluster.runner(workers=8)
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


@pytest.mark.prism
def test_a_dead_worker_gets_one_line_and_the_next_run_goes_on(tmp_path):
    source = write_files(tmp_path / "in", {f"{n}": day(n) for n in range(1500)})
    with running_cluster("prism", tmp_path / "cluster") as prism, ThreadPoolExecutor() as pool:
        run = pool.submit(seedbeam, "migrate", source, tmp_path / "out", *prism.options)
        jobs.wait_for(lambda: list(tmp_path.glob("out/data/*")))
        for worker in prism.processes()[0].children():
            worker.kill()
        result = run.result()
        assert (result.returncode, result.stderr.count("\n")) == (2, 1), result.stderr
        assert "a worker died" in result.stderr
        assert seedbeam("migrate", source, tmp_path / "out", *prism.options).returncode == 0
    migrate(Job(sources=[source], dest=tmp_path / "embedded"))
    assert state(tmp_path / "out") == state(tmp_path / "embedded")


@pytest.mark.prism
@pytest.mark.parametrize("cluster", ["prism"], indirect=True)
def test_a_worker_that_never_starts_is_not_waited_for(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("seedbeam.pipeline.runners.remote.SILENCE_SECONDS", 1)
    runner = cluster.runner('--environment_config={"command": "false"}')
    with pytest.raises(SeedbeamError, match=r"^a worker died on prism, or never started"):
        runner.run(jobs.job(tmp_path, 1))


@pytest.mark.prism
@pytest.mark.parametrize("cluster", ["prism"], indirect=True)
def test_by_default_the_command_is_the_worker_and_listens_on_loopback_alone(cluster, tmp_path):
    runner = replace(cluster.runner(), beam_args=())
    with ThreadPoolExecutor() as pool:
        run = pool.submit(runner.run, jobs.job(tmp_path, 2, jobs.wait_for_go))
        (_, worker), *_ = jobs.wait_for(lambda: jobs.started(tmp_path))
        sockets = psutil.Process().net_connections()
        (tmp_path / "go").touch()
        run.result()
    hosts = {each.laddr.ip.removeprefix("::ffff:") for each in sockets if each.status == "LISTEN"}
    assert (worker, hosts) == (os.getpid(), {"127.0.0.1"})


JOBS = {
    "reversible": (pipeline.migrate, Settings(reversible=True)),
    "plain": (pipeline.migrate, Settings()),
    "sds": (pipeline.migrate, Settings(layout="sds", record_length=1024)),
    "index": (pipeline.index, Settings()),
    "reprocess": (pipeline.reprocess, Settings(output="velocity", sensitivity_only=True)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", JOBS)
def test_every_job_gives_the_embedded_result(cluster, kind, tmp_path):
    run, settings = JOBS[kind]
    files = {f"{n}": b"".join(series(40, first=n * 4000)) for n in range(12)}
    source = write_files(tmp_path / "in", files | {"cut": day(1)[:700], "notes": b"Hello."})
    (metadata := tmp_path / "stations.xml").write_bytes(stationxml(worked_example()))
    job = Job(sources=[source], dest="", metadata=[metadata], settings=settings, split_size=9000)
    runners = {tmp_path / "embedded": Runner(), tmp_path / "out": cluster.runner()}

    def on_both(**options):
        summaries = [run(replace(job, dest=d, runner=r, **options)) for d, r in runners.items()]
        assert len({repr(replace(s, dest="", report="", seconds=0)) for s in summaries}) == 1
        assert state(tmp_path / "out") == state(tmp_path / "embedded")

    on_both()
    write_files(source, {"1": b"".join(series(50, first=4000))}).joinpath("2").unlink()
    on_both(prune=True)
    audit = Audit(dest=str(tmp_path / "out"), runner=cluster.runner())
    verdicts = [pipeline.verify(each) for each in (audit, tmp_path / "embedded")]
    assert len({repr(replace(each, dest="", seconds=0)) for each in verdicts}) == 1
    assert pipeline.export_mseed2(audit, tmp_path / "there").files_written or kind == "reprocess"
    assert pipeline.export_mseed2(tmp_path / "embedded", tmp_path / "here").ok
    assert contents(tmp_path / "there") == contents(tmp_path / "here")
    if settings.reversible:
        assert len(pipeline.certify(source, audit).certified) == 12
        assert pipeline.restore(audit, tmp_path / "back").ok
        assert contents(tmp_path / "back") | {"notes": b"Hello."} == contents(source)


@pytest.mark.slow
def test_so_does_a_pipeline_of_ones_own(cluster, tmp_path):
    files = {f"{n}": b"".join(series(20, first=n * 4000)) for n in range(5)}
    source, dest = write_files(tmp_path / "in", files), tmp_path / "out"
    (metadata := tmp_path / "stations.xml").write_bytes(stationxml(worked_example()))
    cluster.runner().run(
        lambda begin: (
            begin
            | t.ListSources(source, dest)
            | t.SplitSources(4000)
            | t.ReadRecords()
            | t.ConvertRecords()
            | t.WriteRecords(dest)
            | t.WriteIndex(dest)
            | t.JoinMetadata(dest, metadata)
        )
    )
    migrate(Job(sources=[source], dest=tmp_path / "embedded", metadata=metadata))
    assert state(dest) == state(tmp_path / "embedded")


@pytest.mark.prism
@pytest.mark.parametrize("cluster", ["prism"], indirect=True)
def test_a_worker_that_is_long_at_one_item_is_not_taken_for_dead(cluster, tmp_path, monkeypatch):
    with ThreadPoolExecutor() as pool:
        run = pool.submit(cluster.runner().run, jobs.job(tmp_path, 1, jobs.wait_for_go))
        jobs.wait_for(lambda: jobs.started(tmp_path) or run.done())
        monkeypatch.setattr("seedbeam.pipeline.runners.remote.SILENCE_SECONDS", 8)
        time.sleep(12)
        (tmp_path / "go").touch()
        run.result()
    assert jobs.squares(tmp_path) == [0]
