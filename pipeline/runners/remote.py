"""Engines that take a job and run it elsewhere: Prism, Flink, Spark, Dataflow and the rest."""

import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.portability.api import beam_fn_api_pb2_grpc, beam_job_api_pb2
from apache_beam.runners import PipelineState, create_runner
from apache_beam.runners.direct.direct_runner import SwitchingDirectRunner
from apache_beam.runners.portability.portable_runner import PortableRunner
from apache_beam.runners.worker.worker_pool_main import BeamFnExternalWorkerPoolServicer

from ...io.errors import SeedbeamError, UsageError
from .engine import CONNECT_SECONDS, Build, Engine
from .supervision import error_in

#: Prism waits for ever for a worker that dies before its first bundle, or between two. One that is
#: at work reports the time that it has spent, which Prism asks for at least every 30 seconds.
SILENCE_SECONDS = 75.0
_PRISMS_JOB = re.compile(r"job-\d+")
#: With one of these, Beam starts a job server that the user has chosen.
_OWN_JOB_SERVER = {"flink_job_server_jar", "spark_job_server_jar", "prism_location"}
_CHOSEN_WORKERS = {"environment_config", "sdk_container_image", "output_executable_path"}
_DEAD_WORKER = re.compile(
    "worker disconnected|SDK Disconnected|control connection|context canceled"
)


def remote_engine(name: str, *settings: Any) -> "Remote":
    """The engine for a runner that Beam knows by name."""
    runner = _runner(name)
    if isinstance(runner, SwitchingDirectRunner):
        raise UsageError(f"--runner {name} would download Prism: use embedded, or prism")
    return (Portable if isinstance(runner, PortableRunner) else Remote)(name, *settings)


class Remote(Engine):
    """Any runner, with its options passed through."""

    def parallelism(self) -> int:
        given = self.given()
        sizes = (given.get(name) for name in ("parallelism", "max_num_workers", "num_workers"))
        return self.workers or next(filter(None, sizes), 1)

    def run(self, build: Build) -> None:
        pipeline = self._pipeline()
        build(pipeline)
        self._wait(pipeline.run())

    def _pipeline(self, **overrides: object) -> beam.Pipeline:
        try:
            return beam.Pipeline(_runner(self.name), self.options(**overrides))
        except ValueError as error:  # Options that this runner requires are missing.
            raise UsageError(" ".join(str(error).split())) from error

    def _wait(self, result: Any) -> None:
        try:
            state = result.wait_until_finish()
        except KeyboardInterrupt:
            with suppress(grpc.RpcError):
                result.cancel()
            raise
        except grpc.RpcError as error:
            raise SeedbeamError("the job server went away; the job may still be running") from error
        if state not in (PipelineState.DONE, None):
            raise SeedbeamError(f"the job ended on {self.name} in the state {state}")


class Portable(Remote):
    """A runner behind Beam's job server. Unless told otherwise, this process is its worker."""

    def run(self, build: Build) -> None:
        given = self.given()
        endpoint = self.scheduler or given.get("job_endpoint")
        if endpoint:
            _require_job_server(endpoint)
        elif not _OWN_JOB_SERVER & given.keys():  # Beam would download one.
            raise UsageError(
                f"--runner {self.name} needs --scheduler HOST:PORT, that of its job server"
            )
        with self._workers() as environment:
            pipeline = self._pipeline(
                job_endpoint=endpoint,
                parallelism=self.workers,
                sdk_location=given.get("sdk_location", "container"),
                **environment,
            )
            build(pipeline)
            try:
                result = pipeline.run()
            except (OSError, RuntimeError, ValueError, grpc.RpcError) as error:
                reason = " ".join(str(error).split())
                raise UsageError(f"cannot submit the job to {self.name}: {reason}") from error
            self._watch(result, may_fall_silent=not (environment or given.get("streaming")))

    def _watch(self, result: Any, *, may_fall_silent: bool) -> None:
        """Workers in this process cannot die alone, and those of a stream may rightly be idle."""
        try:
            if may_fall_silent and _PRISMS_JOB.fullmatch(result._job_id) and _falls_silent(result):
                raise SeedbeamError(
                    f"a worker died on {self.name}, or never started; run the same command again"
                )
            self._wait(result)
        except RuntimeError as error:
            raise error_in(str(error)) or self._failure(str(error)) from error

    def _failure(self, report: str) -> SeedbeamError:
        """A job server's report runs to pages. A worker's traceback ends with its cause."""
        if _DEAD_WORKER.search(report):
            return SeedbeamError(
                f"a worker died on {self.name}; run the same command again to go on"
            )
        lines = report.strip().splitlines() or [""]
        return SeedbeamError(
            f"the job failed on {self.name}: {lines[-1 if 'Traceback' in report else 0]}"
        )

    @contextmanager
    def _workers(self) -> Iterator[dict[str, str]]:
        """Beam's own pool for LOOPBACK would let anyone on the network run code here."""
        given = self.given()
        kind = given.get(
            "environment_type", "DOCKER" if _CHOSEN_WORKERS & given.keys() else "LOOPBACK"
        )
        if kind != "LOOPBACK":
            yield {}
            return
        server = grpc.server(ThreadPoolExecutor(4))
        pool = BeamFnExternalWorkerPoolServicer()
        beam_fn_api_pb2_grpc.add_BeamFnExternalWorkerPoolServicer_to_server(pool, server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield {"environment_type": "EXTERNAL", "environment_config": f"127.0.0.1:{port}"}
        finally:
            server.stop(1)


def _falls_silent(result: Any) -> bool:
    """Wait until a job ends, or its metrics stand still. In that case it is cancelled."""
    request = beam_job_api_pb2.GetJobMetricsRequest(job_id=result._job_id)
    known, since, has_ended = None, time.monotonic(), False
    try:
        while not has_ended and time.monotonic() - since < SILENCE_SECONDS:
            time.sleep(0.1)
            metrics = result._job_service.GetJobMetrics(request).metrics
            payloads = sorted(each.payload for each in (*metrics.attempted, *metrics.committed))
            if payloads != known:
                known, since = payloads, time.monotonic()
            has_ended = PipelineState.is_terminal(result.state)
    except grpc.RpcError:
        has_ended = True  # Waiting for its end tells the cause.
    finally:
        if not has_ended:
            with suppress(grpc.RpcError):
                result.cancel()
    return not has_ended


def _runner(name: str) -> beam.runners.PipelineRunner:
    try:
        return create_runner(name)
    except ImportError as error:
        raise UsageError(f"--runner {name} is not installed: {error}") from error
    except (ValueError, AttributeError) as error:
        raise UsageError(
            f"unknown runner {name!r}: use embedded, dask, prism, flink "
            "or the name of another Beam runner"
        ) from error


def _require_job_server(endpoint: str) -> None:
    with grpc.insecure_channel(endpoint) as channel:
        try:
            grpc.channel_ready_future(channel).result(CONNECT_SECONDS)
        except grpc.FutureTimeoutError:
            raise UsageError(f"no Beam job server answers at {endpoint}") from None
